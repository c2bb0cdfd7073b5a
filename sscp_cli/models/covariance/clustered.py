"""Clustered covariances, one way or two, with the usual correction for small samples (CR1)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError, counted, listing
from sscp_cli.language.names import Finder
from sscp_cli.models.covariance.estimator import Estimator, Scores, root_of, root_of_sums
from sscp_cli.models.regression.fit import Covariance, RegressionFit
from sscp_cli.results.head import ErrorsLabel


@dataclass(frozen=True, kw_only=True)
class Clustered(Estimator):
    """The sum of each cluster's squared score, times G / (G - 1) (n - 1) / df, as Stata has it.

    Two ways give the sum by each, less that by both. Tests have G - 1 degrees of freedom, where G
    is the smaller number of clusters.
    """

    flag = "--cluster"
    noun = "cluster"
    is_ordered = False

    def check_keys(self, crossings: Sequence[Sequence[str]], typed: Sequence[str]) -> None:
        if len(crossings) > 2:
            raise UsageError(
                f"--cluster takes one or two columns, not {listing(typed)}.\nName fewer."
            )

    def covariance(self, fit: RegressionFit, scores: Scores) -> Covariance:
        count, n = count_clusters(scores), fit.group.n
        df, warnings = _df_for_correction(fit, scores.nested)
        roots = [root_of_sums(way.sums) for way in scores.by_key]
        root, repairs = _two_way(roots, fit.group.is_within) if roots[1:] else (roots[0], [])
        meat = root * np.sqrt(count / (count - 1) * (n - 1) / df)
        return self.describe(scores, meat, warnings + repairs)

    def describe(self, scores: Scores, meat: Array, warnings: Sequence[str]) -> Covariance:
        """The covariance of this meat, with the name and degrees of freedom of its clusters."""
        count, keys = count_clusters(scores), tuple(Finder(()).split(self.keys))
        size = counted(count, "cluster") + (" in the smaller" if len(keys) > 1 else "")
        correction = {"cluster_type": self.correction} if self.correction else {}
        return Covariance(
            ErrorsLabel("clustered", "clustered by", keys, size, self.correction.upper()),
            statistics={"clusters": count, "vcov": "cluster", **correction},
            meat=meat,
            df=count - 1.0,
            warnings=warnings,
        )


def count_clusters(scores: Scores) -> int:
    """The number of clusters in the way that has fewest."""
    return min(len(way.sums) for way in scores.by_key)


def _df_for_correction(fit: RegressionFit, nested: tuple[bool, ...]) -> tuple[float, list[str]]:
    """The df for error, in which nested effects cost only the intercept's one, and any warning."""
    df = fit.df_error or np.nan
    if fixed := fit.group.fixed:  # as in fixest
        return df + fixed.absorption.parameters - fixed.absorption.parameters_besides(nested), []
    if any(nested):
        return df, [
            "The groups are nested in the clusters, yet --within counts a parameter for each, "
            "which makes the standard errors larger than fixest's. --absorb does not."
        ]
    return df, []


def _two_way(roots: Sequence[Array], is_within: bool) -> tuple[Array, list[str]]:
    """The root of the two-way meat, and a warning if it had to be repaired."""
    first, second, both = (root @ root.T for root in roots)
    meat = first + second - both
    if is_within:  # there is no intercept, so its part may not disturb the others
        meat[0] = meat[:, 0] = 0.0
    if np.linalg.eigvalsh(np.nan_to_num(meat))[0] < -1e-12 * np.trace(both):
        return root_of(meat), [
            "The two-way clustered covariance is not positive semidefinite, as happens with few "
            "clusters. Its negative part was set to zero, so the standard errors are unreliable."
        ]
    return root_of(meat), []
