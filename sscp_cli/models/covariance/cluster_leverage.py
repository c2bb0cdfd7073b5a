"""The clustered covariances CR2 and CR3, which correct each score by its cluster's leverage.

Everything here is whitened, so that X'WX is I and the clusters' own X'WX, B_g, add up to it. The
degrees of freedom are those of Pustejovsky and Tipton, as in R's clubSandwich.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError, listing
from sscp_cli.models.covariance.clustered import Clustered, count_clusters
from sscp_cli.models.covariance.estimator import CR1, Scores, root_of_sums
from sscp_cli.models.groups import Group
from sscp_cli.models.inference import lengths
from sscp_cli.models.regression.fit import Covariance, RegressionFit
from sscp_cli.models.regression.linear import shows_intercept

# An eigenvalue this near to 1 marks a direction of which only that cluster knows anything.
SOLE = 1e-9
# The most multiplications that the degrees of freedom of one joint test may take.
MOST_WORK = 2e11


@dataclass(frozen=True, kw_only=True)
class LeverageCorrected(Clustered):
    """CR2, whose tests each have degrees of freedom of their own, or CR3, the jackknife.

    Absorbing an effect that is nested in the clusters changes neither.
    """

    needs_crossproducts = True

    def check_keys(self, crossings: Sequence[Sequence[str]], typed: Sequence[str]) -> None:
        super().check_keys(crossings, typed)
        if len(crossings) > 1:
            raise UsageError(
                f"--cluster-type {self.correction} is for one way of clustering.\nUse {CR1}"
            )

    def covariance(self, fit: RegressionFit, scores: Scores) -> Covariance:
        count, (way,) = count_clusters(scores), scores.by_key
        assert way.crossproducts is not None
        self._require_nested(fit.group, scores.nested)
        sums = way.sums if fit.df_error else way.sums * np.nan
        leverages = Leverages.of(way.crossproducts)
        is_lone = leverages.rest_on_one(fit.solution.root)
        is_lone[0] &= shows_intercept(fit.group, fit.solution.intercept)
        if self.correction == "cr2":
            meat_root = root_of_sums(leverages.corrected(sums, 0.5))
            covariance = self.describe(fit, scores, meat_root, is_lone=is_lone)
            return replace(covariance, df_of_test=leverages.df, forecasts=())
        meat_root = root_of_sums(leverages.corrected(sums, 1)) * np.sqrt((count - 1) / count)
        return self.describe(fit, scores, meat_root, is_lone=is_lone)

    def _require_nested(self, group: Group, nested: tuple[bool, ...]) -> None:
        names = (
            group.fixed_effects.names if group.fixed_effects else ["*".join(group.table.recipe.by)]
        )
        if crossing := [name for name, is_nested in zip(names, nested) if not is_nested]:
            raise UsageError(
                f"--cluster-type {self.correction} needs whatever is absorbed to be nested in the "
                f"clusters, which {listing(crossing)} is not.\n"
                f"Make it a term of the model, as in factor(year), or use {CR1}"
            )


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
        within = (turned * kept) @ np.swapaxes(turned, 1, 2)
        shared = (turned * kept * self._inverse(0.5)[:, None]) @ np.swapaxes(self.vectors, 1, 2)
        is_heavy = (self.values[:, -1] > 0.5) | (count <= rank * width)
        variance = _variance(within) + _between(shared, is_heavy)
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
