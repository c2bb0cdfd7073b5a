"""A B' over the rows of each group: the four classic dense ways, and the sparse one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Sparse
from sscp_cli.core.dd import DD, Array, cut, slice_bits
from sscp_cli.core.moments import DOUBLE_NOISE, EXTENDED_NOISE, runs

Method = Callable[[Array, Array], Array]


# Up to this width, BLAS spends longer packing its operands than multiplying them.
NARROW = 40
TILE_ROWS, TILE_COLUMNS = 1000, 12
SLICED_CELLS = 90_000
# Up to this many stored values in a row, NumPy multiplies them faster than SciPy does.
FEW_STORED = 4


def _by_block(a: Array, b: Array) -> Array:
    """One rank-k update. NumPy calls SYRK when `a` is `b`."""
    if a.shape[1] <= NARROW and a.shape[2] >= TILE_ROWS and _has_avx512():
        return _by_tiles(a, b)
    return np.asarray(a @ b.swapaxes(1, 2))


@cache
def _has_avx512() -> bool:
    simd = np.show_config(mode="dicts").get("SIMD Extensions", {})
    return bool({"AVX512_SKX", "X86_V4"} & {*simd.get("found", ())})


def _by_tiles(a: Array, b: Array) -> Array:
    """The same in products so small that OpenBLAS, with AVX-512, does not pack them."""
    groups, width, rows = a.shape
    whole = rows - rows % TILE_ROWS
    left, right = (m[..., :whole].reshape(groups, width, -1, TILE_ROWS) for m in (a, b))
    left, right = left.transpose(0, 2, 1, 3), right.transpose(0, 2, 3, 1)
    total = a[..., whole:] @ b[..., whole:].swapaxes(1, 2)
    step = min(TILE_COLUMNS, (width + 1) // 2)
    for start in range(0, width, step):
        these = slice(start, start + step)
        those = slice(max(start - 1, 0) if a is b else 0, None)
        total[:, these, those] += (left[:, :, these] @ right[..., those]).sum(axis=1)
    return np.where(np.tri(width, dtype=bool), total.swapaxes(1, 2), total) if a is b else total


def _by_rows(a: Array, b: Array) -> Array:
    """An outer product a row, subtotalled so that rounding stays as small as BLAS leaves it."""
    total = np.zeros((len(a), a.shape[1], b.shape[1]))
    for start in range(0, a.shape[2], 256):
        subtotal = np.zeros_like(total)
        for row in range(start, min(start + 256, a.shape[2])):
            subtotal += a[:, :, row, None] * b[:, None, :, row]
        total += subtotal
    return total


def _by_columns(a: Array, b: Array) -> Array:
    """An inner product for each pair of columns."""
    return np.asarray(np.vecdot(a[:, :, None, :], b[:, None, :, :]))


# `whole` is `block` on a single block that holds every row.
METHODS: dict[str, Method] = {
    "block": _by_block,
    "rows": _by_rows,
    "columns": _by_columns,
    "whole": _by_block,
}


class Panel(NamedTuple):
    """Groups x columns x rows of dense values, and the stored values of the sparse columns."""

    dense: Array
    stored: Array


class Multiplier:
    """The crossproduct of one block, dense and sparse columns together.

    Every panel that it multiplies has the pattern of `sparse`.
    """

    def __init__(self, method: str, groups: int, sparse: Sparse | None) -> None:
        self.method = METHODS[method]
        self.groups = groups
        self.sparse = self.spread = sparse
        if sparse and groups > 1:
            # With columns of its own for each group, one sparse product serves them all.
            group = sparse.row_of_each() // ((len(sparse.starts) - 1) // groups)
            columns = sparse.columns + group * len(sparse.names)
            self.spread = replace(sparse, names=sparse.names * groups, columns=columns)

    def product(self, a: Panel, b: Panel) -> Array:
        dense = self.method(a.dense, b.dense)
        if self.sparse is None or self.spread is None:
            return dense
        q, width = dense.shape[1], len(self.sparse.names)
        result = np.empty((self.groups, q + width, q + width))
        result[:, :q, :q] = dense
        result[:, q:, :q] = self._sums(a, b)
        result[:, :q, q:] = (result[:, q:, :q] if a is b else self._sums(b, a)).swapaxes(1, 2)
        if a is b and len(a.stored) <= FEW_STORED * len(self.sparse.starts):
            result[:, q:, q:] = self._by_neighbours(a.stored)
        else:
            inner = self.spread.matrix(a.stored).T.tocsr() @ self.sparse.matrix(b.stored)
            result[:, q:, q:] = inner.toarray().reshape(self.groups, width, width)
        return result

    def _by_neighbours(self, stored: Array) -> Array:
        """Each stored value times itself, then times those 1, 2, ... places before it in its row.

        SciPy's product loops over each row, and on short rows it mostly mispredicts branches.
        """
        assert self.sparse is not None and self.spread is not None
        width, columns, spread = len(self.sparse.names), self.sparse.columns, self._columns
        result = np.zeros((self.groups, width, width))
        follows = np.ones(len(stored) + 1, dtype=bool)
        follows[self.sparse.starts] = False
        earlier, lag = np.flatnonzero(follows) - 1, 1
        while len(earlier):
            cells = spread[lag:].take(earlier) * width + columns.take(earlier)
            np.add.at(result.reshape(-1), cells, stored[lag:].take(earlier) * stored.take(earlier))
            lag += 1
            earlier = earlier.compress(follows[lag:].take(earlier))
        if lag > 1:
            result += result.swapaxes(1, 2).copy()
        squares = np.bincount(spread, stored * stored, self.groups * width)
        result.reshape(self.groups, -1)[:, :: width + 1] = squares.reshape(self.groups, width)
        return result

    @cached_property
    def _columns(self) -> Array:
        assert self.spread is not None
        return self.spread.columns.astype(np.intp, copy=False)

    def _sums(self, a: Panel, b: Panel) -> Array:
        """The dense columns of `b`, summed with each sparse column of `a` as weights."""
        assert self.spread is not None
        q = b.dense.shape[1]
        if q == 1 and (b.dense == 1).all():
            sums = np.bincount(self._columns, a.stored, len(self.spread.names))
            return sums.reshape(self.groups, -1, 1)
        rows = b.dense.swapaxes(1, 2).reshape(-1, q)
        return np.asarray(self.spread.matrix(a.stored).T @ rows).reshape(self.groups, -1, q)

    def double(self, dense: DD, stored: DD) -> tuple[DD, Array]:
        """The crossproducts in float64, and the noise of each column."""
        panel = Panel(dense.hi, stored.hi)
        result = self.product(panel, panel)
        return DD(result), DOUBLE_NOISE * np.diagonal(result, axis1=1, axis2=2)

    def extended(self, dense: DD, stored: DD) -> tuple[DD, Array]:
        """The same in double-double: exact products of leading slices, plus a rounded tail."""
        _, width, rows = dense.hi.shape
        bits = slice_bits(rows)
        cuts = 3 if rows <= 4096 or bits < 18 else 2
        bound = np.maximum(dense.hi.max(axis=2), -dense.hi.min(axis=2))[..., None]
        stored_slices, top = [stored.hi] * (cuts + 1), np.zeros(0)
        if self.spread:
            top = np.zeros(len(self.spread.names))
            np.maximum.at(top, self.spread.columns, np.abs(stored.hi))
            stored_slices = cut(stored, top[self.spread.columns], bits, cuts)

        # Slices of a few rows stay in cache. All are on one grid, so their products add exactly.
        step = rows if self.spread else TILE_ROWS * max(SLICED_CELLS // (TILE_ROWS * width), 2)

        def pairs_from(start: int) -> list[tuple[Panel, Panel]]:
            slices = cut(dense[..., start : start + step], bound, bits, cuts)
            return _slice_pairs([Panel(*pair) for pair in zip(slices, stored_slices)])

        # With sparse columns there is one step, so only one of its large products exists at a time.
        pairs = pairs_from(0)
        sums: Iterator[Array] = (self.product(a, b) for a, b in pairs)
        for start in range(step, rows, step):
            sums = iter([part + self.product(*pair) for part, pair in zip(sums, pairs_from(start))])
        total = DD(next(sums))
        for a, b in pairs[1:]:
            _add_product(total, next(sums), mirrored=a is not b)
        largest = np.hstack([bound[..., 0], top.reshape(self.groups, -1)])
        noise = DOUBLE_NOISE * 2.0 ** -(cuts * bits) * rows * largest * largest
        return total, noise + EXTENDED_NOISE * np.diagonal(total.hi, axis1=1, axis2=2)


def _add_product(total: DD, part: Array, mirrored: bool) -> None:
    """Add `part` in place, with its transpose if it is `mirrored`."""
    before = DD(total.hi, total.lo)
    for run in runs(part.shape[1], part[:, 0].size):
        term = DD(part[:, run])
        total[:, run] = before[:, run] + (term + part.swapaxes(1, 2)[:, run] if mirrored else term)


def _slice_pairs(slices: list[Panel]) -> list[tuple[Panel, Panel]]:
    """The products that, with their mirror images, make the square of the slices' sum.

    Slices i and j with i + j >= cuts are so small that they may be lumped, and their product
    rounded.
    """
    cuts = len(slices) - 1
    half, tails = (cuts + 1) // 2, {cuts: slices[cuts]}
    for i in range(cuts - 1, half - 1, -1):
        tails[i] = Panel(*map(np.add, slices[i], tails[i + 1]))
    pairs = [(tails[half], tails[half])]
    for i in reversed(range(half)):
        pairs += [(slices[i], tails[cuts - i])] + [
            (slices[i], slices[j]) for j in range(i, cuts - i)
        ]
    return pairs
