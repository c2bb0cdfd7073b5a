"""The size of type in which a table fits the page of a LaTeX article, judged from its text."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from sscp_cli.report.alignment import Column, width_of

# In points, of the article class at 10 pt.
TEXT_WIDTH = 345
# Widths in Computer Modern, in ems. Other characters are about as wide as a digit.
DIGIT = 0.52
_EMS = {".": 0.28, ",": 0.28, " ": 0.33, "(": 0.39, ")": 0.39, "*": 0.45, "-": 0.78}
_EMS |= dict.fromkeys("fijlrt:", 0.34) | dict.fromkeys("ABCDEFGHKLMNOPQRTUVWXYmw=", 0.8)
_EXPONENT = re.compile(r"(?<=\d)e[+-]0*(\d+)")
# What a times sign, 10 and a small minus take.
_POWER_EMS = 2.5


class TypeSize(NamedTuple):
    """The commands that choose a size, its em, and the space between columns, in points."""

    commands: str
    em: float
    gap: float
    # Whether each word of a column's head has a line of its own.
    stacks_heads: bool = False
    # The ems at which the lines of a label are broken, between its words.
    label_ems: float = math.inf

    def head_lines(self, column: Column) -> list[str]:
        return column.head.split() if self.stacks_heads else [column.head]

    def wrapped_ems(self, column: Column, cell: str) -> float | None:
        """The width in which this cell is set on several lines, or None if it takes one."""
        if not column.left or _ems_of(cell) <= self.label_ems:
            return None
        return max(self.label_ems, *map(_ems_of, cell.split()))

    def fits(self, columns: Sequence[Column]) -> bool:
        return sum(map(self._width_of, columns)) * self.em + len(columns) * self.gap <= TEXT_WIDTH

    def _width_of(self, column: Column) -> float:
        cells = (self.wrapped_ems(column, cell) or _ems_of(cell) for cell in column.cells)
        return max([*map(_ems_of, self.head_lines(column)), *cells], default=0)


SIZES = (
    TypeSize(r"\small", 9.25, 12),
    TypeSize(r"\small\setlength{\tabcolsep}{3pt}", 9.25, 6),
    TypeSize(r"\footnotesize\setlength{\tabcolsep}{3pt}", 8.5, 6),
    TypeSize(r"\scriptsize\setlength{\tabcolsep}{2pt}", 7.97, 4),
    TypeSize(r"\footnotesize\setlength{\tabcolsep}{3pt}", 8.5, 6, stacks_heads=True),
    TypeSize(r"\scriptsize\setlength{\tabcolsep}{2pt}", 7.97, 4, stacks_heads=True),
    TypeSize(r"\scriptsize\setlength{\tabcolsep}{2pt}", 7.97, 4, stacks_heads=True, label_ems=10),
    TypeSize(r"\scriptsize\setlength{\tabcolsep}{2pt}", 7.97, 4, stacks_heads=True, label_ems=6),
)


def largest_size(columns: Sequence[Column]) -> TypeSize | None:
    """The largest type in which the columns fit the page, or None."""
    return next((size for size in SIZES if size.fits(columns)), None)


def _ems_of(cell: str) -> float:
    text, powers = _EXPONENT.subn(r"\1", cell.strip())
    return powers * _POWER_EMS + sum(_EMS.get(mark) or DIGIT * width_of(mark) for mark in text)
