"""Reading gzip, bz2, xz and zstd: any number of streams end to end, each checked to its end."""

from __future__ import annotations

import io
import re
import sys
import zlib
from functools import cache
from importlib import import_module
from typing import Any

from sscp_cli.core.errors import DataError, visible
from sscp_cli.files.failures import cut_off

_MAGIC = re.compile(
    rb"(?P<gzip>\x1f\x8b)|(?P<xz>\xfd7zXZ\x00)|(?P<bz2>BZh[1-9](?:1AY&|\x17rE8))"
    rb"|(?P<zstd>\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)"  # a frame, or a skippable one
)
# Each stream is fed little at first, since what follows its end is copied.
_FIRST_READ, _LARGEST_READ = 1 << 12, 1 << 18
# The window of zstd --long=31, which the library refuses by default.
_ZSTD_WINDOW_LOG = 31
# The length of a gzip header's fixed part, and the flags of its optional fields.
_GZIP_FIXED = 10
_FHCRC, _FEXTRA, _FNAME, _FCOMMENT = 2, 4, 8, 16


def codec_of(start: bytes) -> str | None:
    """The compression that these first bytes announce, if any."""
    found = _MAGIC.match(start)
    return found.lastgroup if found else None


class Decompressed(io.RawIOBase):
    """The bytes inside a compressed stream.

    One that stops short is an error, unless it `may_stop_short` because its writer may still be
    at work. Then the bytes so far are returned, and `stopped_short` is set.
    """

    def __init__(self, stream: Any, codec: str, name: str, may_stop_short: bool = False) -> None:
        self.stream, self.codec, self.name = stream, codec, name
        self.may_stop_short, self.stopped_short = may_stop_short, False
        self._decoder, self._step = _decoder(codec), _FIRST_READ

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while len(buffer):
            if self._decoder.eof:
                if not (data := self._next_stream()):
                    return 0
            else:
                data = self._read() if self._decoder.needs_input else b""
            starved = not data and self._decoder.needs_input
            if output := self._decompress(data, len(buffer)):
                buffer[: len(output)] = output
                return len(output)
            if starved and not self._decoder.eof:
                return self._stop_short()
        return 0

    def _read(self) -> bytes:
        self._step = min(2 * self._step, _LARGEST_READ)
        return bytes(self.stream.read(self._step))

    def _next_stream(self) -> bytes:
        """Start a new decoder and return its first bytes, past any padding of zeros."""
        self._step = _FIRST_READ
        data: bytes = self._decoder.unused_data.lstrip(b"\0")
        while not data and (more := self._read()):
            data = more.lstrip(b"\0")
        if data:
            self._decoder = _decoder(self.codec)
        return data

    def _decompress(self, data: bytes, most: int) -> bytes:
        try:
            output: bytes = self._decoder.decompress(data, most)
        except MemoryError:
            raise
        except Exception as error:  # each codec's library has a class of its own
            raise DataError(
                f"{self.name} cannot be read: its {self.codec} data are damaged "
                f"({visible(str(error))}).\nCopy or write it again."
            ) from error
        return output

    def _stop_short(self) -> int:
        if not self.may_stop_short:
            raise cut_off(self.name, f"its {self.codec} data stop before their end marker")
        self.stopped_short = True
        return 0


def _decoder(codec: str) -> Any:
    """A decoder of one stream, with the interface of `bz2.BZ2Decompressor`."""
    if codec == "bz2":
        import bz2

        return bz2.BZ2Decompressor()
    if codec == "xz":
        import lzma

        return lzma.LZMADecompressor(lzma.FORMAT_XZ)
    if codec == "zstd":
        zstd = zstd_module()
        window = {zstd.DecompressionParameter.window_log_max: _ZSTD_WINDOW_LOG}
        return zstd.ZstdDecompressor(options=window)
    return _GzipDecoder()


def zstd_module() -> Any:
    """Python's own from 3.14 on, and its backport before."""
    return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


class _GzipDecoder:
    """One gzip member, through isal where it is installed and otherwise zlib.

    isal misreads a header that comes in pieces, so the first bytes wait until it is whole.
    """

    def __init__(self) -> None:
        self._inflate = fastest_zlib().decompressobj(zlib.MAX_WBITS + 16)
        self.needs_input, self.eof, self.unused_data = True, False, b""
        self._start: bytes | None = b""

    def decompress(self, data: bytes, most: int) -> bytes:
        if self._start is not None:
            self._start += data
            if _ends_in_gzip_header(self._start):
                return b""
            data, self._start = self._start, None
        output: bytes = self._inflate.decompress(self._inflate.unconsumed_tail + data, most)
        self.needs_input = len(output) < most and not self._inflate.unconsumed_tail
        self.eof, self.unused_data = self._inflate.eof, self._inflate.unused_data
        return output


def _ends_in_gzip_header(start: bytes) -> bool:
    """Whether these first bytes of a member stop within its header, as RFC 1952 lays it out."""
    if not b"\x1f\x8b".startswith(start[:2]):
        return False
    if len(start) < _GZIP_FIXED:
        return True
    flags, end = start[3], _GZIP_FIXED
    if flags & _FEXTRA:
        end += 2 + int.from_bytes(start[end : end + 2], "little")
    for text in (_FNAME, _FCOMMENT):
        if flags & text:
            end = start.find(b"\0", end) + 1
            if not end:
                return True
    return len(start) < end + (2 if flags & _FHCRC else 0)


@cache
def fastest_zlib() -> Any:
    """isal's zlib module, which gives the same results faster, or else Python's own."""
    try:
        from isal import isal_zlib
    except ImportError:
        return zlib
    return isal_zlib
