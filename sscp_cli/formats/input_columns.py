"""One input's columns, and what each holds, as far as its type and its first values tell."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from itertools import islice

import numpy as np

from sscp_cli.core.errors import DataError, SscpError
from sscp_cli.core.keys import KeyKind
from sscp_cli.core.numerals import any_padded, is_missing, is_word, read_number
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import ISO_DATE
from sscp_cli.files.input import Input, TextKey
from sscp_cli.formats.detect_saved import holds_types, is_saved_text
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.open import TEXT_FORMATS, format_of, open_source
from sscp_cli.formats.source import Request, Source
from sscp_cli.language.tree import Node
from sscp_cli.table.column_type import ColumnType
from sscp_cli.table.read_options import ReadOptions

# A column's first values are sought in so many chunks of so many rows.
_CHUNKS_SEARCHED, _SAMPLE_ROWS = 400, 2500


class Contents(Enum):
    """What a column holds, in the words of a message."""

    NOTHING = "no value"
    NUMBERS = "numbers"
    CODES = "text with leading zeros"
    DATES = "dates"
    DURATIONS = "durations"
    VECTORS = "vectors"
    TEXT = "text"


_CONTENTS = {
    Kind.EMPTY: Contents.NOTHING,
    Kind.TEXT: Contents.TEXT,
    Kind.DURATION: Contents.DURATIONS,
    Kind.VECTOR: Contents.VECTORS,
}


def open_input(item: Input, options: ReadOptions, like: Source | None = None) -> OpenInput:
    """The input, opened as rows of data. `like` is a source whose guesses may serve again."""
    # A fresh copy, so that what was read ahead of thousands of files is not kept.
    item = replace(item) if item.stamp and item.held is None else item
    kind = format_of(item, options)
    source = None if kind == "csv" and is_saved_text(item) else open_source(item, options, like)
    if source is None or (kind not in TEXT_FORMATS and holds_types(source)):
        raise DataError(
            f"{item.name} is a saved table or model, not rows of data.\n"
            f"Use {Remedy('sscp', 'merge')} to add tables, or {Remedy('sscp', 'convert')} to "
            "rewrite one."
        )
    source.portable &= item.spooled is None
    return OpenInput(item, source, options)


def try_to_open(item: Input, options: ReadOptions) -> OpenInput | None:
    """A file, opened afresh and by its own guesses. None if that fails."""
    try:
        return open_input(item, options)
    except SscpError:
        return None


@dataclass(frozen=True, eq=False)
class OpenInput:
    """An input and the source that reads it. Data in memory have an `item` that is only a name."""

    item: Input
    source: Source
    options: ReadOptions

    @cached_property
    def columns(self) -> dict[str, Kind]:
        """Those that it stores, then its Delta table's newer ones and its partition keys."""
        stored, item = self.source.columns, self.item
        if not stored:
            return stored
        indexes = (name for name, kind in stored.items() if kind is Kind.INDEX)
        stored = stored | dict.fromkeys(filter(self.source.is_text_index, indexes), Kind.TEXT)
        newer = item.delta.columns if item.delta else {}
        implied = {name: Kind.NUMBER if numeric else Kind.TEXT for name, numeric in newer.items()}
        for name, value in item.keys.items():
            is_number = read_number(value or "0", ".") and not isinstance(value, TextKey)
            implied[name] = Kind.INDEX if is_number else Kind.TEXT
        return stored | implied | stored

    @property
    def is_typed(self) -> bool:
        """Whether its format stores each column's type. Otherwise the first rows have shown it."""
        return not (self.source.streams_digest or self.source.columns_are_text)

    @cached_property
    def shown(self) -> set[str]:
        """The stored columns, but for those of vectors whose length its first rows do not show."""
        stored, length_of = self.source.columns, self.source.vector_length
        return {n for n, kind in stored.items() if kind is not Kind.VECTOR or length_of(n)}

    def column_type(self, name: str) -> ColumnType:
        if isinstance(self.item.keys.get(name), TextKey) and name not in self.source.columns:
            return ColumnType(KeyKind.TEXT, string=True)
        return self.source.column_type(name)

    def stored_as(self, name: str) -> Contents:
        """What a column's type says that it holds."""
        kind = self.columns[name]
        is_date = self.source.column_type(name).kind in (KeyKind.DATE, KeyKind.TIMESTAMP)
        return Contents.DATES if is_date else _CONTENTS.get(kind, Contents.NUMBERS)

    def contents(self, name: str) -> Contents:
        """What a column holds. Its type gives way to its first values, as for numerals in text.

        The values of a stream are not looked at, since it gives them once.
        """
        stored = self.stored_as(name)
        if name not in self.shown:
            value = self.item.keys.get(name)
            return _contents_of_text([value]) if value else Contents.NOTHING
        if (
            stored in (Contents.NOTHING, Contents.VECTORS)
            or not self.is_typed
            or self.item.size is None
        ):
            return stored
        try:
            levels = next(filter(None, islice(self.levels_by_chunk(name), _CHUNKS_SEARCHED)), [])
        except DataError:  # a nested column, which is refused if it is used
            return stored
        if stored is Contents.TEXT:
            return _contents_of_text([v for v in levels if not is_missing(v, self.options.na)])
        return stored if levels else Contents.NOTHING

    def levels_by_chunk(self, name: str, where: Node | None = None) -> Iterator[list[str]]:
        """The distinct values of a stored column, in each chunk that may match `where`."""
        request = Request(labels=(name,), block_rows=_SAMPLE_ROWS, in_order=True, where=where)
        for chunk in (chunk for split in self.source.splits(request) for chunk in split.chunks()):
            if chunk.decode:
                codes, levels = chunk.decode().labels[name]
                yield [levels[code] for code in np.unique(codes[codes >= 0]).tolist()]


def _contents_of_text(cells: Sequence[str]) -> Contents:
    """Numbers with a few stray words among them are still numbers."""
    if not cells:
        return Contents.NOTHING
    if all(map(ISO_DATE.fullmatch, cells)):
        return Contents.DATES
    if 2 * sum(map(is_word, cells)) >= len(cells):
        return Contents.TEXT
    return Contents.CODES if any_padded(cells) else Contents.NUMBERS
