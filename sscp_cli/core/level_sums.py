"""The level sums of absorbed effects, as a part of `Sums`: forming, adding and subtracting them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from sscp_cli.core.block import Block, Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.effects import (
    COUNT,
    FIRST_SUM,
    WEIGHT,
    EffectSums,
    LevelPairs,
    LevelSums,
    PairCounts,
)
from sscp_cli.core.grouping import rows_by_code
from sscp_cli.core.keys import Key, Keys
from sscp_cli.core.level_arithmetic import (
    Moved,
    add_extended_pairs,
    add_pairs,
    extended_level_sums,
    sums_by_level,
)
from sscp_cli.core.levels import (
    LevelIndex,
    drop_unused_levels,
    from_integers,
    level_array,
    unite_levels,
)
from sscp_cli.core.linear import LinearMap, MappedCells, spread_block
from sscp_cli.core.moments import Moments, runs
from sscp_cli.core.parts import EntrywisePart, SizeLimits
from sscp_cli.kernels.levels import add_levels

# Terms wait to be added until they have this many cells, and 3/4 as many as the sum so far.
WAITING_CELLS = 1 << 21


class LevelSumsPart(EntrywisePart[EffectSums]):
    """The sums of the absorbed effects in each group."""

    @staticmethod
    def of_cells(
        cells: MappedCells, keys: Keys, total: Moments, limits: SizeLimits | None
    ) -> LevelSumsPart:
        """The sums for effects that are the labels of cells, whose groups add up to `total`.

        Each cell counts as one row, at its means, with all of its count and weight.
        """
        narrow = cells.narrow
        block = replace(
            spread_block(narrow.center, cells.columns, total.names),
            weight=narrow.total,
            freq=narrow.n,
            codes=cells.group_ids,
            keys=keys,
            absorbed=cells.labels,
        )
        groups = (
            _of_one_group(block.take(rows), narrow.extended, limits) for _, rows in block.by_group()
        )
        found = (add_effects([sums]).align(total.names) for sums in groups)
        pairs = zip(found, total.squares, strict=True)
        return LevelSumsPart(tuple(replace(sums, mass=sums.mass + more) for sums, more in pairs))

    @staticmethod
    def side_by_side(
        parts: Sequence[LevelSumsPart], pairs: Mapping[tuple[int, int], PairCounts]
    ) -> LevelSumsPart:
        """The effects of some parts that have one each, of the same rows, which have no weights."""
        rows = {places: dict(rows_by_code(counts.group_ids)) for places, counts in pairs.items()}
        entries = []
        for group, each in enumerate(zip(*(part.entries for part in parts))):
            joint = _about_one_shift(each)
            found = {
                (i, j): _level_pairs(counts, rows[i, j][group], joint.effects[i], joint.effects[j])
                for (i, j), counts in pairs.items()
            }
            entries.append(add_effects([replace(joint, pairs=found)]))
        return LevelSumsPart(tuple(entries))

    def align_entry(self, entry: EffectSums, names: tuple[str, ...]) -> EffectSums:
        return entry.align(names)

    def rename_entry(self, entry: EffectSums, name_of: Callable[[str], str]) -> EffectSums:
        return replace(entry, names=tuple(map(name_of, entry.names)))

    def map_entry(self, entry: EffectSums, linear: LinearMap, names: tuple[str, ...]) -> EffectSums:
        return _map_effects(entry, linear, names)

    def join_entries(self, entries: Sequence[EffectSums]) -> EffectSums:
        return add_effects(entries)

    def subtract_entry(
        self, total: EffectSums, entry: EffectSums, names: tuple[str, ...]
    ) -> EffectSums:
        return subtract_effects(total, entry)

    def check_size(self, limits: SizeLimits, columns: int) -> None:
        for sums in filter(None, self.entries):
            _check_levels(sums, limits)


@dataclass(frozen=True)
class RunningEffects:
    """The level sums of each group, as terms that are added when enough have gathered."""

    terms: Mapping[Key, tuple[EffectSums, ...]]

    @staticmethod
    def of_block(block: Block, extended: bool, limits: SizeLimits) -> RunningEffects:
        """The sums of each group in a block, in which each row is still a pair by itself."""
        if block.codes is None:
            return RunningEffects({block.keys[0]: (_of_one_group(block, extended, limits),)})
        groups = ((key, block.take(rows)) for key, rows in block.by_group())
        return RunningEffects({key: (_of_one_group(b, extended, limits),) for key, b in groups})

    def add(self, other: RunningEffects, limits: SizeLimits) -> RunningEffects:
        joined = dict(self.terms)
        for key, more in other.terms.items():
            joined[key] = (*joined.get(key, ()), *more)
        least = WAITING_CELLS // len(joined)
        for key, terms in joined.items():
            first, *waiting = map(_cells, terms)
            if sum(waiting) > max(first * 3 // 4, least) or len(waiting) > 1000:
                joined[key] = (_check_levels(add_effects(terms, ordered=False), limits),)
        return RunningEffects(joined)

    def compact(self, names: Sequence[str], limits: SizeLimits) -> RunningEffects:
        """The same sums with one term for each group, as a table of these variables keeps it."""
        totals = (_check_levels(add_effects(terms), limits) for terms in self.terms.values())
        return RunningEffects({key: (sums.align(names),) for key, sums in zip(self.terms, totals)})

    def as_part(self, keys: Keys) -> LevelSumsPart:
        """The entry of each key, from sums that are `compact`."""
        return LevelSumsPart(tuple(self.terms[key][0] for key in keys))


def _about_one_shift(each: Sequence[EffectSums]) -> EffectSums:
    """The effects of sums that have one each, about the first one's shift, and with no pairs."""
    first, tables = each[0], []
    for sums in each:
        table, gap = DD(np.zeros_like(sums.effects[0].sums)), DD(sums.shift) - first.shift
        _add_extended_rows(table, np.arange(len(table.hi)), sums.table(0), gap)
        tables.append(table)
    return replace(
        first,
        mass=np.max([_mass_about(sums, first.shift) for sums in each], axis=0),
        effects=tuple(LevelSums(s.effects[0].levels, t.hi) for s, t in zip(each, tables)),
        lows=tuple(table.low for table in tables if first.extended),
    )


def _level_pairs(counts: PairCounts, rows: Array, a: LevelSums, b: LevelSums) -> LevelPairs:
    first, second = (
        LevelIndex(effect.levels).places(Coded(codes[rows], levels)).astype(np.int32)
        for effect, (codes, levels) in ((a, counts.first), (b, counts.second))
    )
    return LevelPairs(first, second, counts.counts[rows])


def _check_levels(sums: EffectSums, limits: SizeLimits) -> EffectSums:
    """The same sums, or an error if an effect has too many levels."""
    for levels, _ in sums.effects:
        limits.check_levels(len(levels), len(sums.names))
    return sums


def _cells(sums: EffectSums) -> int:
    pairs = sum(len(pairs.first) for pairs in sums.pairs.values())
    return pairs + sum(table.size for _, table in sums.effects) // 2


def _of_one_group(block: Block, extended: bool, limits: SizeLimits | None) -> EffectSums:
    values, weight = block.dense.hi[1:], block.weight.hi if block.weight else None
    shift = values[:, 0] + np.average(values[:, :512] - values[:, :1], 1, block.weights[:512])
    found = [drop_unused_levels(codes, level_array(levels)) for codes, levels in block.absorbed]
    if limits:
        for _, levels in found:
            limits.check_levels(len(levels), len(block.all_names))
    sized = [(codes, len(levels)) for codes, levels in found]
    if extended:
        tables = extended_level_sums(block, shift, sized)
    else:
        tables = [DD(_level_sums(block, shift, codes, levels)) for codes, levels in sized]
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


def add_effects(parts: Sequence[EffectSums], ordered: bool = True) -> EffectSums:
    """The sum, about the first part's shift. A table's levels are `ordered`.

    It is in extended precision only if every part is.
    """
    names = tuple(dict.fromkeys(name for part in parts for name in part.names))
    parts = [part.align(names) for part in parts]
    shift, effects, places, lows = parts[0].shift, [], [], []
    extended = all(part.extended for part in parts)
    for k in range(len(parts[0].effects)):
        levels, moves = unite_levels([part.effects[k].levels for part in parts], ordered)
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
        into, rows = places[start : start + step], sums[start : start + step]
        add_levels(total, into, rows + rows[:, WEIGHT, None] * gaps)


def _add_extended_rows(total: DD, places: Array, sums: DD, gap: DD) -> None:
    gaps = DD.join([DD(np.zeros(FIRST_SUM)), gap], np.concatenate)
    for run in runs(*sums.hi.shape):
        rows = sums[run] + sums[run, WEIGHT, None] * gaps if gap.hi.any() else sums[run]
        total[places[run]] = total[places[run]] + rows


def _mass_about(part: EffectSums, shift: Array) -> Array:
    weight = abs(part.effects[0].sums[:, WEIGHT].sum())
    return np.asarray((np.sqrt(part.mass) + np.sqrt(weight) * np.abs(part.shift - shift)) ** 2)


def subtract_effects(total: EffectSums, part: EffectSums) -> EffectSums:
    """The difference, without the levels and pairs that have no rows left if it `is_possible`."""
    negated = replace(
        part,
        effects=tuple(LevelSums(levels, -sums) for levels, sums in part.effects),
        pairs={key: _negate_pairs(pairs) for key, pairs in part.pairs.items()},
        lows=tuple(-low for low in part.lows),
    )
    left = add_effects([total, negated])
    return _without_empties(left) if left.is_possible else left


def _negate_pairs(pairs: LevelPairs) -> LevelPairs:
    weight, low = (None if part is None else -part for part in (pairs.weight, pairs.low))
    return LevelPairs(pairs.first, pairs.second, -pairs.count, weight, low)


def _without_empties(sums: EffectSums) -> EffectSums:
    kept = [table[:, COUNT] > 0 for _, table in sums.effects]
    places = [np.cumsum(marks, dtype=np.int32) - 1 for marks in kept]
    effects = tuple(
        LevelSums(levels.take(from_integers(np.flatnonzero(marks))), table[marks])
        for (levels, table), marks in zip(sums.effects, kept)
    )
    pairs = {}
    for (i, j), every in sums.pairs.items():
        used = every.take(every.count > 0)
        pairs[i, j] = used._replace(first=places[i][used.first], second=places[j][used.second])
    lows = tuple(low[marks] for low, marks in zip(sums.lows, kept))
    return replace(sums, effects=effects, pairs=pairs, lows=lows)


def _map_effects(sums: EffectSums, linear: LinearMap, names: tuple[str, ...]) -> EffectSums:
    sums = sums.align(linear.sources)
    shift = (linear.times(DD(sums.shift[None])) + linear.constants)[0]
    tables = []
    for place in range(len(sums.effects)):
        table = sums.table(place)
        body = linear.times(table[:, FIRST_SUM:]) + table[:, WEIGHT, None] * shift.low
        tables.append(DD.join([table[:, :FIRST_SUM], body], np.hstack))
    return replace(
        sums,
        names=names,
        shift=shift.hi,
        mass=linear.bound(sums.mass[None])[0],
        effects=tuple(LevelSums(old.levels, table.hi) for old, table in zip(sums.effects, tables)),
        lows=tuple(table.low for table in tables if sums.extended),
    )


def append_effects(
    part: LevelSumsPart, effects: Sequence[Coded], is_weighted: bool
) -> LevelSumsPart:
    """The sums with further effects, of which each group has one level."""
    entries = [*part.entries]
    for codes, levels in effects:
        entries = [
            sums and _with_one_level(sums, levels[code], is_weighted)
            for sums, code in zip(entries, codes)
        ]
    return LevelSumsPart(tuple(entries))


def _with_one_level(sums: EffectSums, level: str, is_weighted: bool) -> EffectSums:
    """The sums with a further effect, of which all of these rows have the same level."""
    total, pairs = sums.table(0).T.sum()[None], dict(sums.pairs)
    for place in range(len(sums.effects)):
        table = sums.table(place)
        first = np.arange(len(table.hi), dtype=np.int32)
        new = LevelPairs(first, 0 * first, table.hi[:, COUNT].copy())
        if is_weighted:
            weight = table[:, WEIGHT].map(np.copy)
            new = new._replace(weight=weight.hi, low=weight.lo)
        pairs[place, len(sums.effects)] = new
    return replace(
        sums,
        effects=(*sums.effects, LevelSums(level_array([level]), total.hi)),
        pairs=pairs,
        lows=(*sums.lows, total.low) if sums.extended else (),
    )
