"""The values of a key as places along a line, and whether their text sorts as time does."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import partial
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, counted, listing, quote, warn
from sscp_cli.core.keys import KeyColumn, KeyKind, level_order
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import ISO_DATE, all_match
from sscp_cli.language.date_shapes import is_other_date
from sscp_cli.language.tree import Node

# Each unit of --window, as a step and a number of those.
UNITS = {
    "value": ("value", 1),
    "day": ("day", 1),
    "week": ("day", 7),
    "month": ("month", 1),
    "year": ("month", 12),
}
_MONTH = re.compile(r"[0-9]{4}-(0[1-9]|1[0-2])")
# 202401 and 20240131
_PACKED_MONTH = r"(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])"
_PACKED = {"month": _PACKED_MONTH, "day": _PACKED_MONTH + "[0-3][0-9]"}
_CALENDAR_NAME = re.compile(
    r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun", re.IGNORECASE
)


class WindowLength(NamedTuple):
    """A `number` of one of the `UNITS`, or of the key's steps if none is named. None is all."""

    number: int | None
    unit: str = ""

    @property
    def remedy(self) -> Remedy:
        """The flag that asks for this length."""
        ending = "" if self.number == 1 else "s"
        unit = f" {self.unit}{ending}" if self.unit else ""
        return Remedy("--window", f"{self.number or 'all'}{unit}")


class Timeline(NamedTuple):
    """A key as a line, along which a `window` counts steps of this `unit`.

    `values` are the key's in order, and `ranks` has the rank among them of each of its levels.
    `places` counts the steps from the first value to each. It is None where each group counts
    the values that it has.
    """

    key: str
    values: Sequence[str]
    ranks: Array
    places: Array | None
    unit: str
    window: WindowLength

    @property
    def length(self) -> int | None:
        """The steps in a window, or None for windows that expand."""
        number, unit = self.window
        return number and number * (UNITS[unit][1] if unit else 1)

    @property
    def span(self) -> str:
        """The window in words, such as "30 days"."""
        number, unit = self.window
        if number is None:
            return "all values" if self.unit == "month" else f"all {self.unit}s"
        return counted(number, unit or self.unit)


def timeline_of(column: KeyColumn, window: WindowLength, source: Node) -> Timeline:
    """The line of a key, in the window's unit, or else in days, months, units or values.

    The levels' spelling decides which, so that dates, months and integers held as text count too.
    `source` is the key in the columns of the data, for advice to compute another from.
    """
    codes = np.flatnonzero(np.bincount(column.codes, minlength=len(column.levels)))
    levels = replace(column, codes=codes).compact()
    key, values = column.name, levels.levels
    natural = _natural_unit(levels, window)
    unit = UNITS[window.unit][0] if window.unit else natural
    if unit not in (natural, "value") and (unit, natural) != ("month", "day"):
        raise _unsuitable_unit(levels, natural, window, source)
    if natural == "value":
        numbers = _rank_values(levels, window, source)
    else:
        numbers = np.array([_step_number(key, value, natural) for value in values], np.int64)
    if natural == "unit" and window.number and not window.unit:
        _warn_if_packed(key, values, window.number)
    order = np.argsort(numbers, kind="stable")
    ordered, numbers = [values[code] for code in order.tolist()], numbers[order]
    if len(ties := np.flatnonzero(np.diff(numbers) == 0)):
        raise _same_value(key, ordered[ties[0]], ordered[ties[0] + 1], source)
    if unit == "month":
        numbers = np.array([_step_number(key, value, unit) for value in ordered], np.int64)
    if unit == "month" and window.number and not window.unit and (np.diff(numbers) > 1).any():
        warn(
            f"{quote(key)} skips some months, and a window counts those too. To count only its "
            f"values, use {WindowLength(window.number, 'value').remedy}"
        )
    ranks = np.zeros(len(column.levels), np.intp)
    ranks[codes[order]] = np.arange(len(codes))
    places = None if window.unit == "value" else numbers - numbers[0]
    return Timeline(key, ordered, ranks, places, unit, window)


def _along(function: str, source: Node) -> Remedy:
    """The flag that rolls along a function of the key."""
    return Remedy("--rolling", Node(function, (source,)).text)


def _same_value(key: str, first: str, second: str, source: Node) -> DataError:
    both = f"{quote(first)} and {quote(second)}"
    if ISO_DATE.fullmatch(first):
        return _refusal(key, f"{both} are the same instant", "Write them all in UTC.")
    remedy = f"To join them, use {_along('floor', source)}"
    return _refusal(key, f"{both} are the same number", remedy)


def _packed_unit(values: Sequence[str]) -> str:
    """The step, "month" or "day", between integers such as 202401 or 20240131. Else nothing."""
    return next((unit for unit, pattern in _PACKED.items() if all_match(pattern, values)), "")


def _warn_if_packed(key: str, values: Sequence[str], number: int) -> None:
    if unit := _packed_unit(values):
        warn(
            f"{quote(key)} holds numbers such as {min(values)}, so a window counts units. If they "
            f"are dates, use {WindowLength(number, unit).remedy}"
        )


def _natural_unit(levels: KeyColumn, window: WindowLength) -> str:
    """The step between such levels: a "day", a "month", a "unit", or else just a "value"."""
    values = levels.levels
    if _has_given_order(levels) and _is_reordered(levels):
        return "value"  # as a fiscal year's months 10, 11, 12 and 1 are
    if levels.inferred_kind is KeyKind.DATE:
        return "day"
    if levels.inferred_kind is KeyKind.INTEGER:
        return "unit" if window.unit in ("", "value") else _packed_unit(values) or "unit"
    if not all(map(_MONTH.fullmatch, values)):
        return "value"
    # 2009-10, 2010-11 and 2011-12 are seasons or school years, unless months were asked for.
    are_seasons = all((int(value[:4]) + 1) % 100 == int(value[5:]) for value in values)
    return "value" if are_seasons and len(values) > 1 and not window.unit else "month"


def _step_number(key: str, value: str, unit: str) -> int:
    """The days, months or units from a fixed origin to this value."""
    if unit == "unit":
        return int(value)
    if unit == "month":
        return 12 * int(value[:4]) + int(value.replace("-", "")[4:6])
    try:
        return date.fromisoformat(value).toordinal()
    except ValueError:
        raise _refusal(key, f"{quote(value)} is no date", "Leave it out with --where.") from None


def _rank_values(levels: KeyColumn, window: WindowLength, source: Node) -> Array:
    """The rank of each level of text. Times and fractions have one only if values are asked for."""
    key, values = levels.name, levels.levels
    if window.unit and all(times := [*map(ISO_DATE.fullmatch, values)]):
        return _rank_times(key, [time for time in times if time], source)
    if not window.unit and not _has_given_order(levels):
        _refuse_fine_steps(key, values, window, source)
    check_order(levels, "--rolling", "The windows take")
    return np.asarray(np.unique(levels.ranks(), return_inverse=True)[1])


def _rank_times(key: str, times: Sequence[re.Match[str]], source: Node) -> Array:
    """The rank of each timestamp. If their offsets from UTC differ, it is that of the instant."""
    clocks = [time["clock"].replace("T", " ") for time in times]
    zones = [time.string[time.end("clock") :].strip().replace("UTC", "Z") for time in times]
    if len({zone for zone, clock in zip(zones, clocks) if len(clock) > len("2024-01-31")}) > 1:
        if not all(zones):
            remedy = f"Write them all in UTC, or use {_along('date', source)}"
            raise _refusal(key, "some of its times have a time zone and some have none", remedy)
        clocks = [*map(partial(_in_utc, key), clocks, zones)]
    return np.asarray(np.unique(clocks, return_inverse=True)[1])


def _in_utc(key: str, clock: str, zone: str) -> str:
    """The same instant on the clock of UTC, with every digit of its fraction of a second."""
    whole, point, fraction = clock.partition(".")
    try:
        instant = datetime.fromisoformat(whole + zone).astimezone(UTC)
    except (ValueError, OverflowError):
        raise _refusal(key, f"{quote(clock)} is no time", "Leave it out with --where.") from None
    return f"{instant.replace(tzinfo=None).isoformat()}{point}{fraction}"


def _unsuitable_unit(
    levels: KeyColumn, natural: str, window: WindowLength, source: Node
) -> DataError:
    """The error for days along a key that has none, or months along one that has none."""
    key, values, number = levels.name, levels.levels, window.number or 1
    held = {"month": "months", "unit": "integers", "value": "values"}[natural]
    remedy = _count_values(number)
    if natural == "month":
        months = max(round(number * UNITS[window.unit][1] / 30.4), 1)
        remedy = f"Count months, as in {WindowLength(months, 'month').remedy}"
    elif natural == "unit":
        remedy = f"To count units of {quote(key)}, use {WindowLength(number).remedy}\n{remedy}"
    elif all(map(ISO_DATE.fullmatch, values)):
        held, remedy = "times of day", f"For days, use {_along('date', source)}"
    elif any(map(ISO_DATE.fullmatch, values)):
        check_order(levels, "--rolling", "The windows take")  # which names the strays
    else:
        remedy += f"\nFor {window.unit}s, write the dates as 2024-01-31."
    return DataError(
        f"--window cannot count {window.unit}s along {quote(key)}, which holds {held} such as "
        f"{quote(max(values, key=len))}.\n{remedy}"
    )


def _count_values(number: int) -> str:
    return f"To count its values, use {WindowLength(number, 'value').remedy}"


def _has_given_order(column: KeyColumn) -> bool:
    return {*column.levels} <= {*column.order} and not any(map(ISO_DATE.match, column.levels))


def _is_reordered(levels: KeyColumn) -> bool:
    """Whether a column with a row for each level sorts otherwise than its labels alone would."""
    return not np.array_equal(levels.ranks().argsort(), replace(levels, order=()).ranks().argsort())


def _refuse_fine_steps(key: str, values: Sequence[str], window: WindowLength, source: Node) -> None:
    """Refuse times and fractions, which have no steps to count."""
    other = f"\n{_count_values(window.number)}" if window.number else ""
    if all(map(ISO_DATE.fullmatch, values)):
        remedy = f"For days, use {_along('date', source)}{other}"
        raise _refusal(key, "it has times of day", remedy)
    if not any(level_order(value)[0] for value in values):
        remedy = f"Round it to steps, as in {_along('floor', source)}{other}"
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
