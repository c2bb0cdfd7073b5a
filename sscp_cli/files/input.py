"""One input as bytes: a file, a pipe or an S3 object, fixed at one version and decompressed."""

from __future__ import annotations

import contextlib
import io
import os
import stat
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import IO, Any, NamedTuple

from sscp_cli.core.errors import UsageError, visible
from sscp_cli.files import s3
from sscp_cli.files.compression import ZIP_START, Decompressed, codec_of, only_member, zip_format
from sscp_cli.files.failures import changed_while_read, explained
from sscp_cli.files.temporary import Spool
from sscp_cli.files.view import Version, View, read_whole

_START = 1 << 14
_STEP = 1 << 20


class Replay(io.RawIOBase):
    """A stream that can be looked into ahead of reading."""

    def __init__(self, stream: Any) -> None:
        self.stream, self.held = stream, b""

    def readable(self) -> bool:
        return True

    def peek(self, size: int) -> bytes:
        while len(self.held) < size and (more := self.stream.read(size - len(self.held))):
            self.held += more
        return self.held[:size]

    def readinto(self, buffer: Any) -> int:
        if not self.held:
            return int(self.stream.readinto(buffer))
        count = min(len(buffer), len(self.held))
        buffer[:count], self.held = self.held[:count], self.held[count:]
        return count


class TextKey(str):
    """A partition value whose type is text, so that 1.0 is not the number 1."""


class DeltaFile(NamedTuple):
    """Where an input stands in a Delta table.

    `member` is its path in the log. `columns` says of each column of the table whether it is
    numeric; a file written before a column was added has nulls there.
    """

    table: str
    member: str
    columns: dict[str, bool]


@dataclass(eq=False)
class Input:
    """One file, pipe or S3 object.

    `size` is its stored length, or None for a pipe, which can be read once. `stamp` changes
    whenever the file does. `keys` are its partition values.

    `update` sets the next four: the range of decompressed text to read, the column names of
    text that has no header, and whether a compressed stream may stop short.
    """

    name: str
    path: str
    size: int | None = None
    stamp: str = ""
    keys: dict[str, str | None] = field(default_factory=dict)
    delta: DeltaFile | None = None

    begin: int = 0
    end: int | None = None
    default_names: tuple[str, ...] = ()
    may_stop_short: bool = False

    version: Version | None = None
    etag: str = ""
    spooled: Spool | None = None
    was_compressed: bool = False
    held: bytes | None = None
    # How far into a compressed file its reader has come, and whether it found it unfinished.
    # Until a reader sets it, `int()` gives 0.
    stored_at: Callable[[], int] = field(default=int, init=False)
    stopped_short: bool = field(default=False, init=False)

    def __getstate__(self) -> dict[str, Any]:
        elsewhere = {"stored_at": int, "version": self.version and self.version._replace(inode=0)}
        return {k: v for k, v in vars(self).items() if k != "_start"} | elsewhere

    @staticmethod
    def at(name: str) -> Input:
        """The local file or pipe of this name; `-` is standard input."""
        if name == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise UsageError("No input. Name a file, or pipe one in.")
            return Input("standard input", "-")
        with explained(name):
            info = os.stat(name)
        if not stat.S_ISREG(info.st_mode):
            return Input(visible(name), name)
        return Input(visible(name), local_path(name), info.st_size, _stamp(info))

    @staticmethod
    def of(found: s3.Object) -> Input:
        return Input(visible(found.url), found.url, found.size, found.stamp)

    @staticmethod
    def find(path: str) -> Input | None:
        """The file or object that is now at this path; None only if there is surely none."""
        if s3.is_url(path):
            found = s3.find(path)
            return found and Input.of(found)
        return Input.at(path) if path != "-" and stat.S_ISREG(mode_of(path)) else None

    @property
    def remote(self) -> bool:
        return s3.is_url(self.path) and self.spooled is None

    @property
    def identity(self) -> str:
        """The name under which the ledger lists it."""
        return self.path if self.stamp else "-"

    def fix_version(self) -> None:
        """Settle which bytes of a local file this run reads. Later appends are not among them."""
        if self.version or self.remote or self.spooled or not self.stamp:
            return
        with explained(self.name), self._local_file() as file:
            info = os.fstat(file.fileno())
            self.version = Version.of(file.fileno(), info)
        self.size, self.stamp = info.st_size, _stamp(info)

    def _local_file(self) -> io.FileIO:
        try:
            return io.FileIO(self.path)
        except FileNotFoundError:
            raise changed_while_read(self.name) from None

    @cached_property
    def _start(self) -> bytes:
        if self.held is not None:
            return self.held[:_START]
        with explained(self.name), self._open_stored() as stream:
            return bytes(stream.read(_START))

    @property
    def codec(self) -> str | None:
        if self.size is None:
            return None
        if self._start.startswith(ZIP_START):
            return None if self.zip_format else "zip"
        return codec_of(self._start)

    @cached_property
    def zip_format(self) -> str | None:
        """For an input that is stored as a zip file, its format, unless it is an archive."""
        with explained(self.name), self._open_stored() as stream:
            return zip_format(stream, self.name)

    @property
    def seekable(self) -> bool:
        return self.size is not None and self.codec is None

    @cached_property
    def _pipe(self) -> Replay:
        source = sys.stdin.fileno() if self.path == "-" else self.path
        stream = io.FileIO(source, closefd=self.path != "-")
        with contextlib.suppress(ImportError, AttributeError, OSError):
            import fcntl

            fcntl.fcntl(stream, fcntl.F_SETPIPE_SZ, 1 << 20)
        pipe = Replay(stream)
        if pipe.peek(len(ZIP_START)) == ZIP_START:
            import shutil

            self._archive = Spool()  # its list of members is at its end
            shutil.copyfileobj(pipe, self._archive.file, _STEP)
            if not zip_format(self._archive.file, self.name):
                return Replay(only_member(self._archive.file, self.name))
            self._archive.file.seek(0)
            return Replay(self._archive.file)
        codec = codec_of(pipe.peek(8))
        return Replay(Decompressed(pipe, codec, self.name)) if codec else pipe

    def hold(self) -> None:
        """Read a small file whole, once, for all who need its bytes."""
        with explained(self.name):
            if self.version and not self.spooled:
                self.held = read_whole(self.path, self.version, self.name)
                return
            with self._open_stored() as stream:
                self.held = stream.read()

    @contextlib.contextmanager
    def _open_stored(self) -> Iterator[Any]:
        """The bytes as they are stored."""
        if self.held is not None:
            yield io.BytesIO(self.held)
        elif self.spooled:
            with open(self.spooled.path, "rb") as stream:
                yield stream
        elif self.remote:
            with s3.open_file(self.path, self.stamp, self.etag) as (stream, self.etag):
                yield stream
        else:
            self.fix_version()
            with self._local_file() as file, self._guard_version(file.fileno()):
                yield View(file, self.size or 0, self.name)

    @contextlib.contextmanager
    def _guard_version(self, descriptor: int) -> Iterator[None]:
        """Check the version before and after a read, and before blaming a failure on the data."""
        assert self.version is not None
        self.version.check(descriptor, self.name)
        try:
            yield
        except Exception:
            self.version.check(descriptor, self.name)
            raise
        self.version.check(descriptor, self.name)

    def check_unchanged(self) -> None:
        """For readers that open the path themselves: raise unless it is still this version."""
        if self.size is not None:
            with explained(self.name), self._open_stored():
                pass

    @contextlib.contextmanager
    def open(self, offset: int = 0) -> Iterator[IO[bytes]]:
        """The decompressed bytes from `offset` on. A read is short only at the end."""
        with explained(self.name):
            if self.size is None:
                yield io.BufferedReader(self._pipe)
                return
            codec = self.codec
            with self._open_stored() as stream:
                if not codec:
                    stream.seek(offset)
                    yield stream
                    return
                inner: Any = (
                    only_member(stream, self.name)
                    if codec == "zip"
                    else Decompressed(stream, codec, self.name, self.may_stop_short)
                )
                self.stored_at, reader = stream.tell, io.BufferedReader(inner)
                for done in range(0, offset, _STEP):
                    reader.read(min(_STEP, offset - done))
                try:
                    yield reader
                finally:
                    self.stored_at, self.stopped_short = int, getattr(inner, "stopped_short", False)

    def head(self, size: int) -> bytes:
        """Up to `size` of the first decompressed bytes."""
        size = size if self.end is None else min(size, self.end)
        if self.size is None:
            with explained(self.name):
                return self._pipe.peek(size)
        if not self.codec and (size <= _START or len(self._start) < _START):
            return self._start[:size]
        with self.open() as stream:
            return stream.read(size)

    def spool(self) -> None:
        """Copy the bytes to a temporary file, for a reader that must seek or read twice."""
        copy = Spool()
        with self.open() as stream:
            while block := stream.read(_STEP):
                copy.file.write(block)
            copy.file.flush()
        self.was_compressed = bool(self.codec)
        self.spooled, self.size, self.held = copy, copy.file.tell(), None
        for cached in ("_start", "zip_format"):
            self.__dict__.pop(cached, None)

    def local_path(self) -> str:
        if self.remote or not self.seekable:
            self.spool()
        return self.spooled.path if self.spooled else self.path

    @contextlib.contextmanager
    def arrow_file(self) -> Iterator[Any]:
        """A seekable file that Arrow reads without calling back into Python."""
        import pyarrow as pa

        if self.held is not None and self.seekable:
            yield pa.BufferReader(self.held)
        elif self.remote and self.seekable:
            with self._open_stored() as stream:
                yield stream
        else:
            path = os.fsencode(self.local_path())
            # The path is checked after Arrow has opened it, so both have the same file.
            with pa.OSFile(path) as file, self._open_stored():
                yield file


def mode_of(path: str) -> int:
    """The mode of what is at a local path, or 0 if nothing is. `os.path` would hide a failure."""
    with explained(path):
        try:
            return os.stat(path).st_mode
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return 0


def local_path(path: str) -> str:
    """The absolute path. A symbolic link keeps its name, unless a `..` leads out of its target."""
    absolute, names = os.path.abspath(path), path.split(os.sep)
    if os.pardir not in names or os.path.realpath(absolute) == os.path.realpath(path):
        return absolute
    end = len(names) - names[::-1].index(os.pardir)
    return os.path.abspath(os.path.join(os.path.realpath(os.sep.join(names[:end])), *names[end:]))


def _stamp(info: os.stat_result) -> str:
    return f"{info.st_size}:{info.st_mtime_ns}:{info.st_ctime_ns}"
