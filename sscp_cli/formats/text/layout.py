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
from sscp_cli.core.grouping import MANY_LEVELS
from sscp_cli.core.spelling import decode
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.levels import cell_levels
from sscp_cli.formats.source import Request
from sscp_cli.formats.text.dialect import Dialect, legacy_note
from sscp_cli.formats.text.lines import Lines
from sscp_cli.formats.text.numbers import MISSING_LABELS, MISSING_NUMBERS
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
        frame.labels[name] = cell_levels(codes, cells, na, kept, self.dialect.decimal)
        if not joined.isascii() and decode(joined).encode() != joined:
            frame.notes.append(legacy_note(self.name))


def _integers(joined: bytes, cells: list[bytes]) -> Sequence[str] | None:
    """The cells as levels, if they are plain integers and distinct."""
    from sscp_cli.core.levels import INTEGER, ArrayLevels, from_integers

    if not re.fullmatch(f"(?:(?:{INTEGER}) )*+".encode(), joined + b" "):
        return None
    values = np.fromstring(joined, np.int64, sep=" ")
    return (
        ArrayLevels(from_integers(values)) if len(values) == len(cells) == len({*cells}) else None
    )
