"""Approximate inverses of the Schur complement: its diagonal, or a sparse factorisation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sscp_cli.core.dd import Array
from sscp_cli.models.absorbed.schur import Schur

# The complement is singular. This share of each level's weight is added before it is factorised,
# and a level with less than this on the diagonal is taken to be explained by the largest effect.
RIDGE = 1e-11
# What a factorisation may cost: entries of the complement or of one factor, and multiplications.
MOST_ENTRIES = 12_000_000
MOST_WORK = 2e10


class Preconditioner(NamedTuple):
    """An approximate inverse. It magnifies rounding, relative to the weights, by up to `gain`.

    `system` is the complement itself, in the form that is quickest to multiply by.
    """

    apply: Callable[[Array], Array]
    gain: float
    system: Any


def jacobi(schur: Schur) -> Preconditioner:
    """The inverse of the diagonal, which is enough for well-connected data."""
    diagonal = schur.diagonal()
    free = (diagonal > RIDGE * schur.weight) & (schur.weight > 0)
    inverse = 1 / np.where(free, diagonal, np.inf)
    gain = np.max(inverse * schur.weight, initial=1.0)
    return Preconditioner(lambda residual: inverse[:, None] * residual, float(gain), schur)


def factorise(schur: Schur) -> Preconditioner | None:
    """A sparse LU factorisation, or None if it would fill in too much."""
    from scipy.sparse.linalg import splu

    system = schur.matrix(MOST_ENTRIES)
    if system is None:
        return None
    matrix = system + sparse.diags_array(np.where(schur.weight > 0, RIDGE * schur.weight, 1.0))
    order = _elimination_order(matrix)
    matrix = matrix[order][:, order].tocsc()
    if not _affordable(matrix):
        return None
    try:
        factors = splu(matrix, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except (RuntimeError, MemoryError):  # a zero pivot, or no room
        return None
    back = np.argsort(order)
    return Preconditioner(lambda residual: factors.solve(residual[order])[back], 1 / RIDGE, system)


def _elimination_order(matrix: Any) -> Array:
    """Reverse Cuthill-McKee order, but with hubs (such as years, which meet every firm) last."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    degree = np.diff(matrix.indptr)
    hub = degree > 10 * np.sqrt(len(degree)) + np.median(degree)
    rest = np.flatnonzero(~hub)
    order = reverse_cuthill_mckee(matrix[rest][:, rest], symmetric_mode=True)
    return np.concatenate([rest[order], np.flatnonzero(hub)])


def _affordable(matrix: Any) -> bool:
    """Whether the Cholesky factor of a symmetric matrix, in its present order, is small enough."""
    size = matrix.shape[0]
    # A row of the factor lies between the row's first entry and the diagonal.
    first = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
    heights = np.cumsum(np.bincount(first, minlength=size)) - np.arange(size, dtype=np.float64)
    if heights.sum() <= MOST_ENTRIES and heights @ heights <= MOST_WORK:
        return True
    return _fill_is_small(matrix)


def _fill_is_small(matrix: Any) -> bool:
    """Count the factor's entries exactly. A tree of levels has a wide envelope but no fill.

    A column has the entries of the matrix, and of the columns whose first entry is in its row.
    """
    lower = sparse.tril(matrix, -1, format="csc")
    inherited: dict[int, set[int]] = {}
    entries = work = 0
    for column, (start, stop) in enumerate(zip(lower.indptr[:-1], lower.indptr[1:])):
        rows = inherited.pop(column, set())
        rows.discard(column)
        rows.update(lower.indices[start:stop].tolist())
        entries, work = entries + len(rows), work + len(rows) ** 2
        if entries > MOST_ENTRIES or work > MOST_WORK:
            return False
        if rows:
            inherited.setdefault(min(rows), rows).update(rows)
    return True
