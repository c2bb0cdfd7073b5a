"""The sentences that open a report: what was fitted, to which rows, and how."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sscp_cli.core.errors import counted
from sscp_cli.results.group import GroupResult
from sscp_cli.results.head import CoefficientFacts, RowsUsed

MOST_NAMES = 8


def analysis_head(group: GroupResult) -> list[str]:
    """The opening sentences for a result that has no chapter for each response."""
    head, opening = group.head, group.head.title
    if not opening:
        return []
    if head.responses:
        opening += f" of {join_names(head.responses)}"
    if head.controls:
        opening += f", holding constant {join_names(head.controls)}"
    return [
        opening,
        *_rows_lines(group),
        *data_lines(group),
        *_absorbed_lines(group.rows_used),
        *head.remarks,
    ]


def regression_head(group: GroupResult, fit: Mapping[str, Any]) -> list[str]:
    """The opening sentences for one of the group's `fits`."""
    head, facts = group.head, group.coefficients
    terms = join_names(head.terms) or ("a constant" if facts.intercept else "nothing")
    if facts.selected:
        terms = "the terms that were selected"
    errors = facts.errors.text(facts.errors.size, facts.errors.correction)
    return [
        f"{head.title} of {fit['response']} on {terms}",
        *_rows_lines(group),
        *data_lines(group),
        *_absorbed_lines(group.rows_used),
        *_grouping_lines(head.groupings),
        *instrument_lines(facts),
        f"Standard errors: {errors}; {100 * (1 - head.alpha):.10g}% confidence intervals",
        *reference_lines(facts.references),
        *r_squared_lines(group, fit),
        *head.remarks,
    ]


def join_names(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMES:,} more" if len(names) > MOST_NAMES else ""
    return ", ".join(names[:MOST_NAMES]) + more


def data_lines(group: GroupResult) -> Iterator[str]:
    """How the rows were chosen, weighted, rescaled and held out."""
    used = group.rows_used
    if used.where:
        yield f"Filter: {used.where}"
    if used.window:
        yield f"Windows: {used.window}, up to and including the value shown"
    if used.small_groups:
        yield f"Left out: {used.small_groups}"
    if used.weight:
        yield f"Weights: {used.weight}"
    if used.freq:
        yield f"Frequency weights: {used.freq}"
    if used.within:
        yield f"Absorbed: the mean of each group of {join_names(used.within)}"
    if group.coefficients.scaling:
        yield f"Estimates are for {group.coefficients.scaling} predictors"
    if used.fold_groups:
        groups = f"{counted(used.folds, 'group')} of {join_names(used.fold_groups)}"
        yield f"Cross-validation: each of {groups} is left out in turn; the fit pools them"
    elif used.folds:
        yield f"Cross-validation: {used.folds:,} folds"


def instrument_lines(facts: CoefficientFacts) -> Iterator[str]:
    if facts.endogenous:
        endogenous, instruments = join_names(facts.endogenous), join_names(facts.instruments)
        yield f"Endogenous: {endogenous}; instruments: {instruments}"


def reference_lines(references: Sequence[str]) -> Iterator[str]:
    if references:
        yield f"Reference levels: {join_names(references)}"


def r_squared_lines(group: GroupResult, fit: Mapping[str, Any]) -> Iterator[str]:
    if "r2_within" in fit:
        yield "R-squared: r2 is overall, with the absorbed effects; r2_within is net of them"
    elif group.rows_used.within:
        yield "R-squared: r2 is within the groups"
    elif not group.coefficients.intercept and "r2" in fit:
        yield "No intercept, so R-squared is measured about zero, not about the mean"


def _rows_lines(group: GroupResult) -> Iterator[str]:
    used = group.rows_used
    if math.isnan(group.n):
        return
    left_out = []
    if used.dropped:
        where = " in all groups" if group.key else ""
        if used.is_partial:
            where = " in the whole table"
        left_out.append(f"{used.dropped:,} with missing or unusable values{where}")
    if used.singletons:
        left_out.append(counted(used.singletons, "singleton"))
    count = f"Rows used: {group.n:,.0f}"
    if used.most_in_a_pair is not None:
        up_to = f" to {used.most_in_a_pair:,.0f}" if used.most_in_a_pair > group.n else ""
        count += f"{up_to} for each pair"
    yield f"{count} (left out: {'; '.join(left_out)})" if left_out else count


def _absorbed_lines(used: RowsUsed) -> Iterator[str]:
    if used.absorbed:
        effects = (f"{name} ({counted(count, 'level')})" for name, count in used.absorbed.items())
        yield f"Absorbed: {', '.join(effects)}"


def _grouping_lines(groupings: Mapping[str, int]) -> Iterator[str]:
    if groupings:
        each = (f"{name} ({counted(n, 'level')})" if n else name for name, n in groupings.items())
        yield f"Random effects: {', '.join(each)}"
