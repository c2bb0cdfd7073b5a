"""The dates and times of Stata and SPSS, which are numbers that a display format explains."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.formats.objects import Converted, from_numpy, unreadable

_MICROSECONDS_IN_DAY = 86_400_000_000
# The months that began just after a leap second.
_LEAPS = """
    1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07
    1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01
    2012-07 2015-07 2017-01
"""


class Clock(NamedTuple):
    """How a number tells the time: the microseconds in its unit, and its zero, if it has one."""

    unit: int
    epoch: str | None = None
    whole_days: bool = False
    leap_seconds: bool = False

    def column(self, values: Array) -> Converted:
        """Dates, timestamps or, with no epoch, durations. NaN is missing."""
        if (np.abs(values) > 2.0**62 / self.unit).any():
            return unreadable("numbers too large to be the times that its format says", len(values))
        missing = np.isnan(values)
        fraction, whole = np.modf(np.where(missing, 0.0, values))
        ticks = whole.astype(np.int64) * self.unit + np.rint(fraction * self.unit).astype(np.int64)
        times: Any = ticks.astype("m8[us]")
        if self.epoch:
            times = np.datetime64(self.epoch, "us") + times
        if self.leap_seconds:
            times = _without_leap_seconds(times)
        times[missing] = "NaT"
        return from_numpy(times.astype("M8[D]") if self.whole_days else times)


def _without_leap_seconds(times: Array) -> Array:
    """A leap second itself is read as the second before it."""
    midnights, second = np.array(_LEAPS.split(), "M8[us]"), np.timedelta64(1, "s")
    starts = midnights + np.arange(len(midnights)) * second
    return np.asarray(times - np.searchsorted(starts, times, side="right") * second)


# Stata's counts of weeks, months, quarters, half-years and years stay numbers, as SAS's dates do.
_CLOCKS = {
    "dta": {
        r"%-?t?d.*": Clock(_MICROSECONDS_IN_DAY, "1960-01-01", whole_days=True),
        r"%-?tc.*": Clock(1000, "1960-01-01"),
        r"%-?tC.*": Clock(1000, "1960-01-01", leap_seconds=True),
    },
    "sav": {
        r"([AEJS]?DATE|QYR|MOYR|WKYR)[0-9.]*": Clock(10**6, "1582-10-14", whole_days=True),
        r"(DATETIME|YMDHMS)[0-9.]*": Clock(10**6, "1582-10-14"),
        r"D?TIME[0-9.]*": Clock(10**6),
    },
}
_CLOCKS["por"] = _CLOCKS["sav"]


def clock_of(kind: str, display_format: str | None) -> Clock | None:
    """For a file of this `kind`, as --input-format names it. None for a plain number."""
    clocks = _CLOCKS.get(kind, {})
    return next((clocks[form] for form in clocks if re.fullmatch(form, display_format or "")), None)


def clock_text(seconds: str) -> str:
    """A number of seconds as SPSS shows a time: 25:00:00."""
    whole, microseconds = divmod(round(abs(float(seconds)) * 1e6), 10**6)
    sign = "-" if seconds.startswith("-") else ""
    text = f"{sign}{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
    return f"{text}.{microseconds:06}" if microseconds else text
