"""Sums by level, and of the weights of pairs of levels, in double-double.

Terms are cut into slices on a power-of-two grid, so that float64 adds the leading ones exactly.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD, Array, cut
from sscp_cli.core.effects import COUNT, FIRST_SUM, WEIGHT, LevelPairs
from sscp_cli.kernels.levels import Moved, add_pairs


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
            part._replace(pairs=part.pairs._replace(weight=own))
            for part, own in zip(parts, np.split(piece, ends))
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
