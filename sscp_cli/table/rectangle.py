"""The rectangle that every saved file is: a few columns of text, then columns of numbers.

The text is held as codes, so that a million rows are a few array calls.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from types import MappingProxyType
from typing import Any, NamedTuple, overload

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.keys import KeyColumn, unite_texts

INTERCEPT = "Intercept"
_OURS = re.compile(
    r"\s*(intercept?|_(type|name|label|model|depvar|rmse|edf|ridge|lambda)_)\s*", re.IGNORECASE
)
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@]")
_SPLITS = re.compile(r'[,;"\t\r\n]|^[ \ufeff]| $')
Row = tuple[str, ...]
# Codes, and the texts that they index.
CodedTexts = tuple[Array, Any]
# Rows are turned into Python objects this many at a time.
_RUN_ROWS = 1 << 14
# Neighbouring columns are pasted ahead of their rows if they have at most so many combinations.
_FEW_COMBINATIONS = 1 << 10


class TextColumn(NamedTuple):
    """A column of text. Row i holds `texts[codes[i]]`, and `texts` has no repeats."""

    codes: Array
    texts: Array

    @classmethod
    def of(cls, cells: Iterable[str]) -> TextColumn:
        column = KeyColumn.of("", [*cells])
        return cls(column.codes.astype(np.int32), np.array(column.levels, object))

    @classmethod
    def concat(cls, parts: Sequence[CodedTexts]) -> TextColumn:
        """The rows of all the parts, whose own texts may repeat."""
        texts, places = unite_texts([texts for _, texts in parts])
        codes = [moved.astype(np.int32).take(codes) for moved, (codes, _) in zip(places, parts)]
        return cls(np.concatenate([np.zeros(0, np.int32), *codes]), np.array(texts, object))

    def compact(self) -> TextColumn:
        """The same cells, with only the texts that some row has."""
        is_used = np.zeros(len(self.texts), dtype=bool)
        is_used[self.codes] = True
        if is_used.all():
            return self
        return TextColumn((np.cumsum(is_used, dtype=np.int32) - 1)[self.codes], self.texts[is_used])

    def take(self, rows: Array | slice) -> TextColumn:
        return TextColumn(self.codes[rows], self.texts)

    def map(self, change: Callable[[str], str]) -> TextColumn:
        """With every cell changed, at the cost of one call for each distinct text."""
        return TextColumn.of(map(change, self.texts)).take(self.codes)

    def equals(self, text: str) -> Array:
        """Which rows hold this text."""
        places = np.flatnonzero(self.texts == np.array(text, object))
        return np.asarray(self.codes == (int(places[0]) if len(places) else -1))

    def cells(self) -> list[str]:
        cells: list[str] = self.texts.take(self.codes).tolist()
        return cells


class LabelRows(Sequence[Row]):
    """Columns of text, of which there is at least one, that read as a tuple for each row."""

    def __init__(self, columns: Iterable[TextColumn]) -> None:
        self.columns = tuple(columns)

    @classmethod
    def of(cls, rows: Sequence[Row], width: int) -> LabelRows:
        """From rows of `width` cells. Packed numbers make long runs of equal rows."""
        if isinstance(rows, LabelRows):
            return rows
        firsts, lengths = [], []
        for row, run in groupby(rows):
            firsts.append(row)
            lengths.append(len(list(run)))
        columns = (TextColumn.of([row[i] for row in firsts]) for i in range(width))
        return cls(TextColumn(np.repeat(codes, lengths), texts) for codes, texts in columns)

    @classmethod
    def concat(cls, parts: Sequence[LabelRows]) -> LabelRows:
        if len(parts) == 1:
            return parts[0]
        return cls(map(TextColumn.concat, zip(*(part.columns for part in parts))))

    def __len__(self) -> int:
        return len(self.columns[0].codes)

    @overload
    def __getitem__(self, index: int) -> Row: ...

    @overload
    def __getitem__(self, index: slice) -> LabelRows: ...

    def __getitem__(self, index: int | slice) -> Row | LabelRows:
        if isinstance(index, slice):
            return self.take(index)
        return tuple(texts[codes[index]] for codes, texts in self.columns)

    def __iter__(self) -> Iterator[Row]:
        for run in self._runs():
            yield from zip(*(column.take(run).cells() for column in self.columns))

    def take(self, rows: Array | slice) -> LabelRows:
        return LabelRows(column.take(rows) for column in self.columns)

    def joined(self, before_row: str, between_cells: str) -> Iterator[str]:
        """All the rows as one text, in parts."""
        marks = [before_row] + [between_cells] * (len(self.columns) - 1)
        compact = (column.compact() for column in self.columns)
        columns = paste_columns(
            TextColumn(codes, np.array(mark, object) + texts)
            for mark, (codes, texts) in zip(marks, compact)
        )
        return (interleave([c.take(run).cells() for c in columns]) for run in self._runs())

    def _runs(self) -> Iterator[slice]:
        return (slice(start, start + _RUN_ROWS) for start in range(0, len(self), _RUN_ROWS))


def paste_columns(columns: Iterable[TextColumn]) -> list[TextColumn]:
    """Columns whose cells join into the same lines, and that are fewer if they have few texts."""
    pasted: list[TextColumn] = []
    for column in columns:
        if pasted and len(pasted[-1].texts) * len(column.texts) <= _FEW_COMBINATIONS:
            left = pasted.pop()
            texts = np.add.outer(left.texts, column.texts).ravel()
            pasted.append(TextColumn(left.codes * len(column.texts) + column.codes, texts))
        else:
            pasted.append(column)
    return pasted


def interleave(columns: Sequence[Sequence[str]]) -> str:
    """The cells of equally long columns as one text, row after row.

    >>> interleave([["a", "b"], ["1;", "2;"]])
    'a1;b2;'
    """
    cells = [""] * (len(columns) * len(columns[0]))
    for place, column in enumerate(columns):
        cells[place :: len(columns)] = column
    return "".join(cells)


def run_starts(columns: Iterable[TextColumn], rows: int) -> Array:
    """Which of the rows differ from the one above in some of these columns. The first does."""
    starts = np.zeros(rows, dtype=bool)
    starts[:1] = True
    for codes, _ in columns:
        starts[1:] |= codes[1:] != codes[:-1]
    return starts


@dataclass(frozen=True)
class Rectangle:
    """The cells of a saved file: columns of text, then columns of numbers.

    `labels` has a tuple of text for each row; `values` has NaN for an empty cell.
    """

    label_names: Sequence[str]
    names: Sequence[str]
    labels: Sequence[tuple[str, ...]]
    values: Array
    source: str = "The table"

    @cached_property
    def text(self) -> LabelRows:
        """The labels by column."""
        return LabelRows.of(self.labels, len(self.label_names))


def _formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def inert(text: str) -> str:
    """`text` behind an apostrophe if a spreadsheet would run it as a formula."""
    return "'" + text if _formula(text.lstrip("'")) else text


def reserved(name: str) -> str:
    """`name` behind an apostrophe if it is one of the layout's own column names."""
    return "'" + name if _OURS.fullmatch(name.lstrip("'")) else name


def unescaped(text: str) -> str:
    """The inverse of `inert`."""
    return text[1:] if text[:1] == "'" and _formula(text.lstrip("'")) else text


def unreserved(name: str) -> str:
    """The inverse of `reserved`."""
    return name[1:] if name[:1] == "'" and _OURS.fullmatch(name.lstrip("'")) else name


def csv_cell(text: str) -> str:
    """`text` made inert, and quoted if it holds what some spreadsheet splits on."""
    text = inert(text)
    return '"' + text.replace('"', '""') + '"' if _SPLITS.search(text) else text


# The layouts of a table that keep all of it. The others are for SAS.
WHOLE_TYPES = ("both", "csscp")


class ModelLayout(NamedTuple):
    """How a saved model's rectangle is laid out around its keys and variables."""

    # The columns of text, and those of numbers that stand before and after the variables.
    labels: tuple[str, ...] = ("_TYPE_", "_NAME_")
    before: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    # What the fit records beside its command, as JSON.
    settings: Mapping[str, Any] = MappingProxyType({})
    # The first version of the format whose readers know this kind of fit.
    since: int = 1
