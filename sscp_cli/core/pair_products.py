"""The `Pairs` of a block of rows with gaps, from four products with the mask of those gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from sscp_cli.core.background import side_by_side
from sscp_cli.core.dd import DD, Array, two_sum
from sscp_cli.core.moments import DOUBLE_NOISE, EXTENDED_NOISE
from sscp_cli.core.pairs import Pairs

# Pairs are made in squares of this many variables a side, whose temporaries stay in cache.
_TILE = 256
_SAMPLE_ROWS = 1024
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


def pairwise(
    names: Sequence[str], values: DD, weights: DD | None, counts: Array | None, extended: bool
) -> Pairs:
    """The pairs of `values` (variables x rows, NaN where missing), as a stack of one."""
    factors = _factors(values, weights, counts, extended)
    pairs = Pairs.unfilled(names, (len(names), len(names)), extended)
    if weights is None:
        pairs = replace(pairs, total=DD(pairs.n))
    elif extended:
        pairs = replace(pairs, total=pairs.total.copy())
    spans = [slice(start, start + _TILE) for start in range(0, len(names), _TILE)]
    tiles = [*combinations_with_replacement(spans, 2)]

    @np.errstate(all="ignore")
    def fill(first: int) -> None:
        for side, top in tiles[first::2]:
            _fill_tile(pairs, factors, side, top, is_weighted=weights is not None)

    side_by_side(partial(fill, 0), partial(fill, 1), is_large=len(tiles) > 1)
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


def _fill_tile(pairs: Pairs, factors: _Factors, side: slice, top: slice, is_weighted: bool) -> None:
    """Set the pairs of these two runs of variables, both ways round."""
    extended = pairs.extended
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
    else:
        _put(pairs, (top, side), other, factors.shift[top], (n.T, total.T, cross.T))
    _put(pairs, (side, top), own, factors.shift[side], (n, total, cross))


def _half(factors: _Factors, side: slice, top: slice, total: DD, extended: bool) -> _Half:
    sums = _product(factors.moved[side], factors.weighed[top], extended)
    raw = _product(factors.squared[side], factors.weighed[top], extended)
    divisor = DD(np.where(total.hi > 0, total.hi, 1.0), total.lo)
    offset = sums / divisor if extended else DD(sums.hi / divisor.hi)
    squares = _less_product(raw, offset, sums, extended)
    noise = raw.hi * (16 * EXTENDED_NOISE if extended else DOUBLE_NOISE)
    is_flat = squares.hi <= 8 * noise
    return _Half(sums, offset, squares.map(lambda part: np.where(is_flat, 0.0, part)), noise)


def _put(
    pairs: Pairs, at: tuple[slice, slice], half: _Half, shift: Array, shared: tuple[Array, DD, DD]
) -> None:
    n, total, cross = shared
    origin = shift[:, None] * (n > 0)
    mean = half.offset + origin if pairs.extended else DD(*two_sum(half.offset.hi, origin))
    pairs.n[at], pairs.total[at] = n, total
    pairs.center[*at, 0], pairs.noise[*at, 0] = mean, half.noise
    pairs.cross[*at, 0, 0], pairs.cross[*at, 0, 1] = half.squares, cross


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
