"""Symmetric elimination, in order, that sets aside columns which earlier ones explain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sscp_cli.core.batches import diagonal
from sscp_cli.core.dd import DD, Array

PANEL = 48
# A column with more than this share of its sum of squares left is never called aliased: a
# coarsely printed table earns a warning about its digits, not a smaller model.
MOST_ALIASED = 1e-4


@dataclass(frozen=True)
class Elimination:
    """The result of symmetric elimination.

    V A V' = diag(pivots) over the first k columns of A, with V unit lower triangular.

    Left of the diagonal, row i of `work` is minus the regression of column i on the pivots before
    it. From the diagonal on, it is what those pivots leave of row i of A. `rounding`
    bounds the error of each pivot. A batch of matrices has a leading axis in each.
    """

    work: DD
    aliased: Array
    rounding: Array

    @property
    def count(self) -> int:
        return int(self.aliased.shape[-1])

    @property
    def pivots(self) -> Array:
        """Infinite where a column is aliased, so that dividing by a pivot drops it."""
        return np.where(self.aliased, np.inf, diagonal(self.work.hi)[..., : self.count])

    @property
    def lower(self) -> DD:
        return _unit_lower(self.work[..., : self.count, : self.count])

    @property
    def upper(self) -> Array:
        """The Cholesky factor R with R'R = A, continued across the columns after the pivots."""
        return np.asarray(
            np.triu(self.work.hi[..., : self.count, :]) / np.sqrt(self.pivots)[..., None]
        )


def eliminate(
    matrix: DD, count: int, noise: Array, extended: bool, singular: float | None = None
) -> Elimination:
    """Eliminate the first `count` columns of a symmetric matrix whose diagonal is about 1.

    A pivot v'Av is aliased when it is within the rounding of its terms, (|v| . sqrt(noise))^2,
    or, if `singular` is given, under that share of its own diagonal entry. The matrices of a batch
    are no larger than `PANEL`.
    """
    high = np.copy(matrix.hi)
    work: Any = DD(high, np.copy(matrix.low)) if extended else high
    size, blur, start_values = high.shape[-1], np.sqrt(noise), diagonal(matrix.hi)
    bounds = np.zeros((*high.shape[:-2], count), order="F")
    aliased = np.zeros_like(bounds, dtype=bool)
    for start in range(0, count, PANEL):
        stop = min(start + PANEL, count)
        end = size if size - start <= PANEL else stop
        for j in range(start, stop):
            reach = (np.abs(high[..., j, :j]) * blur[..., :j]).sum(axis=-1) + blur[..., j]
            bounds[..., j] = 8 * reach**2
            least = np.minimum(bounds[..., j], MOST_ALIASED * start_values[..., j])
            if singular is not None:
                least = singular * start_values[..., j]
            aliased[..., j] = high[..., j, j] <= least
            _pivot(work, j, end, aliased[..., j])
        if end < size:
            used = start + np.flatnonzero(~aliased[start:stop])
            rows = work[start:stop].copy()
            block = _unit_lower(DD.of(rows[:, start:stop]))
            rows[:, start:stop] = block if extended else block.hi
            work[end:, start:stop] = 0.0
            work[end:] -= (work[used, end:] / work[used, used][:, None]).T @ rows[used - start]
    return Elimination(DD.of(work), aliased, bounds)


def _pivot(work: Any, j: int, end: int, is_aliased: Array) -> None:
    """Take row `j` out of the rows below it, as far as `end`, where its column is not aliased."""
    work[..., j + 1 : end, j] = 0.0
    if is_aliased.all():
        return
    row = work[..., j, :]
    multiples = row[..., j + 1 : end] / row[..., j : j + 1]
    if is_aliased.any():
        multiples[is_aliased] = 0.0
    row = row.map(np.copy) if isinstance(row, DD) else np.copy(row)
    row[..., j] = 1.0
    work[..., j + 1 : end, :] -= multiples[..., :, None] * row[..., None, :]


def _unit_lower(square: DD) -> DD:
    lower = square.map(lambda part: np.tril(part, -1))
    places = np.arange(lower.hi.shape[-1])
    lower.hi[..., places, places] = 1.0
    return lower


def unit_scale(squares: Array) -> Array:
    """Powers of two near 1 / sqrt(squares): scaling by them rounds nothing."""
    return np.asarray(np.ldexp(1.0, -(np.frexp(squares)[1] // 2)))


def is_semidefinite(matrix: Array, noise: Array) -> bool:
    """Whether rounding alone could explain any negative eigenvalue, in each matrix of a batch."""
    places = np.arange(noise.shape[-1])
    slack = 8 * len(places) * (noise + 2.0**-52 * np.abs(diagonal(matrix)))
    squares = diagonal(matrix) + slack
    if (squares < 0).any() or matrix[squares == 0].any():
        return False
    used = squares > 0
    scale = unit_scale(squares)
    scaled = matrix * scale[..., None, :] * scale[..., :, None]
    scaled[~(used[..., None, :] & used[..., :, None])] = 0.0
    scaled[..., places, places] = np.where(used, squares * scale * scale, 1.0)
    try:
        np.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        return False
    return True
