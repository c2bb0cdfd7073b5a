"""Paths, folders and patterns, alike on disk and on S3: the files that an argument reaches."""

from __future__ import annotations

import fnmatch
import glob
import os
import re
import stat
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from sscp_cli.core.errors import DataError, UsageError, listing, visible, warn
from sscp_cli.files import s3
from sscp_cli.files.failures import Denied, explained
from sscp_cli.files.input import Input, local_path, mode_of

_WILDCARD = re.compile(r"[*?[]")


def absolute_path(path: str) -> str:
    return path.rstrip("/") if s3.is_url(path) else local_path(path)


def parent_folder(path: str) -> str | None:
    """The folder above an absolute path; None at the root or at a bucket."""
    above = os.path.dirname(path)
    return None if above in (path, "s3:") else above


def is_folder(path: str) -> bool:
    return s3.is_folder(path) if s3.is_url(path) else stat.S_ISDIR(mode_of(path))


def files_in(folder: str, start: str = "") -> dict[str, Input]:
    """The files directly inside a folder whose names have this `start`, by name."""
    if s3.is_url(folder):
        objects = {os.path.basename(o.url): o for o in s3.objects_under(folder, recursive=False)}
        return {name: Input.of(found) for name, found in objects.items() if name.startswith(start)}
    with explained(folder):
        names = sorted(name for name in os.listdir(folder) if name.startswith(start))
    return {name: item for name in names if (item := Input.find(os.path.join(folder, name)))}


def partition_keys(path: str) -> dict[str, str | None]:
    """The values of the key=value folders in a file's path."""
    if "=" not in path:
        return {}
    from urllib.parse import unquote

    pairs = (part.partition("=") for part in path.split("/")[:-1])
    return {
        unquote(key): None if value in ("", "__HIVE_DEFAULT_PARTITION__") else unquote(value)
        for key, equals, value in pairs
        if key and equals
    }


# Is told of each file or folder that is out of reach, with its partition values.
OnError: TypeAlias = Callable[[DataError, dict[str, str | None]], None]


def refuse(error: DataError, _keys: object = None) -> None:
    """What a listing does by default with a file or folder that is out of reach."""
    raise error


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
            return _cut_at_wildcard(argument)
        return Pattern(argument, argument, file=Input.at(argument))

    def reaches(self, path: str) -> bool:
        """Whether it matches this absolute path, or a folder above it."""
        root = absolute_path(self.root).rstrip("/") + "/"
        return path.startswith(root) and _matches(path[len(root) :].split("/"), self.wildcards)

    def files(self, on_error: OnError = refuse) -> Iterator[tuple[str, Input]]:
        """Each file that it reaches, with its path as the user would have typed it."""
        if self.file:
            yield self.typed, self.file
        elif s3.is_url(self.root):
            shown = [found for found in self.objects if self._shows(found.url)]
            yield from ((found.url, Input.of(found)) for found in s3.without_unreadable(shown))
        else:
            self._warn_of_closed_folders()
            matched = sorted(glob.glob(self.typed, recursive=True)) if self.wildcards else []
            for path in dict.fromkeys(_walk(matched if self.wildcards else [self.root], on_error)):
                if self._shows(local_path(path)):
                    try:
                        yield path, _listed_file(path)
                    except DataError as error:
                        on_error(error, partition_keys(path))

    def _warn_of_closed_folders(self) -> None:
        """Warn of the folders under the pattern that cannot be listed.

        `glob` passes over a folder that it cannot look into, as if it were empty.
        """
        closed = {}
        for depth, part in enumerate(self.wildcards):
            above = self.wildcards[: depth + 1] if part == "**" else self.wildcards[:depth]
            for path in glob.iglob(os.path.join(self.root, *above), recursive=True):
                reason = _why_closed(path, must_list=bool(_WILDCARD.search(part)))
                if reason and self._shows(local_path(path)):
                    closed[os.path.normpath(path)] = reason
        if closed:
            warn(
                f"{visible(self.typed)}: {listing(sorted(closed))} cannot be listed "
                f"({closed[min(closed)]}), so any rows there are left out. "
                "Mend that, or narrow the pattern."
            )

    def _shows(self, path: str) -> bool:
        """Whether the pattern lets this path through.

        Below the root, a hidden name counts only if the pattern spells its first character.
        """
        below = path[len(absolute_path(self.root).rstrip("/")) + 1 :].split("/")
        asked = [part for part in self.wildcards if part[:1] in (".", "_")]
        hidden = [name for name in below if is_hidden(name)]
        return (not s3.is_url(path) or self.reaches(path)) and all(
            any(fnmatch.fnmatchcase(name, part) for part in asked) for name in hidden
        )


def _listed_file(path: str) -> Input:
    try:
        return Input.at(path)
    except DataError as error:
        if os.path.islink(path) and isinstance(error.__cause__, FileNotFoundError):
            raise DataError(f"{visible(path)} is a broken link.\nMend or remove it.") from error
        raise


def _why_closed(path: str, must_list: bool) -> str | None:
    """Why the files in a folder are out of reach; None if they are not, or it is no folder."""
    try:
        os.stat(os.path.join(path, "."))
        if must_list:
            os.scandir(path).close()
    except NotADirectoryError:
        return None
    except FileNotFoundError:
        return "a broken link" if os.path.islink(path) else None
    except OSError as error:
        return None if os.path.basename(path) == "lost+found" else error.strerror
    return None


def _cut_at_wildcard(argument: str) -> Pattern:
    parts = argument.rstrip("/").split("/")
    first = next(i for i, part in enumerate(parts) if _WILDCARD.search(part))
    root = "/".join(parts[:first]) or ("/" if first else ".")
    return Pattern(argument, root, tuple(parts[first:]))


def _remote_pattern(url: str) -> Pattern:
    root = url.rstrip("/")
    try:
        found = None if url.endswith("/") else s3.find(root)
    except Denied:  # credentials for the keys under a prefix do not cover the prefix itself
        found = None
        if not (_WILDCARD.search(url) or s3.is_folder(root)):
            raise
    # An empty object may only mark a folder of the same name.
    objects = [] if found and found.size else s3.objects_under(root)
    if found and not objects:
        return Pattern(url, url, file=Input.of(found))
    pattern = Pattern(url, root, objects=objects)
    if _WILDCARD.search(url) and not objects:
        pattern = _cut_at_wildcard(url)
        pattern = pattern._replace(objects=s3.objects_under(pattern.root))
    if not pattern.objects:
        s3.check_bucket(url)
    return pattern


def _matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """Whether the parts of a path fit those of a pattern.

    As a shell matches: `*` stays within a folder, `**` crosses them, a folder takes all.
    """
    if not pattern:
        return True
    if pattern[0] == "**":
        return any(_matches(parts[i:], pattern[1:]) for i in range(len(parts)))
    return (
        bool(parts)
        and fnmatch.fnmatchcase(parts[0], pattern[0])
        and _matches(parts[1:], pattern[1:])
    )


def _walk(paths: Sequence[str], on_error: OnError) -> Iterator[str]:
    """The files among these paths, and those in the folders among them."""

    def report(error: OSError) -> None:
        problem = f"{visible(str(error.filename))} cannot be listed: {error.strerror}."
        keys = partition_keys(f"{error.filename}/")
        on_error(DataError(f"{problem}\nCheck its permissions."), keys)

    for path in paths:
        if not os.path.isdir(path):
            yield path
            continue
        for root, below, files in os.walk(path, onerror=report, followlinks=True):
            below[:] = sorted(name for name in below if not is_hidden(name))
            yield from (os.path.join(root, name) for name in sorted(files))
