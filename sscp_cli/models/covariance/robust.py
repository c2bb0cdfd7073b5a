"""Heteroskedasticity-robust covariances: White's HC0, and HC1 to HC3 as statsmodels has them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sscp_cli.core.batches import column
from sscp_cli.core.remedy import Remedy
from sscp_cli.models.covariance.estimator import Estimator, Scores, root_of
from sscp_cli.models.covariance.level import LONE, SizeForecast
from sscp_cli.models.covariance.shares import f_warning, few_warnings, lone_warnings, offer
from sscp_cli.models.regression.fit import Covariance, RegressionFit
from sscp_cli.results.head import ErrorsLabel

# With fewer, HC0 and HC1 reject too often even for a normal predictor.
FEWEST_ROWS = 15
HC1, HC3 = Remedy("--robust", "hc1"), Remedy("--robust", "hc3")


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
        is_small = self._is_small_sample(fit)
        warnings = lone_warnings(fit, forecast.effective < LONE, "row")
        if is_small:
            remedy = HC3 if _takes_hc3(fit, scores) else None
            warnings.append(
                f"With under {FEWEST_ROWS} rows, the p-values of {name} may be too small."
                + offer(remedy)
            )
        else:
            warnings += _few_rows_warnings(fit, scores, forecast)
        return Covariance(
            ErrorsLabel(name, f"heteroskedasticity-robust ({name})"),
            statistics={"vcov": self.correction},
            meat_root=root_of(scores.products) * np.sqrt(factor)[..., None, None],
            warnings=warnings,
            forecasts=[] if is_small else [forecast],
            f_warning=f_warning("row"),
        )

    def _is_small_sample(self, fit: RegressionFit) -> bool:
        """Whether the rows are too few for any slope, given no correction for leverage."""
        is_small = (fit.group.n < FEWEST_ROWS) & (fit.mse > 0)
        return bool(fit.solution.rank and not self.leverage_power and fit.group.common(is_small))


def _forecast(fit: RegressionFit, scores: Scores, correction: str) -> SizeForecast:
    """A squared residual is too small by its row's leverage, in the coefficient and in the rest."""
    n, df, effective = column(fit.group.n), column(fit.df_error), scores.effective_rows
    shrinkage = (1 - 1 / effective) * np.minimum(df / (n - 1), 1.0)
    bias = shrinkage ** {"hc2": 0, "hc3": -1}.get(correction, 1)
    bias = bias * n / df if correction == "hc1" else bias
    return SizeForecast(effective, fit.group.n, bias, df)


def _takes_hc3(fit: RegressionFit, scores: Scores) -> bool:
    return scores.has_rows and not (fit.group.fixed_effects or fit.has_instruments)


def _few_rows_warnings(fit: RegressionFit, scores: Scores, forecast: SizeForecast) -> list[str]:
    """Only the worst coefficient is named, so that many small groups still share their warnings."""
    levels = np.where(forecast.is_liberal & (forecast.effective >= LONE), forecast.t_levels, 0.0)
    # Rounded, so that of equal levels it is always the first.
    is_worst = np.arange(levels.shape[-1]) == column(levels.round(6).argmax(axis=-1))
    marks = fit.group.common(is_worst & (levels > 0))
    if not marks.any():
        return []
    best = HC3 if _takes_hc3(fit, scores) else HC1
    serves = fit.group.common(_forecast(fit, scores, best.words[-1]).holds_nominal_size)
    return few_warnings(fit, marks, "row", best if serves else None)
