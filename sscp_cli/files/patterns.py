"""An argument as a pattern, and the files that it reaches on disk or on S3."""

from __future__ import annotations

import fnmatch
import glob
import os
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sscp_cli.core.errors import DataError, UsageError, visible
from sscp_cli.files import folders, s3
from sscp_cli.files.input import Input

_WILDCARD = re.compile(r"[*?[]")


def is_hidden(name: str) -> bool:
    """Whether it is a marker or work in progress, as Spark and Hive name them."""
    return name[:1] in (".", "_") and "=" not in name


class Pattern(NamedTuple):
    """An argument, cut into the `root` that it spells out and the `wildcards` after that.

    `file` is set if it names one file or pipe. A name that exists is never read as a wildcard. On
    S3, `objects` are all that lie under the root.
    """

    typed: str
    root: str
    wildcards: tuple[str, ...] = ()
    file: Input | None = None
    objects: Sequence[s3.Object] = ()

    @staticmethod
    def of(argument: str) -> Pattern:
        if s3.is_url(argument):
            return _remote_pattern(argument)
        if re.match(r"[a-z0-9]+://", argument):
            raise UsageError(
                f"{visible(argument)}: only s3:// URLs are read.\nPipe it in from curl."
            )
        if argument != "-" and os.path.isdir(argument):
            return Pattern(argument, argument)
        if _WILDCARD.search(argument) and not os.path.lexists(argument):
            return _cut(argument)
        return Pattern(argument, argument, file=Input.at(argument))

    def reaches(self, path: str) -> bool:
        """Whether it matches this absolute path, or a folder above it."""
        root = folders.absolute(self.root).rstrip("/") + "/"
        return path.startswith(root) and _matches(path[len(root) :].split("/"), self.wildcards)

    def files(self) -> Iterator[tuple[str, Input]]:
        """Each file that it reaches, with its path as the user would have typed it."""
        if self.file:
            yield self.typed, self.file
        elif s3.is_url(self.root):
            yield from ((o.url, Input.of(o)) for o in self.objects if self._shows(o.url))
        else:
            matched = sorted(glob.glob(self.typed, recursive=True)) if self.wildcards else []
            for path in dict.fromkeys(_walk(matched if self.wildcards else [self.root])):
                if self._shows(os.path.abspath(path)):
                    yield path, Input.at(path)

    def _shows(self, path: str) -> bool:
        """Below the root, a hidden name counts only if the pattern spells its first character."""
        below = path[len(folders.absolute(self.root).rstrip("/")) + 1 :].split("/")
        asked = [part for part in self.wildcards if part[:1] in (".", "_")]
        hidden = [name for name in below if is_hidden(name)]
        return (not s3.is_url(path) or self.reaches(path)) and all(
            any(fnmatch.fnmatchcase(name, part) for part in asked) for name in hidden
        )


def _cut(argument: str) -> Pattern:
    parts = argument.rstrip("/").split("/")
    first = next(i for i, part in enumerate(parts) if _WILDCARD.search(part))
    root = "/".join(parts[:first]) or ("/" if first else ".")
    return Pattern(argument, root, tuple(parts[first:]))


def _remote_pattern(url: str) -> Pattern:
    root = url.rstrip("/")
    found = None if url.endswith("/") else s3.find(root)
    # An empty object may only mark a folder of the same name.
    objects = [] if found and found.size else s3.objects_under(root)
    if found and not objects:
        return Pattern(url, url, file=Input.of(found))
    pattern = Pattern(url, root, objects=objects)
    if _WILDCARD.search(url) and not objects:
        pattern = _cut(url)
        pattern = pattern._replace(objects=s3.objects_under(pattern.root))
    if not pattern.objects:
        s3.check_bucket(url)
    return pattern


def _matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """As a shell matches: `*` stays within a folder, `**` crosses them, a folder takes all."""
    if not pattern:
        return True
    if pattern[0] == "**":
        return any(_matches(parts[i:], pattern[1:]) for i in range(len(parts)))
    return (
        bool(parts)
        and fnmatch.fnmatchcase(parts[0], pattern[0])
        and _matches(parts[1:], pattern[1:])
    )


def _walk(paths: Sequence[str]) -> Iterator[str]:
    """The files among these paths, and those in the folders among them."""

    def refuse(error: OSError) -> None:
        raise DataError(
            f"{visible(str(error.filename))} cannot be listed: {error.strerror}.\n"
            "Check its permissions."
        )

    for path in paths:
        if not os.path.isdir(path):
            yield path
            continue
        for root, below, files in os.walk(path, onerror=refuse, followlinks=True):
            below[:] = sorted(name for name in below if not is_hidden(name))
            yield from (os.path.join(root, name) for name in sorted(files))
