"""The event study: a class's coefficients against time, with the reference period at zero."""

from __future__ import annotations

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import MaxNLocator

from sscp_cli.core.errors import listing, note
from sscp_cli.language.names import Names, as_list
from sscp_cli.report.labels import Labels
from sscp_cli.report.plots.coefficients import (
    MARKERS,
    MOST_ROWS,
    MOST_SERIES,
    Point,
    chosen_terms,
    draw_coefficients,
    fit_label,
    points_of,
)
from sscp_cli.report.plots.labels import Size, inches, legend_beside, shorten
from sscp_cli.results.answer import Answer
from sscp_cli.results.head import EventPath, time_of

MOST_PANELS = 6
# Up to this many periods each get a tick.
MOST_TICKS = 12
# A period with no estimate is off the axis if it is this many spans away from those with one.
FAR = 3
WIDTH, HEIGHT = 6.5, 3.6


class Line(NamedTuple):
    """One fit's estimates along a path. `fit` numbers the fits, and `label` names this one."""

    path: EventPath
    fit: int
    label: str
    response: str
    points: dict[str, Point]

    @property
    def estimated(self) -> dict[str, Point]:
        """The point of each period that has a coefficient."""
        return {level: self.points[name] for level, name in self.path.periods if name}

    @property
    def references(self) -> list[str]:
        return [level for level, name in self.path.periods if name is None]


def draw_regression(
    figure: Any, result: Answer, terms: Names, standardized: bool, labels: Labels
) -> Size:
    """A panel for each term that runs along time, above the coefficient plot of any others."""
    lines, others = _chosen(_lines(result, standardized, labels), terms, result, standardized)
    panels = _panels(lines)
    if not 0 < len(panels) <= MOST_PANELS or len(others) > MOST_ROWS:
        return draw_coefficients(figure, result, terms, standardized, labels)
    grid = figure.add_gridspec(len(panels) + bool(others), 1)
    what = "standardized estimate" if standardized else "estimate"
    level = 100 * (1 - result.groups[0].head.alpha)
    sizes = []
    for place, panel in enumerate(panels):
        axes = figure.add_subplot(grid[place])
        axes.set_ylabel(f"{what} and {level:g}% confidence interval")
        sizes.append(_draw_panel(axes, panel, labels))
    if others:
        axes = figure.add_subplot(grid[-1])
        sizes.append(draw_coefficients(figure, result, others, standardized, labels, axes))
    widths, heights = zip(*sizes)
    grid.set_height_ratios([height - 0.8 for height in heights])  # less the titles and labels
    return max(widths), sum(heights)


def _lines(result: Answer, standardized: bool, labels: Labels) -> list[Line]:
    fits = [
        (group, response, points)
        for group in result.groups
        if group.fits
        for response, points in points_of(group, standardized).items()
    ]
    is_named = len({response for _, response, _ in fits}) > 1
    lines = []
    for fit, (group, response, points) in enumerate(fits):
        label = fit_label(result, group, labels(response) if is_named else "")
        paths = (
            line for line in group.coefficients.event_paths if points.keys() >= {*line.coefficients}
        )
        lines += [Line(path, fit, label, response, points) for path in paths]
    return lines


def _chosen(
    lines: list[Line], terms: Names, result: Answer, standardized: bool
) -> tuple[list[Line], list[str]]:
    """The lines to draw, and the other coefficients. By default, i() marks all that is wanted."""
    if not lines:
        return [], []
    fits = (points_of(group, standardized) for group in result.groups if group.fits)
    known = dict.fromkeys(name for fit in fits for points in fit.values() for name in points)
    names = chosen_terms(list(known), terms, standardized)
    marked = [] if as_list(terms) else [line for line in lines if line.path.is_indicator]
    if marked:
        lines = [line for line in lines if _goes_with(line, marked)]
    lines = [line for line in lines if {*line.path.coefficients} <= {*names}]
    drawn = {name for line in lines for name in line.path.coefficients}
    others = [name for name in names if name not in drawn]
    if marked and others:
        note(f"The plot leaves out {listing(others, 3)}. Choose terms with --plot-terms.")
        return lines, []
    return lines, others


def _goes_with(line: Line, marked: Sequence[Line]) -> bool:
    """Whether a line is of i(), or runs along the same time in a fit that has no i()."""
    if any(other.fit == line.fit for other in marked):
        return line.path.is_indicator
    return any(other.path.time == line.path.time for other in marked)


def _panels(lines: Sequence[Line]) -> list[list[Line]]:
    """Fits share the axes of a time. If a fit has several terms along it, each has a panel."""
    terms: dict[tuple[str, int], set[frozenset[str]]] = defaultdict(set)
    for line in lines:
        terms[line.path.time, line.fit].add(line.path.factors)
    crowded = {time for (time, _), subjects in terms.items() if len(subjects) > 1}
    panels: dict[object, list[Line]] = defaultdict(list)
    for line in lines:
        time = line.path.time
        panels[(time, line.path.factors) if time in crowded else time].append(line)
    return list(panels.values())


def _draw_panel(axes: Any, lines: Sequence[Line], labels: Labels) -> Size:
    if len(lines) > MOST_SERIES:
        note(f"The plot shows the first {MOST_SERIES} of {len(lines):,} lines.")
        lines = lines[:MOST_SERIES]
    places = _time_axis(axes, lines, labels)
    step = min(np.diff(sorted({*places.values()})), default=1.0)
    offsets = step * min(0.14, 0.7 / len(lines)) * (np.arange(len(lines)) - (len(lines) - 1) / 2)
    axes.axhline(0, color="0.5", lw=0.8)
    for level in {level for line in lines for level in line.references} & places.keys():
        axes.axvline(places[level], color="0.7", lw=0.8, ls=":", zorder=0)
    looks = zip(lines, offsets, _colours(lines))
    marks = [_draw_line(axes, line, places, offset, index) for line, offset, index in looks]
    axes.set_title(_title(lines, labels))
    if len(lines) == 1 and not lines[0].label:
        return WIDTH, HEIGHT
    names = _legend(lines, labels)
    legend_beside(axes, marks, names)
    legend_height = 1 + 0.2 * sum(name.count("\n") + 1 for name in names)
    return WIDTH + 0.5 + inches(names), max(HEIGHT, legend_height)


def _colours(lines: Sequence[Line]) -> Sequence[int]:
    """A fit keeps its colour from panel to panel, unless it has several lines in this one."""
    fits = [line.fit for line in lines]
    return fits if len({*fits}) == len(fits) and max(fits) < MOST_SERIES else range(len(fits))


def _title(lines: Sequence[Line], labels: Labels) -> str:
    """Names the subject and the response, where all the lines have the same."""
    subjects = shorten({labels(line.path.subject) for line in lines})
    responses = shorten({labels(line.response) for line in lines})
    subject = f" of {subjects[0]}" if len(subjects) == 1 and subjects[0] else ""
    response = f" for {responses[0]}" if len(responses) == 1 else ""
    return f"Coefficients{subject}{response}, by {shorten([labels(lines[0].path.time)])[0]}"


def _legend(lines: Sequence[Line], labels: Labels) -> list[str]:
    """The fit, and where a fit has several lines, the subject."""
    if len({line.fit for line in lines}) == len(lines):
        return [line.label for line in lines]
    subjects = shorten(labels(line.path.subject) for line in lines)
    return [", ".join(filter(None, (line.label, text))) for line, text in zip(lines, subjects)]


def _time_axis(axes: Any, lines: Sequence[Line], labels: Labels) -> dict[str, float]:
    """Sets up the axis, and returns the place of each level on it. Text is evenly spaced."""
    time, levels = lines[0].path.time, _levels(lines)
    axes.set_xlabel(shorten([labels(time)])[0])
    times = [time_of(level) for level in levels]
    are_dates = all(isinstance(time, dt.datetime) for time in times)
    is_text = not are_dates and not all(isinstance(time, float) for time in times)
    values = np.arange(len(levels)) if is_text else np.array(times)
    places = dict(zip(levels, (date2num(values) if are_dates else values).tolist()))  # type: ignore[no-untyped-call]
    places = places if is_text else _near_estimates(places, lines)
    gaps = np.diff(sorted(places.values()))
    if is_text or (len(places) <= MOST_TICKS and gaps.sum() <= 25 * gaps.min(initial=np.inf)):
        _tick_levels(axes, {labels.level(time, level): at for level, at in places.items()})
    elif are_dates:
        _tick_dates(axes)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=bool((gaps >= 1).all())))
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    return places


def _levels(lines: Sequence[Line]) -> list[str]:
    """The levels of all the lines, each after the one that it follows in its own."""
    levels: list[str] = []
    for line in lines:
        place = 0
        for level, _ in line.path.periods:
            if level not in levels:
                levels.insert(place, level)
            place = levels.index(level) + 1
    return levels


def _near_estimates(places: dict[str, float], lines: Sequence[Line]) -> dict[str, float]:
    """Without codes such as -1000 for the never treated, which would crowd the rest together."""
    points = (pair for line in lines for pair in line.estimated.items())
    known = [places[level] for level, point in points if not np.isnan(point.estimate)]
    if len({*known}) < 2:
        return places
    low, high = min(known), max(known)
    reach = FAR * (high - low)
    return {level: at for level, at in places.items() if low - reach <= at <= high + reach}


def _tick_levels(axes: Any, places: dict[str, float]) -> None:
    every = len(places) // 40 + 1
    names = shorten(places)[::every]
    is_crowded = len(names) * (inches(names) + 0.1) > WIDTH - 1
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set_xticks([*places.values()][::every], names, **slant)


def _tick_dates(axes: Any) -> None:
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _draw_line(axes: Any, line: Line, places: dict[str, float], offset: float, index: int) -> Any:
    """Draws one colour's points, `offset` from their periods. Returns its marker."""
    colour, marker = f"C{index % 10}", MARKERS[index // 10]
    points = {places[level]: point for level, point in line.estimated.items() if level in places}
    times = np.array([*points]) + offset
    estimates, low, high, _ = np.array([*points.values()]).reshape(-1, 4).T
    axes.vlines(times, low, high, color=colour, lw=1.6)
    zeros = np.array([places[level] for level in line.references if level in places]) + offset
    axes.plot(zeros, np.zeros(len(zeros)), marker, color=colour, mfc="white", ms=4.5)
    for time in times[np.isnan(estimates)]:
        look = {"rotation": 90, "ha": "center", "va": "bottom", "c": colour, "size": 7}
        axes.text(time, 0.02, "no estimate", transform=axes.get_xaxis_transform(), **look)
        axes.update_datalim([(time, 0)])
    return axes.plot(times, estimates, marker, color=colour, ms=4)[0]
