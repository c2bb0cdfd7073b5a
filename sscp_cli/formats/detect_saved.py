"""Telling a saved table or model, ours or SAS's, whole or damaged, from rows of data."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from sscp_cli.files.failures import explained
from sscp_cli.files.input import Input
from sscp_cli.formats.csv_rows import csv_rows
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.open import format_of, open_source
from sscp_cli.formats.text.encoding import marked_encoding
from sscp_cli.table.read_options import ReadOptions

if TYPE_CHECKING:
    from sscp_cli.formats.source import Source

# A `_TYPE_` column alone proves nothing: PROC MEANS writes one, and data may have their own.
_MATRICES = {"META", "SSCP", "CSSCP", "COV", "CORR", "UCOV", "UCORR", "PARMS", "SCORE", "USCORE"}
_VECTORS = {"MEAN", "STD", "USTD", "N", "SUMWGT", "PRIOR"}
_SQUARES = {"SSCP", "CSSCP", "COV", "CORR", "UCOV", "UCORR"}
_META = re.compile(r"format=sscp-|(recipe|input)=[{\[]|end=[0-9]+:[0-9a-f]{8}")
_NUMERAL = re.compile(r"[-+.0-9eE\s]*")
# Text that has none of these near its start is not looked into.
_HINTS = ("_type_", "_name_", "meta", "sscp", "cov", "corr")
_SAMPLE, _MOST_LABELS = 1000, 64


def is_saved(source: Input) -> bool:
    """Whether an input is a saved table or model, in whatever format."""
    kind = format_of(source, ReadOptions())
    if kind == "xlsx":
        from sscp_cli.formats.excel import read_sheet

        source = read_sheet(source, ReadOptions()).text
    if kind in ("csv", "xlsx"):
        # SPSS's matrix files have such rows too, and are read as plain matrices.
        return is_saved_text(source) and b"ROWTYPE_" not in source.head(64).upper().replace(
            b"\0", b""
        )
    return kind not in ("svmlight", "jsonl", "npy", "npz", "mtx") and holds_types(
        open_source(source, ReadOptions())
    )


def is_saved_text(source: Input) -> bool:
    for size in (1 << 14, 1 << 21):
        head = source.head(size)
        text = head.decode(marked_encoding(head) or "latin-1", "replace")
        lower = text.lower()
        if not any(word in lower for word in _HINTS):
            return False
        if len(head) < size or text.count("\n") > 12:
            break
    # A stray quote or separator would hide everything from a strict reader.
    loose = [re.split(r"[,;\t|]", line.replace('"', "")) for line in text.splitlines()[:_SAMPLE]]
    if _has_saved_rows(loose[0], loose[1:]):
        return True
    if "_type_" not in lower:
        return False
    rows = text_rows(io.StringIO(text, newline=""), separator_of(text))
    return _has_special_types(next(rows, []), list(rows))


def holds_types(source: Source) -> bool:
    """Whether an opened source, which can be read again, is a saved table or model."""
    upper = {name.upper() for name in source.columns}
    if source.joined:
        return "_TYPE_" in upper
    if not upper & {"_TYPE_", "_NAME_", "INTERCEPT"}:
        return False
    labels = [
        name
        for name, kind in source.columns.items()
        if kind is Kind.TEXT or name.upper() == "_TYPE_"
    ]
    header = [*labels, *(name for name in source.columns if name not in labels)]
    with explained(source.name):
        rows = _first_labels(source, labels) if labels else []
    return _has_saved_rows(header, rows) or _has_special_types(header, rows)


def _first_labels(source: Source, names: list[str]) -> list[Sequence[str]]:
    from sscp_cli.formats.source import Request

    for split in source.splits(Request(labels=tuple(names))):
        for chunk in split.chunks():
            if chunk.decode:
                labels = chunk.decode().labels
                columns = (
                    [levels[code] if code >= 0 else "" for code in codes[:_SAMPLE].tolist()]
                    for codes, levels in (labels[name] for name in names)
                )
                return list(zip(*columns))
    return []


def _has_saved_rows(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether the rows are a table's or a model's, whatever has become of the header.

    Those are our own META rows, or rows of a matrix that are named after its columns.
    """
    pairs = {(a.strip(), b.strip()) for row in rows for a, b in pairwise(row[:_MOST_LABELS])}
    if any(type_ == "META" and _META.match(name) for type_, name in pairs):
        return True
    columns = {name.strip() for name in header if not _NUMERAL.fullmatch(name)}
    return len({name for type_, name in pairs if type_ in _SQUARES} & columns) > 1


def _has_special_types(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether a `_TYPE_` column names statistics, even if no matrix is among them."""
    names = [name.strip().upper() for name in header]

    def column(name: str) -> list[str]:
        place = names.index(name)
        return [row[place].strip().upper() for row in rows if len(row) > place]

    types = column("_TYPE_") if "_TYPE_" in names else []
    special = [type_ for type_ in types if type_ in _MATRICES | _VECTORS]
    if types[:1] == ["PARMS"]:
        return True
    if "_NAME_" not in names:
        return len({*special}) > 1 and 2 * len(special) > len(types)
    # "N" may be short for "no", and the `_TYPE_` of PROC MEANS is a number.
    is_worded = bool(types) and not any(map(str.isdigit, types))
    is_square = len({*column("_NAME_")} & {*names} - {""}) > 1
    return bool({*special} - {"N"}) or {*types} == {"N"} or (is_worded and is_square)


def text_rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """The rows of a saved table, without the blank ones and hints that a spreadsheet adds."""
    rows = _unmarked_rows(lines, separator)
    return (row for row in rows if any(row) and not (len(row) <= 2 and row[0].startswith("sep=")))


def separator_of(head: str) -> str:
    """The separator beside `_TYPE_`. That before `_NAME_` comes first: a key may have any name."""
    found = re.search(r'_type_"? *([,;\t|]) *"?_name_', head, re.IGNORECASE) or re.search(
        r'_type_"? *([,;\t|])|([,;\t|]) *"?_type_', head, re.IGNORECASE
    )
    return (found[1] or found[2]) if found else ","


def _unmarked_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The rows, without the byte-order mark of each joined file. Within a cell, one is text."""
    starts_row = True

    def strip_marks() -> Iterator[str]:
        nonlocal starts_row
        for line in lines:
            text = line.removeprefix("\ufeff") if starts_row else line
            starts_row = False
            yield text

    for row in csv_rows(strip_marks(), delimiter=delimiter):
        starts_row = True
        yield row
