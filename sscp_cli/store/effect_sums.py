"""The rows of a table that hold one group's sums for absorbed effects, written and read."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.effects import COUNT, WEIGHT, EffectSums, LevelPairs, LevelSums
from sscp_cli.store.effect_levels import describe_levels, level_names, levels_from
from sscp_cli.store.meta import typed
from sscp_cli.store.rectangle_rows import RectangleRows
from sscp_cli.store.row_index import PACKED, RowIndex
from sscp_cli.table.rectangle import Rectangle

# Rows are added about this many cells at a time, so that they are never all in memory.
_RUN_CELLS = 1 << 18


def write_effect_sums(rows: RectangleRows, sums: EffectSums) -> Iterator[Rectangle]:
    """Add the rows, and hand over the pieces of the rectangle that they fill."""
    pairs = sorted(sums.pairs.items())
    sizes = [{"pairs": len(p.count), "weighted": p.weight is not None} for _, p in pairs]
    described = {"each": [describe_levels(e.levels) for e in sums.effects], "two": sizes}
    rows.meta("effects", {**described, "extended": True} if sums.extended else described)
    rows.add("SHIFT", np.append(np.nan, sums.shift))
    rows.add("MASS", np.append(np.nan, sums.mass))
    for i, effect in enumerate(sums.effects):
        yield from _write_levels(rows, f"LEVEL{i + 1}", effect)
        yield from _write_packed(rows, f"count{i + 1}", effect.sums[:, COUNT])
        if sums.extended:
            yield from _write_packed(rows, f"low{i + 1}", sums.lows[i][:, WEIGHT:].ravel())
    for (i, j), pair in pairs:
        codes = pair.first * float(len(sums.effects[j].levels)) + pair.second
        yield from _write_packed(rows, f"pair{i + 1}_{j + 1}", codes)
        yield from _write_packed(rows, f"count{i + 1}_{j + 1}", pair.count)
        if pair.weight is not None:
            yield from _write_packed(rows, f"weight{i + 1}_{j + 1}", pair.weight)
            if sums.extended:
                low = DD(pair.weight, pair.low).low
                yield from _write_packed(rows, f"low{i + 1}_{j + 1}", low)


def _write_levels(rows: RectangleRows, type_: str, effect: LevelSums) -> Iterator[Rectangle]:
    step = _RUN_CELLS // len(rows.names) + 1
    for start in range(0, len(effect.levels), step):
        run = slice(start, start + step)
        rows.add(type_, effect.sums[run, WEIGHT:], level_names(effect.levels[run]))
        yield from rows.pieces()


def _write_packed(rows: RectangleRows, name: str, values: Array) -> Iterator[Rectangle]:
    """A list of numbers laid across the rows; the last row ends in empty cells."""
    width = len(rows.names)
    step = (_RUN_CELLS // width + 1) * width
    for start in range(0, len(values), step):
        run = values[start : start + step]
        padded = np.append(run, np.full(-len(run) % width, np.nan))
        rows.add_alike(PACKED, padded.reshape(-1, width), name)
        yield from rows.pieces()


def read_effect_sums(
    index: RowIndex, group: int, described: dict[str, Any], effects: int, n: float
) -> EffectSums:
    """From the group's `effects` META row, for this many `effects` and `n` observations."""
    if len(typed(described["each"], list)) != effects:
        raise ValueError("an absorbed effect is missing")
    reader = _EffectReader(index, group, n, typed(described.get("extended", False), bool))
    levels = tuple(reader.levels(i, about) for i, about in enumerate(described["each"]))
    pairs = {
        (i, j): reader.pairs(f"{i + 1}_{j + 1}", about, levels[i], levels[j])
        for (i, j), about in zip(combinations(range(effects), 2), described["two"], strict=True)
    }
    shift, mass = (_finite(index.cells(reader.rows[t], reader.names))[0] for t in ("SHIFT", "MASS"))
    lows = tuple(reader.lows(i, effect) for i, effect in enumerate(levels) if reader.extended)
    return EffectSums(reader.names, shift, mass, levels, pairs, lows)


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise ValueError("a cell of an absorbed effect is empty")
    return values


class _EffectReader:
    """The reader of one group's levels and pairs. It raises ValueError where they do not fit."""

    def __init__(self, index: RowIndex, group: int, n: float, extended: bool) -> None:
        self.index, self.group, self.n, self.extended = index, group, n, extended
        self.rows, self.names = index.rows[index.groups[group]], tuple(index.columns)

    def packed(self, name: str, size: int) -> Array:
        first, end = self.index.packed[name][self.group]
        cells = self.index.rectangle.values[first:end].flatten()
        if not 0 < size <= len(cells) or not np.isnan(cells[size:]).all():
            raise ValueError(f"the {name} rows have the wrong length")
        return _finite(cells[:size])

    def counts(self, name: str, size: int) -> Array:
        counts = self.packed(name, size)
        if not (counts > 0).all() or not np.isclose(counts.sum(), self.n, rtol=1e-13, atol=0):
            raise ValueError(f"the {name} rows are not positive or do not add up to N")
        return counts

    def levels(self, place: int, described: dict[str, Any]) -> LevelSums:
        rows = self.rows[f"LEVEL{place + 1}"]
        levels = levels_from([self.index.row_names[row] for row in rows], described)
        counts = self.counts(f"count{place + 1}", len(levels))
        sums = _finite(self.index.cells(rows, ("", *self.names)))
        return LevelSums(levels, np.column_stack([counts, sums]))

    def lows(self, place: int, effect: LevelSums) -> Array:
        levels = len(effect.sums)
        lows = self.packed(f"low{place + 1}", effect.sums.size - levels).reshape(levels, -1)
        return np.column_stack([np.zeros(levels), lows])

    def pairs(self, name: str, described: dict[str, Any], a: LevelSums, b: LevelSums) -> LevelPairs:
        size = typed(described["pairs"], int)
        first, second = _places(self.packed(f"pair{name}", size), len(a.levels), len(b.levels))
        weight = self.packed(f"weight{name}", size) if described["weighted"] else None
        low = self.packed(f"low{name}", size) if self.extended and weight is not None else None
        return LevelPairs(first, second, self.counts(f"count{name}", size), weight, low)


def _places(codes: Array, first_levels: int, second_levels: int) -> tuple[Array, Array]:
    whole = codes.astype(np.int64)
    if (whole != codes).any() or whole.min() < 0 or whole.max() >= first_levels * second_levels:
        raise ValueError("a pair names a level that is not there")
    return (whole // second_levels).astype(np.int32), (whole % second_levels).astype(np.int32)
