"""Telling a saved table or model, ours or SAS's, from rows of data."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from sscp_cli.files.input import Input
from sscp_cli.formats.csv_rows import csv_rows
from sscp_cli.formats.detect import format_of
from sscp_cli.formats.open import open_source
from sscp_cli.formats.text.encoding import marked_encoding
from sscp_cli.table.read_options import ReadOptions

if TYPE_CHECKING:
    from sscp_cli.formats.source import Source

# A `_TYPE_` column alone proves nothing: PROC MEANS writes one, and data may have their own.
_MATRICES = {"META", "SSCP", "CSSCP", "COV", "CORR", "UCOV", "UCORR", "PARMS", "SCORE", "USCORE"}
_VECTORS = {"MEAN", "STD", "USTD", "N", "SUMWGT", "PRIOR"}


def is_saved(source: Input) -> bool:
    kind = format_of(source, ReadOptions())
    if kind == "csv":
        return is_saved_text(source)
    if kind == "xlsx":
        from sscp_cli.formats.excel import read_sheet

        return is_saved_text(read_sheet(source, ReadOptions()).text)
    return kind not in ("svmlight", "jsonl", "npz", "mtx") and holds_types(
        open_source(source, ReadOptions())
    )


def is_saved_text(source: Input) -> bool:
    for size in (1 << 14, 1 << 21):
        head = source.head(size)
        text = head.decode(marked_encoding(head) or "latin-1", "replace")
        if "_type_" not in text.lower():
            return False
        if len(head) < size or text.count("\n") > 12:
            break
    rows = text_rows(io.StringIO(text, newline=""), text)
    header = [name.strip().upper() for name in next(rows, [])]
    if "_TYPE_" not in header:
        return False
    place = header.index("_TYPE_")
    return _are_special([row[place] for row in rows if len(row) > place], "_NAME_" in header)


def holds_types(source: Source) -> bool:
    """The same question of an opened source that can be read again."""
    columns = {name.upper(): name for name in source.columns}
    if "_TYPE_" not in columns or source.joined:
        return "_TYPE_" in columns
    from sscp_cli.formats.source import Request

    name = columns["_TYPE_"]
    for split in source.splits(Request(labels=(name,))):
        for chunk in split.chunks():
            if chunk.decode:
                codes, levels = chunk.decode().labels[name]
                types = [levels[code] for code in codes[:1000].tolist() if code >= 0]
                return _are_special(types, "_NAME_" in columns)
    return False


def _are_special(types: list[str], has_names: bool) -> bool:
    seen = [text.strip().upper() for text in types]
    if not seen or seen[0] not in _MATRICES | _VECTORS:
        return False
    return seen[0] == "PARMS" or (has_names and bool({*seen} & _MATRICES or {*seen} <= _VECTORS))


def text_rows(lines: Iterable[str], head: str) -> Iterator[list[str]]:
    """The rows of a saved table, with whichever separator a spreadsheet gave it."""
    found = re.search(r'_type_"? *([,;\t|])|([,;\t|]) *"?_type_', head, re.IGNORECASE)
    unmarked = (line.removeprefix("\ufeff") for line in lines)
    rows = csv_rows(unmarked, delimiter=(found[1] or found[2]) if found else ",")
    return (row for row in rows if any(row) and not (len(row) <= 2 and row[0].startswith("sep=")))
