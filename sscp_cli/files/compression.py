"""Reading what is packed: gzip, bz2, xz, zstd and zip.

Any number of compressed streams may lie end to end, and each is checked to its end. A zip file is a
workbook, SciPy's .npz, or an archive whose one data file is read in its place.
"""

from __future__ import annotations

import codecs
import io
import re
import sys
import zlib
from collections import Counter
from functools import cache
from importlib import import_module
from typing import IO, TYPE_CHECKING, Any

from sscp_cli.core.errors import DataError, listing, visible
from sscp_cli.files.failures import cut_off

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo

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

ZIP_START = b"PK\x03\x04"
_END, _END_LENGTH = b"PK\x05\x06", 22
_SAMPLE = 1 << 16

# What systems leave in a folder, and documents in formats that are never read as data.
_NEVER_DATA = re.compile(
    r"(.*/)?(__MACOSX/.*|\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini|_SUCCESS|\.[^/]*\.(crc|swp))"
    r"|.*/|.*\.(md|pdf|html?|docx?|odt|rtf)",
    re.I | re.S,
)
# Names that usually go with notes, but that a table may have too.
_LIKE_NOTES = re.compile(r"(.*/)?(\.|readme|licen[cs]e|copying)[^/]*", re.I | re.S)
_LIKE_DATA = re.compile(
    r".*\.([ctp]sv|tab|dat|jsonl|ndjson|parquet|orc|arrow|feather|sas7bdat|xpt|dta|z?sav|por"
    r"|xls[xmb]?|ods|svm|npz|mtx|gz|bz2|xz|zst|zip)",
    re.I | re.S,
)
_NUMBER = re.compile(r"""["' ]*[-+]?[0-9.,]*[0-9]([eE][-+]?[0-9]+)?["' ]*""")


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


def zip_format(stream: Any, name: str) -> str | None:
    """The format of a seekable zip file, by its members: "xlsx", "npz", or None for an archive."""
    members = {
        member.replace("\\", "/").lower() for member in _open_archive(stream, name).namelist()
    }
    if members & {"xl/workbook.xml", "xl/workbook.bin"} or members >= {"mimetype", "content.xml"}:
        return "xlsx"
    return "npz" if members and all(re.fullmatch(r"\w+\.npy", m) for m in members) else None


def only_member(stream: Any, name: str) -> IO[bytes]:
    """The data file in a seekable archive. Its checksum is checked as its end is read."""
    archive = _open_archive(stream, name)
    try:
        members = [member for member in archive.infolist() if _may_be_data(archive, member)]
        if len(members) == 1:
            return archive.open(members[0])
    except (RuntimeError, NotImplementedError) as error:
        raise DataError(
            f"{name} is a zip archive that is encrypted, or compressed in a way that Python does "
            "not read.\nPipe it in from unzip -p."
        ) from error
    held = f"several files: {listing(m.filename for m in members)}" if members else "no data file"
    raise DataError(
        f"{name} is a zip archive with {held}.\nUnpack it, or pipe one member in from unzip -p."
    )


def _open_archive(stream: Any, name: str) -> ZipFile:
    """The zip file in a seekable stream. One that is cut off or joined to another is refused.

    Of zip files that `cat` has joined, the library would quietly read the last alone.
    """
    import zipfile

    try:
        archive = zipfile.ZipFile(stream)
    except zipfile.BadZipFile as error:
        raise cut_off(name, "lacks the list of members that ends a zip file") from error
    start = min((member.header_offset for member in archive.infolist()), default=0)
    if start > _END_LENGTH:
        stream.seek(max(start - _SAMPLE, 0))
        if _END in stream.read(min(start, _SAMPLE)):
            raise DataError(f"{name} holds several files, end to end.\nName the files themselves.")
    return archive


def _may_be_data(archive: ZipFile, member: ZipInfo) -> bool:
    """Whether a member of an archive may hold rows.

    A member that is named like a readme or a licence is judged by what it holds.
    """
    path = member.filename.replace("\\", "/")
    if _NEVER_DATA.fullmatch(path):
        return False
    if _LIKE_DATA.fullmatch(path) or not _LIKE_NOTES.fullmatch(path):
        return True
    with archive.open(member) as stream:
        start = stream.read(_SAMPLE)
    is_utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = start.decode("utf-16" if is_utf16 else "utf-8", "replace")
    lines = [line for line in text.splitlines() if line.strip()]
    is_json = bool(lines) and all(line.startswith('{"') for line in lines)
    return "\0" in text or is_json or any(_is_table(lines, mark) for mark in (*",;|\t", None))


def _is_table(lines: list[str], delimiter: str | None) -> bool:
    """Whether all the lines have the same columns, or most do and have a number in one of them.

    With no `delimiter`, spaces part the cells.
    """
    rows = [re.sub(r'"[^"]*[^"0-9.][^"]*"', "text", line).split(delimiter) for line in lines]
    widths = {len(row) for row in rows}
    if delimiter and len(rows) > 2 and len(widths) == 1 and widths != {1}:
        return True
    numbers = Counter(
        (len(row), i) for row in rows for i, cell in enumerate(row) if _NUMBER.fullmatch(cell)
    )
    most = max(numbers.values(), default=0)
    return most > 1 and 2 * most > len(rows)
