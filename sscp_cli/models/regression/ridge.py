"""Ridge regression: b = inverse(X'X + lambda S^2) X'y over a grid, and the trace of its projection.

With R the Cholesky factor of the centred X'X, one SVD of R / S serves every lambda. It is the
eigendecomposition of the scaled matrix, without squaring its condition number. A penalised
intercept adds a rank-one term, which Sherman-Morrison carries.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.models.groups import Group
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression.cross_validation import FitPath
from sscp_cli.models.tuning_grid import Grid
from sscp_cli.plan.options import ModelOptions


class _Shrinkage(NamedTuple):
    """What each lambda does to a fit, in the basis of the eigenvectors.

    Penalizing the intercept adds a matrix of rank one, along the means, to the penalty. The last
    three are the terms of the Sherman-Morrison formula for that, and otherwise `gain` is zero.
    """

    # 1 / (eigenvalue + lambda), and that times the predictors' means.
    inverse: Array
    pulled: Array
    # lambda / (weight + lambda), the share of the intercept that is shrunk away.
    shrunk: Array
    gain: Array


@dataclass(kw_only=True)
class RidgeOptions(ModelOptions):
    """The options of `ridge_trace`."""

    CLASS_RESPONSE = True

    lambdas: Grid = None
    scale: str = "corr"
    penalize_intercept: bool = False
    singular: float | None = None


class Ridge:
    """A ridge regression, factored once for any lambda and all its responses.

    Arrays over the grid have a column for each lambda.
    """

    def __init__(
        self, group: Group, x: Sequence[str], y: Sequence[str], options: RidgeOptions
    ) -> None:
        self.group, self.options = group, options
        self.ols = ols = solve(group.moments, x, y, options.intercept, options.singular)
        squares = ols.squares[: ols.p]
        # The degrees of freedom that the intercept, or what is absorbed with it, takes.
        self.absorbed = group.absorbed if options.intercept else 0
        divisor = max(group.n - self.absorbed, 1) if options.scale == "sd" else 1
        self.size = np.sqrt(squares / divisor) if options.scale != "none" else np.ones(ols.p)
        self.size[self.size == 0] = 1.0
        left, self.values, right = np.linalg.svd(ols.factor[:, : ols.p] / self.size)
        self.values[ols.rank :] = 0.0
        self.vectors = right.T
        self.targets = [left.T @ column for column in ols.factor[:, ols.p :].T.copy()]
        self.mean = right @ (ols.center.hi[: ols.p] / self.size)

    def default_grid(self) -> Array:
        """Zero, then 1, 2 and 5 times the powers of ten that span the eigenvalues.

        Zero is left out where there are too few rows for least squares to have one solution.
        """
        eigenvalues = self.values[: self.ols.rank] ** 2 if self.ols.rank else np.ones(1)
        high = int(np.ceil(np.log10(eigenvalues.max())))
        low = max(int(np.floor(np.log10(eigenvalues.min()))) - 2, high - 24)
        steps = (1, 2, 5) if high - low <= 10 else (1,)
        grid = [float(f"{m}e{k}") for k in range(low, high + 1) for m in steps]
        is_wide = self.ols.p > self.group.n - self.absorbed
        return np.array(grid if is_wide else [0, *grid])

    def _shrinkage(self, lambdas: Array) -> _Shrinkage:
        total = self.values[:, None] ** 2 + lambdas
        inverse = np.where(total > 0, 1 / total, 0.0)
        weight = float(self.ols.moments.weight)
        shrunk = np.zeros(len(lambdas))
        if self.options.penalize_intercept:
            shrunk = lambdas / (weight + lambdas)
        pulled = inverse * self.mean[:, None]
        gain = weight * shrunk / (1 + weight * shrunk * (self.mean @ pulled))
        return _Shrinkage(inverse, pulled, shrunk, gain)

    def places(self, response: int) -> Array:
        """Where the predictors and this response are among the variables."""
        return np.append(np.arange(self.ols.p), self.ols.p + response)

    def path(self, lambdas: Array, response: int = 0) -> tuple[FitPath, Array]:
        """The fits of one response, and their residual sums of squares."""
        ols, target = self.ols, self.targets[response]
        center = ols.center[self.places(response)]
        level = center.hi[-1]
        inverse, pulled, shrunk, gain = self._shrinkage(lambdas)
        rotated = inverse * (self.values * target)[:, None]
        rotated += pulled * gain * (level - self.mean @ rotated)
        slopes = self.vectors @ rotated / self.size[:, None]
        slopes[:, lambdas == 0] = ols.slopes[:, [response]]
        offset = -shrunk * (level - self.mean @ rotated)
        missed = target[:, None] - self.values[:, None] * rotated
        excess = np.einsum("ij,ij->j", missed, missed) + ols.moments.weight * offset * offset
        return FitPath(slopes, center, offset), ols.sse[response] + np.where(
            lambdas > 0, excess, 0.0
        )

    def df(self, lambdas: Array) -> Array:
        """The trace of the hat matrix at each lambda, with the intercept counted."""
        inverse, pulled, shrunk, gain = self._shrinkage(lambdas)
        eigenvalues, reach = self.values**2, self.mean @ pulled
        df = eigenvalues @ inverse - gain * (eigenvalues @ pulled**2)
        df += self.ols.moments.weight * shrunk**2 * reach * (1 - gain * reach)
        df[lambdas == 0] = self.ols.rank
        return np.asarray(df + (self.absorbed - shrunk))

    def vif(self, lambdas: Array) -> Array:
        """diag(A X'X A) times the sums of squares, with A the penalised inverse."""
        inverse, pulled, shrunk, gain = self._shrinkage(lambdas)
        eigenvalues, vectors = self.values[:, None] ** 2, self.vectors
        moved = vectors @ pulled
        variance = vectors**2 @ (eigenvalues * inverse**2)
        variance += (
            gain
            * moved
            * (
                gain * moved * (eigenvalues * pulled**2).sum(axis=0)
                - 2 * vectors @ (eigenvalues * inverse * pulled)
            )
        )
        variance += (
            self.ols.moments.weight * (shrunk * moved * (1 - gain * (self.mean @ pulled))) ** 2
        )
        variance[:, lambdas == 0] = (self.ols.inverse_diagonal * self.size**2)[:, None]
        return np.asarray(variance * (self.ols.squares[: self.ols.p] / self.size**2)[:, None])
