"""Symmetric elimination, in order, that sets aside columns which earlier ones explain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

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
    bounds the error of each pivot.
    """

    work: DD
    aliased: Array
    indefinite: bool
    rounding: Array

    @property
    def pivots(self) -> Array:
        """Infinite where a column is aliased, so that dividing by a pivot drops it."""
        return np.where(self.aliased, np.inf, np.diagonal(self.work.hi)[: len(self.aliased)])

    @property
    def lower(self) -> DD:
        return _unit_lower(self.work[: len(self.aliased), : len(self.aliased)])

    @property
    def upper(self) -> Array:
        """The Cholesky factor R with R'R = A, continued across the columns after the pivots."""
        return np.asarray(
            np.triu(self.work.hi[: len(self.aliased)]) / np.sqrt(self.pivots)[:, None]
        )


def eliminate(
    matrix: DD, count: int, noise: Array, extended: bool, singular: float | None = None
) -> Elimination:
    """Eliminate the first `count` columns of a symmetric matrix whose diagonal is about 1.

    A pivot v'Av is aliased when it is within the rounding of its terms, (|v| . sqrt(noise))^2,
    or, if `singular` is given, under that share of its own diagonal entry.
    """
    work: Any = matrix.copy() if extended else matrix.hi.copy()
    high: Array = work.hi if extended else work
    size, blur = len(high), np.sqrt(noise)
    diagonal = np.diagonal(matrix.hi)
    aliased, indefinite = np.zeros(count, dtype=bool), False
    bounds = np.zeros(count)
    for start in range(0, count, PANEL):
        stop = min(start + PANEL, count)
        end = size if size - start <= PANEL else stop
        for j in range(start, stop):
            rounding = bounds[j] = 8 * (np.abs(high[j, :j]) @ blur[:j] + blur[j]) ** 2
            least = min(rounding, MOST_ALIASED * diagonal[j])
            if singular is not None:
                least = singular * diagonal[j]
            indefinite |= high[j, j] < -rounding
            aliased[j] = high[j, j] <= least
            work[j + 1 : end, j] = 0.0
            if not aliased[j]:
                row = work[j].copy()
                row[j] = 1.0
                work[j + 1 : end] -= (work[j, j + 1 : end] / work[j, j])[:, None] * row
        if end < size:
            used = start + np.flatnonzero(~aliased[start:stop])
            rows = work[start:stop].copy()
            block = _unit_lower(DD.of(rows[:, start:stop]))
            rows[:, start:stop] = block if extended else block.hi
            work[end:, start:stop] = 0.0
            work[end:] -= (work[used, end:] / work[used, used][:, None]).T @ rows[used - start]
    return Elimination(DD.of(work), aliased, bool(indefinite), bounds)


def _unit_lower(square: DD) -> DD:
    lower = square.map(lambda part: np.tril(part, -1))
    np.fill_diagonal(lower.hi, 1.0)
    return lower


def unit_scale(diagonal: Array) -> Array:
    """Powers of two near 1 / sqrt(diagonal): scaling by them rounds nothing."""
    return np.asarray(np.ldexp(1.0, -(np.frexp(diagonal)[1] // 2)))


def is_semidefinite(matrix: Array, noise: Array) -> bool:
    """Whether rounding alone could explain any negative eigenvalue."""
    slack = 8 * len(noise) * (noise + 2.0**-52 * np.abs(np.diagonal(matrix)))
    diagonal = np.diagonal(matrix) + slack
    if (diagonal < 0).any() or matrix[diagonal == 0].any():
        return False
    used = diagonal > 0
    scale = unit_scale(diagonal[used])
    try:
        np.linalg.cholesky((matrix + np.diag(slack))[np.ix_(used, used)] * scale * scale[:, None])
    except np.linalg.LinAlgError:
        return False
    return True
