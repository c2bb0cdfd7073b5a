"""Heteroskedasticity-robust covariances: White's HC0, and HC1 to HC3 as statsmodels has them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sscp_cli.models.covariance.estimator import Estimator, Scores, root_of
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
        name = self.correction.upper()
        return Covariance(
            ErrorsLabel(name, f"heteroskedasticity-robust ({name})"),
            statistics={"vcov": self.correction},
            meat=root_of(scores.products) * np.sqrt(factor)[..., None, None],
        )
