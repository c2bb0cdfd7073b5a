"""--rolling: each group of a table becomes the sum of the groups in the window that ends there.

The key's values are cut into blocks as long as the window, so that a window is the end of one block
and the start of the next (the method of van Herk, Gil and Werman). Running sums in each direction
give all of those. Nothing is subtracted, so a wild day leaves no trace once it is out of the
window, and the number of additions does not depend on the window's length.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, counted, listing, quote, warn
from sscp_cli.core.keys import Keys, first_appearances
from sscp_cli.core.sums import Sums
from sscp_cli.query.timeline import Timeline, timeline_of
from sscp_cli.table.table import Table


class Windows(NamedTuple):
    """A table whose groups overlap along its last BY key, and their span, such as "30 days"."""

    table: Table
    span: str


class _Plan(NamedTuple):
    """Which groups make up each window.

    `order` sorts the groups by series and value. In that order, `ranks` count the groups before
    each in its block, and `ranks_back` those after it. A window is the groups from `tails` to the
    end of their block, and from the start of the next up to `heads`. Either may be -1, for none.
    """

    order: Array
    ranks: Array
    ranks_back: Array
    tails: Array
    heads: Array


def roll_windows(table: Table, length: int | None) -> Windows:
    """The windows along the first BY key, which becomes the last. None is a window that expands.

    Each combination of the other BY keys has its own windows, one for each of its values.
    """
    recipe, key, others = table.recipe, table.recipe.by[0], table.recipe.by[1:]
    if len(table.sums) > 1:
        table.require("--rolling", "means", "n")
    keys = recipe.with_orders(table.sums.keys)
    timeline = timeline_of(keys.column(key))
    # A series has the other BY values, and then any pattern and fold.
    series, series_ids = keys.select(recipe.keys[1:]).distinct()
    ends = _window_ends(keys, others, timeline, length)
    ends, of_series = _pair_with_series(ends, keys.select(others), series.select(others))
    recipe = replace(recipe, by=(*others, key), rolling=True)
    columns = (*series.take(of_series).columns, keys.column(key).take(ends))
    windows = Keys(columns, len(ends)).select(recipe.keys)
    plan = _plan(series_ids, timeline.places, of_series, timeline.places[ends], length)
    order = windows.argsort()
    order = order[(plan.tails[order] >= 0) | (plan.heads[order] >= 0)]  # those with rows
    plan = plan._replace(tails=plan.tails[order], heads=plan.heads[order])
    sums = _sum_windows(table.sums.with_keys(keys.select([])), plan).with_keys(windows.take(order))
    span = counted(length, timeline.unit) if length else f"all {timeline.unit}s"
    return Windows(replace(table, recipe=recipe, sums=sums), span)


def _window_ends(
    keys: Keys, others: Sequence[str], timeline: Timeline, length: int | None
) -> Array:
    """A row of the keys for each BY group and value at which a whole window ends."""
    groups, group_ids = keys.select(others).distinct()
    starts = np.full(len(groups), timeline.places.max())
    np.minimum.at(starts, group_ids, timeline.places)
    ends = np.flatnonzero(timeline.places - starts[group_ids] >= (length or 1) - 1)
    is_short = np.bincount(group_ids[ends], minlength=len(groups)) == 0
    if length and is_short.any():
        _report_short_groups(groups, is_short, timeline, length)
    distinct, end_ids = keys.select([*others, timeline.key]).take(ends).distinct()
    return np.asarray(ends[first_appearances(end_ids, len(distinct))[0]])


def _pair_with_series(ends: Array, by_rows: Keys, by_series: Keys) -> tuple[Array, Array]:
    """The row and the series of each window: every end, with every series of its BY group."""
    groups, group_ids = by_series.distinct()
    sizes, members = np.bincount(group_ids), np.argsort(group_ids, kind="stable")
    of_end = groups.index_of(by_rows.take(ends))
    counts = sizes[of_end]
    offsets = (np.cumsum(sizes) - sizes)[of_end] - (np.cumsum(counts) - counts)
    return np.repeat(ends, counts), members[np.repeat(offsets, counts) + np.arange(counts.sum())]


def _report_short_groups(groups: Keys, is_short: Array, timeline: Timeline, length: int) -> None:
    window = f"window of {counted(length, timeline.unit)}"
    if is_short.all():
        values, where = timeline.values, " in any group" if groups.names else ""
        raise DataError(
            f"No {window} fits{where}: {quote(timeline.key)} runs from {quote(values[0])} to "
            f"{quote(values[-1])}.\n"
            "Give a shorter --window, or --window all."
        )
    short = groups.take(np.flatnonzero(is_short))
    names = [", ".join(map("=".join, zip(short.names, key))) for key in short]
    warn(f"Too short for one {window}, and so left out: {listing(names, 5)}.")


def _plan(
    series_ids: Array, places: Array, window_series: Array, ends: Array, length: int | None
) -> _Plan:
    """The plan for groups and for windows, each given as its series and its place on the line."""
    known, steps = np.unique(places, return_inverse=True)
    length = length or int(known[-1]) + 1
    # One number for a series and a value, which sorts by the first and then by the second.
    spots = series_ids * len(known) + steps
    order = np.argsort(spots)
    spots = spots[order]
    bases = window_series * len(known)

    def first_from(place: Array) -> Array:
        """The first group of each window's series that is at this place or later."""
        return np.asarray(np.searchsorted(spots, bases + np.searchsorted(known, place)))

    start, middle, stop = map(first_from, (ends - length + 1, ends - ends % length, ends + 1))
    blocks = np.column_stack([spots // len(known), known[steps[order]] // length])
    runs = np.append(0, np.cumsum((blocks[1:] != blocks[:-1]).any(axis=1)))
    return _Plan(
        order,
        ranks=np.arange(len(runs)) - np.searchsorted(runs, runs),
        ranks_back=np.searchsorted(runs, runs, "right") - 1 - np.arange(len(runs)),
        tails=np.where(start < middle, start, -1),
        heads=np.where(middle < stop, stop - 1, -1),
    )


def _sum_windows(stack: Sums, plan: _Plan) -> Sums:
    """The sum of each window."""
    heads = _scan(stack.take(plan.order), plan.ranks).take(plan.heads)
    if (plan.tails < 0).all():
        return heads
    backwards = _scan(stack.take(plan.order[::-1]), plan.ranks_back[::-1])
    tails = np.where(plan.tails < 0, -1, len(plan.order) - 1 - plan.tails)
    return heads.add_entrywise(backwards.take(tails))


def _scan(stack: Sums, ranks: Array) -> Sums:
    """Cumulative sums that start again wherever the rank is 0, in under two additions an entry.

    The running sums of pairs of neighbours are those of the odd ranks, and each even rank adds
    itself to the one before (Brent and Kung's scan).
    """
    odd, even = np.flatnonzero(ranks % 2), np.flatnonzero((ranks % 2 == 0) & (ranks > 0))
    if not len(odd):
        return stack
    parts = [stack.take(np.flatnonzero(ranks == 0))]
    parts.append(_scan(stack.take(odd - 1).add_entrywise(stack.take(odd)), ranks[odd] // 2))
    if len(even):
        parts.append(parts[1].take(np.searchsorted(odd, even - 1)).add_entrywise(stack.take(even)))
    places = np.concatenate([np.flatnonzero(ranks == 0), odd, even])
    return Sums.concat(parts).take(np.argsort(places))
