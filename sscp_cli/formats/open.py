"""Opening an input in its format. Each format's library is imported only when it is needed."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from sscp_cli.core.errors import DataError
from sscp_cli.files.failures import explained
from sscp_cli.files.input import Input
from sscp_cli.formats.detect import TEXT_FORMATS, guess_format
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.text.guess import Verdicts
from sscp_cli.table.read_options import ReadOptions

if TYPE_CHECKING:
    from sscp_cli.formats.source import Source

# What stands where one file ends and the next begins.
_SEAMS = {
    "arrow": rb"ARROW1ARROW1",
    "orc": rb"\x03ORC.ORC",
    "sas7bdat": rb"\xc2\xea\x81\x60\xb3\x14\x11\xcf\xbd\x92",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "dta": rb"</stata_dta><stata_dta>",
    "sav": rb"\$FL[23]@\(#\)",
    "por": rb"Z\r?\n.{40}ASCII SPSS PORT FILE",
}


def open_source(item: Input, options: ReadOptions, like: Source | None = None) -> Source:
    """`like` is a source opened before, whose guesses may serve again."""
    verdicts = Verdicts()
    kind = verdicts.accept(guess_format(item, options))
    with explained(item.name):
        if kind in TEXT_FORMATS:
            source = _open_text(item, kind, options, like)
        else:
            if not item.seekable:
                item.spool()
                _refuse_seam(item, kind)
            source = _open_binary(item, kind, options)
    source.notes = (*verdicts.messages, *source.notes)
    return source


def _open_text(item: Input, kind: str, options: ReadOptions, like: Source | None) -> Source:
    if kind == "svmlight":
        from sscp_cli.formats.svmlight import Svmlight

        return Svmlight(item, options)
    if kind == "jsonl":
        from sscp_cli.formats.json_lines import JsonLines

        return JsonLines(item, options)
    from sscp_cli.formats.text.delimited import Delimited

    return Delimited(item, options, like)


def _open_binary(item: Input, kind: str, options: ReadOptions) -> Source:
    if kind == "parquet":
        from sscp_cli.formats.parquet import Parquet

        return Parquet(item, options)
    if kind == "arrow":
        from sscp_cli.formats.arrow import Ipc

        return Ipc(item, options)
    if kind == "orc":
        from sscp_cli.formats.orc import Orc

        return Orc(item, options)
    if kind in ("npz", "mtx"):
        from sscp_cli.formats.matrices import read_matrix

        return read_matrix(item, kind == "mtx", options)
    if kind == "npy":
        from sscp_cli.formats.npy import Npy

        return Npy(item, options)
    if kind == "xlsx":
        return _open_workbook(item, options)
    from sscp_cli.formats.readstat import Readstat

    return Readstat(item, options, kind)


def _open_workbook(item: Input, options: ReadOptions) -> Source:
    from sscp_cli.formats.excel import read_sheet
    from sscp_cli.formats.text.delimited import Delimited

    sheet = read_sheet(item, options)
    source = Delimited(sheet.text, sheet.options, typed=sheet.typed)
    for place, name in enumerate(source.fields):
        if place in sheet.durations and source.columns[name] is Kind.NUMBER:
            source.columns[name] = Kind.DURATION
    source.streams_digest = source.portable = False
    source.notes = sheet.notes + source.notes
    source.chosen = {"sheet": sheet.name}
    return source


def _refuse_seam(item: Input, kind: str) -> None:
    """Given files that `cat` has joined, these formats' readers would quietly read only one."""
    seam, tail = _SEAMS.get(kind), b""
    with item.open(16) as stream:
        while seam and (block := stream.read(1 << 20)):
            if re.search(seam, tail + block, re.DOTALL):
                raise DataError(
                    f"{item.name} holds several files, end to end.\nName the files themselves."
                )
            tail = block[-80:]
