"""The coefficient plot: the estimates and intervals of every group, response and model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.errors import UsageError, note
from sscp_cli.language.names import Names, as_list
from sscp_cli.report.labels import Labels, ShownNames, matching_terms
from sscp_cli.report.plots.labels import Size, inches, legend_beside, shorten, wrap
from sscp_cli.results.answer import Answer
from sscp_cli.results.group import GroupResult
from sscp_cli.results.tidy import CoefficientRows

# Ten colours in three shapes tell this many fits apart.
MOST_SERIES = 30
MOST_ROWS = 60
MOST_POINTS = 240
MARKERS = "osD"


class Point(NamedTuple):
    """An estimate with its confidence interval. All is NaN for an aliased term."""

    estimate: float
    low: float
    high: float
    t: float


class Series(NamedTuple):
    """The points that share a colour, under the names of their rows: as a rule, one fit's terms."""

    label: str
    points: dict[str, Point]


def draw_coefficients(
    figure: Any, result: Answer, terms: Names, standardized: bool, labels: Labels, axes: Any = None
) -> Size:
    """A row for each term, and a colour for each fit. With one term, a row for each fit."""
    responses = list(
        dict.fromkeys(fit["response"] for group in result.groups for fit in group.fits)
    )
    series = [
        Series(fit_label(result, group, labels(response) if len(responses) > 1 else ""), points)
        for group in result.groups
        if group.fits
        for response, points in points_of(group, standardized).items()
    ]
    known = list(dict.fromkeys(term for each in series for term in each.points))
    rows = chosen_terms(known, terms, standardized)
    subject = f" for {shorten(map(labels, responses))[0]}" if len(responses) == 1 else ""
    if len(rows) == 1 and len(series) > 1:
        title = f"Coefficient of {shorten(map(labels, rows))[0]}{subject}"
        series = [_by_fit(series, rows[0])]
        rows = _first(list(series[0].points), MOST_POINTS)
        ticks = rows
    else:
        title, series = f"Coefficients{subject}", _first(series, MOST_SERIES)
        most = MOST_POINTS if as_list(terms) else min(MOST_ROWS, MOST_POINTS // len(series))
        if len(rows) > most:
            title += f"\n(the {most} of {len(rows):,} with the largest |t|)"
        rows = _strongest(series, rows, most)
        ticks = shorten(map(labels, rows))
    axes, level = axes or figure.subplots(), 100 * (1 - result.groups[0].head.alpha)
    what = "standardized estimate" if standardized else "estimate"
    axes.set(title=title, xlabel=f"{what} and {level:g}% confidence interval")
    return _draw(axes, series, rows, ticks)


def fit_label(result: Answer, group: GroupResult, response: str) -> str:
    """What tells one fit from the others. A formula names its response, unless it has several."""
    if group.formula and len(group.fits) == 1:
        response = ""
    return wrap(", ".join(filter(None, (group.formula, response, result.heading(group)))))


def points_of(group: GroupResult, standardized: bool) -> dict[str, dict[str, Point]]:
    """The point of each term, for each response."""
    found: dict[str, dict[str, Point]] = {}
    for row in group.table(group.name_of(CoefficientRows)).rows():
        response, term = row["response"], row["term"]
        scale = group.coefficients.standardizers.get((response, term)) if standardized else 1.0
        points = found.setdefault(response, {})
        if scale is not None:
            estimate, low, high = (scale * row[name] for name in ("estimate", "ci_low", "ci_high"))
            points[term] = Point(estimate, low, high, row["t"])
    return found


def chosen_terms(known: list[str], terms: Names, standardized: bool) -> list[str]:
    """The terms asked for, where a class stands for its levels; or else all but the intercept."""
    if not known:
        raise UsageError("The model has no coefficient to plot.\nAdd a predictor.")
    finder = ShownNames(known, "term", "The standardized model" if standardized else "The model")
    return matching_terms(finder, terms) or [term for term in known if term != "Intercept"] or known


def _by_fit(series: Sequence[Series], term: str) -> Series:
    return Series("", {each.label: each.points[term] for each in series if term in each.points})


def _first(fits: list[Any], most: int) -> list[Any]:
    if len(fits) > most:
        remedy = (
            " With one term in --plot-terms it has room for more." if most < MOST_POINTS else ""
        )
        note(f"The plot shows the first {most} of {len(fits):,} fits.{remedy}")
    return fits[:most]


def _strongest(series: Sequence[Series], terms: list[str], most: int) -> list[str]:
    """The `most` terms with the largest |t| in any fit, in the order given."""
    if len(terms) <= most:
        return terms
    note(f"The plot shows {most} of {len(terms):,} terms. Choose others with --plot-terms.")

    def strength(term: str) -> float:
        t = [each.points[term].t for each in series if term in each.points]
        return float(np.abs(np.nan_to_num(t)).max(initial=0))

    kept = set(sorted(terms, key=strength, reverse=True)[:most])
    return [term for term in terms if term in kept]


def _draw(axes: Any, series: Sequence[Series], rows: Sequence[str], labels: Sequence[str]) -> Size:
    count = len(series)
    axes.axvline(0, color="0.5", lw=0.8)
    for row in range(0, len(rows), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.955", lw=0, zorder=0)
    offsets = (np.arange(count) - (count - 1) / 2) / (count + 1)
    marks = [_draw_series(axes, each, rows, offsets[i], i) for i, each in enumerate(series)]
    axes.set_yticks(range(len(rows)), labels)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    lines = max(label.count("\n") + 1 for label in labels)
    height = max(len(rows) * max(0.06 + 0.16 * lines, 0.085 * (count + 1)), 1.0)
    axes.tick_params(axis="x", top=height > 8, labeltop=height > 8)
    if count == 1:
        return 6 + inches(labels), 1.2 + height
    names = [each.label for each in series]
    legend_beside(axes, marks, names)
    legend_height = 0.2 * sum(name.count("\n") + 1 for name in names)
    return 6.8 + inches(labels) + inches(names), 1.2 + max(height, legend_height)


def _draw_series(axes: Any, series: Series, rows: Sequence[str], offset: float, index: int) -> Any:
    """Draws one colour's points, `offset` from the middle of their rows. Returns its marker."""
    places = np.array([i + offset for i, row in enumerate(rows) if row in series.points])
    points = [series.points[row] for row in rows if row in series.points]
    estimates, low, high, _ = np.array(points).reshape(-1, 4).T
    colour = f"C{index % 10}"
    axes.hlines(places, low, high, color=colour, lw=1.6)
    for place in places[np.isnan(estimates)]:
        beside_axis = axes.get_yaxis_transform()
        axes.text(0.01, place, "no estimate", transform=beside_axis, va="center", c=colour, size=7)
    return axes.plot(estimates, places, MARKERS[index // 10], color=colour, ms=4)[0]
