"""Sums by level and counts of pairs of levels: compiled, in NumPy, and in double-double.

In double-double, terms are cut into slices on a power-of-two grid, so that float64 adds the
leading ones exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sscp_cli import kernels
from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD, Array, cut, slice_bits
from sscp_cli.core.effects import COUNT, FIRST_SUM, WEIGHT, LevelPairs
from sscp_cli.kernels.columns import contiguous

_TILE_ROWS = 64
_FEW_ROWS = 16


def sums_by_level(
    codes: Array, levels: int, values: Array, shift: Array, weight: Array | None, freq: Array | None
) -> Array:
    """For each level: its count, its weight, and the weighted sum of each row of `values - shift`.

    Each sum is rounded about once, however many rows it has. If `weight` has several rows, all but
    the count is repeated for each, and levels that have very few rows are summed as they come.
    """
    if kernels.native is None:
        return _numpy_sums(codes, levels, values, shift, weight, freq)
    weightings = 1 if weight is None else len(np.atleast_2d(weight))
    shape = levels, WEIGHT + weightings * (1 + len(values))
    is_plain = weightings > 1 and np.bincount(codes).max(initial=0) <= _FEW_ROWS
    sums, errors = np.zeros(shape), None if is_plain else np.zeros(shape)
    given = (contiguous(codes, np.int32), *map(contiguous, (values, shift, weight, freq)))
    room = sums, errors, np.empty((_TILE_ROWS, shape[1]))
    kernels.native.level_sums(len(codes), len(values), weightings, levels, *given, *room)
    return sums if errors is None else np.add(sums, errors, out=sums)


def _numpy_sums(
    codes: Array, levels: int, values: Array, shift: Array, weight: Array | None, freq: Array | None
) -> Array:
    codes = codes.astype(np.intp, copy=False)

    def sum_terms(terms: Array) -> Array:
        slices = cut(DD(terms), np.abs(terms).max(initial=0.0), slice_bits(len(terms)), 1)
        return np.asarray(sum(np.bincount(codes, part, levels) for part in slices))

    columns = [np.bincount(codes, freq, levels).astype(np.float64)]
    for each in np.atleast_2d(np.ones(len(codes)) if weight is None else weight):
        columns.append(sum_terms(each))
        columns += (sum_terms(each * (row - by)) for row, by in zip(values, shift))
    return np.column_stack(columns)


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


def extended_level_sums(block: Block, shift: Array, found: Sequence[tuple[Array, int]]) -> list[DD]:
    """The rows of `LevelSums` for each effect, given as its codes and its number of levels."""
    found = [(codes.astype(np.intp), levels) for codes, levels in found]
    width = FIRST_SUM + len(block.all_names)
    tables = [DD(*np.zeros((2, levels, width))) for _, levels in found]

    def put(column: int, slices: Sequence[Array]) -> None:
        for table, (codes, levels) in zip(tables, found):
            table[:, column] = _total([np.bincount(codes, part, levels) for part in slices])

    put(COUNT, [block.counts])
    put(WEIGHT, _slices(block.weight) if block.weight else [block.weights])
    for j, by in enumerate(shift):
        values = block.dense[1 + j] - by
        put(FIRST_SUM + j, _slices(values * block.weight if block.weight else values))
    if block.sparse:
        for table, (codes, _) in zip(tables, found):
            _put_sparse(table, codes, block)
    return tables


def _put_sparse(table: DD, codes: Array, block: Block) -> None:
    sparse = block.sparse
    assert sparse is not None
    rows, width = sparse.row_of_each(), len(sparse.names)
    terms = sparse.values * block.weight[rows] if block.weight else sparse.values
    largest = np.zeros(width)
    np.maximum.at(largest, sparse.columns, np.abs(terms.hi))
    seen, places = np.unique(codes[rows] * width + sparse.columns, return_inverse=True)
    slices = cut(terms, largest[sparse.columns], _bits(len(block)), 2)
    levels, columns = np.divmod(seen, width)
    sums = _total([np.bincount(places, part, len(seen)) for part in slices])
    table[levels, FIRST_SUM + len(block.names) + columns] = sums


def add_extended_pairs(parts: Sequence[Moved], firsts: int, seconds: int) -> LevelPairs:
    """`add_pairs`, with the low-order parts of the weights."""
    if all(part.pairs.weight is None for part in parts):
        return add_pairs(parts, firsts, seconds)
    weights = DD.join([DD(p.pairs.weights, p.pairs.low) for p in parts], np.concatenate)
    ends = np.cumsum([len(part.pairs.first) for part in parts[:-1]], dtype=int)
    sums = []
    for piece in _slices(weights):
        sliced = [
            part._replace(pairs=part.pairs._replace(weight=weight))
            for part, weight in zip(parts, np.split(piece, ends))
        ]
        pairs = add_pairs(sliced, firsts, seconds)
        sums.append(pairs.weights)
    total = _total(sums)
    return pairs._replace(weight=total.hi, low=total.low)


def _bits(terms: int) -> int:
    """The widest slices of which this many can be added without rounding."""
    return 50 - terms.bit_length()


def _slices(terms: DD) -> list[Array]:
    return cut(terms, np.abs(terms.hi).max(initial=0.0), _bits(len(terms.hi)), 2)


def _total(parts: Sequence[Array]) -> DD:
    return sum(map(DD.of, parts[1:]), DD.of(parts[0]))
