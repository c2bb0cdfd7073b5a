"""Singletons: rows that are alone in a level, found from the counts without the rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.effects import COUNT, WEIGHT, EffectSums


class Singletons(NamedTuple):
    """The rows left out: each one's level of every effect, its weight and its weighted values.

    `found` is how many rows each effect found, and `left` the count that remains in each level.
    """

    levels: Array
    weight: Array
    sums: Array
    found: tuple[int, ...]
    left: tuple[Array, ...]


def find_singletons(sums: EffectSums, centred: Sequence[Array]) -> Singletons:
    """Leave out rows that are alone in a level, until no such row is left.

    Each level keeps the sum of its rows' level numbers for every effect. When one row remains,
    those sums are that row's levels, just as the level's sums of the variables are its values.
    """
    counts = tuple(effect.sums[:, COUNT] for effect in sums.effects)
    found = [0] * len(counts)
    waiting = [[np.flatnonzero(count == 1)] for count in counts]
    rows = [np.zeros((0, len(counts) + 1), dtype=np.int64)]
    values = [np.zeros((0, len(sums.names) + 1))]
    if any(len(levels) for (levels,) in waiting):
        numbers = _level_number_sums(sums)
        totals = [np.column_stack([e.sums[:, WEIGHT], s]) for e, s in zip(sums.effects, centred)]
        counts = tuple(table[:, -1] for table in numbers)
        while any(waiting):
            for effect, count in enumerate(counts):
                alone = _take_alone(waiting[effect], count)
                if len(alone):
                    found[effect] += len(alone)
                    rows.append(numbers[effect][alone])
                    values.append(totals[effect][alone])
                    _remove(rows[-1], values[-1], numbers, totals, waiting)
    removed = np.concatenate(values)
    levels = np.concatenate(rows)[:, :-1]
    return Singletons(levels, removed[:, 0], removed[:, 1:], tuple(found), counts)


def _level_number_sums(sums: EffectSums) -> list[Array]:
    """For each level, the sum over its rows of each effect's level number, and then its count."""
    tables = []
    for place, effect in enumerate(sums.effects):
        table = np.zeros((len(effect.sums), len(sums.effects) + 1), dtype=np.int64)
        table[:, -1] = effect.sums[:, COUNT]
        table[:, place] = table[:, -1] * np.arange(len(table))
        tables.append(table)
    for (a, b), pairs in sums.pairs.items():
        count = pairs.count.astype(np.int64)
        np.add.at(tables[a][:, b], pairs.first, count * pairs.second)
        np.add.at(tables[b][:, a], pairs.second, count * pairs.first)
    return tables


def _take_alone(waiting: list[Array], count: Array) -> Array:
    """Empty the list of waiting levels, and return those that have one row."""
    if not waiting:
        return np.zeros(0, dtype=np.int64)
    levels = np.concatenate(waiting)
    waiting.clear()
    alone = levels[count[levels] == 1]
    return np.unique(alone) if len(alone) > 1 else alone


def _remove(
    rows: Array,
    values: Array,
    numbers: list[Array],
    totals: list[Array],
    waiting: list[list[Array]],
) -> None:
    """Take rows out of their levels, which then wait to be looked at again."""
    for effect, levels in enumerate(rows.T[:-1]):
        np.subtract.at(numbers[effect], levels, rows)
        np.subtract.at(totals[effect], levels, values)
        waiting[effect].append(levels)
