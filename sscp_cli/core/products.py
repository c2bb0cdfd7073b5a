"""A B' over the rows of each group: the four classic dense ways, and the sparse one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Sparse
from sscp_cli.core.dd import DD, Array, cut, slice_bits
from sscp_cli.core.moments import DOUBLE_NOISE, EXTENDED_NOISE

Method = Callable[[Array, Array], Array]


# Up to this width, BLAS spends longer packing its operands than multiplying them.
NARROW = 40
TILE_ROWS, TILE_COLUMNS = 1000, 12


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
        these, those = slice(start, start + step), slice(max(start - 1, 0) * (a is b), None)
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
    """Products of panels whose sparse columns share the pattern of `sparse`."""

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
        inner = self.spread.matrix(a.stored).T.tocsr() @ self.sparse.matrix(b.stored)
        result[:, q:, q:] = inner.toarray().reshape(self.groups, width, width)
        return result

    def _sums(self, a: Panel, b: Panel) -> Array:
        """The dense columns of `b`, summed with each sparse column of `a` as weights."""
        assert self.spread is not None
        q = b.dense.shape[1]
        rows = b.dense.swapaxes(1, 2).reshape(-1, q)
        return np.asarray(self.spread.matrix(a.stored).T @ rows).reshape(self.groups, -1, q)

    def double(self, dense: DD, stored: DD) -> tuple[DD, Array]:
        """The crossproducts in float64, and the noise of each column."""
        panel = Panel(dense.hi, stored.hi)
        result = self.product(panel, panel)
        return DD(result), DOUBLE_NOISE * np.diagonal(result, axis1=1, axis2=2)

    def extended(self, dense: DD, stored: DD) -> tuple[DD, Array]:
        """The same in double-double: exact products of leading slices, plus a rounded tail."""
        rows = dense.hi.shape[2]
        bits = slice_bits(rows)
        cuts = 3 if rows <= 4096 or bits < 18 else 2
        bound = np.maximum(dense.hi.max(axis=2), -dense.hi.min(axis=2))
        dense_slices = cut(dense, bound[..., None], bits, cuts)
        stored_slices = [stored.hi] * (cuts + 1)
        if self.spread:
            top = np.zeros(len(self.spread.names))
            np.maximum.at(top, self.spread.columns, np.abs(stored.hi))
            stored_slices = cut(stored, top[self.spread.columns], bits, cuts)
            bound = np.hstack([bound, top.reshape(self.groups, -1)])
        slices = [Panel(*pair) for pair in zip(dense_slices, stored_slices)]

        def mirrored(a: Panel, b: Panel) -> DD:
            result = self.product(a, b)
            return DD(result) if a is b else DD(result) + result.swapaxes(1, 2)

        def tail(start: int) -> Panel:
            if start == cuts:
                return slices[cuts]
            rest = tail(start + 1)
            return Panel(slices[start].dense + rest.dense, slices[start].stored + rest.stored)

        # Slices i and j with i + j >= cuts are so small that their rounding is negligible.
        half = (cuts + 1) // 2
        small = tail(half)
        total = mirrored(small, small)
        for i in reversed(range(half)):
            total += mirrored(slices[i], tail(cuts - i))
            for j in range(i, cuts - i):
                total += mirrored(slices[i], slices[j])
        noise = DOUBLE_NOISE * 2.0 ** -(cuts * bits) * rows * bound * bound
        return total, noise + EXTENDED_NOISE * np.diagonal(total.hi, axis1=1, axis2=2)
