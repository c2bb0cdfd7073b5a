"""Guessing where the table starts: what is a title or a comment, and what is a row."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.numbers import is_missing, looks_numeric, trim
from sscp_cli.formats.text.records import Record
from sscp_cli.formats.text.sample import LINE
from sscp_cli.table.read_options import ReadOptions

_BOM = "\xef\xbb\xbf"
_DECLARED = re.compile(r'"?sep=([^\r\n\x80-\xff])"?\s*', re.IGNORECASE)
_FIELD = re.compile(r"[,;|\t]")


class Opening(NamedTuple):
    """What comes before the table or its title: so many bytes and lines, with so many comments.

    `delimiter` is the one that was given or declared.
    """

    start: int
    lines: int
    comments: int
    delimiter: str | None


def read_opening(text: str, options: ReadOptions) -> Opening:
    """Pass over a byte-order mark, --skip, a `sep=;` line and all but the last leading comment.

    The last comment stays, since it may be a header as numpy.savetxt writes one. Zero bytes come
    first in a log that was truncated under its writer.
    """
    start = len(_BOM) if text.startswith(_BOM) else len(text) - len(text.lstrip("\0"))
    delimiter, comments = options.delimiter, 0
    for count, found in enumerate(LINE.finditer(text, start)):
        if declared := _DECLARED.fullmatch(found[0]):
            delimiter = delimiter or declared[1]
        elif count < (options.skip or 0):
            continue
        elif options.skip is None and _is_comment_above_another(text, found):
            comments += 1
        else:
            return Opening(found.start(), count, comments, delimiter)
    return Opening(len(text), 0, comments, delimiter)


def _is_comment_above_another(text: str, line: re.Match[str]) -> bool:
    both = line[0].startswith("#") and text.startswith("#", line.end())
    return both and not (_hashes_start_rows(text, line.end()) or _is_above_units(text, line))


def _is_above_units(text: str, line: re.Match[str]) -> bool:
    """Whether `#YY MM WSPD` stands above `#yr mo m/s`, and that above as many numbers."""
    below = [found[0] for found in islice(LINE.finditer(text, line.end()), 2)]
    rows = [_FIELD.split(row) if _FIELD.search(row) else row.split() for row in (line[0], *below)]
    if len(rows) < 3 or len({*map(len, rows)}) > 1 or len(rows[0]) < 3:
        return False
    has_units = any("/" in cell or "deg" in cell for cell in rows[1]) or len({*rows[1]}) < len(
        rows[1]
    )
    return has_units and rows[0][0] != "#" and all(map(looks_numeric, rows[2][:2]))


def _hashes_start_rows(text: str, start: int) -> bool:
    """Whether the line at `start` is a row whose first cell is a label such as #1 or #ff0000.

    It is if it holds a number, and the lines below are as wide and have labels there too.
    """
    lines = (found[0] for found in islice(LINE.finditer(text, start), 50) if found[0].strip())
    rows = [_FIELD.split(line) if _FIELD.search(line) else line.split() for line in lines]
    first = rows[0]
    if not re.match(r"#\w", first[0]) or not any(map(looks_numeric, first[1:])):
        return False
    return all(
        len(row) == len(first) and not looks_numeric(row[0]) for row in rows[:-1] or rows
    ) and not (_has_header_below(rows))


def _has_header_below(rows: Sequence[Sequence[str]]) -> bool:
    plain = next((row for row in rows if not row[0].startswith("#")), None)
    return plain is not None and not any(map(looks_numeric, plain))


def guess_first_row(rows: Sequence[Record], width: int, name: str, lines: int) -> Guess[int]:
    """The index of the header or, if there is none, of the first row of data."""
    top = first_table_row(rows, width)
    if all(row.cells[0].startswith("#") for row in rows[:top]):
        return Guess(top)
    where = f"{name}, line {lines + rows[top].line + 1}"
    remark = f"{where} is where the table starts; the lines above it are passed over (--skip)."
    return Guess(top, remark=remark)


def first_table_row(rows: Sequence[Record], width: int) -> int:
    """The first row that is the header or data, as against a title."""
    if len(rows) > 2 and all(
        r.cells[0].startswith("#") and len(r.cells) == width for r in rows[:2]
    ):
        return 0  # the opening kept both, as names above units or above a row
    for i, (row, following) in enumerate(zip(rows, rows[1:])):
        if is_mostly_numbers(row) or _heads(row, following, width):
            return i
    return next((i for i, row in enumerate(rows) if not row.cells[0].startswith("#")), 0)


def _filled(row: Record) -> list[str]:
    return [text for cell in row.cells if (text := trim(cell))]


def is_mostly_numbers(row: Record) -> bool:
    filled = _filled(row)[:50]
    return 2 * sum(map(looks_numeric, filled)) > len(filled)


def _is_data(row: Record, width: int) -> bool:
    """Whether it has a number, or is a row in which the numbers are all missing."""
    filled = _filled(row)[:50]
    absent = sum(is_missing(text, ()) for text in filled)
    has_values = any(map(looks_numeric, row.cells[:50])) or 2 * absent >= len(filled) > 0
    return has_values and len(row.cells) >= width - 1


def _heads(row: Record, following: Record, width: int) -> bool:
    """Whether a row that is not mostly numbers belongs to the table that goes on below it."""
    filled, fields, data_next = len(_filled(row)), len(row.cells), _is_data(following, width)
    if row.cells[0].startswith("#") and not (data_next and fields in (width, width + 1)):
        return False
    if data_next:
        return filled > 1 or (fields >= width - 1 and 2 * filled >= width - 1)
    names_next = len(following.cells) >= width - 1 and len(_filled(following)) > filled
    return not names_next and fields >= width and 2 * filled >= width - 1


def guess_commented_rows(body: Sequence[Record], name: str, lines: int) -> Guess[bool]:
    """Whether the few rows that start with # were commented out. They are read as data."""

    def shape(cell: str) -> str:
        return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", trim(cell)))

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
        "If it is a comment, pass --comment '#'; if not, --comment none.",
    )
