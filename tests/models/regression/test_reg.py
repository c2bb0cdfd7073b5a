import warnings

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.outliers_influence import variance_inflation_factor
from support import close, correct_digits, correlated, exact_least_squares, frame

import sscp_cli
from sscp_cli import SscpWarning


def assert_like(result, truth, order=slice(None)):
    found, fit = frame(result["coefficients"]), result["fit"].rows()[0]
    columns = (
        truth.params,
        truth.bse,
        truth.tvalues,
        truth.pvalues,
        *np.asarray(truth.conf_int()).T,
    )
    close(
        found[["estimate", "std_error", "t", "p", "ci_low", "ci_high"]].T,
        np.array(columns)[:, order],
        1e-7,
    )
    close(
        [fit[k] for k in ("n", "df_model", "df_error")],
        [truth.nobs, truth.df_model, truth.df_resid],
    )
    expected = [truth.rsquared, truth.rsquared_adj, truth.scale**0.5, truth.fvalue, truth.f_pvalue]
    close([fit[k] for k in ("r2", "adj_r2", "rmse", "f", "p")], expected, 1e-7)
    close(result["anova"]["ss"][:2], [truth.ess, truth.ssr])


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("columns", [1, 4, 120])
def test_weighted_fit_equals_statsmodels(columns, precision, intercept):
    data = correlated(400, columns)
    x, weights = data.drop(columns="y"), np.linspace(0.2, 4, 400)
    result = sscp_cli.reg(
        data.assign(w=weights), "y", weight="w", intercept=intercept, precision=precision
    )
    assert_like(result, sm.WLS(data.y, sm.add_constant(x) if intercept else x, weights).fit())


def test_extra_statistics():
    data = correlated(80, 3)
    result = sscp_cli.reg(data, "y", stb=True, ss=True, covb=True, collin=True)
    truth, found = smf.ols("y ~ x1 + x2 + x3", data).fit(), frame(result["coefficients"])[1:]
    design = truth.model.exog
    close(found.vif, [variance_inflation_factor(design, j) for j in (1, 2, 3)])
    close(found.std_estimate, truth.params[1:] * data.std()[:3] / data.y.std())
    for kind in (1, 2):
        close(found[f"ss{kind}"], sm.stats.anova_lm(truth, typ=kind).sum_sq[:3])
    close(frame(result["covariance"]).iloc[:, 2:], truth.cov_params())
    fit = 80 * np.log(truth.ssr / 80)
    close(result["fit"]["aic"] + result["fit"]["sbc"], [fit + 8, fit + 4 * np.log(80)])
    _, values, vectors = np.linalg.svd(design / np.linalg.norm(design, axis=0))
    shares = (vectors / values[:, None]) ** 2
    close(result["collinearity"]["condition_index"], values[0] / values)
    close(frame(result["collinearity"]).iloc[:, 4:], shares / shares.sum(axis=0), 1e-7)


def test_several_responses_each_get_their_own_fit():
    data = correlated(60, 3)
    found = frame(sscp_cli.reg(data, "y,x3")["coefficients"])
    for response in ("y", "x3"):
        close(
            found[found.response == response].std_error,
            smf.ols(f"{response} ~ x1 + x2", data).fit().bse,
        )


def test_p_values_far_into_the_tail():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    row = sscp_cli.reg({"x": x, "y": 6 * x + rng.normal(size=300)}, "y")["coefficients"].rows()[1]
    exact = mpmath.betainc(149, 0.5, 0, 298 / (298 + mpmath.mpf(row["t"]) ** 2), regularized=True)
    assert exact < 1e-200
    close(row["p"], float(exact))


MASS = "body_mass_g"


@pytest.mark.parametrize(
    ("formula", "x", "options"),
    [
        ("species + sex + year", "species,sex,year", {}),
        ("C(species, Treatment('Gentoo')) + year", "species,year", {"reference": "species=Gentoo"}),
        ("species * sex", "species,sex,species*sex", {}),
        ("species * bill_depth_mm", "species,bill_depth_mm,species*bill_depth_mm", {}),
        ("sex + sex:bill_depth_mm", "sex,sex*bill_depth_mm", {}),
        ("C(year) + np.log(bill_depth_mm)", "year,log(bill_depth_mm)", {"classes": "year"}),
    ],
)
def test_class_terms_equal_statsmodels_formulas(penguins, formula, x, options):
    truth = smf.ols(f"{MASS} ~ {formula}", penguins).fit()
    result = sscp_cli.reg(penguins, MASS, x, **options)
    estimates = result["coefficients"]["estimate"]
    assert_like(
        result, truth, [int(np.argmin(np.abs(truth.params.to_numpy() - b))) for b in estimates]
    )
    tests = sm.stats.anova_lm(truth, typ=2)
    expected = tests[
        [any(word in name for word in ("species", "sex", "C(")) for name in tests.index]
    ]
    close(result["effects"]["f"], expected.F, 1e-7)
    assert result["effects"]["df"] == expected.df.tolist()


def test_class_terms_on_cars(reference):
    path = reference / "sas/cars.csv"
    truth = smf.ols("MSRP ~ Origin + Type + Cylinders", pd.read_csv(path)).fit()
    assert_like(sscp_cli.reg(path, "MSRP", "Origin,Type,Cylinders"), truth)


def test_without_an_intercept_the_first_class_keeps_every_level(penguins):
    found = sscp_cli.reg(penguins, MASS, "species,sex", intercept=False)["coefficients"]
    assert found["term"] == ["species=Adelie", "species=Chinstrap", "species=Gentoo", "sex=male"]
    close(found["estimate"], smf.ols(f"{MASS} ~ 0 + species + sex", penguins).fit().params)


def test_by_pool_and_within(penguins):
    penguins["level"] = penguins.species.str.len() + 0.1
    table = sscp_cli.build(penguins, by="species", classes="island")
    each = frame(sscp_cli.reg(table, MASS, "bill_depth_mm,island")["coefficients"])
    for species, rows in penguins.groupby("species"):
        close(
            each[each.species == species].estimate,
            smf.ols(f"{MASS} ~ island + bill_depth_mm", rows)
            .fit()
            .params.iloc[[0, -1, *range(1, rows.island.nunique())]],
        )
    assert_like(
        sscp_cli.reg(table, MASS, "year", pool=True), smf.ols(f"{MASS} ~ year", penguins).fit()
    )
    with pytest.warns(SscpWarning, match='"level" is aliased.*constant within groups'):
        within = sscp_cli.reg(table, MASS, "bill_depth_mm,year,level", within=True)
    truth = smf.ols(f"{MASS} ~ species + bill_depth_mm + year", penguins).fit()
    close(within["coefficients"]["std_error"], [*truth.bse[-2:], np.nan])
    assert within["fit"]["df_error"] == [truth.df_resid]


def test_a_group_too_small_does_not_stop_the_others():
    data = correlated(30, 2).assign(g=["lone", "pair", "pair"] + ["big"] * 27)
    with pytest.warns(SscpWarning) as caught:
        fit = frame(sscp_cli.reg(data, "y", by="g")["fit"]).set_index("g")
    said = " ".join(str(warning.message) for warning in caught)
    assert '"g=lone": No result' in said
    assert '"g=pair": 2 rows leave no degrees of freedom' in said
    close(fit.rmse[["big", "pair"]], [smf.ols("y ~ x1 + x2", data[3:]).fit().scale ** 0.5, np.nan])


@pytest.mark.parametrize("option", ["center", "standardize"])
def test_centred_and_standardized_reports_keep_a_raw_model(option):
    data, weights = correlated(90, 3), np.linspace(0.5, 2, 90)
    x = data.drop(columns="y")
    moved = x - np.average(x, axis=0, weights=weights)
    moved /= np.sqrt(weights @ moved**2 / 89) if option == "standardize" else 1
    truth = sm.WLS(data.y, sm.add_constant(moved), weights).fit()
    result = sscp_cli.reg(data.assign(w=weights), "y", weight="w", covb=True, **{option: True})
    assert_like(result, truth)
    close(frame(result["covariance"]).iloc[:, 2:], truth.cov_params(), atol=1e-14)
    close(sscp_cli.score(result.model, data)["predicted"], truth.fittedvalues)


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_a_sum_in_decimal_text_is_aliased_and_explained(sscp, precision):
    data = (correlated(200, 3) + 1000).round(2)
    data.assign(c=(data.x1 + data.x3).round(2), k=7.1).to_csv("d.csv", index=False)
    result = sscp("reg", "d.csv", "-y", "y", "--precision", precision, "--format", "json")
    assert (
        '"c" is aliased and has no estimate: it is a linear combination of "x1", "x3"' in result.err
    )
    assert [(row["term"], row["depends_on"]) for row in result.json["aliased"]] == [
        ("c", "x1, x3"),
        ("k", "Intercept"),
    ]
    *estimates, c, k = (row["estimate"] for row in result.json["coefficients"])
    assert c is k is None
    close(estimates, smf.ols("y ~ x1 + x2 + x3", data).fit().params, 1e-8)


def test_singular_overrides_the_tolerance():
    data = correlated(100, 2)
    data["near"] = data.x1 + 1e-6 * data.x2**2
    assert "aliased" not in sscp_cli.reg(data, "y")
    with pytest.warns(SscpWarning, match="aliased"):
        assert sscp_cli.reg(data, "y", singular=1e-7)["aliased"]["term"] == ["near"]


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_rescaling_a_column_changes_no_t(precision):
    data = correlated(200, 3)
    scaled = data * [1e-150, 1e150, 7.0, 1e-100]
    close(
        *(sscp_cli.reg(d, "y", precision=precision)["coefficients"]["t"] for d in (data, scaled)),
        1e-11,
    )


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("seed", range(40))
def test_the_digit_estimate_is_never_boastful(seed, precision):
    rng = np.random.default_rng(seed)
    rows, p, intercept = int(rng.integers(12, 50)), int(rng.integers(2, 6)), bool(seed % 4)
    spread = np.geomspace(1, 10.0 ** -rng.uniform(0, 6 if precision == "double" else 12), p)
    x = rng.normal(size=(rows, p)) * spread @ np.linalg.qr(rng.normal(size=(p, p)))[0]
    x = (x + rng.normal(size=p) * 10.0 ** rng.uniform(-1, 3)) * 10.0 ** rng.uniform(-3, 3, p)
    y = x @ (rng.normal(size=p) / x.std(axis=0)) + rng.normal(size=rows) * 10.0 ** rng.uniform(
        -6, 1
    )
    weights = rng.uniform(0.1, 10, rows)
    data = pd.DataFrame(x).add_prefix("x").assign(y=y, w=weights)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = sscp_cli.reg(
            data,
            "y",
            weight="w",
            precision=precision,
            intercept=intercept,
            block_rows=9,
            singular=0,
        )
    truth = exact_least_squares(np.c_[np.ones((rows, int(intercept))), x], y, weights)
    actual = correct_digits(result["coefficients"]["estimate"], truth)
    claimed = result["fit"]["digits"][0]
    assert actual - 5 <= claimed <= actual
    assert claimed >= 6 or any("can be trusted" in str(warning.message) for warning in caught)


def test_few_digits_name_the_remedy(sscp):
    x = np.linspace(20, 21, 50)
    pd.DataFrame({"x": x, "y": np.sin(9 * x)}).to_csv("d.csv", index=False)
    command = ["reg", "d.csv", "-y", "y", "--term", "x^2", "--term", "x^3"]
    assert "--precision extended" in sscp(*command, "--precision", "double").err
    assert sscp(*command).err == ""


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("x1 = x2, x3 = 0", "x1 = x2, x3 = 0"),
        ("x1 = x2 = x3", "x1 = x2, x2 = x3"),
        ("2*x1 - 0.5 x2 + 1 = -X3 + intercept", "2*x1 - 0.5*x2 + 1 = -x3 + Intercept"),
        ("x1, x2, x1 + x2", "x1 = 0, x2 = 0"),
    ],
)
def test_linear_hypotheses(ours, theirs):
    data = correlated(40, 3)
    truth = smf.ols("y ~ x1 + x2 + x3", data).fit().f_test(theirs)
    (row,) = sscp_cli.reg(data, "y", test=ours)["tests"].rows()
    close([row["f"], row["p"], row["df"]], [truth.fvalue, truth.pvalue, truth.df_num], 1e-8)


@pytest.mark.parametrize(
    "text", ["x1 * x2", "x9 = 0", "x1 =", "1 = 2", "x1 = 0, x1 = 1", "x1 = = 2"]
)
def test_bad_hypotheses_are_usage_errors(text):
    with pytest.raises(sscp_cli.UsageError, match="--test"):
        sscp_cli.reg(correlated(20, 2), "y", test=text)


@pytest.mark.parametrize("flag", ["center", "standardize"])
def test_a_hypothesis_is_about_the_coefficients_as_reported(flag):
    data = correlated(80, 2)
    x = data[["x1", "x2"]] - data[["x1", "x2"]].mean()
    moved = (x / x.std() if flag == "standardize" else x).assign(y=data.y)
    found = sscp_cli.reg(data, "y", test="Intercept = 1, x1 = x2", **{flag: True})["tests"]["f"]
    close(found, [smf.ols("y ~ x1 + x2", moved).fit().f_test("Intercept = 1, x1 = x2").fvalue])


def test_a_column_that_a_class_all_but_determines():
    rng = np.random.default_rng(0)
    g, u = rng.integers(3, size=150_000), rng.normal(size=150_000)
    data = pd.DataFrame({"g": g, "x": g * 1e7 + u, "y": 2 * u + rng.normal(size=len(u))})
    expected = smf.ols("y ~ u + C(g)", data.assign(u=data.x - g * 1e7)).fit().params["u"]
    close(sscp_cli.reg(data, "y", classes="g")["coefficients"]["estimate"][1], expected)
    with pytest.warns(sscp_cli.SscpWarning, match="--precision extended"):
        sscp_cli.reg(data, "y", classes="g", precision="double")


def test_robust_errors_within_groups_save_no_intervals():
    data = correlated(60, 2).assign(g=np.arange(60) % 3)
    result = sscp_cli.reg(data, "y", by="g", within=True, robust="hc1")
    assert sscp_cli.score(result, data).column_names == ["predicted", "residual"]
