"""The leverage of whole clusters, by which CR2 and CR3 correct their scores.

Everything here is whitened, so that X'WX is I and the clusters' own X'WX, B_g, add up to it. The
degrees of freedom are those of Pustejovsky and Tipton, as in R's clubSandwich.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.models.inference import lengths

# An eigenvalue this near to 1 marks a direction of which only that cluster knows anything.
SOLE = 1e-9
# The most multiplications that the degrees of freedom of one joint test may take.
MOST_WORK = 2e11


@dataclass(frozen=True, eq=False)
class Leverages:
    """The eigenvalues (clusters x p) and eigenvectors (clusters x p x p) of each B_g."""

    values: Array
    vectors: Array

    @staticmethod
    def of(products: Array) -> Leverages:
        values, vectors = np.linalg.eigh(np.nan_to_num(products))
        return Leverages(np.clip(values, 0.0, 1.0), vectors)

    @cached_property
    def _is_sole(self) -> Array:
        return np.asarray(self.values > 1 - SOLE)

    def _inverse(self, power: float) -> Array:
        """The eigenvalues of that power of the pseudo-inverse of I - B_g."""
        return np.where(self._is_sole, 0.0, np.maximum(1 - self.values, SOLE) ** -power)

    def corrected(self, scores: Array, power: float) -> Array:
        """(I - B_g)^-power s_g, for each cluster."""
        turned = np.einsum("gi,gij->gj", scores, self.vectors) * self._inverse(power)
        return np.asarray(np.einsum("gij,gj->gi", self.vectors, turned))

    def rest_on_one(self, contrasts: Array) -> Array:
        """Marks the rows that would have no estimate without some one cluster."""
        sole = np.swapaxes(self.vectors, 1, 2)[self._is_sole]
        return np.asarray(lengths(contrasts @ sole.T) > 1e-5 * lengths(contrasts))

    def df(self, contrasts: Array, rank: int) -> float:
        """The denominator degrees of freedom of a test of these rows: Satterthwaite's for one.

        Their estimated covariance is taken for a Wishart matrix of the same total variance, which
        makes the Wald statistic a Hotelling's T-squared.
        """
        size, (count, width) = lengths(contrasts), self.values.shape
        if not (np.isfinite(size).all() and size.any() and 0 < rank <= count):
            return np.nan
        if count * rank**2 * width * min(count, width) > MOST_WORK:
            return np.nan
        unit = contrasts[size > 0] / size[size > 0, None]
        turned = np.linalg.svd(unit, full_matrices=False)[2][:rank] @ self.vectors
        kept = np.where(self._is_sole, 0.0, self.values)[:, None]
        scales, axes = np.linalg.eigh(np.einsum("gsi,gti->st", turned * kept, turned))
        if scales[0] < SOLE:
            return np.nan
        turned = (axes / np.sqrt(scales)).T @ turned
        own = (turned * kept) @ np.swapaxes(turned, 1, 2)
        shared = (turned * kept * self._inverse(0.5)[:, None]) @ np.swapaxes(self.vectors, 1, 2)
        is_heavy = (self.values[:, -1] > 0.5) | (count <= rank * width)
        variance = _variance(own) + _between(shared, is_heavy)
        df = rank * (rank + 1) / variance - rank + 1
        return df if df > 0 else np.nan


def _variance(blocks: Array) -> float:
    """The sum of tr(P P) + tr(P)^2 over a stack of square matrices P."""
    traces = np.einsum("gss->g", blocks)
    return float(np.einsum("gst,gts->", blocks, blocks) + traces @ traces)


def _between(shared: Array, is_heavy: Array) -> float:
    """`_variance` of M_g M_h' over all g and h that differ, with no clusters x clusters array.

    The light ones are taken all together, less each with itself. For a heavy one that would cancel.
    """
    light, (count, rank, width) = shared[~is_heavy], shared.shape
    total = 0.0
    if len(light):
        flat = light.reshape(len(light), -1)
        sums = (flat.T @ flat).reshape(rank, width, rank, width)
        total = float(np.einsum("satb,tasb->", sums, sums) + (sums * sums).sum())
        total -= _variance(light @ np.swapaxes(light, 1, 2))
    ordered = np.concatenate([light, shared[is_heavy]])
    return total + 2 * sum(_variance(ordered[:g] @ ordered[g].T) for g in range(len(light), count))
