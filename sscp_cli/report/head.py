"""The sentences that open a report: what was fitted, to which rows, and how."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sscp_cli.core.errors import counted
from sscp_cli.results.result import About, Part, Result

MOST_NAMES = 8
_ANALYSES = {
    "ridge-trace": "Ridge regression",
    "lasso": "Lasso or elastic net",
    "pca": "Principal components",
    "discrim": "Discriminant analysis",
    "corr": "Pearson correlations",
}


def analysis_head(result: Result, part: Part) -> list[str]:
    """For any analysis but a regression."""
    if result.command not in _ANALYSES:
        return []
    about = part.about
    is_covariance = (result.command, result.variant) == ("corr", "cov")
    name = "Sample covariances" if is_covariance else _ANALYSES[result.command]
    if about.terms and result.command == "corr":
        name += f", holding constant {joined(about.terms)}"
    response = f" of {joined(about.responses)}" if about.responses else ""
    return [name + response, *_rows(part), *data_lines(about), *_absorbed(part)]


def regression_head(part: Part, fit: Mapping[str, Any]) -> list[str]:
    """`fit` is the row of the fit table for one response."""
    about = part.about
    method = "Two-stage least squares" if about.endogenous else "Linear regression"
    terms = joined(about.terms) or ("a constant" if about.intercept else "nothing")
    if "selection" in part.tables:
        terms = "the terms that were selected"
    return [
        f"{method} of {fit['response']} on {terms}",
        *_rows(part),
        *data_lines(about),
        *_absorbed(part),
        *instrument_lines(about),
        f"Standard errors: {standard_errors(about, fit)}; {level(about)} confidence intervals",
        *reference_lines(about.references),
        *r_squared_lines(about, fit),
    ]


def joined(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMES:,} more" if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + more


def level(about: About) -> str:
    return f"{100 * (1 - about.alpha):.10g}%"


def standard_errors(about: About, fit: Mapping[str, Any]) -> str:
    if fit["vcov"] == "iid":
        return "classical (iid)"
    if fit["vcov"] != "cluster":
        return f"heteroskedasticity-robust ({fit['vcov'].upper()})"
    count = counted(fit["clusters"], "cluster") + " in the smaller" * (len(about.clusters) > 1)
    return f"clustered by {' and '.join(about.clusters)} ({count})"


def data_lines(about: About) -> Iterator[str]:
    """How the rows were chosen, weighted, rescaled and held out."""
    if about.where:
        yield f"Filter: {about.where}"
    if about.weight:
        yield f"Weights: {about.weight}"
    if about.freq:
        yield f"Frequency weights: {about.freq}"
    if about.within:
        yield f"Absorbed: the mean of each group of {joined(about.within)}"
    if about.scaling:
        yield f"Estimates are for {about.scaling} predictors"
    if about.fold_groups:
        groups = f"{counted(about.folds, 'group')} of {joined(about.fold_groups)}"
        yield f"Cross-validation: each of {groups} is left out in turn; the fit pools them"
    elif about.folds:
        yield f"Cross-validation: {about.folds:,} folds"


def instrument_lines(about: About) -> Iterator[str]:
    if about.endogenous:
        yield f"Endogenous: {joined(about.endogenous)}; instruments: {joined(about.instruments)}"


def reference_lines(references: Sequence[str]) -> Iterator[str]:
    if references:
        yield f"Reference levels: {joined(references)}"


def r_squared_lines(about: About, fit: Mapping[str, Any]) -> Iterator[str]:
    if "r2_within" in fit:
        yield "R-squared: r2 is overall, with the absorbed effects; r2_within is net of them"
    elif about.within:
        yield "R-squared: r2 is within the groups"
    elif not about.intercept:
        yield "No intercept, so R-squared is measured about zero, not about the mean"


def singletons(part: Part) -> int:
    """How many rows were left out for being alone in a level of an absorbed effect."""
    return sum(part.table("absorbed")["singletons"]) if "absorbed" in part.tables else 0


def _rows(part: Part) -> Iterator[str]:
    about = part.about
    rows = sum(part.table("classes")["n"]) if "classes" in part.tables else about.rows
    if math.isnan(rows):
        return
    left_out = []
    if about.dropped:
        where = " in all groups" * bool(part.key)
        left_out.append(f"{about.dropped:,} with missing or unusable values{where}")
    if alone := singletons(part):
        left_out.append(counted(alone, "singleton"))
    yield f"Rows used: {rows:,.0f}" + f" (left out: {'; '.join(left_out)})" * bool(left_out)


def _absorbed(part: Part) -> Iterator[str]:
    if "absorbed" in part.tables:
        rows = part.table("absorbed").rows()
        effects = (f"{row['effect']} ({counted(row['levels'], 'level')})" for row in rows)
        yield f"Absorbed: {', '.join(effects)}"
