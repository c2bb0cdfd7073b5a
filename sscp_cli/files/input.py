"""One input as bytes: a file, a pipe or an S3 object, decompressed if need be."""

from __future__ import annotations

import contextlib
import io
import os
import re
import shutil
import stat
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import IO, Any

from sscp_cli.core.errors import DataError, UsageError, visible

_START = 1 << 14
_READERS = ("pyarrow", "pyreadstat", "python_calamine", "_lzma", "zipfile", "zlib")
_CODECS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"\xfd7zXZ\x00": "xz"}
_CODECS |= {b"BZh%d%b" % (n, mark): "bz2" for n in range(1, 10) for mark in (b"1AY&", b"\x17rE8")}
_MARKS = re.compile(b"|".join(map(re.escape, _CODECS)))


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


@dataclass(eq=False)
class Input:
    """One file, pipe or S3 object.

    `size` is None for a pipe, which can be read once. `keys` are hive partition values. `stored_at`
    tells how far into a compressed file its reader has come.
    """

    name: str
    path: str
    size: int | None = None
    stamp: str = ""
    keys: dict[str, str | None] = field(default_factory=dict)
    spooled: Any = None
    held: bytes | None = None
    begin: int = 0
    end: int | None = None
    stored_at: Callable[[], int] = field(default=int, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k != "_start"} | {"stored_at": int}

    @staticmethod
    def local(name: str) -> Input:
        if name == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise UsageError("No input. Name a file, or pipe one in.")
            return Input("standard input", "-")
        with explained(name):
            info = os.stat(name)
        if not stat.S_ISREG(info.st_mode):
            return Input(visible(name), name)
        stamp = f"{info.st_size}:{info.st_mtime_ns}:{info.st_ctime_ns}"
        return Input(visible(name), os.path.abspath(name), info.st_size, stamp)

    @property
    def remote(self) -> bool:
        return self.path.startswith("s3://") and self.spooled is None

    @property
    def identity(self) -> str:
        """The name under which the ledger lists it."""
        return self.path if self.stamp else "-"

    @cached_property
    def _start(self) -> bytes:
        with explained(self.name), self._stored() as stream:
            return bytes(stream.read(_START))

    @property
    def codec(self) -> str | None:
        return None if self.size is None else _codec(self._start)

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
        codec = _codec(pipe.peek(8))
        return Replay(_decompressed(io.BufferedReader(pipe), codec)) if codec else pipe

    def hold(self) -> None:
        """Read a small file whole, once, for all who need its bytes."""
        with explained(self.name), self._stored() as stream:
            self.held = stream.read()

    def _stored(self) -> Any:
        if self.held is not None:
            return io.BytesIO(self.held)
        if self.remote:
            from sscp_cli.files import s3

            return s3.open_object(self.path)
        return open(self.spooled.name if self.spooled else self.path, "rb")

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The decompressed bytes. A read is short only at the end."""
        with explained(self.name):
            if self.size is None:
                yield io.BufferedReader(self._pipe)
                return
            with self._stored() as stream:
                if not self.codec:
                    yield stream
                    return
                self.stored_at = stream.tell
                try:
                    yield _decompressed(stream, self.codec)
                finally:
                    self.stored_at = int

    def head(self, size: int) -> bytes:
        if self.size is None:
            with explained(self.name):
                return self._pipe.peek(size)
        if not self.codec and (size <= _START or len(self._start) < _START):
            return self._start[:size]
        with self.open() as stream:
            return stream.read(size)

    def spool(self) -> None:
        """Copy the bytes to a temporary file, for a reader that must seek or read twice."""
        import tempfile

        with self.open() as stream:
            copy = tempfile.NamedTemporaryFile(prefix=".sscp-")  # noqa: SIM115
            shutil.copyfileobj(stream, copy, 1 << 20)
            copy.flush()
        self.spooled, self.size = copy, copy.tell()
        self.__dict__.pop("_start", None)

    def local_path(self) -> str:
        if self.remote or not self.seekable:
            self.spool()
        return str(self.spooled.name) if self.spooled else self.path

    def arrow_file(self) -> Any:
        """A seekable file that Arrow reads without calling back into Python."""
        import pyarrow as pa

        if self.held is not None and self.seekable:
            return pa.BufferReader(self.held)
        if self.remote and self.seekable:
            return self._stored()
        path = self.local_path()
        return pa.OSFile(path if path.isascii() else os.open(path, os.O_RDONLY))


def _codec(magic: bytes) -> str | None:
    found = _MARKS.match(magic)
    return _CODECS[found[0]] if found else None


def _decompressed(stream: Any, codec: str) -> Any:
    if codec == "xz":
        import lzma

        return lzma.open(stream)
    import pyarrow as pa

    return pa.CompressedInputStream(stream, codec)


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn a failure of the system, or of a format's library, into an error that names the file."""
    try:
        yield
    except FileNotFoundError as error:
        hint = " In a list of columns, put commas between the names." * name.isidentifier()
        raise DataError(f"{visible(name)}: no such file.\nCheck the path.{hint}") from error
    except Exception as error:
        library = type(error).__module__.partition(".")[0]
        if not (library in _READERS or isinstance(error, OSError | EOFError | UnicodeError)):
            raise
        reason = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0]
        raise DataError(
            f"{visible(name)} cannot be read: {visible(reason).rstrip('.')}.\n"
            "Check that it is whole and readable, or name its format with --input-format."
        ) from error
