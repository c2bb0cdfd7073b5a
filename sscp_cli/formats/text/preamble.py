"""Guessing where the table starts: what is a title or a comment, and what is a row."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import chain, islice, pairwise
from typing import NamedTuple

from sscp_cli.core.numerals import is_missing, looks_numeric
from sscp_cli.core.remedy import Remedy
from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.records import Record
from sscp_cli.formats.text.sample import LINE, filled_cells, is_mostly_numbers, is_name, shape
from sscp_cli.table.read_options import ReadOptions

_BOM = "\xef\xbb\xbf"
_DECLARED = re.compile(r'"?sep=([^\r\n\x80-\xff])"?\s*', re.IGNORECASE)
_FIELD = re.compile(r"[,;|\t]")


class Opening(NamedTuple):
    """What comes before the table or its title: so many bytes and lines.

    `delimiter` is the one that was given or declared.
    """

    start: int
    lines: int
    delimiter: str | None


def read_opening(text: str, options: ReadOptions) -> Opening:
    """Pass over a byte-order mark, --skip, a `sep=;` line and all but the last leading comment.

    The last comment stays, since it may be a header as numpy.savetxt writes one. Zero bytes come
    first in a log that was truncated under its writer.
    """
    start = len(_BOM) if text.startswith(_BOM) else len(text) - len(text.lstrip("\0"))
    delimiter, skip = options.delimiter, options.skip
    for count, found in enumerate(LINE.finditer(text, start)):
        if declared := _DECLARED.fullmatch(found[0]):
            delimiter = delimiter or declared[1]
        elif not (_is_comment_above_another(text, found) if skip is None else count < skip):
            return Opening(found.start(), count, delimiter)
    return Opening(len(text), 0, delimiter)


def _is_comment_above_another(text: str, line: re.Match[str]) -> bool:
    both = line[0].startswith("#") and text.startswith("#", line.end())
    return both and not (
        _hashes_start_rows(_split(text, line.end(), 50))
        or _is_above_units(_split(text, line.start(), 3))
    )


def _split(text: str, start: int, count: int) -> list[list[str]]:
    """Some lines, cut at any usual delimiter, since the file's own is not known yet."""
    lines = (found[0] for found in islice(LINE.finditer(text, start), count) if found[0].strip())
    return [_FIELD.split(line) if _FIELD.search(line) else line.split() for line in lines]


def _is_above_units(rows: Sequence[Sequence[str]]) -> bool:
    """Whether `#YY MM WSPD` stands above `#yr mo m/s`, and that above as many numbers."""
    if len(rows) < 3 or len({*map(len, rows)}) > 1 or len(rows[0]) < 3:
        return False
    has_units = re.search("/|deg", "".join(rows[1])) or len({*rows[1]}) < len(rows[1])
    return bool(has_units) and rows[0][0] != "#" and all(map(looks_numeric, rows[2][:2]))


def _hashes_start_rows(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first is a row with a label such as #1 or #ff0000.

    It is if it holds a number, and the rows below are as wide, have labels too and no header.
    """
    plain = next((row for row in rows if not row[0].startswith("#")), rows[0])
    if not re.match(r"#\w", rows[0][0]) or not all(
        any(map(looks_numeric, r)) for r in (rows[0], plain)
    ):
        return False
    return all(len(row) == len(plain) and not looks_numeric(row[0]) for row in rows[:-1] or rows)


def guess_first_row(rows: Sequence[Record], width: int, name: str, lines: int) -> Guess[int]:
    """The index of the header or, if there is none, of the first row of data."""
    top = first_table_row(rows, width)
    titles = [row for row in rows[:top] if not row.cells[0].startswith("#")]
    if not titles:
        return Guess(top)
    last, first = titles[-1], rows[top]
    said = f"{name}, line {lines + first.line + 1} is where the table starts; the lines above it "
    is_above_data = is_mostly_numbers(first) and last.line + 1 == first.line
    if len(last.cells) == width and (is_above_data or len(filled_cells(last)) == width):
        earlier, here = (Remedy("--skip", lines + row.line) for row in (last, first))
        advice = f"If the table starts a line earlier, pass {earlier} and if not, {here}"
        return Guess(top, f"{said}are passed over.\n{advice}")
    return Guess(top, remark=f"{said}are passed over (--skip).")


def first_table_row(rows: Sequence[Record], width: int) -> int:
    """The first row that is the header or data, as against a title.

    All that stands above names for the numeric columns is a title. If numbers come before any such
    names, the table starts at the first line that could be a row of it.
    """
    if len(rows) > 2 and all(
        r.cells[0].startswith("#") and len(r.cells) == width for r in rows[:2]
    ):
        return 0  # the opening kept both, as names above units or above a row
    later = [row.cells for row in rows[len(rows) // 2 :] if len(row.cells) == width]
    columns = enumerate(zip(*later[:: len(later) // 20 + 1]))
    numeric = [*islice((i for i, cells in columns if any(map(looks_numeric, cells))), 50)]
    # Trailing separators need no names.
    used = max((i + 1 for cells in later[:20] for i, c in enumerate(cells) if c), default=width)
    for i, (row, following) in enumerate(pairwise(rows)):
        if _is_names(row, numeric, width) or (
            len(filled_cells(row)) > 1 and _is_names(row, numeric, used)
        ):
            return i
        is_title = _is_names(following, numeric, width) and len(filled_cells(row)) < width
        if not is_title and _covers(row, numeric, looks_numeric):
            break
    could_start = (i for i, pair in enumerate(pairwise(rows)) if _could_start(*pair, width))
    uncommented = (i for i, row in enumerate(rows) if not row.cells[0].startswith("#"))
    return next(chain(could_start, uncommented), 0)


def _covers(row: Record, numeric: Sequence[int], test: Callable[[str], bool]) -> bool:
    """Whether its cells in most of the numeric columns pass a test."""
    return 2 * sum(test(row.cells[i]) for i in numeric if i < len(row.cells)) > len(numeric)


def _is_names(row: Record, numeric: Sequence[int], width: int) -> bool:
    fits = len(row.cells) >= width and not "".join(row.cells[width:]).strip()
    is_full = 2 * len(filled_cells(row)) > width or (
        len(filled_cells(row)) > 1 and not row.cells[0]
    )
    names = _covers(row, numeric, is_name) or not numeric
    return fits and is_full and names and not row.cells[0].startswith("#")


def _could_start(row: Record, following: Record, width: int) -> bool:
    """Whether a table could start at this row.

    A header may lack the name of R's row names, or have a # before it.
    """
    fields, count = len(row.cells), len(filled_cells(row))
    if is_mostly_numbers(row) and count > 1:
        return True
    if row.cells[0].startswith("#"):
        return fields in (width, width + 1) and any(map(looks_numeric, following.cells))
    is_lone = count == 1 and width > 2 and (width > 3 or bool(row.cells[0]))
    is_set_off = following.line > row.line + 1 and (" " in row.cells[0] or count == 1 < width)
    if is_lone or is_set_off or (" " in row.cells[0] and fields == 1 < width):
        return False
    return fields >= width or fields + 1 == width == len(following.cells)


def guess_commented_rows(body: Sequence[Record], name: str, lines: int) -> Guess[bool]:
    """Whether the few rows that start with # were commented out. They are read as data."""
    hashed = [
        row for row in body if row.cells[0].startswith("#") and not is_missing(row.cells[0], ())
    ]
    if not 0 < 2 * len(hashed) < len(body):
        return Guess(False)
    usual = {shape(row.cells[0]) for row in body if not row.cells[0].startswith("#")} - {"9", "9.9"}
    suspect = next((row for row in hashed if shape(row.cells[0][1:]) in usual), None)
    if suspect is None:
        return Guess(False)
    return Guess(
        False,
        f"{name}, line {lines + suspect.line + 1} starts with #, and is read as a row.\n"
        f"If it is a comment, pass {Remedy('--comment', '#')} and if not, "
        f"{Remedy('--comment', 'none')}",
    )
