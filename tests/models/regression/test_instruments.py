"""Two-stage least squares, against its textbook formulas on the rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sscp_cli as sscp

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")


def market(rows=500):
    rng = np.random.default_rng(0)
    x, z1, z2, z3, shock, junk = rng.normal(size=(6, rows))
    g = rng.integers(20, size=rows)
    d = z1 + z2 / 2 + x + shock + g / 10 + rng.normal(size=rows)
    e = z3 - z2 + shock + rng.normal(size=rows)
    y = 1 + 2 * d - e + x + g % 3 + 3 * shock * (1 + (x > 0))
    columns = {"y": y, "x": x + 5, "d": d, "e": e, "z1": z1, "z2": z2, "z3": z3, "junk": junk}
    return pd.DataFrame(columns | {"g": g, "c": np.arange(rows) % 31, "w": rng.uniform(1, 3, rows)})


def by_hand(data, controls, weights, vcov):
    """Estimates and errors of x, d and e, and Sargan's share."""
    root = np.sqrt(weights)[:, None]
    x = np.column_stack([controls, data[["x", "d", "e"]]]) * root
    z = np.column_stack([controls, data[["x", "z1", "z2", "z3"]]]) * root
    y, (n, k) = data.y.to_numpy() * root[:, 0], x.shape
    fitted = z @ np.linalg.lstsq(z, x)[0]
    bread = np.linalg.inv(fitted.T @ fitted)
    estimates = bread @ fitted.T @ y
    u = y - x @ estimates
    scores = pd.DataFrame(fitted * u[:, None])
    sums = scores.groupby(data.c).sum().to_numpy()
    meat = {
        "iid": fitted.T @ fitted * (u @ u) / (n - k),
        "hc1": scores.to_numpy().T @ scores.to_numpy() * n / (n - k),
        "cluster": sums.T @ sums * 31 / 30 * (n - 1) / (n - k),
    }[vcov]
    share = u @ z @ np.linalg.lstsq(z, u)[0] / (u @ u)
    return estimates[-3:], np.sqrt(np.diag(bread @ meat @ bread))[-3:], share


@pytest.mark.parametrize("vcov", ["iid", "hc1", "cluster"])
@pytest.mark.parametrize("rest", ["", "- 1", "| g"])
@pytest.mark.parametrize(("weight", "precision"), [(None, "extended"), ("w", "double")])
def test_estimates_errors_and_sargan(vcov, rest, weight, precision):
    data = market()
    controls = {"": np.ones(500), "- 1": np.ones((500, 0)), "| g": np.eye(20)[data.g]}[rest]
    estimates, errors, share = by_hand(data, controls, data.w.to_numpy() ** bool(weight), vcov)
    result = sscp.reg(
        data,
        formula=f"y ~ x {rest} | d + e ~ z1 + z2 + z3",
        weight=weight,
        precision=precision,
        **{"iid": {}, "hc1": {"robust": "hc1"}, "cluster": {"cluster": "c"}}[vcov],
    )
    assert_allclose(result["coefficients"]["estimate"][-3:], estimates, rtol=1e-9)
    assert_allclose(result["coefficients"]["std_error"][-3:], errors, rtol=1e-8)
    assert_allclose(result["sargan"]["chi_square"], share * (481 if rest == "| g" else 500), 1e-7)
    assert result["sargan"]["df"] == [1]


@pytest.mark.parametrize(("robust", "cov_type"), [(None, "nonrobust"), ("hc1", "HC1")])
def test_the_first_stage_is_the_test_of_the_instruments(robust, cov_type):
    data = market()
    result = sscp.reg(data, "y", "x", endog="d", instruments="z1,z2", robust=robust)
    full, short = (
        smf.ols("d ~ x + z1 + z2", data).fit(cov_type=cov_type),
        smf.ols("d ~ x", data).fit(),
    )
    stage = result["first_stage"].rows()[0]
    assert_allclose(stage["f"], full.f_test("z1 = 0, z2 = 0").fvalue)
    assert_allclose(stage["partial_r2"], 1 - full.ssr / short.ssr)
    assert (stage["df"], stage["df_error"]) == (2, 496)
    residuals = sscp.score(result, data)["residual"].to_numpy()
    assert_allclose(result["fit"]["r2"], 1 - residuals @ residuals / (data.y.var() * 499))


def test_it_comes_from_a_table_of_groups_or_patterns():
    data = market()
    data.loc[::2, "junk"] = np.nan
    table = sscp.build(data, by="g", missing="patterns")
    result = sscp.reg(table, formula="y ~ x | d + e ~ z1 + z2 + z3", within=True)
    estimates, errors, _ = by_hand(data, np.eye(20)[data.g], np.ones(500), "iid")
    assert_allclose(result["coefficients"]["estimate"], estimates)
    assert_allclose(result["coefficients"]["std_error"], errors)


def test_weak_instruments_are_a_warning():
    with pytest.warns(sscp.SscpWarning, match='weak for "d"'):
        result = sscp.reg(market(), formula="y ~ x | d ~ junk")
    assert "sargan" not in result
    data = market().assign(e=lambda frame: frame.d + frame.junk)
    with pytest.warns(sscp.SscpWarning, match="Cragg-Donald"):
        sscp.reg(data, formula="y ~ x | d + e ~ z1 + z2")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ x | d + e ~ z1"}, "not identified"),
        ({"formula": "y ~ x | d ~ I(2*x)"}, "not identified"),
        ({"formula": "y ~ x | d ~ x"}, "both an instrument and a predictor"),
        ({"y": "y", "x": "x", "endog": "d"}, "go together"),
        ({"formula": "y ~ x | d ~ z1", "select": "forward"}, "cannot go with"),
        ({"formula": "y ~ x | d ~ z1", "folds": 3, "cv": True}, "cannot go with"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sscp.SscpError, match=message):
        sscp.reg(market(), **options)
