"""Sums, products and differences by level, each compiled and in NumPy."""

from __future__ import annotations

from typing import Any

import numpy as np

from sscp_cli import kernels
from sscp_cli.kernels.columns import Array, contiguous


def add_levels(total: Array, places: Array, sums: Array) -> None:
    """Add each row of `sums` to the row of contiguous `total` at its place. No two have one."""
    if kernels.native is None:
        total[places] += sums
        return
    given = (contiguous(places, np.int32), contiguous(sums), total)
    kernels.native.add_levels(len(places), total.shape[1], len(total), *given)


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
