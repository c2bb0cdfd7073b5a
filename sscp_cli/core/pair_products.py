"""The `Pairs` of a block of rows with gaps, from four products with the mask of those gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from sscp_cli.core.background import side_by_side
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.moments import DOUBLE_NOISE, EXTENDED_NOISE
from sscp_cli.core.pairs import Pairs

# Pairs are made in squares of this many variables a side, whose temporaries stay in cache.
_TILE = 256
_SAMPLE_ROWS = 1024
# The share of a sum of squares that may be rounding.
_MOST_NOISE = 1e-8
_FEW_VARIABLES, _RUN_ROWS = 16, 2048


class _Factors(NamedTuple):
    """Variables x rows, with zeros in the gaps. `moved` is the values less their `shift`.

    `counted` is the `mask` times the counts, and `weighed` is it times the weights.
    """

    shift: Array
    mask: Array
    counted: Array
    weighed: DD
    moved: DD
    squared: DD
    weighed_moved: DD


class _Half(NamedTuple):
    """Of the variables down the side of a tile, over the rows that each across its top has."""

    sums: DD
    offset: DD
    squares: DD
    noise: Array


class _Tile(NamedTuple):
    """The pairs of two runs of variables, with a half for each."""

    n: Array
    total: DD
    cross: DD
    side: _Half
    top: _Half


@dataclass(frozen=True)
class _GappyRows:
    """A block's values (variables x rows, NaN where missing), with any weights and counts."""

    values: DD
    weights: DD | None
    counts: Array | None

    @cached_property
    def plain(self) -> _Factors:
        return _factors(self.values, self.weights, self.counts, extended=False)

    @cached_property
    def exact(self) -> _Factors:
        return _factors(self.values, self.weights, self.counts, extended=True)

    @cached_property
    def least_squares(self) -> Array:
        """For each variable, the least sum of squares that some rows can have unless they agree."""
        steps = np.diff(np.sort(self.values.hi, axis=1), axis=1)
        lightest = 1.0 if self.weights is None else self.weights.hi.min()
        return np.asarray(steps.min(axis=1, where=steps > 0, initial=np.inf) ** 2 * lightest / 2)

    def tile(self, side: slice, top: slice, extended: bool) -> _Tile:
        """These pairs. In double precision too they are found exactly if digits would be lost.

        That happens where the rows of a pair lie far from the rest of a variable's rows.
        """
        is_weighted = self.weights is not None
        if not extended:
            tile = _tile(self.plain, side, top, is_weighted, extended=False)
            halves = ((tile.side, side, tile.n), (tile.top, top, tile.n.T))
            if not any(self._is_worn(*each) for each in halves):
                return tile
        tile = _tile(self.exact, side, top, is_weighted, extended=True)
        if extended:
            return tile
        total, cross = DD(tile.total.hi), DD(tile.cross.hi)
        return _Tile(tile.n, total, cross, _rounded(tile.side), _rounded(tile.top))

    def _is_worn(self, half: _Half, variables: slice, n: Array) -> bool:
        squares = half.squares.hi
        is_worn = (half.noise > _MOST_NOISE * squares) & (n > 1)
        if not is_worn.any():
            return False
        is_constant = (squares == 0) & (16 * half.noise < self.least_squares[variables, None])
        return bool((is_worn & ~is_constant).any())


def pairwise(
    names: Sequence[str], values: DD, weights: DD | None, counts: Array | None, extended: bool
) -> Pairs:
    """The pairs of `values` (variables x rows, NaN where missing), as a stack of one."""
    rows = _GappyRows(values, weights, counts)
    shift = (rows.exact if extended else rows.plain).shift
    pairs = Pairs.unfilled(names, (len(names), len(names)), extended)
    if weights is None:
        pairs = replace(pairs, total=DD(pairs.n))
    elif extended:
        pairs = replace(pairs, total=pairs.total.copy())
    spans = [slice(start, start + _TILE) for start in range(0, len(names), _TILE)]
    places = [*combinations_with_replacement(spans, 2)]

    @np.errstate(all="ignore")
    def fill(first: int) -> None:
        for side, top in places[first::2]:
            tile = rows.tile(side, top, extended)
            _put(pairs, (side, top), tile, shift[side])
            if side != top:
                turned = _Tile(tile.n.T, tile.total.T, tile.cross.T, tile.top, tile.side)
                _put(pairs, (top, side), turned, shift[top])

    side_by_side(partial(fill, 0), partial(fill, 1), is_large=len(places) > 1)
    return pairs.map(lambda part: part[None])


def _factors(values: DD, weights: DD | None, counts: Array | None, extended: bool) -> _Factors:
    shift, is_gap = _medians(values.hi), np.isnan(values.hi)
    moved = values - shift[:, None] if extended else DD(values.hi - shift[:, None])
    moved[is_gap] = 0.0
    # Counts of rows are exact in float32, which is twice as fast, while they are this small.
    is_small = counts is None and is_gap.shape[1] < 1 << 24
    mask = (~is_gap).astype(np.float32 if is_small else np.float64)
    counted = mask if counts is None else mask * counts
    squared = _times(moved, moved, extended)
    if weights is None:
        return _Factors(shift, mask, counted, DD(mask.astype(np.float64)), moved, squared, moved)
    weighed = weights.map(lambda part: mask * part)
    return _Factors(shift, mask, counted, weighed, moved, squared, _times(moved, weights, extended))


def _medians(values: Array) -> Array:
    """A typical value of each row: one of its own, even beside outliers, or 0 if it has none."""

    def middles(rows: Array) -> Array:
        count = np.count_nonzero(~np.isnan(rows), axis=1)
        return np.asarray(np.sort(rows, axis=1)[np.arange(len(rows)), count // 2])

    sample = values[:, :: values.shape[1] // _SAMPLE_ROWS + 1]
    found, is_rare = middles(sample), np.isnan(sample).mean(axis=1) > 0.95
    found[is_rare] = middles(values[is_rare])
    return np.where(np.isnan(found), 0.0, found)


def _tile(factors: _Factors, side: slice, top: slice, is_weighted: bool, extended: bool) -> _Tile:
    n = _in_runs(factors.counted[side], factors.mask[top]).astype(np.float64)
    total = DD(n)
    if is_weighted:
        total = _product(factors.weighed[side], DD(factors.mask[top].astype(np.float64)), extended)
    own = _half(factors, side, top, total, extended)
    other = own if side == top else _half(factors, top, side, total.T, extended)
    cross = _product(factors.weighed_moved[side], factors.moved[top], extended)
    cross = _less_product(cross, own.offset, other.sums.T, extended)
    is_flat = (own.squares.hi == 0) | (other.squares.hi == 0).T
    cross = cross.map(lambda part: np.where(is_flat, 0.0, part))
    if side == top:
        cross = cross.map(lambda part: np.triu(part) + np.triu(part, 1).T)
    return _Tile(n, total, cross, own, other)


def _half(factors: _Factors, side: slice, top: slice, total: DD, extended: bool) -> _Half:
    sums = _product(factors.moved[side], factors.weighed[top], extended)
    raw = _product(factors.squared[side], factors.weighed[top], extended)
    divisor = DD(np.where(total.hi > 0, total.hi, 1.0), total.lo)
    offset = sums / divisor if extended else DD(sums.hi / divisor.hi)
    squares = _less_product(raw, offset, sums, extended)
    noise = raw.hi * (16 * EXTENDED_NOISE if extended else DOUBLE_NOISE)
    is_flat = squares.hi <= 8 * noise
    return _Half(sums, offset, squares.map(lambda part: np.where(is_flat, 0.0, part)), noise)


def _rounded(half: _Half) -> _Half:
    squares = half.squares.hi
    return half._replace(squares=DD(squares), noise=half.noise + DOUBLE_NOISE * squares)


def _put(pairs: Pairs, at: tuple[slice, slice], tile: _Tile, shift: Array) -> None:
    """Set the entries that are about the variables down a tile's side."""
    half = tile.side
    pairs.n[at], pairs.total[at] = tile.n, tile.total
    pairs.center[*at, 0] = half.offset + shift[:, None] * (tile.n > 0)
    pairs.noise[*at, 0] = half.noise
    pairs.cross[*at, 0, 0], pairs.cross[*at, 0, 1] = half.squares, tile.cross


def _product(a: DD, b: DD, extended: bool) -> DD:
    return a @ b.T if extended else DD(_in_runs(a.hi, b.hi))


def _in_runs(a: Array, b: Array) -> Array:
    """a b'. For few variables BLAS is several times as fast on short runs of rows."""
    whole = a.shape[1] // _RUN_ROWS * _RUN_ROWS if max(len(a), len(b)) <= _FEW_VARIABLES else 0
    rest = a[:, whole:] @ b[:, whole:].T
    if not whole:
        return np.asarray(rest)
    left, right = (each[:, :whole].reshape(len(each), -1, _RUN_ROWS) for each in (a, b))
    return np.asarray(rest + (left.transpose(1, 0, 2) @ right.transpose(1, 2, 0)).sum(axis=0))


def _times(a: DD, b: DD, extended: bool) -> DD:
    return a * b if extended else DD(a.hi * b.hi)


def _less_product(whole: DD, a: DD, b: DD, extended: bool) -> DD:
    return whole - a * b if extended else DD(whole.hi - a.hi * b.hi)
