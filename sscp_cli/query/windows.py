"""--rolling: each group of a table becomes the sum of the groups in the window that ends there.

The values of each BY group are cut into blocks as long as the window, so that a window is the end
of one block and the start of the next. `sum_ranges` adds those, with the cuts as its pivots.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, counted, listing, quote, warn
from sscp_cli.core.grouping import run_ids_and_ranks
from sscp_cli.core.keys import Keys
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.scan import Ranges, sum_ranges
from sscp_cli.query.timeline import Timeline, WindowLength, timeline_of
from sscp_cli.table.table import Table

MOST_NAMED = 5


class Members(NamedTuple):
    """The groups of a table that are in each window: `rows[starts[i]:stops[i]]` for window i.

    With folds or patterns, one of the table's rows stands for all that have its BY keys.
    """

    rows: Array
    starts: Array
    stops: Array


class Windows(NamedTuple):
    """A table whose groups overlap along its last BY key, and their span, such as "30 days"."""

    table: Table
    span: str
    members: Members


class _Points(NamedTuple):
    """The distinct pairs of a BY group and a value of the key, in order.

    Each has its group, its value's rank on the timeline, and one of the table's `rows`.
    """

    group_ids: Array
    ranks: Array
    rows: Array


class _Plan(NamedTuple):
    """The `keys` of the windows, and the table's groups in each, as `ranges` of an `order`."""

    keys: Keys
    order: Array
    ranges: Ranges


def roll_windows(
    table: Table, window: WindowLength, variables: int = 1, threads: int = 1
) -> Windows:
    """The windows along the first BY key, which becomes the last.

    Each combination of the other BY keys has its own windows, one for each of its values. A window
    needs more rows than the model has `variables`.
    """
    recipe, key, others = table.recipe, table.recipe.by[0], table.recipe.by[1:]
    if len(table.sums) > 1:
        table.require("--rolling", "means", "n")
    keys = recipe.with_orders(table.sums.keys)
    timeline = timeline_of(keys.column(key), window, recipe.tree_of(key))
    recipe = replace(recipe, by=(*others, key), rolling=True)
    share = variables / _count_rows(table)
    plan, members = _plan_windows(keys.select(recipe.keys), len(others), timeline, share)
    sums = sum_ranges(table.sums, plan.order, plan.ranges, threads).with_keys(plan.keys)
    if len(recipe.keys) > len(recipe.by):
        sums = sums.take(sums.keys.argsort())
    return Windows(replace(table, recipe=recipe, sums=sums), timeline.span, members)


def _count_rows(table: Table) -> float:
    """The number of rows, or in a pairwise table the most that any pair has; at least 1."""
    return max(float(np.max(table.sums.moments.n.sum(axis=0))), 1.0)


def _plan_windows(
    keys: Keys, position: int, timeline: Timeline, share: float
) -> tuple[_Plan, Members]:
    """The plan for keys that are the other BY keys, the timeline's, and any pattern and fold.

    A window with no more than this `share` of all the rows is too short to fit.
    """
    groups, group_ids = _sorted_distinct(keys.select(keys.names[:position]))
    ranks = timeline.ranks[keys.columns[position].codes]
    points = _find_points(group_ids, ranks, len(groups), len(timeline.values))
    ranges = _ranges_of_points(points, timeline)
    ends = ranges.stops - 1
    is_short = np.bincount(points.group_ids[ends], minlength=len(groups)) == 0
    if is_short.any():
        _report_short_groups(groups, is_short, timeline, points)
    if timeline.unit == "day" and not timeline.window.unit:
        _warn_of_sparse_dates(points, ranges, timeline, max(share * len(points.rows), 1))
    members = Members(points.rows, ranges.starts, ranges.stops)
    if len(keys.columns) == position + 1:
        return _Plan(keys.take(points.rows[ends]), points.rows, ranges), members
    width = len(timeline.values)
    point_ids = np.searchsorted(points.group_ids * width + points.ranks, group_ids * width + ranks)
    return _plan_series(keys, position, points, point_ids, ranges), members


def _sorted_distinct(keys: Keys) -> tuple[Keys, Array]:
    """The distinct keys in sorted order, and each row's place among them."""
    distinct, ids = keys.distinct()
    order = distinct.argsort()
    return distinct.take(order), np.argsort(order)[ids]


def _find_points(group_ids: Array, ranks: Array, groups: int, values: int) -> _Points:
    """The points of rows that have these groups and ranks, of which there are so many."""
    codes = group_ids * values + ranks
    if groups * values > 4 * len(codes):
        rows = np.unique(codes, return_index=True)[1]
    else:  # a panel that is mostly full needs no sort
        rows = np.full(groups * values, -1)
        rows[codes] = np.arange(len(codes))
        rows = rows[rows >= 0]
    return _Points(group_ids[rows], ranks[rows], rows)


def _ranges_of_points(points: _Points, timeline: Timeline) -> Ranges:
    """The points in each whole window. One ends at every point that is far enough into a group."""
    sizes, places = np.bincount(points.group_ids), timeline.places
    firsts = np.cumsum(sizes) - sizes
    if timeline.length is None:
        starts = firsts[points.group_ids]
        return Ranges(starts, starts, np.arange(len(starts)) + 1)
    if places is None:
        length = min(timeline.length, len(points.rows) + 1)
        group_ids, counts = run_ids_and_ranks(np.maximum(sizes - length + 1, 0))
        starts = firsts[group_ids] + counts
        return Ranges(starts, starts + -counts % length, starts + length)
    length = min(timeline.length, int(places[-1]) + 2)
    elapsed = places[points.ranks] - places[points.ranks[firsts]][points.group_ids]
    ends = np.flatnonzero(elapsed >= length - 1)
    codes = points.group_ids * len(places) + points.ranks
    ranks = points.ranks[ends]
    bases, end_places = codes[ends] - ranks, places[ranks]

    def first_within(steps: Array | int) -> Array:
        """The first point of each window's group that is at most so many steps before its end."""
        return np.asarray(
            np.searchsorted(codes, bases + np.searchsorted(places, end_places - steps))
        )

    return Ranges(first_within(length - 1), first_within(elapsed[ends] % length), ends + 1)


def _plan_series(
    keys: Keys, position: int, points: _Points, point_ids: Array, ranges: Ranges
) -> _Plan:
    """The plan where patterns or folds part each BY group into series, which share its windows.

    `point_ids` has the point of each row of the keys, and the `ranges` are of points.
    """
    key = keys.columns[position]
    series, series_ids = keys.select(name for name in keys.names if name != key.name).distinct()
    group_of_series = np.empty(len(series), np.intp)
    group_of_series[series_ids] = points.group_ids[point_ids]
    counts = np.bincount(points.group_ids[ranges.stops - 1], minlength=points.group_ids[-1] + 1)
    of_series, ranks = run_ids_and_ranks(counts[group_of_series])
    windows = (np.cumsum(counts) - counts)[group_of_series][of_series] + ranks
    codes = series_ids * len(points.rows) + point_ids
    order = np.argsort(codes)
    bases = of_series * len(points.rows)
    starts, pivots, stops = (np.searchsorted(codes[order], bases + at[windows]) for at in ranges)
    kept = np.flatnonzero(starts < stops)
    ends = key.take(points.rows[ranges.stops[windows[kept]] - 1])
    columns = (*series.take(of_series[kept]).columns, ends)
    ranges = Ranges(starts[kept], pivots[kept], stops[kept])
    return _Plan(Keys(columns, len(kept)).select(keys.names), order, ranges)


def _report_short_groups(
    groups: Keys, is_short: Array, timeline: Timeline, points: _Points
) -> None:
    """Warn of the groups that have no whole window, or refuse if none has one."""
    window, key, values = f"window of {timeline.span}", quote(timeline.key), timeline.values
    if is_short.all():
        extent = f"runs from {quote(values[0])} to {quote(values[-1])}"
        if timeline.places is None:
            most = counted(np.bincount(points.group_ids).max(), "value")
            extent = f"has at most {most} in one" if groups.names else f"has {most}"
        raise DataError(
            f"No {window} fits{' in any group' if groups.names else ''}: {key} {extent}.\n"
            f"Give a shorter --window, or {Remedy('--window', 'all')}"
        )
    short = np.flatnonzero(is_short)
    named = groups.take(short[:MOST_NAMED])
    names = listing(", ".join(map("=".join, zip(named.names, labels))) for labels in named)
    more = f" and {len(short) - len(named):,} more" if len(short) > len(named) else ""
    warn(f"Too short for one {window}, and so left out: {names}{more}.")


def _warn_of_sparse_dates(
    points: _Points, ranges: Ranges, timeline: Timeline, needed: float
) -> None:
    """Warn if a bare number counted days, along dates so far apart that the windows are too short.

    They are if most of them hold no more than the `needed` number of dates.
    """
    count, places = timeline.length, timeline.places
    if not count or places is None or np.mean(ranges.stops - ranges.starts <= needed) <= 0.5:
        return
    gaps = np.diff(places[points.ranks])[np.diff(points.group_ids) == 0]
    if count == 1 or not len(gaps) or (gap := int(np.median(gaps))) < 7:
        return
    remedy = f"{WindowLength(count, 'value').remedy} for the last {count} dates"
    for unit, days in (("week", range(7, 9)), ("month", range(28, 33))):
        if gap in days:
            remedy = f"{WindowLength(count, unit).remedy} for {unit}s, or {remedy}"
    warn(
        f"{timeline.window.remedy} counts days, and the dates of {quote(timeline.key)} are about "
        f"{gap} days apart, so a window holds too few of them. Use {remedy}."
    )
