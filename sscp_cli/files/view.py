"""One version of a local file: its first so many bytes, for as long as they stay the same."""

from __future__ import annotations

import io
import os
import time
import zlib
from typing import Any, NamedTuple

from sscp_cli.files.failures import changed_while_read

_EDGE = 2048


class Version(NamedTuple):
    """What a file was when its length was fixed.

    `edges` is a checksum of its first and last bytes, which tells growth from a rewrite. `inode`
    is zero on another machine, where the file may be a copy.
    """

    size: int
    inode: int
    modified: int
    edges: int

    @staticmethod
    def of(descriptor: int, info: os.stat_result) -> Version:
        edges = _edges(descriptor, info.st_size)
        return Version(info.st_size, info.st_ino, info.st_mtime_ns, edges)

    def check(self, descriptor: int, name: str) -> None:
        """Raise `InputChanged` unless the open file is this version, perhaps with more after it."""
        info = os.fstat(descriptor)
        if self.inode and (info.st_ino, info.st_size) == (self.inode, self.size):
            if info.st_mtime_ns == self.modified:
                return
            time.sleep(0.05)  # a write that appends sets the time before it sets the size
            info = os.fstat(descriptor)
        grown = info.st_ino == self.inode and info.st_size > self.size
        if (self.inode and not grown) or _edges(descriptor, self.size) != self.edges:
            raise changed_while_read(name)


def _edges(descriptor: int, size: int) -> int:
    first = os.pread(descriptor, min(size, _EDGE), 0)
    last = os.pread(descriptor, _EDGE, size - _EDGE) if size > _EDGE else b""
    return zlib.crc32(first + last)


def read_whole(path: str, version: Version, name: str) -> bytes:
    """The bytes of a small file, read in four system calls, since each waits for the GIL."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        raise changed_while_read(name) from None
    try:
        data = os.read(descriptor, version.size)
        while len(data) < version.size and (more := os.read(descriptor, version.size - len(data))):
            data += more
        version.check(descriptor, name)
    finally:
        os.close(descriptor)
    return data


class View(io.RawIOBase):
    """An open file that ends at a fixed size, whatever has been appended since."""

    def __init__(self, file: io.FileIO, size: int, name: str) -> None:
        self.file, self.size, self.name, self.position = file, size, name, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self.position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = self.file.seek(offset + (0, self.position, self.size)[whence])
        return self.position

    def readinto(self, buffer: Any) -> int:
        wanted, done = max(min(len(buffer), self.size - self.position), 0), 0
        with memoryview(buffer) as space:
            while done < wanted:
                if not (count := self.file.readinto(space[done:wanted])):
                    raise changed_while_read(self.name)
                done += count
        self.position += done
        return done

    def readall(self) -> bytes:
        return self.read(max(self.size - self.position, 0)) or b""
