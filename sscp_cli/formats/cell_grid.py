"""A small input as rows of text cells, whatever its format, with no guess at what they mean."""

from __future__ import annotations

import re
import shlex
from typing import TYPE_CHECKING, Any, TypeAlias

from sscp_cli.core.errors import DataError
from sscp_cli.core.spelling import level_text
from sscp_cli.files.failures import explained
from sscp_cli.files.input import Input
from sscp_cli.formats.csv_rows import csv_rows
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.open import format_of, open_source
from sscp_cli.formats.text.encoding import detect_encoding
from sscp_cli.table.read_options import ReadOptions

if TYPE_CHECKING:
    from sscp_cli.formats.source import Source

Grid: TypeAlias = list[list[str]]

MOST_BYTES = 256 << 20
# Beside its square, a matrix may have this many rows or columns: means, deviations and counts.
MARGIN = 4
_GLANCE = 1 << 14
# Where no glance is possible, larger inputs are not searched for a matrix unless one is asked for.
_WIDEST_GUESS, _LARGEST_GUESS = 600, 4 << 20


def grid_of_input(item: Input, options: ReadOptions, asked: bool) -> Grid:
    """The cells of a file or pipe, row by row.

    Unless a matrix was `asked` for, the grid is empty if a glance shows that it is none.
    """
    kind = format_of(item, options)
    if not asked and kind != "csv" and (item.size or 0) > _LARGEST_GUESS:
        return []
    if kind == "xlsx":
        from sscp_cli.formats.excel import read_sheet

        sheet = read_sheet(item, options)
        return _text_grid(sheet.text, sheet.options, asked)
    if kind == "csv":
        return _text_grid(item, options, asked)
    if not asked and kind in ("svmlight", "jsonl", "npz", "mtx"):
        return []
    source = open_source(item, options)
    with explained(item.name):
        return _typed_grid(source) if asked or _may_be_square(source, item.size or 0) else []


def grid_of_object(data: Any, options: ReadOptions, asked: bool) -> Grid:
    """The cells of a data frame, an array or a list of rows, as `grid_of_input` gives them."""
    if asked and isinstance(data, list | tuple) and all(map(_is_row, data)):
        return [[_cell(value) for value in row] for row in data]
    if hasattr(data, "tolist") and getattr(data, "ndim", 0) == 2 and asked:
        return grid_of_object(data.tolist(), options, asked)
    if not (asked or _is_labelled_square(data)):
        return []
    if hasattr(data, "itertuples"):
        rows = [[_cell(value) for value in row] for row in data.itertuples()]
        grid = [["", *map(str, data.columns)], *rows]
        return grid if data.index.dtype.kind not in "iu" else [row[1:] for row in grid]
    from sscp_cli.formats.memory import open_object

    return _typed_grid(open_object(data, options))


def _is_row(item: Any) -> bool:
    return hasattr(item, "__iter__") and not hasattr(type(item), "columns")


def _is_labelled_square(data: Any) -> bool:
    """Whether it is a frame with a matrix's shape, whose first row is labelled as a column is."""
    shape: Any = getattr(data, "shape", None) if hasattr(type(data), "columns") else None
    if not (shape and isinstance(shape[0], int) and shape[0]) or abs(shape[0] - shape[1]) > MARGIN:
        return False
    if hasattr(data, "itertuples"):
        first = [label for label in next(data.itertuples())[:2] if isinstance(label, str)]
        return bool({*first} & {*data.columns})
    return bool(shape[1] <= _WIDEST_GUESS)


def _may_be_square(source: Source, size: int) -> bool:
    """Whether its rows or, if they are not counted, its `size` in bytes would suit a matrix."""
    width = len(source.columns)
    if source.row_count is None:
        return size <= _GLANCE + 16 * (width + MARGIN) ** 2
    return abs(source.row_count - width) <= MARGIN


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
    chunks = (
        chunk for split in source.splits(Request(numbers, labels)) for chunk in split.chunks()
    )
    # A row's label is read as a level, but must match its column's name as that is written.
    written = {level_text(name): name for name in numbers} | {name: name for name in numbers}
    for frame in (chunk.decode() for chunk in chunks if chunk.decode):
        for name in numbers:
            columns[name] += frame.numbers[name].tolist()
        for name in labels:
            codes, levels = frame.labels[name]
            texts = (levels[code] if code >= 0 else "" for code in codes.tolist())
            columns[name] += [written.get(text, text) for text in texts]
        if max(map(len, columns.values())) > len(columns) + MARGIN:
            raise DataError(f"{source.name} has too many rows for a matrix.\nDrop --matrix.")
    names = sorted(columns, key=lambda name: not _holds_words(columns[name]))
    return [names, *([*map(_cell, row)] for row in zip(*(columns[name] for name in names)))]


def _text_grid(item: Input, options: ReadOptions, asked: bool) -> Grid:
    head = item.head(_GLANCE)
    encoding = detect_encoding(head, options.encoding, item.name) or "utf-8"
    start = _split(head.decode(encoding, "replace"), options, 3)
    if not asked and not _starts_like_a_matrix(start):
        return []
    size = _GLANCE
    while len(head) == size:
        if size >= MOST_BYTES or head.count(b"\n") > 100 + size**0.5:
            if asked:
                raise DataError(f"{item.name} has too many rows for a matrix.\nDrop --matrix.")
            return []
        head = item.head(size := size * 4)
    return _split(head.decode(encoding, "replace"), options)


def _starts_like_a_matrix(start: Grid) -> bool:
    """Whether the first row's label is a name in the header, or its number there."""
    if len(start) < 2:
        return False
    label = next(filter(None, start[1]), "").casefold()
    header = {cell.casefold().strip("().") for cell in start[0]}
    is_numbered = "1" in header and bool(re.match(r"\(?1[.)]? +\w", label))
    return is_numbered or label.strip("().") in header


def _split(text: str, options: ReadOptions, most: int | None = None) -> Grid:
    lines = text.removeprefix("\ufeff").splitlines()[options.skip or 0 :]
    skipped = ("sep=", options.comment or "# ")
    lines = [line for line in lines if line.strip(" \t,;|-:") and not line.startswith(skipped)]
    lines = lines[: len(lines) - (options.footer or 0)][:most]
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines]
    marks = [mark for mark in "\t;|," if 2 * sum(mark in line for line in bare) >= len(bare)]
    delimiter = options.delimiter or next(iter(marks), " ")
    if delimiter == " ":
        return [_words(line) for line in lines]
    rows = csv_rows(lines, delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in rows]


def _words(line: str) -> list[str]:
    try:
        return shlex.split(line)
    except ValueError:
        return line.split()
