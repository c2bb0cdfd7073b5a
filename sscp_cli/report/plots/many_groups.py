"""The plot of many groups or windows: a panel for each estimate, with every group along it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import MaxNLocator

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import counted, note
from sscp_cli.core.keys import Key, level_order
from sscp_cli.core.spelling import ISO_DATE
from sscp_cli.language.names import Names, as_list
from sscp_cli.report.labels import Labels
from sscp_cli.report.plots.coefficients import chosen_terms
from sscp_cli.report.plots.labels import Size, inches, shorten, wrap
from sscp_cli.results.answer import Answer
from sscp_cli.results.summaries import Estimate, Summaries

MOST_PANELS = 8
MOST_CHOSEN_PANELS = 24
MOST_COLOURS = 10
MOST_TICKS = 40
# A line with more points than this has no marks.
MOST_MARKED = 60
# Intervals this many times wider than the median run off the panel, and do not flatten it.
WIDEST = 4


class _Axis(NamedTuple):
    """Where each group stands from left to right, and the series that it belongs to.

    `ticks` name the places 0, 1, ... if those are not themselves dates or numbers.
    """

    label: str
    places: dict[Key, float]
    series: dict[Key, str]
    is_joined: bool
    has_dates: bool = False
    ticks: Sequence[str] = ()


class _Panel(NamedTuple):
    """One estimate of one model and response."""

    summaries: Summaries
    name: str


def draw_many_groups(
    figure: Any,
    result: Answer,
    found: Sequence[Summaries],
    terms: Names,
    standardized: bool,
    labels: Labels,
) -> Size:
    """Dates and windows make a line with a band. Other groups make points with intervals."""
    panels, axis = _panels(found, terms, standardized), _axis(result)
    across = 1 if len(panels) <= 4 else 2 if len(panels) <= MOST_PANELS else 3
    down = math.ceil(len(panels) / across)
    colours = _colours([*dict.fromkeys(axis.series.values())])
    marks: dict[str, Any] = {}
    for i, panel in enumerate(panels):
        axes = figure.add_subplot(down, across, i + 1)
        marks |= _draw_panel(axes, panel, axis, colours)
        subject = panel.summaries.formula or labels(panel.summaries.response)
        title = labels(panel.name)
        if subject and len(found) > 1:
            title += f", for {subject}"
        axes.set_title(wrap(title, 100 // across), loc="left")
        _label_axis(axes, axis, MOST_TICKS // across, is_lowest=i + across >= len(panels))
    figure.suptitle(wrap(_title(found, len(colours), labels), 100), size=11)
    figure.supylabel(_quantity(found[0]), size=9)
    names = shorten(marks) if 1 < len(colours) <= MOST_COLOURS else []
    if names:
        legend = figure.legend(marks.values(), ["name"] * len(names), loc="outside right center")
        for text, name in zip(legend.get_texts(), names):
            text.set_text(name)  # set afterwards, since a legend skips names that start with _
    height = min(max(4.0, 1 + 2.0 * down), 11) + inches(axis.ticks)
    return (9 if across == 1 else 11.5) + inches(names), height


def _panels(found: Sequence[Summaries], terms: Names, standardized: bool) -> list[_Panel]:
    known = list(dict.fromkeys(name for summaries in found for name in summaries.names))
    names = chosen_terms(known, terms, standardized)
    present = [(summaries, {*summaries.names}) for summaries in found]
    panels = [
        _Panel(summaries, name) for summaries, has in present for name in names if name in has
    ]
    most = MOST_CHOSEN_PANELS if as_list(terms) else MOST_PANELS
    if len(panels) <= most:
        return panels
    remedy = " Choose others with --plot-terms." if found[0].groups[0].result.fits else ""
    note(f"The plot shows the strongest {most} of {len(panels):,} estimates.{remedy}")
    strengths = [panel.summaries.strength(panel.name) for panel in panels]
    return [panels[i] for i in sorted(np.argsort(np.negative(strengths), kind="stable")[:most])]


def _axis(result: Answer) -> _Axis:
    """Along the key of the windows, or else a key of dates, or else the groups one by one."""
    groups = [group for group in result.groups if group.key]
    keys = list(dict.fromkeys(group.key for group in groups))
    columns = [list(dict.fromkeys(column)) for column in zip(*keys)]
    dated = [i for i, column in enumerate(columns) if len(column) > 2 and _dates(column)]
    if not dated and not groups[0].rows_used.window:
        ticks = shorten(", ".join(key) for key in keys)
        places = {key: float(i) for i, key in enumerate(keys)}
        return _Axis(", ".join(result.by), places, dict.fromkeys(keys, ""), False, ticks=ticks)
    along = (
        len(columns) - 1
        if groups[0].rows_used.window
        else max(dated, key=lambda i: len(columns[i]))
    )
    values, ticks = columns[along], []
    if not (spots := _dates(values) or _numbers(values)):
        values = _merged_order(keys) if len(columns) > 1 else values
        spots, ticks = [*map(float, range(len(values)))], shorten(values)
    spot = dict(zip(values, spots))
    others = [i for i in range(len(columns)) if i != along]
    return _Axis(
        result.by[along],
        places={key: spot[key[along]] for key in keys},
        series={key: ", ".join(f"{result.by[i]} = {key[i]}" for i in others) for key in keys},
        is_joined=True,
        has_dates=bool(_dates(values)),
        ticks=ticks,
    )


def _dates(values: Sequence[str]) -> list[float]:
    """Nothing unless all are dates. Times are taken as the clock shows them."""
    clocks = [found["clock"] for found in map(ISO_DATE.fullmatch, values) if found]
    if len(clocks) < len(values) or not all("0002" <= clock < "9999" for clock in clocks):
        return []
    try:
        return [*date2num(np.array(clocks, "datetime64[us]"))]  # type: ignore[no-untyped-call]
    except ValueError:
        return []


def _numbers(values: Sequence[str]) -> list[float]:
    """Nothing unless all are numbers."""
    orders = [*map(level_order, values)]
    return [] if any(is_text for is_text, _, _ in orders) else [value for _, value, _ in orders]


def _merged_order(keys: Sequence[Key]) -> list[str]:
    """The last parts of the keys, in an order that every series agrees with."""
    from graphlib import TopologicalSorter

    values = list(dict.fromkeys(key[-1] for key in keys))
    steps = [(a[-1], b[-1]) for a, b in zip(keys, keys[1:]) if a[:-1] == b[:-1]]
    if all(level_order(first) < level_order(second) for first, second in steps):
        return sorted(values, key=level_order)
    sorter = TopologicalSorter[str](dict.fromkeys(values, ()))
    for first, second in steps:
        sorter.add(second, first)
    return list(sorter.static_order())


def _colours(series: Sequence[str]) -> dict[str, str]:
    """One for each, or one for all if there are too many to tell apart."""
    return {name: f"C{i if len(series) <= MOST_COLOURS else 0}" for i, name in enumerate(series)}


def _draw_panel(axes: Any, panel: _Panel, axis: _Axis, colours: dict[str, str]) -> dict[str, Any]:
    """Returns the mark of each series."""
    series: dict[str, list[tuple[float, ...]]] = {}
    for summary in panel.summaries.groups:
        key, estimate = summary.result.key, summary.estimates.get(panel.name, Estimate())
        point = axis.places[key], estimate.value, estimate.low, estimate.high
        series.setdefault(axis.series[key], []).append(point)
    arrays = {name: np.array(sorted(points)).T for name, points in series.items()}
    draw = _draw_line if axis.is_joined else _draw_points
    faint = len(colours) > MOST_COLOURS
    marks = {name: draw(axes, points, colours[name], faint) for name, points in arrays.items()}
    first, last = min(axis.places.values()), max(axis.places.values())
    margin = max((last - first) / 80, 0.5 if axis.ticks or first == last else 0)
    axes.set_xlim(first - margin, last + margin)
    _limit_height(axes, np.hstack([*arrays.values()]))
    return marks


def _draw_line(axes: Any, points: Array, colour: str, faint: bool) -> Any:
    """A point that no line reaches is marked, and has its own interval."""
    x, y, low, high = points
    is_gap = np.pad(np.isnan(y), 1, constant_values=True)
    is_alone = is_gap[:-2] & is_gap[2:]
    axes.fill_between(x, low, high, color=colour, alpha=0.04 if faint else 0.2, lw=0)
    axes.vlines(x[is_alone], low[is_alone], high[is_alone], color=colour, alpha=0.3)
    marked = is_alone if faint or len(x) > MOST_MARKED else None
    look = {"lw": 0.6, "alpha": 0.5} if faint else {"lw": 1.2}
    return axes.plot(x, y, ".-", color=colour, ms=4, markevery=marked, **look)[0]


def _draw_points(axes: Any, points: Array, colour: str, faint: bool) -> Any:
    x, y, low, high = points
    size = 1.0 if len(x) <= MOST_MARKED else 0.5
    axes.vlines(x, low, high, color=colour, lw=1.4 * size, alpha=0.2 if faint else 0.45)
    return axes.plot(x, y, "o", color=colour, ms=3.5 * size)[0]


def _limit_height(axes: Any, points: Array) -> None:
    """Every estimate is in view, and every interval but the very widest."""
    _, y, low, high = points
    widths = high - low
    if np.isfinite(widths).any():
        is_usual = widths <= WIDEST * np.nanmedian(widths)
        y = np.concatenate([y, low[is_usual], high[is_usual]])
    y = y[np.isfinite(y)]
    if len(y) and (margin := np.ptp(y) / 20) > 1e-12 * np.abs(y).max():
        axes.set_ylim(y.min() - margin, y.max() + margin)
        if y.min() - margin < 0 < y.max() + margin:
            axes.axhline(0, color="0.5", lw=0.8, zorder=1)


def _label_axis(axes: Any, axis: _Axis, most_ticks: int, is_lowest: bool) -> None:
    if axis.has_dates:
        locator = AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    elif axis.ticks:
        step = math.ceil(len(axis.ticks) / most_ticks)
        upright = inches(axis.ticks) * len(axis.ticks[::step]) < 0.14 * most_ticks
        places = range(0, len(axis.ticks), step)
        axes.set_xticks(places, axis.ticks[::step], rotation=0 if upright else 90)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)
    if is_lowest:
        axes.set_xlabel(wrap(axis.label))
    else:
        axes.tick_params(labelbottom=False)


def _title(found: Sequence[Summaries], series: int, labels: Labels) -> str:
    first = found[0]
    title = first.title
    if len(found) == 1 and first.response:
        title += f" for {shorten([labels(first.response)])[0]}"
    if window := first.groups[0].result.rows_used.window:
        title += f", from {window} up to each point"
    elif series == 1:
        title += f", in {counted(len(first.groups), 'group')}"
    return f"{title} ({series:,} series)" if series > MOST_COLOURS else title


def _quantity(summaries: Summaries) -> str:
    estimates = (
        estimate for summary in summaries.groups for estimate in summary.estimates.values()
    )
    if all(math.isnan(estimate.low) for estimate in estimates):
        return summaries.quantity
    level = 100 * (1 - summaries.groups[0].result.head.alpha)
    return f"{summaries.quantity} and {level:g}% confidence interval"
