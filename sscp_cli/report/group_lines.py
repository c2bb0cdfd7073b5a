"""The report on many groups or windows: one head, and a line for each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sscp_cli.core.errors import counted, visible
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
from sscp_cli.report.summaries import MIXED_REFERENCES, Estimate, Summaries
from sscp_cli.results.answer import Answer, Part
from sscp_cli.results.kinds import CoefficientRows
from sscp_cli.results.plots import CoefficientPlot
from sscp_cli.results.tidy import Finish, TidyTable

MOST_ESTIMATES = 30
_USUAL = ("response", "term", "estimate", "std_error", "t", "p", "ci_low", "ci_high", "vif")


def group_chapters(result: Answer, found: Sequence[Summaries]) -> Iterator[Chapter]:
    """One for each model and response, and then any further tables that were asked for."""
    for summaries in found:
        sections = [_lines(result, summaries)]
        yield Chapter(summaries.model, _head(summaries), sections, noun="regression")
    if isinstance(result.presentation.plot, CoefficientPlot):
        yield Chapter("", [], list(_asked_for(result)), noun="set of tables")


def _head(summaries: Summaries) -> list[str]:
    """That of a single group, without what differs from one to the next."""
    parts = [group.part for group in summaries.groups]
    first = parts[0]
    about = replace(
        first.about,
        rows=math.nan,
        absorbed={},
        references=tuple(dict.fromkeys(r for part in parts for r in part.about.references)),
    )
    shared = replace(first, about=about)
    if first.fits:
        fit = next(fit for fit in first.fits if fit["response"] == summaries.response)
        opening, *rest = regression_head(shared, {k: v for k, v in fit.items() if k != "clusters"})
    else:
        opening, *rest = analysis_head(shared)
    absorbed = [f"Absorbed: {', '.join(first.about.absorbed)}"] if first.about.absorbed else []
    return [opening, *_left_out(parts), *absorbed, *rest]


def _left_out(parts: Sequence[Part]) -> Iterator[str]:
    if dropped := parts[0].about.dropped:
        where = " in the whole table" if parts[0].about.is_partial else ""
        yield f"Rows left out: {dropped:,} with missing or unusable values{where}"
    if most := max(part.about.singletons for part in parts):
        yield f"Singletons left out: up to {most:,} in one fit"


def _lines(result: Answer, summaries: Summaries) -> Section:
    groups, every = summaries.groups, summaries.names
    parts, names = [group.part for group in groups], summaries.strongest(every, MOST_ESTIMATES)
    columns = [Column.of(key, [part.key[i] for part in parts]) for i, key in enumerate(result.by)]
    columns.append(Column.of("n", [part.about.rows for part in parts]))
    finishes = [part.table(summaries.table).layout.finish for part in parts]
    finish, notes = finishes[0], finish_notes(finishes)
    for name in names:
        estimates = [group.estimates.get(name, Estimate()) for group in groups]
        cells = [_cell(own.value, "", 5, finish) + stars(own.p, finish) for own in estimates]
        columns.append(Column(visible(name), on_the_point(cells)))
        if parts[0].fits:
            cells = [_cell(own.std_error, "", 3, finish) for own in estimates]
            columns.append(Column("se", on_the_point(cells)))
    for name in groups[0].statistics:
        cells = [_cell(group.statistics[name], name, 5, finish) for group in groups]
        columns.append(Column(name, on_the_point(cells)))
    if len(names) < len(every):
        notes.append(f"These are the strongest {len(names)} of {len(every):,}.")
    if summaries.has_mixed_references:
        notes.append(MIXED_REFERENCES)
    noun = "window" if parts[0].about.window else "group"
    title = f"{summaries.title}, for each of {counted(len(parts), noun)}"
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
    leading = len(result.by) + (1 if result.parts[0].model else 0)
    name = result.parts[0].name_of(CoefficientRows)
    if {*result.parts[0].table(name).columns} - {*_USUAL}:
        columns = [*result[name].columns.items()]
        more = [(n, cells) for n, cells in columns[leading:] if n not in _USUAL[2:]]
        table = TidyTable(dict(columns[:leading] + more), result.parts[0].table(name).layout)
        yield Section(name, "More on each coefficient", columns_of(table), labels=leading + 2)
    for name in result:
        if name not in result.presentation.routine and len(table := result[name]):
            title, notes = title_of(name, table), star_notes(table)
            yield Section(name, title, columns_of(table), labels=leading + 1, notes=notes)
