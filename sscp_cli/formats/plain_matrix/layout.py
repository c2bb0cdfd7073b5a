"""A printed matrix's header and rows, found among titles, notes and blocks that wrap."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import NamedTuple

from sscp_cli.formats.plain_matrix.cells import (
    NUMBERED,
    Grid,
    counts_up,
    has_values,
    is_label,
    number_in,
    position,
)

# Captions, notes, and the lines that Stata and pandas print around a matrix.
_REMARK = re.compile(
    r"(table|tabelle|tableau|tabla|appendix) +[a-z]?\d|(notes?|source|anmerkung(en)?)[.:] "
    r"|[\\*\u2020\u2217]+(\.? |p\b)|\(?(n|p|obs) ?[=<]|[.>] +[a-z]{3}"
    r"|(symmetric )?\S+\[\d+,\d+\](:|$)|\[\d+ rows x",
    re.IGNORECASE,
)


class PrintedBlock(NamedTuple):
    """Some columns of a matrix. The `header` may be empty."""

    header: list[str]
    rows: Grid

    @property
    def is_labelled(self) -> bool:
        """Whether the rows start with words, or with numbers such as years that head columns."""
        firsts = [row[0] for row in self.rows if row[0]]
        if len(firsts) > 1 and firsts == self.header[1:]:
            return True
        has_decimals = any(number_in(cell) and position(cell) is None for cell in firsts)
        return 2 * sum(map(is_label, firsts)) > len(firsts) and not has_decimals


def blocks_of(grid: Grid) -> list[PrintedBlock]:
    """The blocks of a matrix, with any labels in their first column.

    A matrix that is too wide for its page goes on with further headings, and then a label again.
    """
    rows = [[*row] for row in grid if any(row) and not _is_remark(row)]
    while rows and not any(row[0] for row in rows):
        rows = [row[1:] for row in rows]
    place = _header_place(rows)
    whole = PrintedBlock([], rows) if place is None else _block_at(rows[place:])
    header, rows = whole = _with_labels_first(*whole)
    if not (header and whole.is_labelled):
        return [whole]
    starts = [*_later_headers(rows), len(rows)]
    later = (_block_at(rows[start:end]) for start, end in pairwise(starts))
    return [PrintedBlock(header, rows[: starts[0]]), *later]


def _block_at(rows: Grid) -> PrintedBlock:
    width = max(j + 1 for j, cell in enumerate(rows[0]) if cell)
    return PrintedBlock(rows[0][:width], rows[1:])


def _is_remark(row: list[str]) -> bool:
    return bool(_REMARK.match(" ".join([*filter(None, row)][:3])))


def _header_place(rows: Grid) -> int | None:
    """The last row of names or positions above the values. Any rows above that are titles."""
    labels = [row[0] for row in rows if is_label(row[0])]
    starts = (0, 1, 2) if any(map(NUMBERED.match, labels)) else (0, 1)
    place = None
    for i, row in enumerate(rows):
        if place is not None and (
            (row[0] and row[0] in rows[place]) or not (is_label(row[0]) or len(labels) > i + 1)
        ):
            break
        cells = [*filter(None, row)]
        numbers = [cell for cell in cells if not is_label(cell)]
        if counts_up(numbers, starts) and not NUMBERED.match(cells[0]):
            return i
        if _are_names(cells) or (not row[0] and row[1:] == [r[0] for r in rows[i + 1 :]]):
            place = i
        elif has_values(row[1:]):
            break
    return place


def _are_names(cells: list[str]) -> bool:
    """Whether there are words after the first cell, and no numbers but whole ones."""
    others = (cell for cell in cells if not is_label(cell))
    return any(map(is_label, cells[1:])) and all(position(cell) is not None for cell in others)


def _with_labels_first(header: list[str], rows: Grid) -> PrintedBlock:
    """The block with its labels in one column, the first, or with none if they only count rows."""
    if len(rows) > 1 and all(len(row) == len(header) and is_label(row[-1]) for row in rows):
        return PrintedBlock([header[-1], *header[:-1]], [[row[-1], *row[:-1]] for row in rows])
    numbered = [row for row in rows if position(row[0].removesuffix(".0")) is not None]
    if not counts_up([row[0].removesuffix(".0") for row in numbered]):
        return PrintedBlock(header, rows)
    if all(len(row) > 1 and is_label(row[1]) for row in numbered):
        joined = [[" ".join(row[:2]).strip(), *row[2:]] for row in rows]
        return PrintedBlock(header[1:], joined)
    if len(numbered) == len(rows) < max(map(len, rows)):
        return PrintedBlock(header[len(header) > len(rows) :], [row[1:] for row in rows])
    return PrintedBlock(header, rows)


def _later_headers(rows: Grid) -> list[int]:
    """The places of the rows of headings that stand over a label that has been seen before."""
    places = []
    seen: set[str | None] = set()
    for i, (row, below) in enumerate(pairwise(rows)):
        cells = [*filter(None, row)]
        positions = [position(cell) or 0 for cell in cells[is_label(cells[0]) :]]
        are_positions = all(1 < a < b for a, b in pairwise([*positions, len(seen) + 1]))
        if below[0] in seen and (are_positions or all(map(is_label, cells))):
            places.append(i)
        seen.add(row[0] or None)
    return places
