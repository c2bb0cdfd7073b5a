"""The search of both ends of a text file for rows of totals. Its top is an end upside down."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError
from sscp_cli.core.numerals import is_plain_number, read_number
from sscp_cli.core.remedy import Remedy
from sscp_cli.formats.frame import Frame, Kind
from sscp_cli.formats.text.guess import Guesses
from sscp_cli.formats.text.layout import Layout
from sscp_cli.formats.text.lines import Lines
from sscp_cli.formats.text.records import Record, records
from sscp_cli.formats.text.totals import (
    LAST_ROWS,
    Summary,
    dwarfs,
    find_summary,
    find_towering_row,
    has_large_row,
    has_ordinary_end,
    has_word_for_summary,
)

# The bytes at each end of a file in which rows of totals are sought.
EDGE = 8192
# In a file of this many rows, a total dwarfs its neighbours.
_LONG = 200


class Ends:
    """The check of one file's first and last rows. `decode` reads the named numbers of lines."""

    def __init__(self, layout: Layout, decode: Callable[[Lines, Sequence[str]], Frame]) -> None:
        self.layout, self.decode, self.dialect = layout, decode, layout.dialect

    def check(self, lines: Lines, frame: Frame | None, guesses: Guesses) -> None:
        """Refuse or doubt any rows of totals. There is no `frame` if the lines have a bad row."""
        options, where = self.layout.options, self.layout.where
        footer, size = options.footer, len(lines.data)
        if footer == 0 or not (lines.first or lines.last) or self._are_ordinary(lines, frame):
            return
        tail = self._rows(lines, size - EDGE, size) if lines.last else []
        if found := self._find_summary(lines, tail, frame, at_top=False):
            remedy = Remedy("--footer", self.footer_from(lines, tail[found.start].line))
            guesses.accept(found.guess(where(lines, tail[found.start].line), remedy, footer))
        head = self._rows(lines, 0, EDGE)[::-1] if lines.first and frame else []
        if found := self._find_summary(lines, head, frame, at_top=True):
            count = head[found.start].line + 1
            remedy = Remedy("--skip-after-header", count + options.skip_after_header)
            if not self.dialect.titles:
                remedy = Remedy("--skip", count + self.dialect.lines)
            guesses.accept(found.guess(where(lines, head[-1].line), remedy, footer))

    def footer_from(self, lines: Lines, line: int) -> int:
        """The --footer that starts at this line. It counts rows of only commas, but not of tabs."""
        is_space = self.dialect.syntax.delimiter.isspace()
        rows = (row for row in self.layout.records(lines) if row.line >= line)
        count = sum(not row.blank or (len(row.cells) > 1 and not is_space) for row in rows)
        return count + (self.layout.options.footer or 0)

    def _are_ordinary(self, lines: Lines, frame: Frame | None) -> bool:
        """A quick test that spares most long files the search, where the `lines` are all of one."""
        if not (frame and lines.first and lines.last and frame.rows >= _LONG):
            return False
        size = len(lines.data)
        spans = (self._span(lines, 0, EDGE), self._span(lines, size - EDGE, size))
        if any(has_word_for_summary(lines.data[span]) for span in spans):
            return False
        values = self._values(lines, frame)
        if not (has_ordinary_end(values) and has_ordinary_end(values[::-1])):
            return False
        if not self._unwanted:
            return True
        few = 2 * LAST_ROWS * size // frame.rows
        top, end = self._rows(lines, 0, few), self._rows(lines, size - few, size)
        outer, inner = top[:LAST_ROWS] + end[-LAST_ROWS:], top[LAST_ROWS:] + end[:-LAST_ROWS]
        others = self._values_of(outer + inner, self._unwanted)
        return bool(inner) and not dwarfs(others[: len(outer)], others[len(outer) :])

    def _find_summary(
        self, lines: Lines, rows: list[Record], frame: Frame | None, at_top: bool
    ) -> Summary | None:
        """The summary among the `rows` at one end, by the wanted columns or else by them all."""
        if not (rows and frame):
            return find_summary(rows, None, at_top)
        if not (lines.first and lines.last):
            found = find_summary(rows, None, at_top)
            return found or find_towering_row(rows, self._values_of(rows[-64:]))
        step = -1 if at_top else 1
        found = find_summary(rows, self._values(lines, frame)[::step], at_top)
        if found or not self._unwanted or not has_large_row(self._values_of(rows[-16:])):
            return found
        try:
            whole = self.decode(lines, (*self.layout.request.numbers, *self._unwanted))
        except DataError:
            return None  # a column that is not wanted may hold anything
        found = find_summary(rows, self._values(lines, whole)[::step], at_top)
        return found and found._replace(certain=False)

    @cached_property
    def _unwanted(self) -> list[str]:
        """The numeric columns that are not read as numbers. A total may show only in those."""
        wanted, columns = set(self.layout.request.numbers), self.dialect.columns
        return [n for n, kind in columns.items() if kind is Kind.NUMBER and n not in wanted]

    def _values(self, lines: Lines, frame: Frame) -> Array:
        """The numbers of the rows that are not blank, with NaN for any that is not finite."""
        values = np.array([*frame.numbers.values()], float)
        values = values.reshape(len(frame.numbers), frame.rows).T
        if values.size and np.isfinite(values).all():
            return values
        values[np.isinf(values)] = np.nan
        if np.isnan(values).all(axis=1).any() and self.dialect.blank_row in lines.data:
            is_blank = [row.blank for row in self.layout.records(lines) if row.cells]
            values = values[~np.array(is_blank)] if len(is_blank) == len(values) else values
        return values

    def _values_of(self, rows: list[Record], names: Sequence[str] = ()) -> Array:
        """The numbers in the first few named, or else numeric, columns. Other cells are NaN."""
        chosen = {*names} or {n for n, kind in self.dialect.columns.items() if kind is Kind.NUMBER}
        places = [i for i, name in enumerate(self.dialect.fields) if name in chosen][:32]
        cells = [row.cells[i] if i < len(row.cells) else "" for row in rows for i in places]
        return np.array([*map(self._value, cells)], float).reshape(len(rows), len(places))

    def _value(self, cell: str) -> float:
        decimal = self.dialect.decimal or "."
        if decimal == "." and is_plain_number(cell):
            return float(cell)
        return (read_number(cell.strip(), decimal) or [np.nan])[0] if cell else np.nan

    def _span(self, lines: Lines, start: int, stop: int) -> slice:
        """The whole lines that these bytes are part of."""
        data, newline = lines.data, self.dialect.syntax.newline
        start = data.rfind(newline, 0, max(start, 0)) + 1
        return slice(start, data.find(newline, stop) + 1 or len(data))

    def _rows(self, lines: Lines, start: int, stop: int) -> list[Record]:
        """The rows on the lines that these bytes are part of."""
        data, syntax, span = lines.data, self.dialect.syntax, self._span(lines, start, stop)
        above = lines.line_ends - data.count(syntax.newline, span.start) if span.start else 0
        rows = records(data[span].decode("latin-1"), syntax)
        return [Record(row.cells, row.line + above, row.end) for row in rows if not row.blank]
