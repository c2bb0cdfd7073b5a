"""Forming, adding and subtracting the sums of absorbed effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.effects import COUNT, FIRST_SUM, WEIGHT, EffectSums, LevelPairs, LevelSums
from sscp_cli.core.groups import Key
from sscp_cli.core.levels import from_integers, level_array, occurring, united
from sscp_cli.core.moments import runs
from sscp_cli.kernels.extended_sums import add_extended_pairs, extended_level_sums
from sscp_cli.kernels.levels import Moved, add_pairs, sums_by_level
from sscp_cli.table.limits import Limits

# Parts wait to be added until they have this many cells, and 3/4 as many as the sum so far.
WAITING_CELLS = 1 << 21


def effect_sums(block: Block, limits: Limits, extended: bool) -> dict[Key, EffectSums]:
    """The sums of each group in a block, with each row still a pair of its own."""
    if block.codes is None:
        return {block.keys[0]: _of_one_group(block, limits, extended)}
    return {
        key: _of_one_group(block.take(rows), limits, extended) for key, rows in block.by_group()
    }


def _of_one_group(block: Block, limits: Limits, extended: bool) -> EffectSums:
    values, weight = block.dense.hi[1:], block.weight.hi if block.weight else None
    shift = values[:, 0] + np.average(values[:, :512] - values[:, :1], 1, block.weights[:512])
    found = [occurring(codes, level_array(levels)) for codes, levels in block.absorbed]
    for _, levels in found:
        limits.check_levels(len(levels), len(block.all_names))
    sized = [(codes, len(levels)) for codes, levels in found]
    if extended:
        tables = extended_level_sums(block, shift, sized)
    else:
        tables = [DD(_level_sums(block, shift, *own)) for own in sized]
    effects = tuple(LevelSums(levels, table.hi) for (_, levels), table in zip(found, tables))
    low = block.weight.lo if block.weight and extended else None
    count = np.broadcast_to(1.0, len(block)) if block.freq is None else block.freq
    pairs = {
        (i, j): LevelPairs(found[i][0], found[j][0], count, weight, low)
        for i, j in combinations(range(len(found)), 2)
    }
    unshifted = np.zeros(len(block.all_names) - len(shift))
    mass = _mass(block, shift)
    lows = tuple(table.low for table in tables if extended)
    return EffectSums(block.all_names, np.append(shift, unshifted), mass, effects, pairs, lows)


def _level_sums(block: Block, shift: Array, codes: Array, levels: int) -> Array:
    weight = block.weight.hi if block.weight else None
    sums = sums_by_level(codes, levels, block.dense.hi[1:], shift, weight, block.freq)
    if block.dense.lo is not None:
        lows = sums_by_level(codes, levels, block.dense.lo[1:], 0 * shift, weight, None)
        sums[:, FIRST_SUM:] += lows[:, FIRST_SUM:]
    return np.hstack([sums, _sparse_sums(block, codes, levels)]) if block.sparse else sums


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
    """The sum, about the first part's shift. A table's levels are `ordered`.

    It is in extended precision only if every part is.
    """
    names = tuple(dict.fromkeys(name for part in parts for name in part.names))
    parts = [part.align(names) for part in parts]
    shift, effects, places, lows = parts[0].shift, [], [], []
    extended = all(part.extended for part in parts)
    for k in range(len(parts[0].effects)):
        levels, moves = united([part.effects[k].levels for part in parts], ordered)
        total = DD(np.zeros((len(levels), FIRST_SUM + len(names))))
        for part, moved in zip(parts, moves):
            if extended:
                _add_extended_rows(total, moved, part.table(k), DD(part.shift) - shift)
            else:
                _add_rows(total.hi, moved, part.effects[k].sums, part.shift - shift)
        effects.append(LevelSums(levels, total.hi))
        if extended:
            lows.append(total.low)
        places.append(moves)
    add = add_extended_pairs if extended else add_pairs
    pairs = {
        (i, j): add(
            [Moved(part.pairs[i, j], a, b) for part, a, b in zip(parts, places[i], places[j])],
            len(effects[i].levels),
            len(effects[j].levels),
        )
        for i, j in parts[0].pairs
    }
    mass = np.sum([_mass_about(part, shift) for part in parts], axis=0)
    return EffectSums(names, shift, mass, tuple(effects), pairs, tuple(lows))


def _add_rows(total: Array, places: Array, sums: Array, gap: Array) -> None:
    """Add sums that are about a shift `gap` higher, a run at a time to stay in cache."""
    step, gaps = 1 + (1 << 15) // sums.shape[1], np.append(np.zeros(FIRST_SUM), gap)
    for start in range(0, len(places), step):
        own, rows = places[start : start + step], sums[start : start + step]
        total[own] = total.take(own, axis=0) + (rows + rows[:, WEIGHT, None] * gaps)


def _add_extended_rows(total: DD, places: Array, sums: DD, gap: DD) -> None:
    gaps = DD.join([DD(np.zeros(FIRST_SUM)), gap], np.concatenate)
    for run in runs(*sums.hi.shape):
        rows = sums[run] + sums[run, WEIGHT, None] * gaps if gap.hi.any() else sums[run]
        total[places[run]] = total[places[run]] + rows


def _mass_about(part: EffectSums, shift: Array) -> Array:
    weight = abs(part.effects[0].sums[:, WEIGHT].sum())
    return np.asarray((np.sqrt(part.mass) + np.sqrt(weight) * np.abs(part.shift - shift)) ** 2)


def subtract_effects(total: EffectSums, part: EffectSums) -> EffectSums | None:
    """Without the levels and pairs that have no rows left. None if the part has more than that."""
    negated = replace(
        part,
        effects=tuple(LevelSums(levels, -sums) for levels, sums in part.effects),
        pairs={key: _negated(pairs) for key, pairs in part.pairs.items()},
        lows=tuple(-low for low in part.lows),
    )
    left = add_effects([total, negated])
    counts = [(sums[:, COUNT], sums[:, WEIGHT]) for _, sums in left.effects]
    counts += [(pairs.count, pairs.weights) for pairs in left.pairs.values()]
    if any((count < 0).any() or (weight[count > 0] <= 0).any() for count, weight in counts):
        return None
    return _without_empties(left)


def _negated(pairs: LevelPairs) -> LevelPairs:
    weight, low = (None if own is None else -own for own in (pairs.weight, pairs.low))
    return LevelPairs(pairs.first, pairs.second, -pairs.count, weight, low)


def _without_empties(sums: EffectSums) -> EffectSums:
    kept = [own[:, COUNT] > 0 for _, own in sums.effects]
    places = [np.cumsum(marks, dtype=np.int32) - 1 for marks in kept]
    effects = tuple(
        LevelSums(levels.take(from_integers(np.flatnonzero(marks))), own[marks])
        for (levels, own), marks in zip(sums.effects, kept)
    )
    pairs = {}
    for (i, j), own in sums.pairs.items():
        used = own.take(own.count > 0)
        pairs[i, j] = used._replace(first=places[i][used.first], second=places[j][used.second])
    lows = tuple(low[marks] for low, marks in zip(sums.lows, kept))
    return replace(sums, effects=effects, pairs=pairs, lows=lows)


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
