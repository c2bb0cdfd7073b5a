"""The head of a result: what was analysed, on which rows, and how."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sscp_cli.core.spelling import ISO_DATE


@dataclass(frozen=True, eq=False, repr=False)
class Head:
    """What an analysis says of itself above its tables.

    A report opens with the title, as in "Ridge regression of y", then the rows used, and then the
    `remarks`. Without a title, it opens with its first table.
    """

    title: str = ""
    remarks: tuple[str, ...] = ()
    responses: tuple[str, ...] = ()
    # The predictors, and the variables that are held constant.
    terms: tuple[str, ...] = ()
    controls: tuple[str, ...] = ()
    # The groupings that have random effects, each with its number of levels or else 0.
    groupings: Mapping[str, int] = field(default_factory=dict)
    # One less the level of any confidence intervals.
    alpha: float = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class RowsUsed:
    """Which rows a group's result is about. The runner of an analysis fills this in."""

    # The rows of the whole table that could not be used, or that lack a variable of the analysis.
    dropped: int = 0
    # Under pairwise deletion, the most rows of any pair. The result's size is then the fewest.
    most_in_a_pair: float | None = None
    # Whether the rows are some groups of a saved table, all of whose `dropped` rows are counted.
    is_partial: bool = False
    where: str = ""
    # If the groups are windows along the last BY variable, their span, such as "30 days".
    window: str = ""
    # The groups or windows that --min-rows left out, counted in words.
    small_groups: str = ""
    weight: str = ""
    freq: str = ""
    # The number of levels of each absorbed effect, and the rows left out for being alone in one.
    absorbed: dict[str, int] = field(default_factory=dict)
    singletons: int = 0
    # The BY variables, if the means of their groups were absorbed.
    within: tuple[str, ...] = ()
    # For cross-validation, the number of folds, and the BY variables if their groups are the folds.
    folds: int = 0
    fold_groups: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class ErrorsLabel:
    """What a kind of standard error calls itself.

    >>> label = ErrorsLabel("clustered", "clustered by", ("firm",), correction="CR2")
    >>> label.text("30 clusters", label.correction)
    'clustered by firm (30 clusters, CR2)'
    """

    # A word for a cell of a table, and a phrase that any `keys` follow.
    short: str
    phrase: str
    keys: tuple[str, ...] = ()
    # What differs from group to group, such as "30 clusters", and what does not.
    size: str = ""
    correction: str = ""

    def text(self, *details: str) -> str:
        """The phrase and keys, then in parentheses those of the `details` that are not empty."""
        opening = f"{self.phrase} {' and '.join(self.keys)}" if self.keys else self.phrase
        return f"{opening} ({', '.join(filter(None, details))})" if any(details) else opening


@dataclass(frozen=True, eq=False, repr=False)
class CoefficientFacts:
    """What a report needs to show a table of `CoefficientRows`, or to compare several.

    Each response in `fits`, which are rows of statistics, gets a chapter of the report.
    """

    fits: Sequence[dict[str, Any]]
    errors: ErrorsLabel
    intercept: bool = True
    # Whether a selection chose the terms.
    selected: bool = False
    # The levels that have no coefficient.
    references: tuple[str, ...] = ()
    endogenous: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    # "centred" or "standardized", if the estimates are for predictors so changed.
    scaling: str = ""
    # For each (response, term), what to multiply its estimate by to standardize it.
    standardizers: Mapping[tuple[str, str], float] = field(default_factory=dict)
    # For each coefficient of a product, its factors in no order: the same for a*b and b*a.
    products: dict[str, Hashable] = field(default_factory=dict)
    # The terms that an event study shows.
    event_paths: tuple[EventPath, ...] = ()
    # Further statistics of `fits` that stand under a comparison of models, with their labels.
    compared: Mapping[str, str] = field(default_factory=dict)


# For a result that has no such table.
NO_COEFFICIENTS = CoefficientFacts(fits=(), errors=ErrorsLabel("", ""))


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
