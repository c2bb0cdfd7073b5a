"""An estimator that is added as docs/architecture.md says gets its key in order, and its name."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import close

import sscp_cli
from sscp_cli.api.arrays import FittedForm
from sscp_cli.models.analysis import run_analysis
from sscp_cli.models.covariance.estimator import Estimator, root_of
from sscp_cli.models.regression.fit import Covariance
from sscp_cli.models.regression.options import RegOptions
from sscp_cli.models.regression.reg import Reg
from sscp_cli.plan.options import NamesOrValues
from sscp_cli.results.head import ErrorsLabel

LAGS, PERIODS = 3, 12
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


@dataclass(frozen=True, kw_only=True)
class Lagged(Estimator):
    """Driscoll and Kraay's errors, with no correction for small samples."""

    flag = "--along"

    def covariance(self, fit, scores):
        sums = scores.by_key[0].sums
        meat = sums.T @ sums
        for lag in range(1, LAGS + 1):
            products = (1 - lag / (LAGS + 1)) * sums[lag:].T @ sums[:-lag]
            meat += products + products.T
        label = ErrorsLabel("lagged", "lagged along", (self.keys,))
        return Covariance(
            label, {"vcov": "lagged"}, root_of(meat), df=len(sums) - 1.0, warnings=["Few periods."]
        )


@dataclass(kw_only=True)
class LaggedOptions(RegOptions):
    KEY_OPTIONS = ("cluster", "along")

    along: NamesOrValues = None

    def estimator(self):
        return Lagged(keys=self.along)


def fit(source, along, **options):
    options = LaggedOptions("y", "x", along=along, **options)
    return sscp_cli.Result.of(*run_analysis(Reg, source, options), FittedForm())


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    t = rng.permutation(np.arange(PERIODS).repeat(9))
    x = rng.normal(size=len(t)) + np.sin(t)
    return pd.DataFrame(
        {
            "y": x + np.cos(t / 2) * x + rng.normal(size=len(t)),
            "x": x,
            "t": t,
            "w": rng.uniform(1, 3, len(t)),
            "unit": rng.integers(4, size=len(t)),
            "number": 5 * t - 17,
            "day": (np.datetime64("2024-12-27") + t).astype(str),
            "month": pd.Categorical.from_codes(t, MONTHS, ordered=True),
        }
    )


def truth(panel, weights=None, effects=False):
    x = (
        panel[["x"]].join(pd.get_dummies(panel["unit"], dtype=float))
        if effects
        else sm.add_constant(panel[["x"]])
    )
    model = sm.WLS(panel["y"], x, 1.0 if weights is None else panel[weights])
    settings = {"time": panel["t"].to_numpy(), "maxlags": LAGS, "use_correction": False}
    return model.fit(cov_type="hac-groupsum", cov_kwds=settings).bse["x"]


@pytest.mark.parametrize("weight", [None, "w"])
@pytest.mark.parametrize("is_saved", [False, True])
@pytest.mark.parametrize("key", ["t", "number", "day", "month"])
def test_scores_come_in_the_order_of_the_key(panel, key, is_saved, weight):
    if is_saved:
        result = fit(sscp_cli.build(panel, vars="y,x", by=key, weight=weight), key)
    else:
        result = fit(panel, key, weight=weight, block_rows=16)
    close(result["coefficients"]["std_error"][1], truth(panel, weight))


def test_absorbed_effects_are_already_in_the_scores(panel):
    close(fit(panel, "day", absorb="unit")["coefficients"]["std_error"], truth(panel, effects=True))


def test_it_names_itself_and_gives_its_degrees_of_freedom_and_warnings(panel):
    with pytest.warns(sscp_cli.SscpWarning, match="Few periods"):
        result = fit(panel, "day", test="x = 1")
    assert result["fit"]["vcov"] == ["lagged"]
    assert result["tests"]["df_error"] == [PERIODS - 1]
    assert "Standard errors: lagged along Date;" in result.report(labels={"day": "Date"})


@pytest.mark.parametrize(
    ("along", "options", "message"),
    [
        ("t,unit", {}, "--along takes one column"),
        ("t*unit", {}, "--along takes one column"),
        ("t", {"rolling": "unit", "window": 2}, "--along cannot go with --rolling"),
    ],
)
def test_what_it_cannot_take_is_refused_in_its_name(panel, along, options, message):
    with pytest.raises(sscp_cli.UsageError, match=message):
        fit(panel, along, **options)


def test_a_table_without_the_key_is_refused_with_the_build_that_has_it(panel):
    with pytest.raises(sscp_cli.UsageError, match=r"determine --along(.|\n)*--by t "):
        fit(sscp_cli.build(panel, vars="y,x"), "t")


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_key_whose_text_does_not_sort_by_time_is_refused_or_warned_of(panel, is_saved):
    panel = panel.assign(
        us=[f"{t + 1}/2/2020" for t in panel["t"]], step=[f"p{t}" for t in panel["t"]]
    )
    source = sscp_cli.build(panel, vars="y,x", by="us,step") if is_saved else panel
    pool = {"pool": True} if is_saved else {}
    with pytest.raises(sscp_cli.DataError, match=r"--along cannot count along .us.: dates such as"):
        fit(source, "us", **pool)
    with pytest.warns(sscp_cli.SscpWarning, match=r"--along takes .step. in the order of text"):
        fit(source, "step", **pool)


def test_one_period_is_refused_in_the_estimators_words(panel):
    with pytest.raises(sscp_cli.DataError, match="--along needs at least two periods"):
        fit(panel.assign(t=1), "t")
