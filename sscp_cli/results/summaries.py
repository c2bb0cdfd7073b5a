"""Each group's result in a few numbers, for a report or a plot of many groups or windows."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from sscp_cli.results.distributions import BatchSummary, Subject
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.plots import (
    PathPlot,
)
from sscp_cli.results.tidy import CoefficientRows, TidyTable

# More groups than this get a line each in a report, and a point each in a plot.
MOST_IN_FULL = 12
MIXED_REFERENCES = (
    "The groups differ in their reference levels, so a level's estimates may not be comparable. "
    "Give --reference a level that all have."
)


class Estimate(NamedTuple):
    """A number, with its standard error and confidence interval where it has them."""

    value: float = math.nan
    std_error: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p: float = math.nan


class GroupSummary(NamedTuple):
    """One group's estimates by name, and the statistics that go with them.

    `strengths` rank the estimates, where there is no room for all.
    """

    result: GroupResult
    estimates: dict[str, Estimate]
    strengths: dict[str, float]
    statistics: dict[str, Any]


@dataclass
class Summaries:
    """The summary of every group, for one formula and response. `table` has the rest."""

    table: str
    # What the estimates are, in the plural and as the label of an axis.
    title: str
    quantity: str
    formula: str = ""
    response: str = ""
    groups: list[GroupSummary] = field(default_factory=list)
    # The statistic that the estimates are, such as `proportion`, by which they are rounded.
    column: str = ""

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for group in self.groups for name in group.estimates))

    @property
    def has_mixed_references(self) -> bool:
        return have_mixed_references([group.result for group in self.groups])

    def strength(self, name: str) -> float:
        """An estimate's mean strength, which a few small groups cannot sway."""
        each = (group.strengths.get(name, 0.0) for group in self.groups)
        return sum(abs(value) for value in each if math.isfinite(value)) / len(self.groups)

    def strongest(self, names: Sequence[str], most: int) -> list[str]:
        """The `most` strongest of these estimates, in the order given."""
        kept = {*sorted(names, key=self.strength, reverse=True)[:most]}
        return [name for name in names if name in kept]


def have_mixed_references(results: Sequence[GroupResult]) -> bool:
    """Whether a level's coefficient is measured from different levels in different groups."""
    choices: set[tuple[str, frozenset[str]]] = set()
    for result in results:
        pairs = [text.partition("=")[::2] for text in result.coefficients.references]
        choices |= {(name, frozenset(v for n, v in pairs if n == name)) for name, _ in pairs}
    return len(choices) > len({name for name, _ in choices})


class SummaryRule(Protocol):
    """An analysis's rule for which few numbers stand for a group among many."""

    def of(self, groups: Sequence[GroupResult], standardized: bool) -> list[Summaries]:
        """The numbers of these groups, for each formula and response."""

    def of_batch(self, result: GroupResult, standardized: bool) -> Iterator[BatchSummary]:
        """The same numbers of a whole batch, as arrays."""


class ColumnSummary(NamedTuple):
    """A `SummaryRule` that is one `column` of a `table`.

    `name` makes each number's name from its row, as in "PC{component}". The `strength` column ranks
    the numbers, and is by default the column itself.
    """

    table: str
    column: str
    name: str
    title: str
    quantity: str
    strength: str = ""
    # The columns that hold the ends of a confidence interval, if there is one.
    interval: tuple[str, str] | None = None

    def of(self, groups: Sequence[GroupResult], standardized: bool) -> list[Summaries]:
        each = [*map(self._of, groups)]
        found = Summaries(self.table, self.title, self.quantity, groups=each, column=self.column)
        return [found] if found.names else []

    def of_batch(self, result: GroupResult, standardized: bool) -> Iterator[BatchSummary]:
        if names := [*map(self.name.format_map, result.first_rows(self.table))]:
            estimates = dict(zip(names, result.by_row(self.table, self.column)))
            subject = Subject(self.table, self.title, self.quantity, column=self.column)
            yield BatchSummary(subject, result, estimates, {}, {})

    def _of(self, group: GroupResult) -> GroupSummary:
        rows = {self.name.format_map(row): row for row in group.table(self.table).rows()}
        ends = dict(zip(("low", "high"), self.interval or ()))
        estimates = {
            name: Estimate(row[self.column], **{end: row[column] for end, column in ends.items()})
            for name, row in rows.items()
        }
        strengths = {name: row[self.strength or self.column] for name, row in rows.items()}
        return GroupSummary(group, estimates, strengths, {})


class CoefficientSummary(NamedTuple):
    """A `SummaryRule` that is each response's coefficients, and some `statistics` of its fit."""

    statistics: tuple[str, ...]
    # The table that has them.
    fit: str = "fit"

    def of(self, groups: Sequence[GroupResult], standardized: bool) -> list[Summaries]:
        found: dict[tuple[str, str], Summaries] = {}
        table = groups[0].name_of(CoefficientRows)
        quantity = "standardized estimate" if standardized else "estimate"
        for group in groups:
            for fit in group.fits:
                subject = group.formula, fit["response"]
                found.setdefault(subject, Summaries(table, "Coefficients", quantity, *subject))
                found[subject].groups.append(self._of(group, fit, standardized))
        return list(found.values())

    def of_batch(self, result: GroupResult, standardized: bool) -> Iterator[BatchSummary]:
        table = result.name_of(CoefficientRows)
        quantity = "standardized estimate" if standardized else "estimate"
        terms = [(row["response"], row["term"]) for row in result.first_rows(table)]
        values, p = (dict(zip(terms, result.by_row(table, name))) for name in ("estimate", "p"))
        if standardized:
            factors = (
                result.facts_at.standardizers
                if result.facts_at
                else result.coefficients.standardizers
            )
            values = {term: values[term] * factors[term] for term in terms if term in factors}
        for k, fit in enumerate(result.fits):
            of_response = [term for term in values if term[0] == fit["response"]]
            yield BatchSummary(
                Subject(table, "Coefficients", quantity, result.formula, fit["response"]),
                result,
                estimates={term[1]: values[term] for term in of_response},
                p_values={term[1]: p[term] for term in of_response},
                statistics={n: result.by_row(self.fit, n)[k] for n in self.statistics if n in fit},
            )

    def _of(self, group: GroupResult, fit: dict[str, Any], standardized: bool) -> GroupSummary:
        estimates, strengths, response = {}, {}, fit["response"]
        for row in group.table(group.name_of(CoefficientRows)).rows():
            term = row["term"]
            scale = group.coefficients.standardizers.get((response, term)) if standardized else 1.0
            if row["response"] == response and scale is not None:
                numbers = (scale * row[n] for n in ("estimate", "std_error", "ci_low", "ci_high"))
                estimates[term], strengths[term] = Estimate(*numbers)._replace(p=row["p"]), row["t"]
        statistics = {name: fit[name] for name in self.statistics if name in fit}
        return GroupSummary(group, estimates, strengths, statistics)


class PathSummary(NamedTuple):
    """A `SummaryRule` that is the coefficients at the best lambda of a `path`."""

    path: PathPlot

    def of(self, groups: Sequence[GroupResult], standardized: bool) -> list[Summaries]:
        path, responses = self.path, groups[0].head.responses
        title = f"Coefficients at the lambda of least {saved_criterion(groups[0], path)}"
        each_response = zip(*(split_by_response(group, path) for group in groups))
        return [
            Summaries(
                path.coefficients,
                title,
                "estimate",
                response=response if len(responses) > 1 else "",
                groups=[*map(self._at_best_lambda, results)],
            )
            for response, results in zip(responses, each_response)
        ]

    def of_batch(self, result: GroupResult, standardized: bool) -> Iterator[BatchSummary]:
        for found in self.of(result.split(), standardized):
            subject = Subject(found.table, found.title, found.quantity, response=found.response)
            for group in found.groups:
                estimates = {name: np.array([e.value]) for name, e in group.estimates.items()}
                statistics = {name: np.array([value]) for name, value in group.statistics.items()}
                yield BatchSummary(subject, group.result, estimates, {}, statistics)

    def _at_best_lambda(self, group: GroupResult) -> GroupSummary:
        criterion = saved_criterion(group, self.path)
        best = group.table(self.path.best).rows_where("criterion", criterion).rows()[0]
        rows = group.table(self.path.coefficients).rows_where("lambda", best["lambda"]).rows()
        return GroupSummary(
            group,
            estimates={row["term"]: Estimate(row["estimate"]) for row in rows},
            strengths={row["term"]: row["std_estimate"] for row in rows},
            statistics={n: best[n] for n in ("lambda", "r2", "rmse", "cv_mse") if n in best},
        )


def saved_criterion(group: GroupResult, path: PathPlot) -> str:
    """The criterion by which a saved model chooses its lambda."""
    return preferred_criterion(group.table(path.best)["criterion"])


def preferred_criterion(criteria: Collection[str]) -> str:
    """Cross-validation if it is among these criteria for lambda, and otherwise the first."""
    return "cv" if "cv" in criteria else next(iter(criteria))


def split_by_response(group: GroupResult, path: PathPlot) -> list[GroupResult]:
    """A result for each response, whose rows are equal runs of each of the path's tables."""
    responses = group.head.responses
    if len(responses) < 2:
        return [group]

    def rows_of(name: str, place: int) -> TidyTable:
        size = len(group.table(name)) // len(responses)
        run = group.table(name).take(slice(place * size, (place + 1) * size))
        return run.rows_where("response", responses[place])

    results = []
    for place, response in enumerate(responses):
        names = (path.trace, path.coefficients, path.best)
        tables: dict[str, Lazy] = {name: partial(rows_of, name, place) for name in names}
        head = replace(group.head, responses=(response,))
        results.append(replace(group, tables=tables, head=head))
    return results
