"""The report on many groups or windows: one head, and a line for each or their quantiles."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import counted, visible
from sscp_cli.core.remedy import Remedy
from sscp_cli.report.alignment import (
    Column,
    columns_of,
    finish_notes,
    number,
    on_the_point,
    rounded,
    star_notes,
    stars,
)
from sscp_cli.report.head import analysis_head, regression_head
from sscp_cli.report.section import Chapter, Section, title_of
from sscp_cli.report.tables import count_column
from sscp_cli.results.answer import Answer
from sscp_cli.results.distributions import Distribution
from sscp_cli.results.group import GroupResult
from sscp_cli.results.summaries import MIXED_REFERENCES, Estimate, Summaries, have_mixed_references
from sscp_cli.results.tidy import CoefficientRows, Finish, TidyTable

MOST_ESTIMATES = 30
_QUANTILES = {"min": 0, "5%": 0.05, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95, "max": 1}
_USUAL = ("response", "term", "estimate", "std_error", "t", "p", "ci_low", "ci_high", "vif")


def group_chapters(result: Answer, found: Sequence[Summaries]) -> Iterator[Chapter]:
    """One for each model and response, and then any further tables that were asked for."""
    for summaries in found:
        sections = [_lines(result, summaries)]
        head = _head([summary.result for summary in summaries.groups], summaries.response)
        yield Chapter(summaries.formula, head, sections, noun="regression")
    if result.groups[0].fits:
        yield Chapter("", [], list(_asked_for(result)), noun="set of tables")


def distribution_chapters(result: Answer, found: Sequence[Distribution]) -> Iterator[Chapter]:
    """One for each model and response."""
    for each in found:
        head = _head(each.results, each.subject.response)
        yield Chapter(each.subject.formula, head, [_quantiles(result, each)], noun="regression")


def _quantiles(result: Answer, found: Distribution) -> Section:
    """A row for each estimate, and then for each statistic."""
    first, subject = found.results[0], found.subject
    finish = first.table(subject.table).layout.finish
    rows = [*found.estimates.items(), *found.statistics.items()]
    columns = [
        Column.of("", [name for name, _ in rows]),
        Column.of("count", [len(values) for _, values in rows]),
    ]
    kinds = [subject.column] * len(found.estimates) + [*found.statistics]
    lines = [_quantile_cells(values, kind, finish) for (_, values), kind in zip(rows, kinds)]
    columns += map(Column, _QUANTILES, map(list, zip(*lines)))
    if found.p_values:
        alpha = first.head.alpha
        cells = [f"{(p < alpha).mean():.1%}" if len(p) else "" for p in found.p_values.values()]
        columns.append(Column(f"p<{alpha:g}", cells + [""] * len(found.statistics)))
    notes = [MIXED_REFERENCES] if have_mixed_references(found.results) else []
    hint = (
        f"{Remedy('--format', 'csv')} or -o FILE.parquet gives every {found.noun}, with all that "
        f"was asked for. --table chooses among: {', '.join(result)}."
    )
    title = f"{subject.title}, as distributed over {counted(found.count, found.noun)}"
    return Section(
        subject.table, title, columns, notes=notes, hints=[hint], footer=len(found.statistics)
    )


def _quantile_cells(values: Array, statistic: str, finish: Finish) -> list[str]:
    if statistic in ("n", "clusters") and len(values):
        return [f"{count:.0f}" for count in np.quantile(values, [*_QUANTILES.values()])]
    quantiles = np.quantile(values if len(values) else [np.nan], [*_QUANTILES.values()])
    return [_cell(value, statistic, 4, finish) for value in quantiles.tolist()]


def _head(groups: Sequence[GroupResult], response: str) -> list[str]:
    """The head of a single group, without what differs from one to the next."""
    first, facts = groups[0], groups[0].coefficients
    references = dict.fromkeys(name for group in groups for name in group.coefficients.references)
    errors = replace(facts.errors, size="")
    shared = replace(
        first,
        sizes=[math.nan],
        rows_used=replace(first.rows_used, absorbed={}),
        coefficients=replace(facts, references=tuple(references), errors=errors),
    )
    if first.fits:
        fit = next(fit for fit in first.fits if fit["response"] == response)
        lines = regression_head(shared, fit)
    else:
        lines = analysis_head(shared)
    effects = first.rows_used.absorbed
    absorbed = [f"Absorbed: {', '.join(effects)}"] if effects else []
    return [*lines[:1], *_left_out(groups), *absorbed, *lines[1:]] if lines else []


def _left_out(groups: Sequence[GroupResult]) -> Iterator[str]:
    if dropped := groups[0].rows_used.dropped:
        where = " in the whole table" if groups[0].rows_used.is_partial else ""
        yield f"Rows left out: {dropped:,} with missing or unusable values{where}"
    if most := max(group.rows_used.singletons for group in groups):
        yield f"Singletons left out: up to {most:,} in one fit"


def _lines(result: Answer, summaries: Summaries) -> Section:
    lines, every = summaries.groups, summaries.names
    groups, names = (
        [summary.result for summary in lines],
        summaries.strongest(every, MOST_ESTIMATES),
    )
    columns = [
        Column.of(key, [group.key[i] for group in groups]) for i, key in enumerate(result.by)
    ]
    columns.append(Column.of("n", [group.n for group in groups]))
    finishes = [group.table(summaries.table).layout.finish for group in groups]
    finish, notes = finishes[0], finish_notes(finishes)
    for name in names:
        estimates = [summary.estimates.get(name, Estimate()) for summary in lines]
        cells = [
            _cell(estimate.value, summaries.column, 5, finish) + stars(estimate.p, finish)
            for estimate in estimates
        ]
        columns.append(Column(visible(name), on_the_point(cells)))
        if groups[0].fits:
            cells = [_cell(estimate.std_error, "", 3, finish) for estimate in estimates]
            columns.append(Column("se", on_the_point(cells)))
    for name in lines[0].statistics:
        cells = [_cell(summary.statistics[name], name, 5, finish) for summary in lines]
        columns.append(Column(name, on_the_point(cells)))
    if len(names) < len(every):
        notes.append(f"These are the strongest {len(names)} of {len(every):,}.")
    if summaries.has_mixed_references:
        notes.append(MIXED_REFERENCES)
    noun = "window" if groups[0].rows_used.window else "group"
    title = f"{summaries.title}, for each of {counted(len(groups), noun)}"
    hint = f"--table NAME gives each {noun} in full: {', '.join(result)}."
    return Section(
        summaries.table,
        title,
        columns,
        labels=len(result.by),
        notes=notes,
        hints=[hint],
        keeps_end=True,
    )


def _cell(value: float, column: str, usual_digits: int, finish: Finish) -> str:
    if finish.digits:
        return rounded(value, column, finish.digits)
    return number(value, column, usual_digits)


def _asked_for(result: Answer) -> Iterator[Section]:
    """Tests, estimates and the like, with the rows of every group in one table."""
    leading = len(result.by) + (1 if result.groups[0].formula else 0)
    name = result.groups[0].name_of(CoefficientRows)
    usual = (*_USUAL, count_column(result.groups[0].table(name)))
    if {*result.groups[0].table(name).columns} - {*usual}:
        columns = [*result[name].columns.items()]
        more = [(n, cells) for n, cells in columns[leading:] if n not in usual[2:]]
        table = TidyTable(dict(columns[:leading] + more), result.groups[0].table(name).layout)
        yield Section(name, "More on each coefficient", columns_of(table), labels=leading + 2)
    for name in result:
        if name not in result.presentation.routine and len(table := result[name]):
            title, notes = title_of(name, table), star_notes(table)
            yield Section(name, title, columns_of(table), labels=leading + 1, notes=notes)
