"""Unrotated factors of a correlation matrix, by maximum likelihood or by principal axes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, counted, listing
from sscp_cli.core.remedy import Remedy
from sscp_cli.models.multivariate.covariances import (
    Covariances,
)

# The bound of factanal. A uniqueness that reaches it is a Heywood case.
LEAST_UNIQUENESS = 0.005
MOST_ITERATIONS = 2000
# An eigenvalue below this share of the largest is taken for zero.
SINGULAR = 1e-12


class CorrelationMatrix:
    """The correlations of those variables that vary, with the eigenvalues and the inverse.

    That of a singular matrix is the pseudo-inverse.
    """

    def __init__(self, found: Covariances, absorbed: int) -> None:
        self.names, self.r, self.is_repaired = found.names, found.matrix, found.is_repaired
        self.n, self.df = float(found.n), float(found.n) - absorbed
        self.eigenvalues, vectors = np.linalg.eigh(self.r)
        kept = self.eigenvalues > SINGULAR * self.eigenvalues[-1]
        self.inverse: Array = vectors[:, kept] / self.eigenvalues[kept] @ vectors[:, kept].T
        # The variables that take part in a linear dependence.
        self.dependent = self.named((vectors[:, ~kept] ** 2).sum(axis=1) > 1e-8)

    def named(self, marked: Array) -> list[str]:
        return [self.names[j] for j in np.flatnonzero(marked)]

    def kmo(self) -> float:
        """Kaiser, Meyer and Olkin's measure: correlations against partial correlations."""
        if self.dependent or self.is_repaired:
            return np.nan
        root = np.sqrt(np.diagonal(self.inverse))
        plain = (np.triu(self.r, 1) ** 2).sum()
        partial = (np.triu(self.inverse / root / root[:, None], 1) ** 2).sum()
        return float(plain / (plain + partial))


class Extracted(NamedTuple):
    """Unrotated factors, and whether the search for them converged."""

    loadings: Array
    uniqueness: Array
    converged: bool


def degrees_of_freedom(size: int, count: int) -> int:
    """The number of correlations, less that of the free parameters."""
    return ((size - count) ** 2 - size - count) // 2


def most_factors(size: int) -> int:
    return sum(degrees_of_freedom(size, count) >= 0 for count in range(1, size))


def factor_count_error(size: int, count: int) -> str:
    """The refusal of this many factors for this many variables, if one is due."""
    most = most_factors(size)
    if most == 0:
        return f"Factor analysis needs at least 3 variables that vary, not {size}.\nAdd some."
    if count > most:
        return (
            f"{count} factors are too many: {size} variables identify at most {most}.\n"
            f"Use {Remedy('-k', most)} or more variables."
        )
    return ""


def extract(matrix: CorrelationMatrix, count: int, extraction: str) -> Extracted:
    if problem := factor_count_error(len(matrix.names), count):
        raise DataError(problem)
    if not matrix.eigenvalues[-1] > 1 + 1e-9:
        raise DataError("The variables are uncorrelated, so they share no factor.\nChoose others.")
    if extraction == "ml" and matrix.dependent:
        raise DataError(
            f"The correlation matrix is singular: {listing(matrix.dependent, 8)} are linearly "
            "dependent.\nLeave one out, have more rows than variables, or use "
            f"{Remedy('--extraction', 'pa')}"
        )
    found = (_maximum_likelihood if extraction == "ml" else _principal_axes)(matrix, count)
    real = int(((found.loadings**2).sum(axis=0) > 1e-8).sum())
    if real < count:
        raise DataError(
            f"The correlations hold only {counted(real, 'factor')}, not {count}.\nUse a smaller -k."
        )
    return found


def _leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues, in falling order, and their vectors."""
    from scipy.linalg import eigh

    values, vectors = eigh(matrix, subset_by_index=(len(matrix) - count, len(matrix) - 1))
    if len(values) < count:  # LAPACK may find too few of a cluster of equal eigenvalues
        values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _principal_axes(matrix: CorrelationMatrix, count: int) -> Extracted:
    """Components of the matrix with communalities on its diagonal, until those settle."""
    uniqueness = np.zeros(len(matrix.r)) if matrix.dependent else 1 / np.diagonal(matrix.inverse)
    for _ in range(MOST_ITERATIONS):
        values, vectors = _leading(matrix.r - np.diag(uniqueness), count)
        loadings = vectors * np.sqrt(np.maximum(values, 0.0))
        before, uniqueness = uniqueness, 1 - (loadings**2).sum(axis=1)
        if np.abs(uniqueness - before).max() < 1e-8:
            return Extracted(loadings, uniqueness, True)
    return Extracted(loadings, uniqueness, False)


class Likelihood:
    """The discrepancy as a function of the uniquenesses alone (Jöreskog, 1967)."""

    def __init__(self, matrix: CorrelationMatrix, count: int) -> None:
        self.r, self.count = matrix.r, count
        self.log_determinant = np.log(matrix.eigenvalues).sum()

    def at(self, uniqueness: Array) -> tuple[float, Array, Array]:
        """The discrepancy, its gradient in the logarithms of the uniquenesses, and the loadings."""
        root = np.sqrt(uniqueness)[:, None]
        values, vectors = _leading(self.r / root / root.T, self.count)
        values = np.maximum(values, 1.0)
        loadings = root * vectors * np.sqrt(values - 1)
        whole = (1 / uniqueness + np.log(uniqueness) - 1).sum() - self.log_determinant
        gradient = ((loadings**2).sum(axis=1) + uniqueness - 1) / uniqueness
        return float(whole - (values - np.log(values) - 1).sum()), gradient, loadings

    def minimum(self, start: Array) -> Array:
        """A search in logarithms, where the problem is well scaled and takes few steps."""
        from scipy.optimize import minimize

        found = minimize(
            lambda logs: self.at(np.exp(logs))[:2],
            np.log(start),
            jac=True,
            method="L-BFGS-B",
            bounds=[(np.log(LEAST_UNIQUENESS), 0.0)] * len(start),
            options={"maxiter": MOST_ITERATIONS, "ftol": 1e-13, "gtol": 1e-7},
        )
        return np.asarray(np.exp(found.x))

    def rough_minimum(self, start: Array) -> Array:
        """The search that factanal makes, in hundredths. It may end in another valley."""
        from scipy.optimize import minimize

        def discrepancy(percent: Array) -> tuple[float, Array]:
            value, gradient, _ = self.at(percent / 100)
            return value, gradient / percent

        found = minimize(
            discrepancy,
            100 * start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(100 * LEAST_UNIQUENESS, 100.0)] * len(start),
            options={"maxiter": 100, "maxcor": 5, "gtol": 0.0},
        )
        return np.asarray(found.x / 100)


def _maximum_likelihood(matrix: CorrelationMatrix, count: int) -> Extracted:
    likelihood = Likelihood(matrix, count)
    start = (1 - 0.5 * count / len(matrix.r)) / np.diagonal(matrix.inverse)
    start = np.maximum(start, LEAST_UNIQUENESS)
    uniqueness = likelihood.minimum(start)
    if is_heywood(uniqueness).any():  # then there are often several minima
        other = likelihood.minimum(likelihood.rough_minimum(start))
        uniqueness = min(uniqueness, other, key=lambda each: likelihood.at(each)[0])
    _, gradient, loadings = likelihood.at(uniqueness)
    held = is_heywood(uniqueness) & (gradient > 0)
    return Extracted(loadings, uniqueness, bool((held | (np.abs(gradient) < 1e-4)).all()))


def is_heywood(uniqueness: Array) -> Array:
    return np.asarray(uniqueness < LEAST_UNIQUENESS * (1 + 1e-6))
