"""Newey and West's covariance along a key, which is Driscoll and Kraay's if rows share a value."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, counted
from sscp_cli.language.names import Finder
from sscp_cli.models.covariance.clustered import cr1_factor, effective_clusters
from sscp_cli.models.covariance.estimator import Estimator, KeyScores, Scores, root_of_sums
from sscp_cli.models.covariance.level import LONE, SizeForecast
from sscp_cli.models.covariance.shares import f_warning, few_warnings, lone_warnings
from sscp_cli.models.regression.fit import Covariance, RegressionFit
from sscp_cli.results.head import ErrorsLabel


@dataclass(frozen=True, kw_only=True)
class NeweyWest(Estimator):
    """The products of the scores of periods up to `lags` apart, with Bartlett's weights.

    The correction and the degrees of freedom are those of clustering by period.
    """

    flag = "--hac"
    needs_shares = True

    lags: int | None = None

    def covariance(self, fit: RegressionFit, scores: Scores) -> Covariance:
        (periods,) = scores.by_key
        count = len(periods.sums)
        lags = default_lags(count) if self.lags is None else self.lags
        if lags >= count:
            raise DataError(
                f"There are only {count} periods for {counted(lags, 'lag')}.\nUse fewer."
            )
        correction, warnings = cr1_factor(fit, scores)
        effective = effective_clusters(fit, periods)
        forecast, is_lone = _forecast(periods, effective, lags), effective < LONE
        warnings += lone_warnings(fit, is_lone, self.noun)
        cause = " The more lags, the more periods it takes." if lags else ""
        few = few_warnings(fit, forecast.is_liberal & ~is_lone, self.noun, None)
        warnings += [text + cause for text in few]
        keys = tuple(Finder(()).split(self.keys))
        size = f"{counted(count, self.noun)}, {counted(lags, 'lag')}"
        return Covariance(
            ErrorsLabel("HAC", "HAC along", keys, size),
            statistics={"periods": count, "lags": lags, "vcov": "hac"},
            meat_root=root_of_sums(bartlett_sums(periods.sums, lags)) * np.sqrt(correction),
            df=count - 1.0,
            warnings=warnings,
            forecasts=[forecast],
            f_warning=f_warning(self.noun),
        )


def default_lags(periods: int) -> int:
    """Newey and West's rule of thumb.

    >>> [default_lags(periods) for periods in (2, 99, 100, 1000)]
    [1, 3, 4, 6]
    """
    return math.floor(4 * math.pow(periods / 100, 2 / 9))


def bartlett_sums(scores: Array, lags: int) -> Array:
    """Rows whose crossproducts are those of the `scores`, with Bartlett's weights on the lags.

    They are the sums of every run of `lags` + 1 periods, scaled: two periods l apart share
    `lags` + 1 - l runs. So the work does not grow with the lags, and no variance is negative.
    """
    width = lags + 1
    totals = np.pad(scores, ((width, lags), (0, 0))).cumsum(axis=0)
    return np.asarray((totals[width:] - totals[:-width]) / np.sqrt(width))


def _forecast(periods: KeyScores, effective: Array, lags: int) -> SizeForecast:
    """Lags make the variance smaller by the sum of their weights, and noisier by their squares."""
    assert periods.shares is not None
    count, width = len(periods.sums), lags + 1
    squares = (2 * width**2 + 1) / (3 * width)
    bias = (1 - 1 / effective) ** width * count / (count - 1)
    units = 1 + (effective - 1) / squares
    return SizeForecast(units, periods.shares.units / squares, bias, np.array([count - 1.0]))
