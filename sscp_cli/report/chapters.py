"""Which tables a report shows, and in what order, whatever its format."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from sscp_cli.report.alignment import Screen
from sscp_cli.report.coefficients import extra_sections
from sscp_cli.report.comparison import (
    Regression,
    comparison_head,
    comparison_section,
    regressions_of,
)
from sscp_cli.report.group_lines import group_chapters
from sscp_cli.report.head import analysis_head, regression_head
from sscp_cli.report.section import Chapter, Section, rows_where
from sscp_cli.report.summaries import summaries_of
from sscp_cli.report.tables import overview_sections, table_sections
from sscp_cli.results.answer import Answer, Part
from sscp_cli.results.kinds import CoefficientRows


def chapters_of(result: Answer, screen: Screen, only: str | None = None) -> Iterator[Chapter]:
    """Every table, or `only` the one of that name. Many groups are otherwise cut to a line each."""
    overall = replace(result, parts=[part for part in result.parts if part.is_overall])
    groups = replace(result, parts=[part for part in result.parts if not part.is_overall])
    chapters = chain(_analyses(overall, screen, only), _groups(groups, screen, only))
    return (chapter for chapter in chapters if chapter.sections)


def _groups(result: Answer, screen: Screen, only: str | None) -> Iterator[Chapter]:
    if only is None and (summaries := summaries_of(result)):
        return group_chapters(result, summaries)
    if not any(part.fits for part in result.parts):
        return _analyses(result, screen, only)
    first = result.parts[0]
    if first.model and only in (None, first.name_of(CoefficientRows)):
        return _comparisons(result, screen, only)
    return _regressions(result, screen, only)


def _heading(result: Answer, part: Part) -> str:
    return "; ".join(filter(None, (part.model, result.heading(part))))


def _analyses(result: Answer, screen: Screen, only: str | None) -> Iterator[Chapter]:
    for part in result.parts:
        if only is None:
            names = [name for name in part.tables if name not in result.presentation.on_request]
            sections = [s for n in names for s in overview_sections(n, part.table(n), screen)]
            yield Chapter(_heading(result, part), analysis_head(part), sections)
        elif only in part.tables:
            sections = list(table_sections(only, part.table(only), screen))
            yield Chapter(_heading(result, part), [], sections)


def _regressions(result: Answer, screen: Screen, only: str | None) -> Iterator[Chapter]:
    for part in result.parts:
        names = [name for name in part.tables if only in (None, name)]
        heading = _heading(result, part)
        for fit in part.fits:
            sections = list(_response_sections(part, fit["response"], names, screen))
            if sections and "response" in part.table(names[0]).columns:
                sections[0].title += f" for {fit['response']}"
            head = regression_head(part, fit) if part.name_of(CoefficientRows) in names else []
            yield Chapter(heading, head, sections, noun="group" if part.model else "regression")


def _response_sections(
    part: Part, response: str, names: Sequence[str], screen: Screen
) -> Iterator[Section]:
    """A table that is the same for every response comes once, with the last."""
    for name in names:
        table = part.table(name)
        if "response" in table.columns:
            table = rows_where(table, "response", response)
        elif response != part.fits[-1]["response"]:
            continue
        if len(table) or isinstance(table.layout.kind, CoefficientRows):
            yield from table_sections(name, table, screen)


def _comparisons(result: Answer, screen: Screen, only: str | None) -> Iterator[Chapter]:
    groups: dict[tuple[str, ...], list[Part]] = {}
    for part in result.parts:
        groups.setdefault(part.key, []).append(part)
    labels: dict[tuple[str, str], str] = {}
    for parts in groups.values():
        regressions = regressions_of(parts, labels)
        sections = [comparison_section(parts[0].name_of(CoefficientRows), regressions)]
        for regression in regressions:
            sections += _asked_for(result, regression, screen, only)
        yield Chapter(result.heading(parts[0]), comparison_head(regressions), sections)


def _asked_for(
    result: Answer, regression: Regression, screen: Screen, only: str | None
) -> Iterator[Section]:
    part, response = regression.part, regression.fit["response"]
    routine = result.presentation.routine
    names = [name for name in part.tables if name not in routine and only is None]
    extras = extra_sections(part.name_of(CoefficientRows), regression.coefficients())
    for section in (*extras, *_response_sections(part, response, names, screen)):
        section.title += f" for {regression.label}"
        yield section
