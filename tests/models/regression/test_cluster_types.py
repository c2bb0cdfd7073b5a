"""CR1, CR2 and CR3 from rows and from tables, against brute force, statsmodels and clubSandwich."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import sscp_cli

rng = np.random.default_rng(2)
SIZES = [60, 3, 25, 8, 1, 14, 5, 30, 9, 4, 11, 10]
ROWS = sum(SIZES)
DATA = pd.DataFrame(
    {
        "firm": np.repeat(np.arange(len(SIZES)), SIZES),
        "g": rng.choice(["p", "q", "r"], ROWS),
        "x": rng.normal(3, 1, ROWS),
        "w": rng.uniform(0.5, 3, ROWS),
        "k": rng.integers(1, 4, ROWS),
    }
)
DATA["t"] = (DATA.firm % 4 == 1) * 1.0
DATA["y"] = DATA.x + np.sin(DATA.firm) + (DATA.g == "q") + rng.normal(size=ROWS) * (1 + DATA.t)
MODEL = "y ~ x + t + g"
CR2 = {"cluster": "firm", "cluster_type": "cr2"}


def close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)


@pytest.fixture(params=["rows", "table"])
def reg(request):
    def fit(formula=MODEL, weight=None, freq=None, **options):
        weights = {"weight": weight, "freq": freq}
        if request.param == "rows":
            return sscp_cli.reg(DATA, formula=formula, block_rows=50, **weights, **options)
        table = sscp_cli.build(DATA, vars="y,x,t", classes="g", by="firm", **weights)
        return sscp_cli.reg(table, formula=formula, **options)

    return fit


def design(data, formula=MODEL):
    model, root = smf.ols(formula.replace("g", "C(g)"), data), np.sqrt(data.w.to_numpy())
    names = [name.replace("C(g)[T.", "g=").rstrip("]") for name in model.exog_names]
    return model.exog * root[:, None], model.endog * root, names


def by_name(result, column, names):
    table = result["coefficients"]
    return [table[column][table["term"].index(name)] for name in names]


# R's clubSandwich 0.5.8: coef_test, linear_contrast and Wald_test (HTZ) with vcov = "CR2".
CLUB = {
    "std_error": [0.34519717224, 0.091554545795, 1.1282460242, 0.33740094629, 0.32853389854],
    "df": [5.0675291272, 4.5212211173, 1.8771912919, 5.2351589204, 4.5637276222],
    "p": [0.22198241987, 0.00011153318239, 0.60365116354, 0.0064347438081, 0.43157671522],
    "x + 2*t": [2.2224430119, 1.8733792618, -10.456467381, 9.962064298],
    "x = 1, t = 0": [0.90345323233, 2.5528488765, 0.50502365104],
    "g": [16.861830208, 0.013043554584],
    "model": [32.515127791, 0.036682344521],
    "y ~ x | firm": [0.097807000681, 4.2124837037],
}


def test_cr2_is_that_of_clubsandwich(reg):
    result = reg(**CR2, test=["x = 1, t = 0", "t = 0"], estimate="x + 2*t")
    for column in ("std_error", "df", "p"):
        close(by_name(result, column, ["Intercept", "x", "t", "g=q", "g=r"]), CLUB[column])
    estimate, tests = result["estimates"].rows()[0], result["tests"].rows()
    close([estimate[name] for name in ("std_error", "df", "ci_low", "ci_high")], CLUB["x + 2*t"])
    close([tests[0][name] for name in ("f", "df_error", "p")], CLUB["x = 1, t = 0"])
    close([tests[1]["df_error"], tests[1]["p"]], [CLUB["df"][2], CLUB["p"][2]])
    close([result["effects"][name][0] for name in ("f", "p")], CLUB["g"])
    close([result["fit"][name][0] for name in ("f", "p")], CLUB["model"])
    assert result["fit"]["cluster_type"] == ["cr2"]
    assert "12 clusters, CR2" in str(result)


def test_nested_effects_give_what_dummies_give_in_clubsandwich(reg):
    result = reg("y ~ x | firm", **CR2)
    close([result["coefficients"][name][0] for name in ("std_error", "df")], CLUB["y ~ x | firm"])


def test_weighted_cr2_by_brute_force(reg):
    x, y, names = design(DATA)
    bread = np.linalg.inv(x.T @ x)
    maker, adjust = np.eye(ROWS) - x @ bread @ x.T, np.zeros((ROWS, ROWS))
    member = np.eye(len(SIZES))[DATA.firm]
    for rows in member.T > 0:
        values, vectors = np.linalg.eigh(maker[np.ix_(rows, rows)])
        adjust[np.ix_(rows, rows)] = vectors / np.sqrt(values) @ vectors.T
    pulls = [maker @ (member * column[:, None]) for column in (adjust @ x @ bread).T]
    df = [np.trace(p.T @ p) ** 2 / ((p.T @ p) ** 2).sum() for p in pulls]
    errors = np.array([np.linalg.norm(y @ p) for p in pulls])
    result = reg(weight="w", **CR2)
    close(by_name(result, "std_error", names), errors)
    close(by_name(result, "df", names), df)
    close(by_name(result, "ci_high", names), bread @ x.T @ y + stats.t.ppf(0.975, df) * errors)


def test_cr3_is_the_jackknife(reg):
    x, y, names = design(DATA)
    kept = [np.ones(ROWS, bool), *(DATA.firm != firm for firm in range(len(SIZES)))]
    whole, *others = (np.linalg.lstsq(x[rows], y[rows])[0] for rows in kept)
    errors = np.sqrt(11 / 12 * ((others - whole) ** 2).sum(axis=0))
    result = reg(weight="w", cluster="firm", cluster_type="cr3")
    close(by_name(result, "std_error", names), errors)
    close(by_name(result, "p", names), 2 * stats.t.sf(np.abs(whole / errors), 11))


def test_cr1_is_that_of_statsmodels(reg):
    fit = smf.wls("y ~ x + t", DATA, weights=DATA.w).fit()
    truth = fit.get_robustcov_results("cluster", groups=DATA.firm, use_t=True)
    ours = reg("y ~ x + t", weight="w", cluster="firm")["coefficients"]
    close([ours["std_error"], ours["p"]], [truth.bse, truth.pvalues])
    assert "df" not in ours.columns


def test_frequencies_are_repeated_rows(reg):
    truth = sscp_cli.reg(DATA.loc[DATA.index.repeat(DATA.k)], formula=MODEL, **CR2)
    result = reg(freq="k", **CR2)
    for column in ("std_error", "df"):
        close(result["coefficients"][column], truth["coefficients"][column])


def test_each_combination_has_the_degrees_of_freedom_of_its_own_coefficient():
    means = {name: DATA[name].mean() for name in ("x", "t")}
    shifted = DATA.assign(x=DATA.x - means["x"], t=DATA.t - means["t"])
    truth = sscp_cli.reg(shifted, formula=MODEL, **CR2)
    result = sscp_cli.reg(DATA, formula=MODEL, lsmeans="g", **CR2)
    close(result["lsmeans"]["df"][0], by_name(truth, "df", ["Intercept"])[0])
    close(result["differences"]["df"][:2], by_name(truth, "df", ["g=q", "g=r"]))
    centred = sscp_cli.reg(DATA, formula="y ~ x + t", center=True, **CR2)
    truth = sscp_cli.reg(shifted, formula="y ~ x + t", **CR2)
    close(centred["coefficients"]["df"], truth["coefficients"]["df"])


def test_the_type_2_test_of_a_product_is_that_of_its_coefficients():
    result = sscp_cli.reg(DATA, formula="y ~ x*g", test="x*g=q = 0, x*g=r = 0", **CR2)
    close(result["effects"]["p"][-1], result["tests"]["p"][0])


@pytest.mark.parametrize("kind", ["cr2", "cr3"])
def test_a_coefficient_that_rests_on_one_cluster_is_warned_of(kind):
    with pytest.warns(UserWarning, match='no estimate of "first", so'):
        data = DATA.assign(first=(DATA.firm == 0) * 1.0)
        sscp_cli.reg(data, "y", "x,first", cluster="firm", cluster_type=kind)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": None}, "Add --cluster"),
        ({"cluster": "firm,g"}, "one way of clustering"),
        ({"formula": "y ~ x | firm + g"}, 'which "g" is not'),
        ({"formula": "y ~ x", "by": "g", "within": True}, 'which "g" is not'),
        ({"formula": "y ~ t | x ~ w"}, "cannot go with --endog"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sscp_cli.UsageError, match=message):
        sscp_cli.reg(DATA, **{"formula": MODEL, **CR2, **options})
