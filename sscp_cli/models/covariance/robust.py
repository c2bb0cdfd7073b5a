"""Heteroskedasticity-robust covariances: White's HC0, and HC1 to HC3 as statsmodels has them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sscp_cli.core.batches import column
from sscp_cli.core.remedy import Remedy
from sscp_cli.models.covariance.estimator import Estimator, Scores, root_of
from sscp_cli.models.covariance.level import LONE, LevelForecast
from sscp_cli.models.covariance.shares import f_warning, few_warnings, lone_warnings
from sscp_cli.models.regression.fit import Covariance, RegressionFit
from sscp_cli.results.head import ErrorsLabel


@dataclass(frozen=True, kw_only=True)
class Robust(Estimator):
    """The sum of each row's squared score.

    HC1 multiplies it by n / df. HC2 and HC3 divide each row's by 1 less its leverage, once and
    twice.
    """

    flag = "--robust"
    takes_batches = True

    @property
    def leverage_power(self) -> int:
        return {"hc2": 1, "hc3": 2}.get(self.correction, 0)

    def covariance(self, fit: RegressionFit, scores: Scores) -> Covariance:
        factor = np.divide(fit.group.n, fit.df_error) if self.correction == "hc1" else 1.0
        # An exact fit has errors of zero or, with no rows to spare, none.
        factor = np.where(fit.mse > 0, factor, fit.mse)
        name, forecast = self.correction.upper(), _forecast(fit, scores, self.correction)
        is_lone = forecast.effective < LONE
        warnings = lone_warnings(fit, is_lone, "row")
        warnings += few_warnings(fit, forecast.is_liberal & ~is_lone, "row", _others(fit, scores))
        return Covariance(
            ErrorsLabel(name, f"heteroskedasticity-robust ({name})"),
            statistics={"vcov": self.correction},
            meat=root_of(scores.products) * np.sqrt(factor)[..., None, None],
            warnings=warnings,
            forecasts=[forecast],
            f_warning=f_warning("row"),
        )


def _forecast(fit: RegressionFit, scores: Scores, correction: str) -> LevelForecast:
    """A squared residual is too small by its row's leverage, in the coefficient and in the rest."""
    n, df, effective = column(fit.group.n), column(fit.df_error), scores.effective_rows
    shrinkage = (1 - 1 / effective) * np.minimum(df / (n - 1), 1.0)
    bias = shrinkage ** {"hc2": 0, "hc3": -1}.get(correction, 1)
    bias = bias * n / df if correction == "hc1" else bias
    return LevelForecast(effective, fit.group.n, bias, df)


def _others(fit: RegressionFit, scores: Scores) -> list[tuple[Remedy, LevelForecast]]:
    """The best correction that these scores allow."""
    has_leverage = scores.has_rows and not (fit.group.fixed or fit.has_instruments)
    best = "hc3" if has_leverage else "hc1"
    return [(Remedy("--robust", best), _forecast(fit, scores, best))]
