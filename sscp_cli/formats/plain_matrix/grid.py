"""A small input as rows of text cells, whatever its format, with no guess at what they mean."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from sscp_cli.core.errors import DataError
from sscp_cli.core.spelling import decode, level_text
from sscp_cli.files.failures import explained
from sscp_cli.files.input import Input
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.open import format_of, open_source
from sscp_cli.formats.plain_matrix.cells import (
    MARGIN,
    NUMBERED,
    Grid,
    is_label,
    label_and_values,
    number_in,
)
from sscp_cli.formats.plain_matrix.lines import split_lines
from sscp_cli.formats.python_data import library_of
from sscp_cli.formats.streams import OpenStreams
from sscp_cli.formats.text.encoding import detect_encoding
from sscp_cli.table.read_options import ReadOptions

if TYPE_CHECKING:
    from sscp_cli.formats.source import Source

MOST_BYTES = 256 << 20
_GLANCE, _FIRST_LINES = 1 << 14, 12
# Where no glance is possible, larger inputs are not searched for a matrix unless one is asked for.
_WIDEST_GUESS, _LARGEST_GUESS = 600, 4 << 20
# What only Stata and SPSS print.
_PROGRAM = re.compile(
    r"(?i)\browtype_\b|^matrix data\b|\(obs=\d|Sig\. \([12]-tailed|---\+---", re.M
)


def grid_of_input(item: Input, options: ReadOptions, asked: bool) -> Grid:
    """The cells of a file or pipe, row by row.

    Unless a matrix was `asked` for, the grid is empty if a glance shows that it is none.
    """
    kind = format_of(item, options)
    # Only text can be glanced at in a pipe, and then read again.
    if not asked and kind != "csv" and not 0 < (item.size or 0) <= _LARGEST_GUESS:
        return []
    if kind == "xlsx":
        from sscp_cli.formats.excel import read_sheet

        sheet = read_sheet(item, options)
        return _text_grid(sheet.text, sheet.options, asked)
    if kind == "csv":
        return _text_grid(item, options, asked)
    if not asked and kind == "svmlight":
        return []
    source = open_source(item, options)
    with explained(item.name):
        return _typed_grid(source) if asked or _may_be_square(source, item.size or 0) else []


def grid_of_object(data: Any, options: ReadOptions, asked: bool) -> Grid:
    """The cells of a data frame, an array or a list of rows, as `grid_of_input` gives them."""
    if not (asked or _is_nearly_square(data)):
        return []
    if hasattr(data, "tolist") and getattr(data, "ndim", 0) == 2:
        data = data.tolist()
    if isinstance(data, list | tuple) and all(map(_is_row, data)):
        return [[_cell(value) for value in row] for row in data]
    if hasattr(data, "itertuples"):
        rows = [[_cell(value) for value in row] for row in data.itertuples()]
        grid = [["", *map(str, data.columns)], *rows]
        return grid if data.index.dtype.kind not in "iu" else [row[1:] for row in grid]
    from sscp_cli.formats.memory import open_object

    source = open_object(data, options)
    return _typed_grid(source) if asked or _may_be_square(source, 0) else []


def _is_row(item: Any) -> bool:
    return isinstance(item, Iterable) and not hasattr(type(item), "columns")


def _is_nearly_square(data: Any) -> bool:
    """Whether an object that is held in memory has about as many rows as columns."""
    if isinstance(data, dict | list | tuple):
        first = next(iter(data.values() if isinstance(data, dict) else data), ())
        is_sized = isinstance(first, list | tuple) or getattr(first, "ndim", 0) == 1
        shape: Any = (len(data), len(first)) if is_sized else None
    else:
        is_dense = hasattr(type(data), "columns") or hasattr(data, "tolist")
        # The shape of a DuckDB relation costs a query.
        shape = getattr(data, "shape", None) if is_dense and library_of(data) != "duckdb" else None
    if not (shape and len(shape) == 2 and isinstance(shape[0], int)):
        return False
    return bool(abs(shape[0] - shape[1]) <= MARGIN) and (
        max(shape) <= _WIDEST_GUESS or _has_label_first(data)
    )


def _has_label_first(data: Any) -> bool:
    """Whether it is a pandas frame whose first row is labelled as a column is."""
    first = next(data.itertuples())[:2] if hasattr(data, "itertuples") else ()
    return any(isinstance(label, str) and label in data.columns for label in first)


def _most_rows(columns: Collection[str]) -> int:
    """SPSS's matrix files have rows of counts and covariances too."""
    return (len(columns) + MARGIN) * (100 if "ROWTYPE_" in map(str.upper, columns) else 1)


def _may_be_square(source: Source, size: int) -> bool:
    """Whether its rows or, if they are not counted, its `size` in bytes would suit a matrix."""
    width = len(source.columns)
    kinds = {*source.columns.values()}
    if Kind.VECTOR in kinds or (Kind.FEATURE in kinds and width > _WIDEST_GUESS):
        return False
    if source.row_count is None:
        return size <= _GLANCE + 40 * (width + MARGIN) ** 2
    return width - 2 * MARGIN <= source.row_count <= _most_rows(source.columns)


def _holds_words(values: list[Any]) -> bool:
    return any(isinstance(value, str) and re.search(r"[^\W\de]", value) for value in values)


def _cell(value: Any) -> str:
    return "" if value is None else str(value).strip()


def _typed_grid(source: Source) -> Grid:
    """The cells of a typed source, with any column of labels first, wherever it was stored."""
    from sscp_cli.formats.source import Request

    numbers = tuple(name for name, kind in source.columns.items() if kind is Kind.NUMBER)
    stored = source.fields or source.columns  # without a range index
    labels = tuple(name for name in stored if name not in numbers)
    columns: dict[str, list[Any]] = {name: [] for name in stored}
    splits = source.splits(Request(numbers, labels))
    chunks = OpenStreams().add(chunk for split in splits for chunk in split.chunks())
    # A row's label is read as a level, but must match its column's name as that is written.
    written = {level_text(name): name for name in numbers} | {name: name for name in numbers}
    for frame in (chunk.decode() for chunk in chunks if chunk.decode):
        for name in numbers:
            columns[name] += frame.numbers[name].tolist()
        for name in labels:
            codes, levels = frame.labels[name]
            texts = (levels[code] if code >= 0 else "" for code in codes.tolist())
            columns[name] += [written.get(text, text) for text in texts]
        if max(map(len, columns.values())) > _most_rows(columns):
            raise DataError(f"{source.name} has too many rows for a matrix.\nDrop --matrix.")
    names = sorted(columns, key=lambda name: not _holds_words(columns[name]))
    return [names, *([*map(_cell, row)] for row in zip(*(columns[name] for name in names)))]


def _text_grid(item: Input, options: ReadOptions, asked: bool) -> Grid:
    head = item.head(_GLANCE)
    encoding = detect_encoding(head, options.encoding, item.name) or "utf-8"
    if not asked and not _may_be_a_matrix(_decode(head, encoding), len(head) < _GLANCE, options):
        return []
    size = _GLANCE
    while len(head) == size:
        if size >= MOST_BYTES or head.count(b"\n") > 1000 + size**0.5:
            if asked:
                raise DataError(f"{item.name} has too many rows for a matrix.\nDrop --matrix.")
            return []
        head = item.head(size := size * 4)
    return split_lines(_decode(head, encoding), options)


def _decode(data: bytes, encoding: str) -> str:
    """Bytes that are not UTF-8 are Windows', whose dashes and daggers a printed matrix may have."""
    if encoding != "utf-8":
        return data.decode(encoding, "replace")
    return "".join(map(decode, data.splitlines(keepends=True)))


def _may_be_a_matrix(start: str, is_whole: bool, options: ReadOptions) -> bool:
    """Whether a text is short for its width, or its first rows are like a matrix's."""
    if _PROGRAM.search(start):
        return True
    rows = split_lines(start, options, _FIRST_LINES)
    if is_whole and len(start.splitlines()) <= 4 * (max(map(len, rows), default=0) + MARGIN):
        return True
    return any(_starts_a_matrix(*pair) for pair in pairwise([[], *rows[:MARGIN]]))


def _starts_a_matrix(above: list[str], row: list[str]) -> bool:
    """Whether a row's label is a name or number above it, or it is 1 and then correlations."""
    label = next(filter(None, row), "").casefold()
    header = {cell.casefold().strip("().") for cell in above}
    if label.strip("().") in header and is_label(label):
        return True
    if "1" in header and (found := NUMBERED.match(label)):
        return found[1] == "1"
    numbers = filter(None, map(number_in, label_and_values(row)[1][:40]))
    sizes = [abs(float(re.sub(r"[.,](?=.*[.,])", "", n.text).replace(",", "."))) for n in numbers]
    return any(abs(size - 1) < 1e-6 for size in sizes[:2]) and max(sizes) < 1 + 1e-6
