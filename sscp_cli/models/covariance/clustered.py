"""Clustered covariances, one way or two, with the usual correction for small samples (CR1)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError, counted, listing
from sscp_cli.core.remedy import Remedy
from sscp_cli.language.names import Finder
from sscp_cli.models.covariance.estimator import (
    MOST_CROSSPRODUCTS,
    Estimator,
    KeyScores,
    Scores,
    root_of,
    root_of_sums,
)
from sscp_cli.models.covariance.level import LONE, SizeForecast
from sscp_cli.models.covariance.shares import f_warning, few_warnings, lone_warnings, offer
from sscp_cli.models.regression.fit import Covariance, RegressionFit
from sscp_cli.results.head import ErrorsLabel

# With fewer, any term that is constant within clusters upsets the tests under CR1.
FEWEST_CLUSTERS = 6


@dataclass(frozen=True, kw_only=True)
class Clustered(Estimator):
    """The sum of each cluster's squared score, times G / (G - 1) (n - 1) / df, as Stata has it.

    Two ways give the sum by each, less that by both. Tests have G - 1 degrees of freedom, where G
    is the smaller number of clusters.
    """

    flag = "--cluster"
    noun = "cluster"
    is_ordered = False
    needs_shares = True

    def check_keys(self, crossings: Sequence[Sequence[str]], typed: Sequence[str]) -> None:
        if len(crossings) > 2:
            raise UsageError(
                f"--cluster takes one or two columns, not {listing(typed)}.\nName fewer."
            )

    def covariance(self, fit: RegressionFit, scores: Scores) -> Covariance:
        factor, warnings = cr1_factor(fit, scores)
        roots = [root_of_sums(way.sums) for way in scores.by_key]
        root, repairs = _two_way(roots, fit.group.is_within) if roots[1:] else (roots[0], [])
        meat_root = root * np.sqrt(factor)
        return self.describe(fit, scores, meat_root, warnings + repairs)

    def describe(
        self,
        fit: RegressionFit,
        scores: Scores,
        meat_root: Array,
        warnings: Sequence[str] = (),
        is_lone: Array | bool = False,
    ) -> Covariance:
        """The covariance of this meat, with the name, df and warnings of its clusters.

        `is_lone` marks coefficients that are already known to rest on one cluster.
        """
        forecasts = [*_forecasts(fit, scores, self.correction)]
        doubts = self._level_warnings(fit, scores, forecasts, is_lone)
        count, keys = count_clusters(scores), tuple(Finder(()).split(self.keys))
        size = counted(count, "cluster") + (" in the smaller" if len(keys) > 1 else "")
        correction = {"cluster_type": self.correction} if self.correction else {}
        return Covariance(
            ErrorsLabel("clustered", "clustered by", keys, size, self.correction.upper()),
            statistics={"clusters": count, "vcov": "cluster", **correction},
            meat_root=meat_root,
            df=count - 1.0,
            warnings=[*warnings, *doubts],
            forecasts=forecasts,
            f_warning=f_warning(self.noun, _cr2_remedy(fit, scores)),
        )

    def _level_warnings(
        self,
        fit: RegressionFit,
        scores: Scores,
        forecasts: Sequence[SizeForecast],
        is_lone: Array | bool,
    ) -> list[str]:
        """For the coefficients that rest on one cluster, and on too few for this correction."""
        ways = [way.shares for way in scores.by_key if way.shares]
        is_lone = is_lone | np.any([shares.effective() < LONE for shares in ways], axis=0)
        warnings, count = lone_warnings(fit, np.asarray(is_lone), self.noun), count_clusters(scores)
        remedy = _cr2_remedy(fit, scores)
        if count < FEWEST_CLUSTERS and not self.correction:
            few = f"With only {count} clusters, p-values may be too small.{offer(remedy)}"
            return [*warnings, few]
        is_liberal = np.any([forecast.is_liberal for forecast in forecasts], axis=0) & ~is_lone
        serves = is_liberal.any() and next(_forecasts(fit, scores, "cr2")).holds_nominal_size
        return warnings + few_warnings(fit, is_liberal, self.noun, remedy if serves else None)


def _forecasts(fit: RegressionFit, scores: Scores, correction: str) -> Iterator[SizeForecast]:
    """One for each way of clustering. CR2 and CR3 correct for the leverage of the design."""
    count = count_clusters(scores)
    for way in (way for way in scores.by_key if way.shares):
        assert way.shares is not None
        by_design, effective = way.shares.effective(), effective_clusters(fit, way)
        inflation, df = np.array([count / (count - 1)]), np.array([count - 1.0])
        if correction == "cr2":
            inflation, df = by_design / (by_design - 1), by_design - 1
        elif correction == "cr3":
            inflation = (by_design / (by_design - 1)) ** 2 * (count - 1) / count
        yield SizeForecast(effective, way.shares.units, (1 - 1 / effective) * inflation, df)


def effective_clusters(fit: RegressionFit, way: KeyScores) -> Array:
    """Each coefficient's effective number of clusters, allowing for the correlation in them."""
    assert way.shares is not None
    contrasts = fit.unit_contrasts
    variances = (contrasts @ (way.sums.T @ way.sums) * contrasts).sum(axis=1)
    return np.asarray(np.minimum(way.shares.effective(variances / fit.mse), way.shares.effective()))


def _cr2_remedy(fit: RegressionFit, scores: Scores) -> Remedy | None:
    """None where CR2 would be refused, or could not help with a coefficient for each cluster."""
    count = count_clusters(scores)
    is_in_reach = (
        count > fit.solution.rank + 1 and count * (fit.solution.p + 1) ** 2 <= MOST_CROSSPRODUCTS
    )
    is_plain = len(scores.by_key) == 1 and all(scores.nested) and not fit.has_instruments
    return Remedy("--cluster-type", "cr2") if is_plain and is_in_reach else None


def count_clusters(scores: Scores) -> int:
    """The number of clusters in the way that has fewest."""
    return min(len(way.sums) for way in scores.by_key)


def cr1_factor(fit: RegressionFit, scores: Scores) -> tuple[float, list[str]]:
    """The correction for small samples, G / (G - 1) (n - 1) / (n - p), and any warning."""
    count, (df, warnings) = count_clusters(scores), _df_for_correction(fit, scores.nested)
    return float(count / (count - 1) * (fit.group.n - 1) / df), warnings


def _df_for_correction(fit: RegressionFit, nested: tuple[bool, ...]) -> tuple[float, list[str]]:
    """The df for error, in which nested effects cost only the intercept's one, and any warning."""
    df = fit.df_error or np.nan
    if fixed := fit.group.fixed_effects:  # as in fixest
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
