"""--rolling: each group of a table becomes the sum of the groups in the window that ends there.

The key's values are cut into blocks as long as the window, so that a window is the end of one block
and the start of the next (the method of van Herk, Gil and Werman). Running sums in each direction
give all of those. Nothing is subtracted, so a wild day leaves no trace once it is out of the
window, and the number of additions does not depend on the window's length.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectSums
from sscp_cli.core.errors import DataError, counted, listing, quote, warn
from sscp_cli.core.groups import Groups, Key
from sscp_cli.query.sandwich import SandwichStack
from sscp_cli.query.timeline import Timeline, timeline_of
from sscp_cli.table.table import Table


class Windows(NamedTuple):
    """A table whose groups overlap along its last BY key, and their span, such as "30 days"."""

    table: Table
    span: str


class Stack(Protocol):
    """Sums in a row, which are added entry by entry. Place -1 is an entry with no rows."""

    def take(self, groups: Array) -> Self: ...

    def __add__(self, other: Self) -> Self: ...

    @classmethod
    def concat(cls, stacks: Sequence[Self]) -> Self: ...


S = TypeVar("S", bound=Stack)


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


class _Window(NamedTuple):
    """The key of a window, its series, and the place of its last value on the timeline."""

    key: Key
    series: Key
    end: int


def rolled(table: Table, length: int | None) -> Windows:
    """The windows along the first BY key, which becomes the last. None is a window that expands.

    Each combination of the other BY keys has its own windows, one for each of its values.
    """
    recipe, key, others = table.recipe, table.recipe.by[0], table.recipe.by[1:]
    if len(table.groups) > 1:
        table.require("--rolling", "means", "n")
    values = [label[0] for label in table.groups]
    timeline = timeline_of(key, {*values}, recipe)
    # A series has the other BY values, and then any pattern and fold.
    series = [label[1:] for label in table.groups]
    windows = _windows(series, values, others, timeline, length)
    recipe = replace(recipe, by=(*others, key), rolling=True)
    windows.sort(key=lambda window: recipe.sort_key(recipe.keys, window.key))
    plan = _plan(series, [timeline.places[value] for value in values], windows, length)
    has_rows = (plan.tails >= 0) | (plan.heads >= 0)
    plan = plan._replace(tails=plan.tails[has_rows], heads=plan.heads[has_rows])
    keys = [windows[i].key for i in np.flatnonzero(has_rows)]
    effects = {}
    if recipe.absorb:
        sums = _summed(_EffectStack([table.effects[label] for label in table.groups]), plan)
        effects = {label: own for label, own in zip(keys, sums.entries) if own}
    groups = Groups(keys, _summed(table.groups.stack, plan))
    span = counted(length, timeline.unit) if length else f"all {timeline.unit}s"
    if recipe.sandwich:
        stack = SandwichStack([table.sandwich[label] for label in table.groups], table.names)
        table = replace(table, sandwich=dict(zip(keys, _summed(stack, plan).entries)))
    return Windows(replace(table, recipe=recipe, groups=groups, effects=effects), span)


def _windows(
    series: Sequence[Key],
    values: Sequence[str],
    others: Sequence[str],
    timeline: Timeline,
    length: int | None,
) -> list[_Window]:
    """Those that start no earlier than their group's first value, for each pattern and fold."""
    ends: dict[Key, set[str]] = {}
    for own, value in zip(series, values):
        ends.setdefault(own[: len(others)], set()).add(value)
    for group, own_values in ends.items():
        earliest = min(map(timeline.places.__getitem__, own_values)) + (length or 1) - 1
        ends[group] = {value for value in own_values if timeline.places[value] >= earliest}
    if length and not all(ends.values()):
        _report_short_groups(ends, others, timeline, length)
    windows: list[_Window] = []
    for own in dict.fromkeys(series):
        group, rest = own[: len(others)], own[len(others) :]
        windows += (_Window((*group, v, *rest), own, timeline.places[v]) for v in ends[group])
    return windows


def _report_short_groups(
    ends: dict[Key, set[str]], others: Sequence[str], timeline: Timeline, length: int
) -> None:
    window = f"window of {counted(length, timeline.unit)}"
    if not any(ends.values()):
        values, where = [*timeline.places], " in any group" if others else ""
        raise DataError(
            f"No {window} fits{where}: {quote(timeline.key)} runs from {quote(values[0])} to "
            f"{quote(values[-1])}.\n"
            "Give a shorter --window, or --window all."
        )
    short = (group for group, own in ends.items() if not own)
    names = [", ".join(f"{name}={value}" for name, value in zip(others, key)) for key in short]
    warn(f"Too short for one {window}, and so left out: {listing(names, 5)}.")


def _plan(
    series: Sequence[Key], places: Sequence[int], windows: Sequence[_Window], length: int | None
) -> _Plan:
    numbers = {own: i for i, own in enumerate(dict.fromkeys(series))}
    known, steps = np.unique(places, return_inverse=True)
    length = length or int(known[-1]) + 1
    # One number for a series and a value, which sorts by the first and then by the second.
    spots = np.array([numbers[own] for own in series]) * len(known) + steps
    order = np.argsort(spots)
    spots = spots[order]
    bases = np.array([numbers[window.series] for window in windows]) * len(known)
    ends = np.array([window.end for window in windows])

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


def _summed(stack: S, plan: _Plan) -> S:
    """The sum of each window."""
    heads = _running(stack.take(plan.order), plan.ranks).take(plan.heads)
    if (plan.tails < 0).all():
        return heads
    backwards = _running(stack.take(plan.order[::-1]), plan.ranks_back[::-1])
    return heads + backwards.take(np.where(plan.tails < 0, -1, len(plan.order) - 1 - plan.tails))


def _running(stack: S, ranks: Array) -> S:
    """Cumulative sums that start again wherever the rank is 0, in under two additions an entry.

    The running sums of pairs of neighbours are those of the odd ranks, and each even rank adds
    itself to the one before (Brent and Kung's scan).
    """
    odd, even = np.flatnonzero(ranks % 2), np.flatnonzero((ranks % 2 == 0) & (ranks > 0))
    if not len(odd):
        return stack
    parts = [stack.take(np.flatnonzero(ranks == 0))]
    parts.append(_running(stack.take(odd - 1) + stack.take(odd), ranks[odd] // 2))
    if len(even):
        parts.append(parts[1].take(np.searchsorted(odd, even - 1)) + stack.take(even))
    places = np.concatenate([np.flatnonzero(ranks == 0), odd, even])
    return stack.concat(parts).take(np.argsort(places))


@dataclass(frozen=True)
class _EffectStack:
    """The sums of absorbed effects, as a `Stack`. None is an entry with no rows."""

    entries: Sequence[EffectSums | None]

    def take(self, groups: Array) -> _EffectStack:
        return _EffectStack([self.entries[i] if i >= 0 else None for i in groups])

    def __add__(self, other: _EffectStack) -> _EffectStack:
        from sscp_cli.kernels.effects import add_effects

        pairs = zip(self.entries, other.entries)
        return _EffectStack([add_effects([a, b]) if a and b else a or b for a, b in pairs])

    @classmethod
    def concat(cls, stacks: Sequence[_EffectStack]) -> _EffectStack:
        return cls([entry for stack in stacks for entry in stack.entries])
