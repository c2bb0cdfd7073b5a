"""What the two parsers of delimited text share: the request, places in the file, and levels."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import WarningText, quote
from sscp_cli.core.grouping import MANY_LEVELS
from sscp_cli.core.numerals import MISSING_LABELS, MISSING_NUMBERS
from sscp_cli.core.spelling import decode
from sscp_cli.formats.frame import Frame, Kind
from sscp_cli.formats.levels import cell_levels
from sscp_cli.formats.source import Request
from sscp_cli.formats.text.decimal_mark import either_mark
from sscp_cli.formats.text.dialect import Dialect, legacy_note
from sscp_cli.formats.text.lines import Lines
from sscp_cli.formats.text.numbers import has_thousands
from sscp_cli.formats.text.records import SPACES, Record, records
from sscp_cli.table.read_options import ReadOptions

_NULLS = sorted({*MISSING_LABELS, *MISSING_NUMBERS, *map(str.upper, MISSING_NUMBERS)})


@dataclass(frozen=True)
class Layout:
    """One text file, and the columns that are wanted of it."""

    name: str
    dialect: Dialect
    options: ReadOptions
    request: Request

    @property
    def missing_words(self) -> list[str]:
        return [*_NULLS, *self.options.na]

    @cached_property
    def plain_numbers(self) -> list[str]:
        """The wanted numbers that are written plainly, and are not wanted as text too."""
        as_text = {*self.request.labels, *self.request.keep}
        styles = self.dialect.styles
        return [n for n in self.request.numbers if styles[n].plain and n not in as_text]

    def is_untidy(self, lines: Lines) -> bool:
        """Whether only the slow parser knows what to make of the separators or comments."""
        syntax = self.dialect.syntax
        has_comment = bool(syntax.comment and syntax.comment.encode() in lines.data)
        return syntax.delimiter == SPACES or self.dialect.padded_quotes or has_comment

    def records(self, lines: Lines) -> Iterator[Record]:
        return records(lines.data.decode("latin-1"), self.dialect.syntax)

    def where(self, lines: Lines, line: int) -> str:
        return f"{self.name}, line {lines.first_line() + line}"

    def empty_frame(self, lines: Lines, rows: int, tidied: bool = False) -> Frame:
        """A frame with no columns yet, which knows the line of each row.

        Rows of only separators are among the frame's unless the lines were `tidied`.
        """

        def place(row: int) -> str:
            kept = (r for r in self.records(lines) if (not r.blank if tidied else r.cells))
            found = next(islice(kept, row, None), None)
            return self.where(lines, found.line if found else 0)

        return Frame(rows, place)

    def add_labels(self, frame: Frame, name: str, codes: Array, cells: list[bytes]) -> None:
        joined = b" ".join(cells)
        if (
            len(cells) >= MANY_LEVELS
            and not self.options.na
            and (levels := _integers(joined, cells))
        ):
            frame.labels[name] = Coded(codes.astype(np.intp), levels)
            return
        na, kept = (*MISSING_LABELS, *self.options.na), self.options.na_level
        plain = self._without_thousands(frame, name, cells) if b"." in joined else cells
        frame.labels[name] = cell_levels(codes, plain, na, kept, self._decimal_of(name))
        if not joined.isascii() and decode(joined).encode() != joined:
            frame.notes.append(legacy_note(self.name))

    def _decimal_of(self, name: str) -> str | None:
        """The file's decimal mark, unless the column's numbers show that its commas are none."""
        dialect = self.dialect
        has_points = dialect.styles[name].decimal == "." and dialect.columns[name] is Kind.NUMBER
        return "." if has_points and name not in self.request.ungrouped else dialect.decimal

    def _without_thousands(self, frame: Frame, name: str, cells: list[bytes]) -> list[bytes]:
        """The cells, with 1.000 as 1000 where that is its value. Warns where that is in doubt."""
        decimal, doubt = self.dialect.styles[name].decimal, self.dialect.doubts.get(name)
        if decimal == "." and not doubt:
            return cells
        in_text = self.dialect.columns[name] is Kind.TEXT
        grouped = {c: None for c in cells if b"." in c and has_thousands(decode(c), in_text)}
        grouped = {c: None for c in grouped if decode(c) not in self.options.na}
        if not grouped:
            return cells
        start = f"{self.name}: column {quote(name)} holds {quote(decode(next(iter(grouped))))}"
        if decimal == "," and name in self.request.ungrouped:
            doubt = (
                f"{start}, but in the levels of the saved table or model a point is a decimal "
                "mark, so that 1.000 is 1. Build it again from the data."
            )
        elif decimal == ",":
            cells = [c.replace(b".", b"").replace(b",", b".") if c in grouped else c for c in cells]
        elif decimal is None and not in_text:
            doubt = (
                f"{start}, whose point is read as a decimal mark. If it is a thousands separator, "
                f"{either_mark(',')}"
            )
        if doubt:
            frame.notes.append(WarningText(doubt))
        return cells


def _integers(joined: bytes, cells: list[bytes]) -> Sequence[str] | None:
    """The cells as levels, if they are plain integers and distinct."""
    from sscp_cli.core.levels import INTEGER, ArrayLevels, from_integers

    if not re.fullmatch(f"(?:(?:{INTEGER}) )*+".encode(), joined + b" "):
        return None
    values = np.fromstring(joined, np.int64, sep=" ")
    return (
        ArrayLevels(from_integers(values)) if len(values) == len(cells) == len({*cells}) else None
    )
