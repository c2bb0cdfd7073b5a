"""Zip files: a workbook, SciPy's .npz, or an archive whose one data file is read in its place."""

from __future__ import annotations

import codecs
import re
from collections import Counter
from typing import IO, TYPE_CHECKING, Any

from sscp_cli.core.errors import DataError, listing
from sscp_cli.files.failures import cut_off

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo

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


def zip_format(stream: Any, name: str) -> str | None:
    """`xlsx` or `npz`, by the members of a seekable zip file. None for an archive of files."""
    members = {member.replace("\\", "/").lower() for member in _opened(stream, name).namelist()}
    if members & {"xl/workbook.xml", "xl/workbook.bin"} or members >= {"mimetype", "content.xml"}:
        return "xlsx"
    return "npz" if members and all(re.fullmatch(r"\w+\.npy", m) for m in members) else None


def only_member(stream: Any, name: str) -> IO[bytes]:
    """The data file in a seekable archive. Its checksum is checked as its end is read."""
    archive = _opened(stream, name)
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


def _opened(stream: Any, name: str) -> ZipFile:
    """Of zip files that `cat` has joined, the library would quietly read the last alone."""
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
    """A member that is named like a readme or a licence is judged by what it holds."""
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
