"""Telling an input's format from its first bytes, whatever its name."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

from sscp_cli.core.errors import DataError, UsageError
from sscp_cli.files.failures import explained
from sscp_cli.files.input import Input
from sscp_cli.formats.options import ReadOptions

if TYPE_CHECKING:
    from sscp_cli.formats.source import Source

TEXT_FORMATS = ("csv", "svmlight")
_MAGIC = {
    b"PAR1\x15": "parquet",
    b"PAR1\x00": "parquet",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******LIB": "xpt",
    b"%%MatrixMarket": "mtx",
    b"\xd0\xcf\x11\xe0": "xlsx",
}
_SEAMS = {
    "arrow": rb"ARROW1ARROW1",
    "sas7bdat": rb"\xc2\xea\x81\x60\xb3\x14\x11\xcf\xbd\x92",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    **dict.fromkeys(("xlsx", "npz"), rb"PK\x05\x06.{18}PK\x03\x04"),
}
_SVMLIGHT = re.compile(rb"\s*[-+.0-9eE]+(?:[ \t]+(?:qid|[0-9]+):[-+.0-9a-zA-Z]+)*+\s*")


def format_of(source: Input, options: ReadOptions) -> str:
    if options.input_format:
        return options.input_format
    head = source.head(4096)
    for magic, name in _MAGIC.items():
        if head.startswith(magic):
            return name
    if head.startswith(b"PK\x03\x04"):
        if re.match(rb".{30}\w+\.npy", head, re.DOTALL):
            return "npz"
        if re.search(rb"\[Content_Types\]|xl/|docProps/|_rels/|mimetype", head):
            return "xlsx"
        raise DataError(f"{source.name} is a zip archive.\nUnpack it, or pipe it in from unzip -p.")
    if re.search(r"\.parquet$", source.path, re.IGNORECASE) and head.startswith(b"PAR1"):
        return "parquet"
    if re.search(r"\.(svm|svmlight|libsvm)(\.\w+)?$", source.path, re.IGNORECASE):
        return "svmlight"
    head = head if len(head) < 4096 else head.rpartition(b" ")[0]
    lines = [line for line in re.sub(rb"#.*", b"", head).splitlines() if line.strip()]
    if lines and _SVMLIGHT.fullmatch(lines[0]) and re.search(rb"[0-9]:", b"".join(lines[:20])):
        return (
            "svmlight"
            if sum(not _SVMLIGHT.fullmatch(line) for line in lines) * 2 <= len(lines)
            else "csv"
        )
    return "csv"


def _refuse_seam(source: Input, kind: str) -> None:
    """Given files that `cat` has joined, these formats' readers would quietly read only one."""
    seam, tail = _SEAMS.get(kind), b""
    with source.open() as stream:
        stream.read(16)
        while seam and (block := stream.read(1 << 20)):
            if re.search(seam, tail + block, re.DOTALL):
                raise DataError(
                    f"{source.name} holds several files, end to end.\nName the files themselves."
                )
            tail = block[-64:]


def open_source(source: Input, options: ReadOptions, like: Source | None = None) -> Source:
    """`like` is a source opened before, whose guesses may serve again."""
    kind = format_of(source, options)
    with explained(source.name):
        if kind not in TEXT_FORMATS and not source.seekable:
            source.spool()
            _refuse_seam(source, kind)
        if kind == "parquet":
            from sscp_cli.formats.parquet import Parquet

            return Parquet(source, options)
        if kind == "arrow":
            from sscp_cli.formats.arrow import Ipc

            return Ipc(source, options)
        if kind in ("sas7bdat", "xpt"):
            from sscp_cli.formats.sas import Sas

            return Sas(source, options, kind == "xpt")
        if kind == "svmlight":
            from sscp_cli.formats.svmlight import Svmlight

            return Svmlight(source, options)
        if kind in ("npz", "mtx"):
            from sscp_cli.formats.matrices import read_matrix

            return read_matrix(source, kind == "mtx", options)
        from sscp_cli.formats.text.delimited import Delimited

        if kind == "xlsx":
            from sscp_cli.formats.excel import as_csv

            text, fixed, notes = as_csv(source, options)
            sheet = Delimited(text, fixed)
            sheet.streams_digest = sheet.portable = False
            sheet.notes = notes + sheet.notes
            return sheet
        return Delimited(source, options, like)


def open_object(data: Any, options: ReadOptions) -> Source:
    """Data that are already in this process."""
    from sscp_cli.formats.arrow import InMemory
    from sscp_cli.formats.matrices import SparseMatrix, column_names

    if hasattr(data, "tocsr"):
        return SparseMatrix("The matrix", data, options)
    if type(data).__module__ == "numpy" and data.ndim == 2:
        data = dict(zip(column_names(data.shape[1], options.names), data.T))
    try:
        return InMemory(data, options)
    except (TypeError, ValueError) as error:
        raise UsageError(
            f"A {type(data).__name__} cannot be read as data ({error}).\n"
            "Pass paths, an Arrow table or stream, a data frame, a dict of columns, a 2-D array or "
            "a SciPy sparse matrix."
        ) from error
