"""The values of a key as places along a line, which is what a window's length is measured on."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from sscp_cli.core.errors import DataError, listing, quote, warn
from sscp_cli.core.groups import level_order
from sscp_cli.core.spelling import ISO_DATE
from sscp_cli.language.date_shapes import is_other_date
from sscp_cli.table.recipe import Recipe

_INTEGER = re.compile(r"-?[0-9]{1,18}")
_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
# 202401 or 20240131
_PACKED_DATE = re.compile(r"(19|20)[0-9]{2}(0[1-9]|1[0-2])([0-3][0-9])?")
_CALENDAR_NAME = re.compile(
    r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun", re.IGNORECASE
)


class Timeline(NamedTuple):
    """The place of each value of a key, rising from 0, and the name of one step."""

    key: str
    places: Mapping[str, int]
    unit: str


def timeline_of(key: str, values: Collection[str], recipe: Recipe) -> Timeline:
    """Dates count days, integers count units, and text counts its distinct values."""
    if all(map(_DAY.fullmatch, values)):
        return _from_zero(key, {value: _day_number(key, value) for value in values}, "day")
    if all(map(_INTEGER.fullmatch, values)):
        if all(map(_PACKED_DATE.fullmatch, values)):
            warn(
                f"{quote(key)} holds numbers such as {min(values)}, so a window counts units, and "
                "not days or months. For those, write the dates as 2024-01-31 or 2024-01."
            )
        return _from_zero(key, {value: int(value) for value in values}, "unit")
    ordered = sorted(values, key=lambda value: recipe.sort_key([key], (value,)))
    if not {*values} <= {*dict(recipe.orders).get(key, ())} or any(map(ISO_DATE.match, values)):
        _check_text(key, ordered)
    return Timeline(key, {value: i for i, value in enumerate(ordered)}, "value")


def _day_number(key: str, value: str) -> int:
    try:
        return date.fromisoformat(value).toordinal()
    except ValueError:
        raise _refusal(key, f"{quote(value)} is no date", "Leave it out with --where.") from None


def _from_zero(key: str, numbers: Mapping[str, int], unit: str) -> Timeline:
    ordered = sorted(numbers, key=numbers.__getitem__)
    for first, second in zip(ordered, ordered[1:]):
        if numbers[first] == numbers[second]:
            problem = f"{quote(first)} and {quote(second)} are the same number"
            raise _refusal(key, problem, f"Join them, with --rolling 'step := floor({key})'.")
    return Timeline(key, {value: numbers[value] - numbers[ordered[0]] for value in ordered}, unit)


def _check_text(key: str, values: Sequence[str]) -> None:
    """Refuse times, fractions and mixtures, and warn of text that seems to sort out of order."""
    dates = [value for value in values if ISO_DATE.fullmatch(value)]
    numbers = [value for value in values if not level_order(value)[0]]
    if len(dates) == len(values):
        raise _refusal(key, "it has times of day", f"For days, use --rolling 'date({key})'.")
    if len(numbers) == len(values):
        remedy = f"Round it to steps, as in --rolling 'step := floor({key})'."
        raise _refusal(key, "its numbers are not all integers of up to 18 digits", remedy)
    if alike := {*(dates or numbers)}:
        strays = listing([value for value in values if value not in alike], 3)
        problem = f"beside {'dates' if dates else 'numbers'} it has {strays}"
        raise _refusal(key, problem, "Leave those out with --where or --na.")
    if spelled := next(filter(is_other_date, values), None):
        problem = f"dates such as {quote(spelled)} do not sort by time"
        raise _refusal(key, problem, "Write them as 2024-01-31, or months as 2024-01.")
    if all(map(_CALENDAR_NAME.match, values)) or values != sorted(values, key=_by_its_numbers):
        warn(
            f"The windows take {quote(key)} in the order of text: {listing(values, 5)}. "
            "If that is not the order in time, use dates or integers."
        )


def _by_its_numbers(text: str) -> list[tuple[int, float, str]]:
    """Sorts week2 before week10."""
    return [level_order(part) for part in re.split("([0-9]+)", text)]


def _refusal(key: str, problem: str, remedy: str) -> DataError:
    return DataError(f"--rolling cannot count along {quote(key)}: {problem}.\n{remedy}")
