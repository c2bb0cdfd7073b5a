"""Several regressions side by side, as journals print them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from sscp_cli.core.errors import counted, visible
from sscp_cli.report import head
from sscp_cli.report.alignment import Column, number, on_the_point
from sscp_cli.report.section import Section, rows_where
from sscp_cli.results.answer import Part
from sscp_cli.results.kinds import CoefficientRows
from sscp_cli.results.tidy import TidyTable

# For each term of a model, its estimate and standard error as they are printed.
Cells = dict[str, tuple[str, str]]
DIGITS = 4
_STATISTICS = {
    "n": "n",
    "r2": "R-squared",
    "r2_within": "Within R-squared",
    "cv_mse": "Cross-validated MSE",
}


class Regression(NamedTuple):
    """One column of the comparison: its label, such as (1), and its row of the fit table."""

    label: str
    part: Part
    fit: dict[str, Any]

    def coefficients(self) -> TidyTable:
        table = self.part.table(self.part.name_of(CoefficientRows))
        return rows_where(table, "response", self.fit["response"])


def regressions_of(parts: Sequence[Part], labels: dict[tuple[str, str], str]) -> list[Regression]:
    """`labels` gains any new model, so that each has the same number in every group."""
    return [
        Regression(
            labels.setdefault((part.model, fit["response"]), f"({len(labels) + 1})"), part, fit
        )
        for part in parts
        for fit in part.fits
    ]


def comparison_head(regressions: Sequence[Regression]) -> list[str]:
    abouts = [regression.part.about for regression in regressions]
    references = dict.fromkeys(name for about in abouts for name in about.references)
    return [
        *map(_described, regressions),
        *head.data_lines(abouts[0]),
        *head.reference_lines(list(references)),
    ]


def _described(regression: Regression) -> str:
    part, remarks = regression.part, list(head.instrument_lines(regression.part.about))
    if part.about.selected:
        remarks.append("Terms were selected from these")
    if alone := part.about.singletons:
        remarks.append(f"{counted(alone, 'singleton')} left out")
    if not part.about.intercept and "r2_within" not in regression.fit:
        remarks.append("R-squared is measured about zero")
    return ". ".join([f"{regression.label} {part.model}", *remarks])


def comparison_section(name: str, regressions: Sequence[Regression]) -> Section:
    found = _spelled_alike(regressions)
    terms = list(dict.fromkeys(term for own in found for term in own))
    footer = dict(_footer(regressions))
    names = [cell for term in terms for cell in (term, "")]
    columns = [Column.of("", [*names, *footer])]
    for place, (regression, own) in enumerate(zip(regressions, found)):
        cells = on_the_point([cell for term in terms for cell in own.get(term, ("", ""))])
        below = [visible(row[place]) for row in footer.values()]
        title = visible(f"{regression.label} {regression.fit['response']}")
        columns.append(Column(title, [*cells, *below]))
    kinds = dict.fromkeys(_kind_of_errors(each) for each in regressions)
    note = f"Standard errors in parentheses: {'; '.join(kinds)}."
    return Section(name, "Coefficients", columns, footer=len(footer), notes=[note])


def _kind_of_errors(regression: Regression) -> str:
    about = regression.part.about
    if regression.fit["vcov"] == "cluster":
        kind = regression.fit.get("cluster_type")
        correction = f" ({kind.upper()})" if kind else ""
        return f"clustered by {' and '.join(about.clusters)}{correction}"
    return head.standard_errors(about, regression.fit)


def _cells(regression: Regression) -> Cells:
    return {
        row["term"]: (_rounded(row["estimate"]), f"({_rounded(row['std_error'])})")
        for row in regression.coefficients().rows()
    }


def _spelled_alike(regressions: Sequence[Regression]) -> list[Cells]:
    """With each product named as the first model to have it does, so b*a shares the row of a*b."""
    spellings: dict[Hashable, str] = {}
    alike = []
    for regression in regressions:
        own, products = _cells(regression), regression.part.about.products
        names = [spellings.setdefault(products.get(term, term), term) for term in own]
        alike.append(dict(zip(names, own.values())) if len({*names}) == len(own) else own)
    return alike


def _rounded(value: float) -> str:
    """With trailing zeros kept, so that every number shows the same precision."""
    if math.isfinite(value) and 0 < abs(value) < 10 ** (DIGITS - 1):
        return f"{value:#.{DIGITS}g}".rstrip(".")
    return number(value, digits=DIGITS)


def _footer(regressions: Sequence[Regression]) -> Iterator[tuple[str, list[str]]]:
    fits = [regression.fit for regression in regressions]
    for name, label in _STATISTICS.items():
        if any(name in fit for fit in fits):
            yield label, [number(fit[name], name) if name in fit else "" for fit in fits]
    absorbed = [(*r.part.about.absorbed, *r.part.about.within) for r in regressions]
    for effect in dict.fromkeys(name for own in absorbed for name in own):
        yield f"Absorbed: {effect}", ["yes" if effect in own else "no" for own in absorbed]
    kinds = {"iid": "classical", "cluster": "clustered"}
    yield "Standard errors", [kinds.get(fit["vcov"], fit["vcov"].upper()) for fit in fits]
    if any("clusters" in fit for fit in fits):
        yield "Clusters", [str(fit.get("clusters", "")) for fit in fits]
