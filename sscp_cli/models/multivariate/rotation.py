"""Rotations of factors or components towards simple structure, and the tables that they share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.results.tidy import Correlations, Shares, TidyTable

MOST_SWEEPS = 1000
MOST_STEPS = 10_000
PROMAX_POWER = 4


class Rotated(NamedTuple):
    """The pattern of loadings, the correlations of its factors, and any doubt about them."""

    loadings: Array
    correlations: Array
    warnings: list[str]

    @property
    def sums_of_squares(self) -> Array:
        return np.asarray((self.loadings**2).sum(axis=0))

    @property
    def structure(self) -> Array:
        """The covariances of the variables with the factors."""
        return self.loadings @ self.correlations

    def tables(self, labels: Sequence[str], total: float) -> dict[str, TidyTable]:
        """`variance`, as shares of this total, and `factor_correlations`."""
        squares = self.sums_of_squares
        variance = TidyTable.of(factor=labels, ss=squares, proportion=squares / total)
        correlations = TidyTable.of(factor=labels).beside(labels, self.correlations)
        return {
            "variance": variance.titled("Sums of squared loadings", Shares("proportion")),
            "factor_correlations": correlations.titled("Factor correlations", Correlations()),
        }


def rotate_loadings(loadings: Array, method: str) -> Rotated:
    """Uncorrelated factors rotated by `method`, then ordered by sums of squares and signed."""
    count = loadings.shape[1]
    transform, correlations, converged = np.eye(count), np.eye(count), True
    if method != "none" and count > 1:
        rotation = {"varimax": _varimax, "promax": _promax, "oblimin": _oblimin}[method]
        transform, converged = rotation(loadings / np.abs(loadings).max())
    if method in ("promax", "oblimin"):
        axes = np.linalg.inv(transform)
        correlations = axes @ axes.T
        np.fill_diagonal(correlations, 1.0)
    pattern = loadings @ transform
    squares = (pattern**2).sum(axis=0)
    order = np.argsort(-(squares / squares.max()).round(9), kind="stable")
    signs = signs_of(pattern / np.sqrt(squares))
    pattern, correlations = pattern * signs + 0.0, correlations * np.outer(signs, signs) + 0.0
    doubt = f"The {method} rotation did not converge. Try a smaller -k, or another --rotate."
    return Rotated(
        pattern[:, order], correlations[np.ix_(order, order)], [] if converged else [doubt]
    )


def signs_of(vectors: Array) -> Array:
    """The signs that give each unit column a positive sum or, failing that, first entry."""
    sums, rows = vectors.sum(axis=-2), np.argmax(np.abs(vectors) > 1e-6, axis=-2, keepdims=True)
    first = np.take_along_axis(vectors, rows, axis=-2)[..., 0, :]
    return np.asarray(np.sign(np.where(np.abs(sums) > 1e-8, sums, first)))


def _varimax(loadings: Array) -> tuple[Array, bool]:
    """Kaiser's (1958) method, on rows of unit length: each pair of factors turns to its best angle.

    Unlike a gradient method, it cannot stall at the start when the loadings are symmetric.
    """
    size, count = loadings.shape
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    # The identity below the loadings turns with them, and so becomes the transform.
    both = np.vstack([loadings / np.where(lengths > 1e-12, lengths, 1.0), np.eye(count)])
    left, right = np.triu_indices(count, 1)
    # The pairs of one round share no factor, so they can turn at once.
    rounds = [np.flatnonzero((left + right) % count == i) for i in range(count)]
    for _ in range(MOST_SWEEPS):
        steepest = 0.0
        for pairs in rounds:
            plane = both[:, left[pairs]] + 1j * both[:, right[pairs]]
            squares = plane[:size] ** 2
            aim = (squares**2).mean(axis=0) - squares.mean(axis=0) ** 2
            angles = np.where(np.abs(aim) > 1e-14, np.angle(aim) / 4, 0.0)
            plane *= np.exp(-1j * angles)
            both[:, left[pairs]], both[:, right[pairs]] = plane.real, plane.imag
            steepest = max(steepest, np.abs(angles * aim).max(initial=0.0))
        if steepest < 1e-12:
            return both[size:], True
    return both[size:], False


def _promax(loadings: Array) -> tuple[Array, bool]:
    """The least-squares fit to a power of the varimax loadings, as R's `promax`."""
    start, converged = _varimax(loadings)
    simple = loadings @ start
    target = simple * np.abs(simple) ** (PROMAX_POWER - 1)
    fit = np.linalg.lstsq(simple, target / np.abs(target).max(axis=0))[0]
    return start @ fit * np.linalg.norm(np.linalg.inv(fit), axis=1), converged


def _oblimin(loadings: Array) -> tuple[Array, bool]:
    """Direct quartimin: the better of the minima from the unrotated and the varimax factors."""
    scaled = loadings / ((loadings**2).sum(axis=1) ** 2).sum() ** 0.25
    starts = np.eye(loadings.shape[1]), _varimax(loadings)[0]
    found = [_descend(scaled, start) for start in starts]
    axes, converged = min(found, key=lambda each: _quartimin(scaled, each[0])[0])
    return np.linalg.inv(axes).T, converged


def _descend(loadings: Array, axes: Array) -> tuple[Array, bool]:
    """Jennrich's (2002) gradient projection, over factor axes of unit length."""
    value, gradient = _quartimin(loadings, axes)
    step = 1.0
    for _ in range(MOST_STEPS):
        slope = np.linalg.norm(gradient)
        if slope < 1e-7:
            return axes, True
        step *= 2
        for _ in range(30):
            trial = axes - step * gradient
            trial /= np.linalg.norm(trial, axis=0)
            lower, next_gradient = _quartimin(loadings, trial)
            if value - lower > 0.5 * slope**2 * step:
                break
            step /= 2
        else:  # rounding hides any further gain
            return axes, bool(slope < 1e-5)
        axes, value, gradient = trial, lower, next_gradient
    return axes, False


def _quartimin(loadings: Array, axes: Array) -> tuple[float, Array]:
    """The criterion, and its gradient along the directions that keep the axes' lengths."""
    inverse = np.linalg.inv(axes)
    pattern = loadings @ inverse.T
    squares = pattern**2
    others = squares.sum(axis=1, keepdims=True) - squares
    gradient = -(pattern.T @ (pattern * others) @ inverse).T
    return float((squares * others).sum() / 4), gradient - axes * (axes * gradient).sum(axis=0)
