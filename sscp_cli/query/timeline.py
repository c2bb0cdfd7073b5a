"""The values of a key as places along a line, and whether their text sorts as time does."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, listing, quote, warn
from sscp_cli.core.keys import KeyColumn, KeyKind, level_order
from sscp_cli.core.spelling import ISO_DATE
from sscp_cli.language.date_shapes import is_other_date

# 202401 or 20240131
_PACKED_DATE = re.compile(r"(19|20)[0-9]{2}(0[1-9]|1[0-2])([0-3][0-9])?")
_CALENDAR_NAME = re.compile(
    r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun", re.IGNORECASE
)


class Timeline(NamedTuple):
    """A key as a line: its `values` in order, each group's place from 0 up, and a step's name."""

    key: str
    values: Sequence[str]
    places: Array
    unit: str


def timeline_of(column: KeyColumn) -> Timeline:
    """The line of a key. Dates count days, integers count units, and text counts its values."""
    column = column.compact()
    key, values = column.name, column.levels
    if column.inferred_kind is KeyKind.DATE:
        return _from_zero(column, [_day_number(key, value) for value in values], "day")
    if column.inferred_kind is KeyKind.INTEGER:
        if all(map(_PACKED_DATE.fullmatch, values)):
            warn(
                f"{quote(key)} holds numbers such as {min(values)}, so a window counts units, and "
                "not days or months. For those, write the dates as 2024-01-31 or 2024-01."
            )
        return _from_zero(column, [*map(int, values)], "unit")
    places = np.unique(column.ranks(), return_inverse=True)[1]
    ordered = column.take(np.unique(places, return_index=True)[1]).labels()
    if not _has_given_order(column):
        _refuse_fine_steps(key, ordered)
    check_order(column, "--rolling", "The windows take")
    return Timeline(key, ordered, places, "value")


def _day_number(key: str, value: str) -> int:
    try:
        return date.fromisoformat(value).toordinal()
    except ValueError:
        raise _refusal(key, f"{quote(value)} is no date", "Leave it out with --where.") from None


def _from_zero(column: KeyColumn, numbers: Sequence[int], unit: str) -> Timeline:
    """The line of a key whose levels have these numbers."""
    key, places = column.name, np.array(numbers, np.int64) - min(numbers)
    order = np.argsort(places, kind="stable")
    ordered = [column.levels[code] for code in order.tolist()]
    if len(ties := np.flatnonzero(np.diff(places[order]) == 0)):
        problem = f"{quote(ordered[ties[0]])} and {quote(ordered[ties[0] + 1])} are the same number"
        raise _refusal(key, problem, f"Join them, with --rolling 'step := floor({key})'.")
    return Timeline(key, ordered, places[column.codes], unit)


def _has_given_order(column: KeyColumn) -> bool:
    return {*column.levels} <= {*column.order} and not any(map(ISO_DATE.match, column.levels))


def _refuse_fine_steps(key: str, values: Sequence[str]) -> None:
    """Refuse times and fractions, which have no steps to count."""
    if all(map(ISO_DATE.fullmatch, values)):
        raise _refusal(key, "it has times of day", f"For days, use --rolling 'date({key})'.")
    if not any(level_order(value)[0] for value in values):
        remedy = f"Round it to steps, as in --rolling 'step := floor({key})'."
        raise _refusal(key, "its numbers are not all integers of up to 18 digits", remedy)


def check_order(column: KeyColumn, flag: str, opening: str) -> None:
    """Refuse a key that does not sort by time, and warn of text that seems not to.

    Every level of the `column` has a row. `opening` starts the warning, before the key's name.
    """
    key, values = column.name, sorted(column.levels, key=level_order)
    dates = [value for value in values if ISO_DATE.fullmatch(value)]
    alike = {*(dates or (value for value in values if not level_order(value)[0]))}
    if _has_given_order(column) or len(alike) == len(values):
        return
    if alike:
        strays = listing([value for value in values if value not in alike], 3)
        problem = f"beside {'dates' if dates else 'numbers'} it has {strays}"
        raise _refusal(key, problem, "Leave those out with --where or --na.", flag)
    if spelled := next(filter(is_other_date, values), None):
        problem = f"dates such as {quote(spelled)} do not sort by time"
        raise _refusal(key, problem, "Write them as 2024-01-31, or months as 2024-01.", flag)
    if all(map(_CALENDAR_NAME.match, values)) or values != sorted(values, key=_by_its_numbers):
        warn(
            f"{opening} {quote(key)} in the order of text: {listing(values, 5)}. "
            "If that is not the order in time, use dates or integers."
        )


def _by_its_numbers(text: str) -> list[tuple[int, float, str]]:
    """Sorts week2 before week10."""
    return [level_order(part) for part in re.split("([0-9]+)", text)]


def _refusal(key: str, problem: str, remedy: str, flag: str = "--rolling") -> DataError:
    return DataError(f"{flag} cannot count along {quote(key)}: {problem}.\n{remedy}")
