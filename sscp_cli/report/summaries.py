"""Each group's result in a few numbers, for a report or a plot of many groups or windows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sscp_cli.report.path import by_response
from sscp_cli.results.answer import Answer, Headline, Part
from sscp_cli.results.kinds import CoefficientRows
from sscp_cli.results.plots import (
    CoefficientPlot,
    ComponentsPlot,
    FactorsPlot,
    MatrixPlot,
    PathPlot,
)

# More groups than this get a line each in a report, and a point each in a plot.
MOST_IN_FULL = 12
_FIT = ("clusters", "r2", "r2_within", "rmse", "cv_mse")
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

    part: Part
    estimates: dict[str, Estimate]
    strengths: dict[str, float]
    statistics: dict[str, Any]


@dataclass
class Summaries:
    """Those of every group, for one model and response. `table` is the one that has the rest."""

    table: str
    # What the estimates are, in the plural and as the label of an axis.
    title: str
    quantity: str
    model: str = ""
    response: str = ""
    groups: list[GroupSummary] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for group in self.groups for name in group.estimates))

    @property
    def has_mixed_references(self) -> bool:
        """Whether a level's coefficient is measured from different levels in different groups."""
        choices: set[tuple[str, frozenset[str]]] = set()
        for group in self.groups:
            pairs = [text.partition("=")[::2] for text in group.part.about.references]
            choices |= {(name, frozenset(v for n, v in pairs if n == name)) for name, _ in pairs}
        return len(choices) > len({name for name, _ in choices})

    def strength(self, name: str) -> float:
        """The mean over the groups, which a few small ones cannot sway as they would a maximum."""
        each = (group.strengths.get(name, 0.0) for group in self.groups)
        return sum(abs(own) for own in each if math.isfinite(own)) / len(self.groups)

    def strongest(self, names: Sequence[str], most: int) -> list[str]:
        """In the order given."""
        kept = {*sorted(names, key=self.strength, reverse=True)[:most]}
        return [name for name in names if name in kept]


def summaries_of(result: Answer, standardized: bool = False) -> list[Summaries]:
    """Nothing if there are few enough groups to show each in full, or no way to sum one up."""
    parts = [part for part in result.parts if part.key]
    count = len({part.key for part in parts})
    if count <= (1 if parts and parts[0].about.window else MOST_IN_FULL):
        return []
    if headline := result.presentation.headline:
        groups = [_headline(part, headline) for part in parts]
        return [Summaries(headline.table, headline.title, headline.column, groups=groups)]
    match plot := result.presentation.plot:
        case CoefficientPlot():
            return _regressions(parts, standardized)
        case MatrixPlot():
            quantity = "covariance" if plot.covariance else "correlation"
            pairs = [_pairs(part, plot) for part in parts]
            found = Summaries(plot.pairs, f"{quantity.capitalize()}s", quantity, groups=pairs)
            return [found] if found.names else []
        case ComponentsPlot():
            shares = [_shares(part, plot) for part in parts]
            return [Summaries(plot.eigenvalues, "Shares of the variance", "share", groups=shares)]
        case FactorsPlot():
            shares = [_factor_shares(part, plot) for part in parts]
            return [Summaries(plot.variance, "Shares of the variance", "share", groups=shares)]
        case PathPlot() if plot.best in parts[0].tables:
            return _paths(parts, plot)
    return []


def _headline(part: Part, headline: Headline) -> GroupSummary:
    rows, column = part.table(headline.table).rows(), headline.column
    values = {f"{column}{row.get(headline.named_by, '')}": row[column] for row in rows}
    return GroupSummary(part, {name: Estimate(value) for name, value in values.items()}, values, {})


def _regressions(parts: Sequence[Part], standardized: bool) -> list[Summaries]:
    found: dict[tuple[str, str], Summaries] = {}
    name = parts[0].name_of(CoefficientRows)
    quantity = "standardized estimate" if standardized else "estimate"
    for part in parts:
        for fit in part.fits:
            subject = part.model, fit["response"]
            own = found.setdefault(subject, Summaries(name, "Coefficients", quantity, *subject))
            rows = list(_coefficients(part, fit["response"], standardized))
            statistics = {n: fit[n] for n in _FIT if n in fit}
            estimates = {term: estimate for term, estimate, _ in rows}
            own.groups.append(
                GroupSummary(part, estimates, {term: t for term, _, t in rows}, statistics)
            )
    return list(found.values())


def _coefficients(
    part: Part, response: str, standardized: bool
) -> Iterator[tuple[str, Estimate, float]]:
    """Each term, with its estimate and t."""
    for row in part.table(part.name_of(CoefficientRows)).rows():
        scale = part.about.standardizers.get((response, row["term"])) if standardized else 1.0
        if row["response"] == response and scale is not None:
            numbers = (scale * row[name] for name in ("estimate", "std_error", "ci_low", "ci_high"))
            yield row["term"], Estimate(*numbers)._replace(p=row["p"]), row["t"]


def _pairs(part: Part, plot: MatrixPlot) -> GroupSummary:
    rows = {f"{row['a']}, {row['b']}": row for row in part.table(plot.pairs).rows()}
    estimates = {
        name: Estimate(row["cov"])
        if plot.covariance
        else Estimate(row["r"], low=row["ci_low"], high=row["ci_high"])
        for name, row in rows.items()
    }
    return GroupSummary(part, estimates, {name: row["r"] for name, row in rows.items()}, {})


def _shares(part: Part, plot: ComponentsPlot) -> GroupSummary:
    table = part.table(plot.eigenvalues)
    shares = {f"PC{i}": share for i, share in zip(table["component"], table["proportion"])}
    return GroupSummary(part, {name: Estimate(share) for name, share in shares.items()}, shares, {})


def _factor_shares(part: Part, plot: FactorsPlot) -> GroupSummary:
    table = part.table(plot.variance)
    shares = dict(zip(table["factor"], table["proportion"]))
    return GroupSummary(part, {name: Estimate(share) for name, share in shares.items()}, shares, {})


def _paths(parts: Sequence[Part], plot: PathPlot) -> list[Summaries]:
    title = f"Coefficients at the lambda of least {saved_criterion(parts[0], plot)}"
    responses = parts[0].about.responses
    return [
        Summaries(
            plot.coefficients,
            title,
            "estimate",
            response=response if len(responses) > 1 else "",
            groups=[_at_best_lambda(part, plot) for part in own],
        )
        for response, own in zip(responses, zip(*(by_response(part, plot) for part in parts)))
    ]


def saved_criterion(part: Part, plot: PathPlot) -> str:
    """The one that a saved model goes by."""
    criteria = part.table(plot.best)["criterion"]
    return "cv" if "cv" in criteria else criteria[0]


def _at_best_lambda(part: Part, plot: PathPlot) -> GroupSummary:
    criterion = saved_criterion(part, plot)
    best = next(row for row in part.table(plot.best).rows() if row["criterion"] == criterion)
    rows = [row for row in part.table(plot.coefficients).rows() if row["lambda"] == best["lambda"]]
    return GroupSummary(
        part,
        estimates={row["term"]: Estimate(row["estimate"]) for row in rows},
        strengths={row["term"]: row["std_estimate"] for row in rows},
        statistics={
            name: best[name] for name in ("lambda", "r2", "rmse", "cv_mse") if name in best
        },
    )
