"""Friedman's regularized discriminant scores, with exact leave-one-out by downdating.

    M_k = (1 - lambda) S_k + lambda S        D_k = (1 - lambda) W_k + lambda W
    Sigma_k = ((1 - gamma) M_k + gamma trace(M_k) / p I) / D_k

Without a row, d from its class's mean, M_k loses a multiple of d d' and so Sigma_k also loses a
multiple of I. In the eigenbasis of M_k that is a diagonal matrix less a rank-one term, whose
inverse and determinant Sherman-Morrison and the determinant lemma give.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.moments import Moments

# A matrix is singular when an eigenvalue is under this share of the largest.
SINGULAR = 1e-11


class Spectrum(NamedTuple):
    """The eigendecomposition of a scatter matrix M.

    basis' M basis = diag(values), and log det M = sum(log values) + `offset`.
    """

    values: Array
    basis: Array
    offset: float

    @staticmethod
    def of(matrix: Array, rescale: bool) -> Spectrum:
        """Rescaling keeps variables in very different units apart, but not multiples of I."""
        size = np.sqrt(np.diagonal(matrix)) if rescale else np.ones(len(matrix))
        size = np.where(size > 0, size, 1.0)
        values, vectors = np.linalg.eigh(matrix / size / size[:, None])
        return Spectrum(
            np.maximum(values, 0.0), vectors / size[:, None], 2 * float(np.log(size).sum())
        )

    @property
    def singular(self) -> bool:
        return not self.values[0] > SINGULAR * self.values[-1]


class Rda:
    """Regularized discriminant scores over a grid of lambda and gamma.

    `stack` has an entry for each class.
    """

    def __init__(self, stack: Moments, priors: Array, lambdas: Array, gammas: Array) -> None:
        self.stack, self.priors, self.lambdas, self.gammas = stack, priors, lambdas, gammas
        self.pooled = stack.csscp.sum(axis=0)
        self._spectra: dict[tuple[int, float, bool], Spectrum] = {}

    @property
    def points(self) -> list[tuple[float, float]]:
        return [
            (blend, shrink) for blend in self.lambdas.tolist() for shrink in self.gammas.tolist()
        ]

    def scatter(self, k: int, blend: float) -> Array:
        return np.asarray((1 - blend) * self.stack.csscp[k] + blend * self.pooled)

    def divisor(self, k: int, blend: float) -> float:
        return float((1 - blend) * (self.stack.n[k] - 1) + blend * (self.stack.n - 1).sum())

    def spectrum(self, k: int, blend: float, shrink: float) -> Spectrum:
        key = (0 if blend == 1 else k, blend, shrink == 0)
        if key not in self._spectra:
            self._spectra[key] = Spectrum.of(self.scatter(k, blend), shrink == 0)
        return self._spectra[key]

    def covariances(self, blend: float, shrink: float) -> Array:
        each = np.array(
            [
                self.scatter(k, blend) / np.float64(self.divisor(k, blend))
                for k in range(len(self.priors))
            ]
        )
        average = np.diagonal(each, axis1=1, axis2=2).mean(axis=1)
        return np.asarray(
            (1 - shrink) * each + shrink * average[:, None, None] * np.eye(len(self.pooled))
        )

    def is_singular(self, blend: float, shrink: float) -> bool:
        for k in range(len(self.priors)):
            values = self.spectrum(k, blend, shrink).values
            values = (1 - shrink) * values + shrink * values.mean()
            if not (self.divisor(k, blend) > 0 and values[0] > SINGULAR * values[-1]):
                return True
        return False

    def scores(self, x: Array, actual: Array, weights: Array, loo: bool) -> Iterator[Array]:
        """For each grid point, log prior times density as methods x classes x rows.

        The methods are resubstitution and, with `loo`, leave-one-out. NaN marks a singular matrix.
        """
        stack, count = self.stack, len(self.priors)
        gap = x - stack.mean[actual]
        alone = stack.n[actual] == 1
        stretch = np.where(alone, 0.0, stack.weight[actual] / (stack.weight[actual] - weights))
        for blend in self.lambdas.tolist():
            result = np.empty((len(self.gammas), 2 if loo else 1, count, len(x)))
            for k in range(count):
                share = np.where(alone, 0.0, np.where(actual == k, 1.0, blend))
                rotated: dict[bool, tuple[Array, Array]] = {}
                for g, shrink in enumerate(self.gammas.tolist()):
                    spectrum = self.spectrum(k, blend, shrink)
                    if (shrink == 0) not in rotated:
                        z = (x - stack.mean[k]) @ spectrum.basis
                        u = gap @ spectrum.basis if loo else gap
                        rotated[shrink == 0] = z, u
                    z, u = rotated[shrink == 0]
                    divisor = self.divisor(k, blend)
                    result[g, 0, k] = _log_density(spectrum, shrink, divisor, z)
                    if loo:
                        away = z * np.where(actual == k, stretch, 1.0)[:, None]
                        loss = share * weights * stretch
                        left = _log_density_without(
                            spectrum, shrink, divisor - share, z=away, u=u, loss=loss
                        )
                        result[g, 1, k] = np.where(alone & (actual == k), -np.inf, left)
            yield from result + np.log(self.priors)[:, None]


def _log_density(spectrum: Spectrum, shrink: float, divisor: float, z: Array) -> Array:
    values = (1 - shrink) * spectrum.values + shrink * spectrum.values.mean()
    if not (divisor > 0 and values[0] > SINGULAR * values[-1]):
        return np.full(len(z), np.nan)
    log_det = np.log(values / divisor).sum() + spectrum.offset
    return np.asarray(-(divisor * (z * z) @ (1 / values) + log_det) / 2)


def _log_density_without(
    spectrum: Spectrum, shrink: float, divisor: Array, z: Array, u: Array, loss: Array
) -> Array:
    """The same once M has lost `loss` times u u', which differs from row to row."""
    p, trace = len(spectrum.values), spectrum.values.sum()
    left = trace - loss * np.einsum("ij,ij->i", u, u)
    values = (1 - shrink) * spectrum.values + (shrink * left[:, None] / p if shrink else 0.0)
    scaled = u / values
    pull = (1 - shrink) * loss
    slack = 1 - pull * np.einsum("ij,ij->i", scaled, u)
    distance = (
        np.einsum("ij,ij->i", z / values, z) + pull * np.einsum("ij,ij->i", scaled, z) ** 2 / slack
    )
    log_det = np.log(values).sum(axis=-1) + np.log(slack) - p * np.log(divisor) + spectrum.offset
    regular = (
        (divisor > 0)
        & (left > SINGULAR * trace)
        & (slack * values[..., 0] > SINGULAR * values[..., -1])
    )
    return np.where(regular, -(divisor * distance + log_det) / 2, np.nan)


def posteriors(scores: Array) -> Array:
    """From scores as classes x rows."""
    relative = np.exp(scores - scores.max(axis=0))
    return np.asarray(relative / relative.sum(axis=0))
