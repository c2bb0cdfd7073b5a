"""Forming, adding and subtracting the sums of absorbed effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import Array
from sscp_cli.core.effects import COUNT, FIRST_SUM, WEIGHT, EffectSums, LevelPairs, LevelSums
from sscp_cli.core.groups import Key
from sscp_cli.core.levels import from_integers, level_array, occurring, united
from sscp_cli.kernels.levels import Moved, add_pairs, sums_by_level
from sscp_cli.table.limits import Limits

# Parts wait to be added until they have this many cells, and 3/4 as many as the sum so far.
WAITING_CELLS = 1 << 21


def effect_sums(block: Block, limits: Limits) -> dict[Key, EffectSums]:
    """The sums of each group in a block, with each row still a pair of its own."""
    if block.codes is None:
        return {block.keys[0]: _of_one_group(block, limits)}
    return {key: _of_one_group(block.take(rows), limits) for key, rows in block.by_group()}


def _of_one_group(block: Block, limits: Limits) -> EffectSums:
    values, weight = block.dense.hi[1:], block.weight.hi if block.weight else None
    shift = values[:, 0] + np.average(values[:, :512] - values[:, :1], 1, block.weights[:512])
    found = [occurring(codes, level_array(levels)) for codes, levels in block.absorbed]
    effects = []
    for codes, levels in found:
        limits.check_levels(len(levels), len(block.all_names))
        sums = sums_by_level(codes, len(levels), values, shift, weight, block.freq)
        if block.dense.lo is not None:
            lows = sums_by_level(codes, len(levels), block.dense.lo[1:], 0 * shift, weight, None)
            sums[:, FIRST_SUM:] += lows[:, FIRST_SUM:]
        if block.sparse:
            sums = np.hstack([sums, _sparse_sums(block, codes, len(levels))])
        effects.append(LevelSums(levels, sums))
    count = np.broadcast_to(1.0, len(block)) if block.freq is None else block.freq
    pairs = {
        (i, j): LevelPairs(found[i][0], found[j][0], count, weight)
        for i, j in combinations(range(len(found)), 2)
    }
    unshifted = np.zeros(len(block.all_names) - len(shift))
    mass = _mass(block, shift)
    return EffectSums(block.all_names, np.append(shift, unshifted), mass, tuple(effects), pairs)


def _sparse_sums(block: Block, codes: Array, levels: int) -> Array:
    sparse = block.sparse
    assert sparse is not None
    rows, width = sparse.row_of_each(), len(sparse.names)
    cells = codes[rows].astype(np.int64) * width + sparse.columns
    seen, places = np.unique(cells, return_inverse=True)
    values, sums = sparse.values.hi[None], np.zeros(levels * width)
    found = sums_by_level(places, len(seen), values, np.zeros(1), block.weights[rows], None)
    sums[seen] = found[:, FIRST_SUM]
    return sums.reshape(levels, width)


def _mass(block: Block, shift: Array) -> Array:
    weight, sparse = block.weight.hi if block.weight else None, block.sparse
    shifted = (row - by for row, by in zip(block.dense.hi[1:], shift))
    mass = np.array([row @ (row if weight is None else weight * row) for row in shifted])
    if sparse is None:
        return mass
    squares = block.weights[sparse.row_of_each()] * sparse.values.hi**2
    return np.append(mass, np.bincount(sparse.columns, squares, len(sparse.names)))


def add_level_sums(parts: Sequence[LevelSums]) -> LevelSums:
    levels, places = united([part.levels for part in parts])
    total = np.zeros((len(levels), parts[0].sums.shape[1]))
    for part, own in zip(parts, places):
        total[own] += part.sums
    return LevelSums(levels, total)


def add_effects(parts: Sequence[EffectSums], ordered: bool = True) -> EffectSums:
    """The sum, about the first part's shift. A table's levels are `ordered`."""
    names = tuple(dict.fromkeys(name for part in parts for name in part.names))
    parts = [part.align(names) for part in parts]
    shift, effects, places = parts[0].shift, [], []
    for k in range(len(parts[0].effects)):
        levels, moves = united([part.effects[k].levels for part in parts], ordered)
        total = np.zeros((len(levels), FIRST_SUM + len(names)))
        for part, moved in zip(parts, moves):
            _add_rows(total, moved, part.effects[k].sums, part.shift - shift)
        effects.append(LevelSums(levels, total))
        places.append(moves)
    pairs = {
        (i, j): add_pairs(
            [Moved(part.pairs[i, j], a, b) for part, a, b in zip(parts, places[i], places[j])],
            len(effects[i].levels),
            len(effects[j].levels),
        )
        for i, j in parts[0].pairs
    }
    mass = np.sum([_mass_about(part, shift) for part in parts], axis=0)
    return EffectSums(names, shift, mass, tuple(effects), pairs)


def _add_rows(total: Array, places: Array, sums: Array, gap: Array) -> None:
    """Add sums that are about a shift `gap` higher, a run at a time to stay in cache."""
    step, gaps = 1 + (1 << 15) // sums.shape[1], np.append(np.zeros(FIRST_SUM), gap)
    for start in range(0, len(places), step):
        own, rows = places[start : start + step], sums[start : start + step]
        total[own] = total.take(own, axis=0) + (rows + rows[:, WEIGHT, None] * gaps)


def _mass_about(part: EffectSums, shift: Array) -> Array:
    weight = abs(part.effects[0].sums[:, WEIGHT].sum())
    return np.asarray((np.sqrt(part.mass) + np.sqrt(weight) * np.abs(part.shift - shift)) ** 2)


def subtract_effects(total: EffectSums, part: EffectSums) -> EffectSums | None:
    """Without the levels and pairs that have no rows left. None if the part has more than that."""
    negated = replace(
        part,
        effects=tuple(LevelSums(levels, -sums) for levels, sums in part.effects),
        pairs={
            key: LevelPairs(p.first, p.second, -p.count, None if p.weight is None else -p.weight)
            for key, p in part.pairs.items()
        },
    )
    left = add_effects([total, negated])
    counts = [(sums[:, COUNT], sums[:, WEIGHT]) for _, sums in left.effects]
    counts += [(pairs.count, pairs.weights) for pairs in left.pairs.values()]
    if any((count < 0).any() or (weight[count > 0] <= 0).any() for count, weight in counts):
        return None
    return _without_empties(left)


def _without_empties(sums: EffectSums) -> EffectSums:
    kept = [own[:, COUNT] > 0 for _, own in sums.effects]
    places = [np.cumsum(marks, dtype=np.int32) - 1 for marks in kept]
    effects = tuple(
        LevelSums(levels.take(from_integers(np.flatnonzero(marks))), own[marks])
        for (levels, own), marks in zip(sums.effects, kept)
    )
    pairs = {}
    for (i, j), (first, second, count, weight) in sums.pairs.items():
        used = count > 0
        weights = None if weight is None else weight[used]
        pairs[i, j] = LevelPairs(
            places[i][first[used]], places[j][second[used]], count[used], weights
        )
    return replace(sums, effects=effects, pairs=pairs)


@dataclass(frozen=True)
class RunningEffects:
    """The effect sums of each group, as parts that are added when enough have gathered."""

    parts: Mapping[Key, tuple[EffectSums, ...]]
    limits: Limits

    @staticmethod
    def of(sums: Mapping[Key, EffectSums], limits: Limits) -> RunningEffects:
        return RunningEffects({key: (own,) for key, own in sums.items()}, limits)

    def __add__(self, other: RunningEffects) -> RunningEffects:
        parts = dict(self.parts)
        for key, more in other.parts.items():
            parts[key] = (*parts.get(key, ()), *more)
        least = WAITING_CELLS // len(parts)
        return RunningEffects(
            {key: self._thinned(own, least) for key, own in parts.items()}, self.limits
        )

    def _thinned(self, parts: tuple[EffectSums, ...], least: int) -> tuple[EffectSums, ...]:
        first, *waiting = map(_cells, parts)
        due = sum(waiting) > max(first * 3 // 4, least) or len(waiting) > 1000
        return (self._sum(parts, ordered=False),) if due else parts

    def _sum(self, parts: Sequence[EffectSums], ordered: bool) -> EffectSums:
        total = add_effects(parts, ordered)
        for levels, _ in total.effects:
            self.limits.check_levels(len(levels), len(total.names))
        return total

    def total(self, names: Sequence[str]) -> dict[Key, EffectSums]:
        """As a table with these variables keeps them."""
        return {key: self._sum(own, ordered=True).align(names) for key, own in self.parts.items()}


def _cells(sums: EffectSums) -> int:
    pairs = sum(len(own.first) for own in sums.pairs.values())
    return pairs + sum(own.size for _, own in sums.effects) // 2
