"""Dates as microseconds since 1970, by the clock they were written with, and their units."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection, Sequence

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import WarningText, quote
from sscp_cli.core.spelling import ISO_DATE, level_text
from sscp_cli.language.tree import Node

HOUR = 3_600_000_000.0
DAY = 24 * HOUR
_TIME_OF_DAY = re.compile(r"[0-9]{2}:[0-9]{2}")
_ALL_LOCAL = re.compile(r"(?:[0-9]{4}-[0-9]{2}-[0-9]{2}(?: [0-9:]{8}(?:\.[0-9]+)?+)?+\n)*+")
# The operations whose result has the unit of their arguments.
_KEEP_UNIT = ("+", "-", "negative", "abs", "floor", "round", "min", "max", "center")
# A smaller year is more likely to have lost its century.
FIRST_YEAR, LAST_YEAR = 1000, 9999
# The seconds from 1970 to the start of the first of those years, and to the end of the last.
_FIRST_SECOND, _END_SECOND = -30_610_224_000, 253_402_300_800


def read_dates(texts: Sequence[str], allow_times: bool) -> Array:
    """NaN for what is not an ISO date. A time of day alone is taken only if `allow_times`."""
    if allow_times:
        texts = [f"1970-01-01T{text}" if _TIME_OF_DAY.match(text) else text for text in texts]
    clocks = _clocks(texts)
    try:
        moments = np.array(clocks, dtype="datetime64[us]")
    except ValueError:  # such as the 30th of February
        moments = np.full(len(clocks), "NaT", dtype="datetime64[us]")
        for i, clock in enumerate(clocks):
            with contextlib.suppress(ValueError):
                moments[i] = clock
    return np.where(np.isnat(moments), np.nan, moments.astype(np.int64))


def _clocks(texts: Sequence[str]) -> list[str]:
    """Each date without its zone, or NaT. One match of them all is quicker, if none has a zone."""
    joined = "\n".join(texts) + "\n"
    if _ALL_LOCAL.fullmatch(joined) and joined.count("\n") == len(texts):
        return list(texts)
    return [found["clock"] if (found := ISO_DATE.fullmatch(text)) else "NaT" for text in texts]


def date_part(part: str, moments: Array) -> Array:
    """The year, month, day, weekday (Monday is 1), hour or date of each moment."""
    if part == "hour":
        return np.asarray(moments % DAY // HOUR)
    days = np.floor(moments / DAY)
    days -= days * DAY > moments  # the last instant of a day may have been rounded up
    first, last = days.min(initial=np.inf), days.max(initial=-np.inf)
    if 0 <= last - first < days.size / 4:  # few days, and none is missing
        each = _part_of_days(part, np.arange(first, last + 1))
        return np.asarray(each.take((days - first).astype(np.intp)))
    return _part_of_days(part, days)


def _part_of_days(part: str, days: Array) -> Array:
    if part in ("date", "weekday"):
        return days * DAY if part == "date" else (days + 3) % 7 + 1
    dates = np.nan_to_num(days).astype(np.int64).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    if part == "day":
        values = (dates - months).astype(np.int64) + 1
    else:
        count = months.astype(np.int64)
        values = count // 12 + 1970 if part == "year" else count % 12 + 1
    return np.where(np.isnan(days), np.nan, values)


def from_calendar(*parts: Array) -> Array:
    """The midnight of each year, month and day, or of each number such as 20240131.

    NaN where the calendar has no such date.

    >>> (from_calendar(np.array([19700131.0, 19700230.0])) / DAY).tolist()
    [30.0, nan]
    """
    if len(parts) == 1:
        parts = parts[0] // 10_000, parts[0] // 100 % 100, parts[0] % 100
    year, month, day = parts
    is_valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    is_valid = is_valid & (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = np.where(is_valid, 12 * (year - 1970) + month - 1, 0).astype(np.int64)
    start, end = (
        np.asarray(count).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for count in (months, months + 1)
    )
    return np.where(is_valid & (day >= 1) & (day <= end - start), (start + day - 1) * DAY, np.nan)


def from_unix(seconds: Array) -> Array:
    """The moment so many seconds after 1970 began in UTC. NaN outside the years of a date."""
    is_valid = (seconds >= _FIRST_SECOND) & (seconds < _END_SECOND)
    return np.where(is_valid, np.round(seconds * 1e6), np.nan)


def date_text(moment: float, zone: str = "") -> str:
    return level_text(f"{np.datetime64(int(moment), 'us')}{zone}")


def mixed_units(tree: Node, durations: Collection[str]) -> list[WarningText]:
    """A doubt if the two meet unconverted. A product or quotient is taken to be a conversion."""
    for node in tree.walk():
        is_conversion = node.op == "*" or (node.op == "/" and "86400" in tree.names("number"))
        measures = [measure for arg in _values(node) for measure in _measures(arg, durations)]
        columns = [measure.value for measure in measures if measure.op == "column"]
        if 0 < len(columns) < len(measures) and not is_conversion:
            message = (
                f"A date less a date is in days, but the duration {quote(columns[0])} beside it is "
                "in seconds. Divide the duration by 86400."
            )
            return [WarningText(message)]
    return []


def _values(node: Node) -> tuple[Node, ...]:
    return node.branches or node.args


def _measures(node: Node, durations: Collection[str]) -> list[Node]:
    """The differences of dates and the durations whose unit the node's value has."""
    if node.op == "days" or (node.op == "column" and node.value in durations):
        return [node]
    if node.op not in _KEEP_UNIT and not node.branches:
        return []
    return [measure for arg in _values(node) for measure in _measures(arg, durations)]
