"""Which tables a report shows, and in what order, whatever its format."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sscp_cli.report.alignment import Screen
from sscp_cli.report.coefficients import coefficient_sections, extra_sections
from sscp_cli.report.comparison import (
    Regression,
    comparison_head,
    comparison_section,
    regressions_of,
)
from sscp_cli.report.head import analysis_head, regression_head
from sscp_cli.report.section import Chapter, Section, rows_where
from sscp_cli.report.tables import overview_sections, section_of
from sscp_cli.results.result import Part, Result

# Tables that every regression has, which a comparison sums up or leaves to --table.
_ROUTINE = ("coefficients", "fit", "anova", "effects", "absorbed")


def chapters_of(result: Result, screen: Screen, only: str | None = None) -> Iterator[Chapter]:
    """Every table, or `only` the one of that name."""
    if result.command != "reg":
        chapters = _analyses(result, screen, only)
    elif result.parts[0].model and only in (None, "coefficients"):
        chapters = _comparisons(result, screen, only)
    else:
        chapters = _regressions(result, screen, only)
    return (chapter for chapter in chapters if chapter.sections)


def _analyses(result: Result, screen: Screen, only: str | None) -> Iterator[Chapter]:
    for part in sorted(result.parts, key=lambda part: "summary" not in part.tables):
        if only is None:
            # The matrix and the pairs hold the same correlations, so the first is enough.
            repeats = [name for name in part.tables if name in ("matrix", "pairs")][1:]
            names = [name for name in part.tables if name not in repeats]
            sections = [s for name in names for s in overview_sections(result, part, name, screen)]
            yield Chapter(result.heading(part), analysis_head(result, part), sections)
        elif only in part.tables:
            section = section_of(result, only, part.table(only), screen)
            yield Chapter(result.heading(part), [], [section])


def _regressions(result: Result, screen: Screen, only: str | None) -> Iterator[Chapter]:
    for part in result.parts:
        names = [name for name in part.tables if only in (None, name)]
        heading = "; ".join(filter(None, (part.model, result.heading(part))))
        for fit in part.table("fit").rows():
            sections = list(_response_sections(result, part, fit["response"], names, screen))
            if sections and "response" in part.table(names[0]).columns:
                sections[0].title += f" for {fit['response']}"
            head = regression_head(part, fit) if "coefficients" in names else []
            yield Chapter(heading, head, sections)


def _response_sections(
    result: Result, part: Part, response: str, names: Sequence[str], screen: Screen
) -> Iterator[Section]:
    """A table that is the same for every response comes once, with the last."""
    for name in names:
        table = part.table(name)
        if "response" in table.columns:
            table = rows_where(table, "response", response)
        elif response != part.table("fit")["response"][-1]:
            continue
        if name == "coefficients":
            yield from coefficient_sections(table, screen)
        elif len(table):
            yield section_of(result, name, table, screen)


def _comparisons(result: Result, screen: Screen, only: str | None) -> Iterator[Chapter]:
    groups: dict[tuple[str, ...], list[Part]] = {}
    for part in result.parts:
        groups.setdefault(part.key, []).append(part)
    labels: dict[tuple[str, str], str] = {}
    for parts in groups.values():
        regressions = regressions_of(parts, labels)
        sections = [comparison_section(regressions)]
        for regression in regressions:
            sections += _asked_for(result, regression, screen, only)
        yield Chapter(result.heading(parts[0]), comparison_head(regressions), sections)


def _asked_for(
    result: Result, regression: Regression, screen: Screen, only: str | None
) -> Iterator[Section]:
    part, response = regression.part, regression.fit["response"]
    names = [name for name in part.tables if name not in _ROUTINE and only is None]
    extras = extra_sections(rows_where(part.table("coefficients"), "response", response))
    for section in (*extras, *_response_sections(result, part, response, names, screen)):
        section.title += f" for {regression.label}"
        yield section
