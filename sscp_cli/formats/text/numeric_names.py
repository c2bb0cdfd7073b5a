"""The signs that a row of numbers names its columns, as years, months or ages do."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import chain, pairwise
from math import isnan
from typing import NamedTuple

from sscp_cli.formats.text.numbers import read_number, trim
from sscp_cli.formats.text.records import Record

MOST_COLUMNS = 60
# The weight of evidence at which a row of numbers may be names, likely is, and surely is.
POSSIBLE, LIKELY, SURE = 3, 4, 6
# So many numbers are in order by chance in one row out of 360.
_LONG_RUN = 6


class Signs(NamedTuple):
    """The ways in which a row of `size` numbers is unlike the rows below it.

    `ordered` is for years or many numbers that rise or fall, in whatever steps. The row is
    `irregular` if a number repeats, or stands above an empty column.
    """

    size: int
    whole: bool
    years: bool
    series: bool
    rising: bool
    ordered: bool
    apart: bool
    irregular: bool

    def weight(self, lead: int) -> int:
        """The evidence for names. `lead` is by how many columns the words beside them agree."""
        words = min(lead + 1, 3) if lead > 0 else 0
        apart = min(self.size, 3) if self.apart else 0
        return 2 * self.years + 2 * self.series + self.rising + words + apart


def signs_of_names(
    cells: Sequence[str], places: Sequence[int], body: Sequence[Record]
) -> Signs | None:
    """The signs in the `cells` at these places, or None if they could not be names."""
    places = places[:MOST_COLUMNS]
    lines = [cells, *(row.cells for row in body[:200])]
    rows = [[line[i] if i < len(line) else "" for i in places] for line in lines]
    top, *grid = ([*map(value_of, row)] for row in rows)
    below = [[v for v in column if not isnan(v)] for column in zip(*grid)]
    names, values = [*dict.fromkeys(top)], [*chain(*below)]
    years = all(map(is_year, top)) and 2 * sum(map(is_year, values)) < max(len(values), 1)
    is_nested, repeats = _is_nested(top), len(names) < len(top)
    if not grid or (repeats and not (is_nested or (years and len(top) > 2))):
        return None
    if not (values or (years and in_step(names))):
        return None
    padded = [any(re.match(r"0[0-9]", trim(cell)) for cell in row) for row in rows]
    apart = bool(values) and all(_is_apart(*pair) for pair in zip(top, below) if pair[1])
    is_series = in_step(names) or (years and is_nested)
    is_long = len(names) >= _LONG_RUN and 2 * sum(map(_is_ordered, grid)) < len(grid)
    return Signs(
        size=len(top),
        whole=all(value.is_integer() for value in top),
        years=years,
        series=is_series and 2 * sum(map(in_step, grid)) < len(grid) - 1,
        rising=names == sorted(names) and (len(names) > 2 or 0 < names[0] < names[-1]),
        ordered=_is_ordered(names) and (is_long or (years and len(top) > 2)),
        apart=apart or (padded[0] and not any(padded[1:])),
        irregular=repeats or not all(below),
    )


def has_pattern(values: list[float]) -> bool:
    """Whether these are years, are in order, or are one level of a nested header."""
    is_run = len(values) > 2 and _is_ordered(values)
    return is_run or all(map(is_year, values)) or _is_nested(values)


def is_year(value: float) -> bool:
    return 1800 < value < 2200 and value.is_integer()


def in_step(values: list[float]) -> bool:
    """Whether three or more numbers rise or fall in equal steps."""
    steps = {round(b - a, 6) for a, b in pairwise(values)}
    return len(values) > 2 and len(steps) == 1 and steps != {0}


def value_of(cell: str) -> float:
    """The cell's number with either decimal mark, or NaN."""
    read = read_number(trim(cell), ".") or read_number(trim(cell), ",")
    return read[0] if read else float("nan")


def _is_ordered(values: list[float]) -> bool:
    """Whether the numbers that are present all rise, or all fall."""
    present = (value for value in values if not isnan(value))
    return {(b > a) - (b < a) for a, b in pairwise(present)} in ({1}, {-1})


def _is_nested(values: list[float]) -> bool:
    """Whether a series repeats as in a pivot's header: 1, 2, 3, 1, 2, 3 or 1, 1, 2, 2, 3, 3."""
    names = [*dict.fromkeys(values)]
    if not 1 < len(names) < len(values) or not (in_step(names) or all(map(is_year, names))):
        return False
    times = len(values) // len(names)
    return values in (names * times, [name for name in names for _ in range(times)])


def _is_apart(value: float, others: list[float]) -> bool:
    """Whether it is far from the others, or is whole where most of them are fractions."""
    reach = 3 * (max(others) - min(others))
    fractions = sum(not other.is_integer() for other in others)
    is_far = len(others) > 1 and not min(others) - reach <= value <= max(others) + reach
    return is_far or (value.is_integer() and fractions > 0.8 * len(others))
