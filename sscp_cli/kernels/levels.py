"""Sums by level and counts of pairs of levels, each compiled and in NumPy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sscp_cli import kernels
from sscp_cli.core.dd import DD, Array, cut, slice_bits
from sscp_cli.core.effects import FIRST_SUM, LevelPairs
from sscp_cli.kernels.columns import contiguous

_TILE_ROWS = 64


def sums_by_level(
    codes: Array, levels: int, values: Array, shift: Array, weight: Array | None, freq: Array | None
) -> Array:
    """For each level: its count, its weight, and the weighted sum of each row of `values - shift`.

    Each sum is rounded about once, however many rows it has.
    """
    if kernels.native is None:
        return _numpy_sums(codes, levels, values, shift, weight, freq)
    width = len(values)
    sums, errors = np.zeros((levels, FIRST_SUM + width)), np.zeros((levels, FIRST_SUM + width))
    given = (contiguous(codes, np.int32), *map(contiguous, (values, shift, weight, freq)))
    kernels.native.level_sums(
        len(codes), width, levels, *given, sums, errors, np.empty((_TILE_ROWS, FIRST_SUM + width))
    )
    sums += errors
    return sums


def _numpy_sums(
    codes: Array, levels: int, values: Array, shift: Array, weight: Array | None, freq: Array | None
) -> Array:
    codes = codes.astype(np.intp, copy=False)

    def summed(terms: Array) -> Array:
        slices = cut(DD(terms), np.abs(terms).max(initial=0.0), slice_bits(len(terms)), 1)
        return np.asarray(sum(np.bincount(codes, part, levels) for part in slices))

    counts = np.bincount(codes, freq, levels).astype(np.float64)
    weights = np.bincount(codes, None, levels) if weight is None else summed(weight)
    shifted = (
        row - by if weight is None else weight * (row - by) for row, by in zip(values, shift)
    )
    return np.column_stack([counts, weights, *map(summed, shifted)])


def subtract_levels(values: Array, codes: Array, table: Array) -> None:
    """From contiguous `values`, columns x rows, take each row's level's row of `table`."""
    if kernels.native is None:
        values -= table.take(codes, axis=0).T
        return
    given = (contiguous(codes, np.int32), contiguous(table), values)
    kernels.native.subtract_levels(len(codes), len(values), len(table), *given)


def add_product(out: Array, matrix: Any, dense: Array, transposed: bool = False) -> None:
    """Add `matrix`, or its transpose, times `dense` to contiguous `out`.

    `matrix` is a NumPy array or a SciPy CSR one.
    """
    if kernels.native is None or isinstance(matrix, np.ndarray) or matrix.nnz >= 2**31:
        out += (matrix.T if transposed else matrix) @ dense
        return
    places = (contiguous(matrix.indptr, np.int32), contiguous(matrix.indices, np.int32))
    values = (contiguous(matrix.data), contiguous(dense))
    kernels.native.sparse_product(matrix.shape, out.shape[1], *places, *values, out, transposed)


class Moved(NamedTuple):
    """Pairs, and the new place of each level of their first and of their second effect."""

    pairs: LevelPairs
    first: Array
    second: Array


def add_pairs(parts: Sequence[Moved], firsts: int, seconds: int) -> LevelPairs:
    """Each distinct pair once, sorted by its first level. There are so many levels of each."""
    weighted = any(part.pairs.weight is not None for part in parts)
    if kernels.native is None:
        return _numpy_pairs(parts, seconds, weighted)
    size, cursors = sum(len(part.pairs.first) for part in parts), np.zeros(firsts, np.int64)
    _sort_pairs(parts, cursors, room=None)
    cursors = np.cumsum(cursors) - cursors
    first, second, count = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size)
    weight = np.empty(size) if weighted else None
    room = (size, first, second, count, weight)
    _sort_pairs(parts, cursors, room)
    kept = kernels.native.add_pairs(room, (firsts, cursors), (seconds, np.zeros(seconds, np.int64)))
    for values in (first, second, count, weight):
        if values is not None:
            values.resize(kept, refcheck=False)  # in place, since a copy would raise the peak
    return LevelPairs(first, second, count, weight)


def _sort_pairs(parts: Sequence[Moved], cursors: Array, room: tuple[Any, ...] | None) -> None:
    """Put each pair in `room` at its first level's cursor. With no room, only count them."""
    for pairs, first, second in parts:
        is_once = pairs.count.strides == (0,) and len(pairs.count) and pairs.count[0] == 1
        places = (contiguous(pairs.first, np.int32), contiguous(pairs.second, np.int32))
        sums = (None if is_once else contiguous(pairs.count), contiguous(pairs.weight))
        moves = ((len(moved), contiguous(moved, np.int32)) for moved in (first, second))
        given = (len(pairs.first), *places, *sums)
        kernels.native.sort_pairs(given, *moves, (len(cursors), cursors), room)


def _numpy_pairs(parts: Sequence[Moved], seconds: int, weighted: bool) -> LevelPairs:
    keys = [a[pairs.first].astype(np.int64) * seconds + b[pairs.second] for pairs, a, b in parts]
    distinct, places = np.unique(np.concatenate(keys), return_inverse=True)
    count = np.bincount(places, np.concatenate([part.pairs.count for part in parts]))
    weights = [part.pairs.weights for part in parts]
    weight = np.bincount(places, np.concatenate(weights)) if weighted else None
    first, second = (half.astype(np.int32) for half in np.divmod(distinct, seconds))
    return LevelPairs(first, second, count, weight)
