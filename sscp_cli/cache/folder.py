"""The cache's folder: a checksummed file for each entry, and the removal of those not in use.

An entry is renamed into place whole and is checked whenever it is read, so there is no lock. Runs
that overlap can at worst make each other read an input again.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
import time
from collections.abc import Callable, Collection
from typing import IO, NamedTuple

from sscp_cli.core.errors import UsageError, visible
from sscp_cli.files.digest import checks, seal
from sscp_cli.files.temporary import removed_afterwards

# Long enough for a monthly job.
UNUSED_DAYS = 35
_ENTRY = re.compile(r"(?P<job>[0-9a-f]{32})-(?P<key>[0-9a-f]{32})\.sscp-sums")
_UNFINISHED = re.compile(rf"\.{_ENTRY.pattern}\.[0-9a-f]{{12}}\.tmp")
_LONGEST_HEADER = 1 << 16


class Origin(NamedTuple):
    """An entry's input, a hash of its version, and the folder that held all inputs of that run."""

    path: str
    version: str
    scope: str


class Cached(NamedTuple):
    """One entry: the encoded sums of an input.

    If that input's stamp could not be trusted, as when it was young, `content` is its checksum.
    """

    origin: Origin
    content: str
    sums: bytearray


class CacheFolder:
    """The entries of one job, in a folder that other jobs and other files may share.

    `failure` is the first reason that an entry could not be written.
    """

    def __init__(self, path: str, job: str) -> None:
        self.path, self.job = path, job
        self.failure: OSError | None = None
        if not path or "://" in path or os.path.isfile(path):
            raise UsageError(
                f'--cache needs a local folder, and "{visible(path)}" is none.\n'
                "Name one, such as .sums; it is made if it is missing."
            )

    def _name(self, key: str) -> str:
        return f"{self.job}-{key}.sscp-sums"

    def read(self, key: str) -> Cached | None:
        """None if the entry is missing or damaged."""
        place = os.path.join(self.path, self._name(key))
        if not os.path.isfile(place):
            return None
        try:
            with open(place, "rb") as file:
                *origin, content, checksum = _header(file)
                sums = bytearray(os.fstat(file.fileno()).st_size - file.tell())
                file.readinto(sums)
        except (OSError, ValueError):
            return None
        entry = Cached(Origin(*origin), content, sums)
        return entry if checksum == _checksum(key, entry) else None

    def write(self, key: str, entry: Cached) -> None:
        name = self._name(key)
        temporary = os.path.join(self.path, f".{name}.{os.urandom(6).hex()}.tmp")
        header = json.dumps([*entry.origin, entry.content, _checksum(key, entry)])
        try:
            os.makedirs(self.path, exist_ok=True)
            with removed_afterwards(temporary):
                with open(temporary, "xb") as file:
                    file.writelines([f"{header}\n".encode(), entry.sums])
                with contextlib.suppress(FileNotFoundError):  # another run has tidied up
                    os.replace(temporary, os.path.join(self.path, name))
        except OSError as error:
            self.failure = self.failure or error

    def tidy(self, used: Collection[str], is_outdated: Callable[[Origin], bool]) -> None:
        """Mark the `used` keys as such, and remove what is of no more use.

        That is an unfinished entry, any entry that has long been idle, and another entry of this
        job whose origin `is_outdated`.
        """
        with contextlib.suppress(OSError), os.scandir(self.path) as files:
            for file in files:
                with contextlib.suppress(OSError):
                    if file.is_file(follow_symlinks=False):
                        self._tidy_file(file, used, is_outdated)

    def _tidy_file(
        self, file: os.DirEntry[str], used: Collection[str], is_outdated: Callable[[Origin], bool]
    ) -> None:
        if _UNFINISHED.fullmatch(file.name):
            os.unlink(file)
        elif found := _ENTRY.fullmatch(file.name):
            is_own = found["job"] == self.job
            if is_own and found["key"] in used:
                os.utime(file)
            elif _is_idle(file) or (is_own and _has_lost_its_input(file, is_outdated)):
                os.unlink(file)


def _header(file: IO[bytes]) -> list[str]:
    """The origin, the checksum of the input's content, and the entry's own checksum."""
    try:
        header = json.loads(file.readline(_LONGEST_HEADER))
    except RecursionError:
        header = None
    if not (isinstance(header, list) and [*map(type, header)] == [str] * 5):
        raise ValueError("not the header of an entry")
    return header


def _checksum(key: str, entry: Cached) -> str:
    about = ascii((key, *entry.origin, entry.content)).encode()
    return seal(about + checks(entry.sums), len(entry.sums))


def _is_idle(file: os.DirEntry[str]) -> bool:
    return time.time() - file.stat().st_mtime > UNUSED_DAYS * 86_400


def _has_lost_its_input(file: os.DirEntry[str], is_outdated: Callable[[Origin], bool]) -> bool:
    with open(file, "rb") as stream:
        try:
            *origin, _, _ = _header(stream)
        except ValueError:
            return True
    return is_outdated(Origin(*origin))
