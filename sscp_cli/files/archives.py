"""A zip archive that holds one data file, which is read as if it were only compressed."""

from __future__ import annotations

import re
from typing import IO, Any

from sscp_cli.core.errors import DataError, listing

# Workbooks and SciPy's .npz are zip files too, and are formats of their own.
_FORMATS = re.compile(
    rb".{30}(\w+\.npy|\[Content_Types\]|xl/|docProps/|_rels/|mimetype|META-INF/|customXml/)", re.S
)
_NOT_DATA = re.compile(
    r"(.*/)?(\.[^/]*|(readme|licen[cs]e)[^/]*|[^/]*\.(md|pdf|html))|__MACOSX/.*|.*/", re.I
)


def is_archive(start: bytes) -> bool:
    return start.startswith(b"PK\x03\x04") and not _FORMATS.match(start) and not _is_workbook(start)


def _is_workbook(start: bytes) -> bool:
    """Whether the first member is a part of a workbook, and not a whole one in an archive."""
    name = start[30 : 30 + int.from_bytes(start[26:28], "little")]
    return name.endswith((b".xml", b".rels", b"/")) and bool(
        re.search(rb"xl/|mimetype|content\.xml", start)
    )


def only_member(stream: Any, name: str) -> IO[bytes]:
    """The data file in a seekable archive. Its checksum is checked as its end is read."""
    import zipfile

    archive = zipfile.ZipFile(stream)
    members = [info for info in archive.infolist() if not _NOT_DATA.fullmatch(info.filename)]
    if len(members) != 1:
        held = (
            f"several files: {listing(i.filename for i in members)}" if members else "no data file"
        )
        raise DataError(
            f"{name} is a zip archive with {held}.\nUnpack it, or pipe one member in from unzip -p."
        )
    try:
        return archive.open(members[0])
    except (RuntimeError, NotImplementedError) as error:
        raise DataError(
            f"{name} is a zip archive that is encrypted, or compressed in a way that Python does "
            "not read.\nPipe it in from unzip -p."
        ) from error
