"""Newey-West and Driscoll-Kraay errors, against statsmodels, R and the formula written out."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from support import close

import sscp_cli

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpWarning")

LAGS, PERIODS = 3, 12
MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


def fit(source, along, lags=LAGS, **options):
    return sscp_cli.reg(source, y="y", x="x", hac=along, lags=lags, **options)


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
    settings = {"time": panel["t"].to_numpy(), "maxlags": LAGS, "use_correction": "cluster"}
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


def test_absorbed_effects_give_the_errors_of_dummies(panel):
    close(fit(panel, "day", absorb="unit")["coefficients"]["std_error"], truth(panel, effects=True))


def test_it_names_itself_and_gives_its_degrees_of_freedom(panel):
    result = fit(panel, "day", test="x = 1")
    assert [result["fit"][name] for name in ("vcov", "periods", "lags")] == [["hac"], [12], [3]]
    assert result["tests"]["df_error"] == [PERIODS - 1]
    assert "HAC along Date (12 periods, 3 lags);" in result.report(labels={"day": "Date"})


@pytest.mark.parametrize("absorb", [None, "unit", "t"])
def test_no_lags_is_clustering_by_the_key(panel, absorb):
    clustered = sscp_cli.reg(panel, y="y", x="x", cluster="t", absorb=absorb)["coefficients"]
    found = fit(panel, "t", lags=0, absorb=absorb)["coefficients"]
    close([found["std_error"], found["p"]], [clustered["std_error"], clustered["p"]])


def wave(rows):
    """A series that R makes alike."""
    t = np.arange(1, rows + 1)
    x = np.sin(t / 3) + np.cos(t * t)
    return pd.DataFrame({"t": t, "x": x, "y": x + np.sin(t / 5) + np.sin(t**3 % 17)})


def test_a_series_has_the_errors_of_sandwichs_newey_west_at_the_default_lags():
    # NeweyWest(lm(y ~ x), lag = 4, prewhite = FALSE, adjust = TRUE), with sandwich 3.0.2
    result = fit(wave(120).sample(frac=1, random_state=0), "t", lags=None)
    assert result["fit"]["lags"] == [4]
    close(result["coefficients"]["std_error"], [0.1465446265261, 0.1280396578637])


def test_a_panel_has_the_errors_of_plms_driscoll_kraay():
    # vcovSCC(plm(y ~ x, model = "pooling"), maxlag = 2, type = "sss"), with plm 2.6.2
    panel = wave(120).assign(period=np.arange(120) // 6)
    close(
        fit(panel, "period", lags=2)["coefficients"]["std_error"],
        [0.1559288554306, 0.1447185317842],
    )


def test_instruments_and_weights_give_the_formula_written_out(panel):
    panel = panel.assign(z=panel["x"] + np.cos(np.arange(len(panel))))
    x, z = (sm.add_constant(panel[[name]]).to_numpy() for name in "xz")
    w, y, n = panel["w"].to_numpy(), panel["y"].to_numpy(), len(panel)
    bread = np.linalg.inv(z.T * w @ x)
    scores = z * (w * (y - x @ bread @ (z.T * w @ y)))[:, None]
    apart = np.abs(np.subtract.outer(panel["t"].to_numpy(), panel["t"].to_numpy()))
    meat = scores.T @ np.maximum(1 - apart / (LAGS + 1), 0) @ scores
    variances = np.diag(bread @ meat @ bread.T) * PERIODS / (PERIODS - 1) * (n - 1) / (n - 2)
    result = sscp_cli.reg(
        panel, y="y", x="x", endog="x", instruments="z", weight="w", hac="t", lags=LAGS
    )
    close(result["coefficients"]["std_error"], np.sqrt(variances))


def test_each_group_has_its_own_periods(panel):
    panel = panel.assign(half=np.arange(len(panel)) % 2).query("half == 0 or t > 2")
    found = fit(panel, "t", by="half")["coefficients"]["std_error"][1::2]
    close(
        found,
        [truth(rows.assign(t=rows["t"] - rows["t"].min())) for _, rows in panel.groupby("half")],
    )


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_a_table_that_was_merged_and_subtracted_from_answers_as_its_rows(panel, precision):
    first, second, third = (
        sscp_cli.build(panel[start : start + 36], vars="y,x", by="t", precision=precision)
        for start in (0, 36, 72)
    )
    rest = sscp_cli.subtract(sscp_cli.merge([first, second, third]), third)
    close(fit(rest, "t")["coefficients"]["std_error"][1], truth(panel[:72]))


def test_classes_frequencies_and_folds_go_with_it(panel):
    panel = panel.assign(f=1 + np.arange(len(panel)) % 3)
    result = sscp_cli.reg(panel, formula="y ~ x + factor(unit)", freq="f", cv=3, hac="t", lags=LAGS)
    repeated = panel.loc[panel.index.repeat(panel["f"])].reset_index()
    close(result["coefficients"]["std_error"][1], truth(repeated, effects=True))


def test_lags_that_are_many_for_the_periods_are_warned_of(recwarn):
    fit(wave(120), "t", lags=4)
    assert not recwarn.list
    with pytest.warns(sscp_cli.SscpWarning, match="Too few periods carry.* lags"):
        fit(wave(120), "t", lags=60)


def test_a_term_for_one_period_is_warned_of():
    with pytest.warns(sscp_cli.SscpWarning, match='Without some one period .* "event"'):
        sscp_cli.reg(wave(120).eval("event = t == 60"), y="y", x="x,event", hac="t")


def test_as_many_lags_as_periods_are_refused(panel):
    with pytest.raises(sscp_cli.DataError, match="only 12 periods for 12 lags"):
        fit(panel, "t", lags=12)


@pytest.mark.parametrize(
    ("along", "options", "message"),
    [
        ("t,unit", {}, "--hac takes one column"),
        ("t*unit", {}, "--hac takes one column"),
        ("t", {"cluster": "unit"}, "--cluster and --hac are two kinds"),
        ("t", {"lags": -1}, "--lags"),
        (None, {"lags": 0}, "--lags serves --hac"),
    ],
)
def test_what_it_cannot_take_is_refused_in_its_name(panel, along, options, message):
    with pytest.raises(sscp_cli.UsageError, match=message):
        fit(panel, along, **options)


def test_a_table_without_the_key_is_refused_with_the_build_that_has_it(panel):
    with pytest.raises(sscp_cli.UsageError, match=r"determine --hac(.|\n)*--by t "):
        fit(sscp_cli.build(panel, vars="y,x"), "t")


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_key_whose_text_does_not_sort_by_time_is_refused_or_warned_of(panel, is_saved):
    panel = panel.assign(
        us=[f"{t + 1}/2/2020" for t in panel["t"]], step=[f"p{t}" for t in panel["t"]]
    )
    source = sscp_cli.build(panel, vars="y,x", by="us,step") if is_saved else panel
    pool = {"pool": True} if is_saved else {}
    with pytest.raises(sscp_cli.DataError, match=r"--hac cannot count along .us.: dates such as"):
        fit(source, "us", **pool)
    with pytest.warns(sscp_cli.SscpWarning, match=r"--hac takes .step. in the order of text"):
        fit(source, "step", **pool)


def test_one_period_is_refused_in_the_estimators_words(panel):
    with pytest.raises(sscp_cli.DataError, match="--hac needs at least two periods"):
        fit(panel.assign(t=1), "t")
