"""Which tables a report shows, and in what order, whatever its format."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from sscp_cli.report.alignment import Screen
from sscp_cli.report.comparison import (
    Regression,
    comparison_head,
    comparison_section,
    regressions_of,
)
from sscp_cli.report.group_lines import distribution_chapters, group_chapters
from sscp_cli.report.head import analysis_head, regression_head
from sscp_cli.report.section import Chapter, Section
from sscp_cli.report.tables import extra_sections, overview_sections, table_sections
from sscp_cli.results.answer import Answer
from sscp_cli.results.group import GroupResult
from sscp_cli.results.tidy import CoefficientRows


def chapters_of(result: Answer, screen: Screen, only: str | None = None) -> Iterator[Chapter]:
    """Every table, or `only` the one of that name. Many groups are otherwise cut to a line each."""
    overall = replace(result, results=[group for group in result.results if group.is_overall])
    others = replace(result, results=[group for group in result.results if not group.is_overall])
    chapters = chain(_analyses(overall, screen, only), _groups(others, screen, only))
    return (chapter for chapter in chapters if chapter.sections)


def _groups(result: Answer, screen: Screen, only: str | None) -> Iterator[Chapter]:
    if only is None and (distributions := result.distributions()):
        return distribution_chapters(result, distributions)
    if only is None and (summaries := result.summaries()):
        return group_chapters(result, summaries)
    if not any(group.fits for group in result.groups):
        return _analyses(result, screen, only)
    first = result.groups[0]
    if first.formula and only in (None, first.name_of(CoefficientRows)):
        return _comparisons(result, screen, only)
    return _regressions(result, screen, only)


def _heading(result: Answer, group: GroupResult) -> str:
    return "; ".join(filter(None, (group.formula, result.heading(group))))


def _analyses(result: Answer, screen: Screen, only: str | None) -> Iterator[Chapter]:
    for group in result.groups:
        if only is None:
            names = [name for name in group.tables if name not in result.presentation.on_request]
            sections = [s for n in names for s in overview_sections(n, group.table(n), screen)]
            yield Chapter(_heading(result, group), analysis_head(group), sections)
        elif only in group.tables:
            sections = list(table_sections(only, group.table(only), screen))
            yield Chapter(_heading(result, group), [], sections)


def _regressions(result: Answer, screen: Screen, only: str | None) -> Iterator[Chapter]:
    for group in result.groups:
        names = [name for name in group.tables if only in (None, name)]
        heading = _heading(result, group)
        for fit in group.fits:
            sections = list(_response_sections(group, fit["response"], names, screen))
            if sections and "response" in group.table(names[0]).columns:
                sections[0].title += f" for {fit['response']}"
            head = regression_head(group, fit) if group.name_of(CoefficientRows) in names else []
            yield Chapter(heading, head, sections, noun="group" if group.formula else "regression")


def _response_sections(
    group: GroupResult, response: str, names: Sequence[str], screen: Screen
) -> Iterator[Section]:
    """A table that is the same for every response comes once, with the last."""
    for name in names:
        table = group.table(name)
        if "response" in table.columns:
            table = table.rows_where("response", response)
        elif response != group.fits[-1]["response"]:
            continue
        if len(table) or isinstance(table.layout.kind, CoefficientRows):
            yield from table_sections(name, table, screen)


def _comparisons(result: Answer, screen: Screen, only: str | None) -> Iterator[Chapter]:
    by_key: dict[tuple[str, ...], list[GroupResult]] = {}
    for group in result.groups:
        by_key.setdefault(group.key, []).append(group)
    labels: dict[tuple[str, str], str] = {}
    for groups in by_key.values():
        regressions = regressions_of(groups, labels)
        sections = [comparison_section(groups[0].name_of(CoefficientRows), regressions)]
        for regression in regressions:
            sections += _asked_for(result, regression, screen, only)
        yield Chapter(result.heading(groups[0]), comparison_head(regressions), sections)


def _asked_for(
    result: Answer, regression: Regression, screen: Screen, only: str | None
) -> Iterator[Section]:
    group, response = regression.group, regression.fit["response"]
    routine = result.presentation.routine
    names = [name for name in group.tables if name not in routine and only is None]
    extras = extra_sections(group.name_of(CoefficientRows), regression.coefficients())
    for section in (*extras, *_response_sections(group, response, names, screen)):
        section.title += f" for {regression.label}"
        yield section
