"""--rolling: what a window covers, and what it goes with."""

import shlex

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.rolling import RollingOLS
from support import close

import sscp_cli
from sscp_cli.core.moments import Moments

rng = np.random.default_rng(7)
STEPS = np.sort(rng.choice([*range(20), 23, 24, *range(31, 45), 70], 1500))
DATA = pd.DataFrame(
    {
        "step": STEPS - 5,
        "day": (pd.Timestamp("2024-02-10") + pd.to_timedelta(STEPS, "D")).strftime("%Y-%m-%d"),
        "batch": [f"b{step:02}" for step in STEPS],
        "shop": rng.choice(["a", "b", "c"], 1500),
        "x": rng.normal(size=1500),
        "z": rng.normal(size=1500),
    }
).query("shop != 'c' or step > 3")
DATA["y"] = DATA.x * DATA.step / 10 + DATA.z + rng.normal(size=len(DATA))
TABLE = sscp_cli.build(DATA, vars="y,x,z", by="day,shop")
LAST_WEEK = "day > '2024-03-18' and day <= '2024-03-25'"


def last_week(result, name):
    rows = result[name].to_pandas().query("day == '2024-03-25'")
    return rows.drop(columns="day").reset_index(drop=True)


@pytest.mark.parametrize("window", [1, 2, 7, 16, 33, "all"])
@pytest.mark.parametrize("key", ["step", "day", "batch"])
def test_each_window_against_its_rows(key, window):
    places = DATA.step.rank(method="dense") if key == "batch" else DATA.step
    length, truth = 999 if window == "all" else window, []
    for shop, own in DATA.assign(place=places).groupby("shop"):
        for end, value in own.groupby("place")[key].first().items():
            if window == "all" or end - length + 1 >= own.place.min():
                x = own.x[own.place.between(end - length + 1, end)]
                truth.append((shop, str(value), len(x), x.mean(), x.std()))
    data = DATA if "c" in {row[0] for row in truth} else DATA.query("shop != 'c'")
    result = sscp_cli.info(data[["shop", key, "x"]], by="shop", rolling=key, window=window)
    found = result["variables"].to_pandas()
    assert found[["shop", key, "n"]].to_numpy().tolist() == [[*row[:3]] for row in truth]
    close(found[["mean", "std"]], [row[3:] for row in truth])
    assert result["summary"]["n"] == [len(data)]


def test_against_statsmodels_with_a_row_for_each_step():
    data = DATA.head(80).assign(step=range(80), one=1.0)
    truth = RollingOLS(data.y, data[["one", "x"]], window=20).fit()
    found = sscp_cli.reg(data, "y", "x", rolling="step", window=20)["coefficients"]
    close(found["estimate"], truth.params.dropna().to_numpy().ravel())
    close(found["std_error"], truth.bse.dropna().to_numpy().ravel())


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_a_wild_day_leaves_no_trace(precision):
    wild = DATA.assign(y=DATA.y.mask(DATA.day == "2024-03-18", DATA.y * 1e40))
    asked = {"y": "y", "x": "x", "precision": precision}
    found = sscp_cli.reg(wild, rolling="day", window=7, **asked)
    truth = sscp_cli.reg(DATA, where=LAST_WEEK, **asked)
    close(last_week(found, "coefficients").estimate, truth["coefficients"]["estimate"], 1e-12)


def test_the_additions_do_not_grow_with_the_window(monkeypatch):
    table = sscp_cli.build(DATA.assign(step=range(len(DATA))).head(600), vars="x", by="step")
    sizes, add = [], Moments.__add__
    monkeypatch.setattr(Moments, "__add__", lambda a, b: sizes.append(a.n.size) or add(a, b))
    for window in (30, 300):
        sizes.clear()
        sscp_cli.info(table, rolling="step", window=window)
        assert 600 < sum(sizes) < 5 * 600


@pytest.mark.parametrize(
    ("analysis", "options", "name"),
    [
        ("corr", {"vars": "y,x - z"}, "pairs"),
        ("corr", {"vars": "y,x,z", "missing": "pairwise"}, "pairs"),
        ("pca", {"vars": "y,x,z"}, "loadings"),
        ("lasso", {"y": "y", "x": "x,z", "lambdas": "0.1,0.01"}, "coefficients"),
        ("ridge_trace", {"y": "y", "x": "x,z", "lambdas": "0,0.1"}, "trace"),
        ("reg", {"formula": "y ~ z*center(x)"}, "coefficients"),
        ("reg", {"formula": "y ~ center(x)*weekday(day)"}, "coefficients"),
        ("reg", {"formula": "y ~ x*center(weekday(day))"}, "coefficients"),
        ("reg", {"formula": "y ~ center(x)*factor(weekday(day))"}, "coefficients"),
    ],
)
@pytest.mark.filterwarnings("ignore::sscp_cli.SscpWarning")  # about the windows of a single day
def test_every_analysis(analysis, options, name):
    analyse, data = getattr(sscp_cli, analysis), DATA.assign(z=DATA.z.mask(DATA.index % 9 == 0))
    found = last_week(analyse(data, rolling="day", window=7, **options), name)
    pd.testing.assert_frame_equal(
        found, analyse(data, where=LAST_WEEK, **options)[name].to_pandas()
    )


def test_each_window_is_cross_validated_on_its_own_rows():
    table = sscp_cli.build(DATA, vars="y,x", by="day,shop", folds=4)
    found = sscp_cli.reg(table, "y", "x", cv=True, pool=True, rolling="day", window=7)
    truth = sscp_cli.reg(table, "y", "x", cv=True, pool=True, where=LAST_WEEK)
    close(last_week(found, "fit").cv_mse, truth["fit"]["cv_mse"])


def test_a_key_that_is_named_may_be_a_predictor_too():
    with pytest.raises(sscp_cli.UsageError, match="key := step"):
        sscp_cli.reg(DATA, "y", "step", rolling="step", window=30)
    found = sscp_cli.reg(DATA, "y", "step", rolling="key := step", window=40)["coefficients"]
    rows = DATA.query("step <= 34")
    close(found["estimate"][:2], np.polyfit(rows.step, rows.y, 1)[::-1])


def test_a_saved_model_scores_a_row_by_the_window_that_ends_on_its_day(sscp):
    DATA.to_csv("d.csv", index=False)
    sscp("reg", "d.csv", *shlex.split("-y y -x x --by shop --rolling day --window 7 --save m.csv"))
    rows = DATA.query("day in ('2024-02-10', '2024-03-25')")
    with pytest.warns(sscp_cli.SscpWarning):
        found = sscp_cli.score("m.csv", rows).to_pandas().predicted
    truth = sscp_cli.score(sscp_cli.reg(TABLE, "y", "x", by="shop", where=LAST_WEEK), rows.tail(9))
    close(found.tail(9), truth.to_pandas().predicted)
    assert found.isna().tolist() == (rows.day == "2024-02-10").tolist()


def test_a_group_that_is_too_short_is_named():
    with pytest.warns(sscp_cli.SscpWarning, match="shop=c"):
        assert {*sscp_cli.reg(TABLE, "y", "x", rolling="day", window=70)["fit"]["shop"]} == {*"ab"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": None}, "needs a length"),
        ({"rolling": None}, "needs a key"),
        *(({"window": bad}, "whole number") for bad in (0, -3, 2.5, "30d", True, "9" * 30)),
        ({"window": 72}, "runs from .2024-02-10. to .2024-04-20."),
        ({"rolling": "day,shop"}, "one key"),
        ({"rolling": "batch"}, "--by day,shop,batch"),
        ({"within": True}, "--absorb"),
        ({"cv": True}, "needs folds"),
        ({"robust": "hc3", "data": DATA}, "overlap"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(sscp_cli.SscpError, match=words):
        sscp_cli.reg(TABLE, "y", "x", **{"rolling": "day", "window": 7} | options)


def along(values):
    data = pd.DataFrame({"key": values, "x": range(len(values))})
    return sscp_cli.info(data, rolling="key", window=2)["variables"]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (["2024-01-01 10:00:00", "2024-01-02"], r"date\(key\)"),
        (["2024-01-01", "2024-02-30"], "is no date"),
        (["2024-01-01", "2024-01-02", "unknown"], "beside dates"),
        (["1", "2", "x"], "beside numbers"),
        (["7", "007"], "same number"),
        ([0.5, 1.5], "not all integers"),
        (["31/01/2024", "01/02/2024"], "do not sort"),
    ],
)
def test_values_that_cannot_be_counted(values, words):
    with pytest.raises(sscp_cli.DataError, match=words):
        along(values)


@pytest.mark.parametrize("values", [["Jan", "Feb"], ["w9", "w10"], [202312, 202401]])
def test_values_that_may_be_miscounted(values):
    with pytest.warns(sscp_cli.SscpWarning, match="dates"):
        along(values)


def test_ordered_levels_keep_their_order():
    months = ["Jan", "Feb", "Mar"]
    found = along(pd.Categorical(months, months, ordered=True))
    assert (found["key"], found["mean"]) == (["Feb", "Mar"], [0.5, 1.5])
