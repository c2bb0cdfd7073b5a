"""The sentences that open a report: what was fitted, to which rows, and how."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sscp_cli.core.errors import counted
from sscp_cli.results.about import About
from sscp_cli.results.answer import Part

MOST_NAMES = 8


def analysis_head(part: Part) -> list[str]:
    """For any analysis but a regression."""
    about, opening = part.about, part.about.title
    if not opening:
        return []
    if about.responses:
        opening += f" of {joined(about.responses)}"
    if about.controls:
        opening += f", holding constant {joined(about.controls)}"
    return [opening, *_rows(part), *data_lines(about), *_absorbed(about), *about.remarks]


def regression_head(part: Part, fit: Mapping[str, Any]) -> list[str]:
    """`fit` is one of the part's `fits`."""
    about = part.about
    terms = joined(about.terms) or ("a constant" if about.intercept else "nothing")
    if about.selected:
        terms = "the terms that were selected"
    return [
        f"{about.title} of {fit['response']} on {terms}",
        *_rows(part),
        *data_lines(about),
        *_absorbed(about),
        *instrument_lines(about),
        f"Standard errors: {standard_errors(about, fit)}; {level(about)} confidence intervals",
        *reference_lines(about.references),
        *r_squared_lines(about, fit),
        *about.remarks,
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
    if "clusters" not in fit:
        return f"clustered by {' and '.join(about.clusters)}"
    count = counted(fit["clusters"], "cluster")
    if len(about.clusters) > 1:
        count += " in the smaller"
    if "cluster_type" in fit:
        count += f", {fit['cluster_type'].upper()}"
    return f"clustered by {' and '.join(about.clusters)} ({count})"


def data_lines(about: About) -> Iterator[str]:
    """How the rows were chosen, weighted, rescaled and held out."""
    if about.where:
        yield f"Filter: {about.where}"
    if about.window:
        yield f"Windows: {about.window}, up to and including the value shown"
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


def _rows(part: Part) -> Iterator[str]:
    about = part.about
    if math.isnan(about.rows):
        return
    left_out = []
    if about.dropped:
        where = " in all groups" if part.key else ""
        if about.is_partial:
            where = " in the whole table"
        left_out.append(f"{about.dropped:,} with missing or unusable values{where}")
    if about.singletons:
        left_out.append(counted(about.singletons, "singleton"))
    used = f"Rows used: {about.rows:,.0f}"
    yield f"{used} (left out: {'; '.join(left_out)})" if left_out else used


def _absorbed(about: About) -> Iterator[str]:
    if about.absorbed:
        effects = (f"{name} ({counted(count, 'level')})" for name, count in about.absorbed.items())
        yield f"Absorbed: {', '.join(effects)}"
