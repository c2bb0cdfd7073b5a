"""What `score --diagnostics` adds: how far each row is from the others, and how much it matters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sscp_cli.core.batches import row_squares, times_vector, transposed
from sscp_cli.core.dd import Array
from sscp_cli.models.fits.equation import Equation
from sscp_cli.models.fits.model import NewRows

# A row whose leverage is this near to 1 is fitted exactly, and its residual is only rounding.
EXACT_FIT = 1e-10
# A component with under this share of the variance of its variables has none but for rounding.
VOID_COMPONENT = 1e-12
# How far from orthonormal the eigenvectors may be, once another program has rounded them.
ROUNDED_VECTORS = 1e-6


class Influence(NamedTuple):
    """What a least-squares fit of k parameters says of some rows, whatever their response.

    A row's `leverage` is h = w x' inverse(X'WX) x. Its residual has the standard error
    `residual_error`, and Cook's distance is `cook_factor` = h / (k (1 - h)) times the square of
    the studentized residual.
    """

    leverage: Array
    residual_error: Array
    cook_factor: Array

    @staticmethod
    def of(equation: Equation, rows: NewRows) -> Influence:
        root, rmse = equation.leverage_root, np.where(equation.rmse > 0, equation.rmse, np.nan)
        leverage = rows.weights * equation.quadratic_form(rows.block, root)
        slack = np.where(1 - leverage > EXACT_FIT, 1 - leverage, np.nan)
        slopes = root[..., 1:, :].any(axis=-2).sum(axis=-1)  # an aliased one has only zeros
        parameters = slopes + equation.intercepts
        return Influence(
            leverage, rmse * np.sqrt(slack / rows.weights), leverage / (parameters * slack)
        )

    def columns(self, residual: Array | None) -> dict[str, Array]:
        """The columns of `score`. Without the response there is only leverage."""
        if residual is None:
            return {"leverage": self.leverage}
        studentized = residual / self.residual_error
        cooks_d = studentized**2 * self.cook_factor
        return {"leverage": self.leverage, "studentized": studentized, "cooks_d": cooks_d}


class PrincipalAxes(NamedTuple):
    """Some eigenvectors, as columns, and the variance along each."""

    vectors: Array
    variances: Array

    @staticmethod
    def of_weights(weights: Array) -> PrincipalAxes:
        """The axes of unrotated components that these weights give at unit variance."""
        variances = 1 / row_squares(transposed(weights))
        return PrincipalAxes(weights * np.sqrt(variances)[..., None, :], variances)

    @property
    def are_sound(self) -> bool:
        """Whether the vectors are orthonormal, and every variance is known."""
        misses = transposed(self.vectors) @ self.vectors - np.eye(self.variances.shape[-1])
        return bool(np.abs(misses).max() < ROUNDED_VECTORS and np.isfinite(self.variances).all())

    def distances(self, values: Array) -> tuple[Array, Array]:
        """For centred rows: Hotelling's t2 along the axes, and q, the squared distance from them.

        An axis along which nothing varies counts towards q.
        """
        shares = self.vectors**2
        natural = times_vector(transposed(shares), times_vector(shares, self.variances))
        varies = self.variances > VOID_COMPONENT * natural
        scores = np.where(varies, _times(values, self.vectors), 0.0)
        t2 = row_squares(scores / np.sqrt(np.where(varies, self.variances, 1.0)))
        return t2, row_squares(values - _times(scores, transposed(self.vectors)))


def _times(rows: Array, matrix: Array) -> Array:
    """Each row times the matrix, or times its own if there is a leading axis."""
    return np.asarray(rows @ matrix) if matrix.ndim == 2 else times_vector(transposed(matrix), rows)
