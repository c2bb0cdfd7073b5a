"""Columns and defaults of the results, each against its definition or a peer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import Lasso
from statsmodels.stats.anova import anova_lm
from support import close, correlated

import sscp_cli

DATA = correlated(48, 3).assign(g=["a"] * 6 + ["b"] * 14 + ["c"] * 28, firm=list("uvwx") * 12)
X = ["x1", "x2", "x3"]


def test_type_2_leaves_out_the_product_that_contains_a_numeric_term():
    terms = sscp_cli.reg(DATA, formula="y ~ x1*x2", ss=True)["terms"]
    close(terms["ss2"], anova_lm(smf.ols("y ~ x1*x2", DATA).fit(), typ=2).sum_sq[:3])


def test_each_step_of_a_selection_reports_its_own_model():
    steps = sscp_cli.reg(DATA, "y", X, select="forward", entry=0.99)["selection"]
    full = smf.ols("y ~ x1 + x2 + x3", DATA).fit()
    assert len(steps) == 3
    for size, row in enumerate(steps.rows(), 1):
        fit = smf.ols("y ~ " + " + ".join(steps["term"][:size]), DATA).fit()
        misfit, count = 48 * np.log(fit.ssr / 48), size + 1
        close([row["r2"], row["cp"]], [fit.rsquared, fit.ssr / full.mse_resid - 48 + 2 * count])
        close([row["aic"], row["sbc"]], [misfit + 2 * count, misfit + np.log(48) * count])


def test_the_lasso_counts_its_nonzero_slopes_and_the_intercept_in_sbc():
    x = (DATA[X] - DATA[X].mean()) / DATA[X].std(ddof=0)
    for row in sscp_cli.lasso(DATA, "y", X, lambdas=[0.01, 0.4, 9])["path"].rows():
        fit = Lasso(row["lambda"], tol=1e-13).fit(x, DATA.y)
        mse, count = np.mean((DATA.y - fit.predict(x)) ** 2), np.count_nonzero(fit.coef_) + 1
        close(row["sbc"], 48 * np.log(mse) + np.log(48) * count)


@pytest.mark.parametrize(
    ("options", "priors"), [({}, [16, 16, 16]), ({"priors": "proportional"}, [6, 14, 28])]
)
def test_discrim_is_linear_with_equal_priors_unless_told(options, priors):
    classes = sscp_cli.discrim(sscp_cli.build(DATA, by="g"), **options)["classes"]
    close(classes["prior"], np.array(priors) / 48)
    assert (set(classes["lambda"]), set(classes["gamma"])) == ({1}, {0})


def test_pooled_groups_share_their_absorbed_levels():
    table = sscp_cli.build(DATA, by="g", absorb="firm")
    found = sscp_cli.reg(table, "y", "x1", pool=True)["coefficients"].rows()[-1]
    fit = smf.ols("y ~ x1 + firm", DATA).fit()
    close([found["estimate"], found["std_error"]], [fit.params["x1"], fit.bse["x1"]])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_robust_f_test_does_not_depend_on_the_unit_of_the_response(unit):
    result = sscp_cli.reg(DATA.assign(y=DATA.y * unit), "y", X, robust="hc1")
    close(result["fit"]["f"], smf.ols("y ~ x1 + x2 + x3", DATA).fit(cov_type="HC1").fvalue)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_only_combinations_that_respect_a_dependence_are_estimated(unit):
    data = DATA.assign(a=DATA.x1 * unit, b=DATA.x2 * unit, gap=(DATA.x1 - DATA.x2) * unit)
    result = sscp_cli.reg(data, "y", "a,b,gap", estimate=["a + gap", "b - gap", "a + b", "a"])
    a, b = smf.ols("y ~ x1 + x2", DATA).fit().params[1:] / unit
    close(result["estimates"]["estimate"], [a, b, a + b, np.nan])

    new = pd.concat([data[:5], data[:1].assign(gap=data.gap[0] + 0.01 * unit)])
    with pytest.warns(sscp_cli.SscpWarning, match=r"\b1 row"):
        sscp_cli.score(result, new)


def test_a_predictor_that_is_constant_within_groups_depends_on_their_means():
    data = DATA.assign(size=DATA.g.map({"a": 1.5, "b": 4.0, "c": 2.0}))
    result = sscp_cli.reg(data, "y", "x1,size", by="g", within=True)
    assert result["aliased"].rows() == [
        {"response": "y", "term": "size", "depends_on": "the group means"}
    ]


def test_the_analysis_of_variance_adds_up():
    fit, anova = smf.ols("y ~ x1 + x2 + x3", DATA).fit(), sscp_cli.reg(DATA, "y", X)["anova"]
    assert anova["df"] == [3, 44, 47]
    close(anova["ss"], [fit.ess, fit.ssr, fit.centered_tss])


def test_estimated_effects_give_the_fitted_values_in_each_disconnected_part():
    data = DATA.assign(firm=np.arange(48) // 8, year=np.arange(48) % 3 + np.arange(48) // 24 * 3)
    result = sscp_cli.reg(data, "y", "x1", absorb="firm,year", fixed_effects=True)
    fitted = data.x1 * result["coefficients"]["estimate"][-1]
    for row in result["fixed_effects"].rows():
        fitted += row["estimate"] * (data[row["effect"]] == int(row["level"]))
    dummies = pd.get_dummies(data[["x1", "firm", "year"]], columns=["firm", "year"], dtype=float)
    close(fitted, dummies @ np.linalg.lstsq(dummies, data.y, rcond=1e-10)[0])
