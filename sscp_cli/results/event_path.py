"""The coefficients of a class in the order of its levels, as an event study shows them."""

from __future__ import annotations

import datetime as dt
import math
from typing import NamedTuple

from sscp_cli.core.spelling import ISO_DATE


class EventPath(NamedTuple):
    """The coefficients of one term along its class `time`, at one level of any other classes.

    `subject` is what time multiplies, such as `treated` or `sector=office`, and `factors` the same
    without levels. `periods` pairs each level with its coefficient's name, or None for a reference.
    """

    time: str
    subject: str
    factors: frozenset[str]
    periods: tuple[tuple[str, str | None], ...]
    # Whether the term was written with i().
    is_indicator: bool

    @property
    def coefficients(self) -> list[str]:
        return [name for _, name in self.periods if name is not None]


def time_of(level: str) -> float | dt.datetime | None:
    """The number or the date that a level is, if any."""
    try:
        if found := ISO_DATE.fullmatch(level):
            return dt.datetime.fromisoformat(found["clock"])
        return float(level) if math.isfinite(float(level)) else None
    except ValueError:
        return None
