"""--rolling: what a window covers, and what it goes with."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.rolling import RollingOLS
from support import close

import sscp_cli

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
    for shop, rows in DATA.assign(place=places).groupby("shop"):
        for end, value in rows.groupby("place")[key].first().items():
            if window == "all" or end - length + 1 >= rows.place.min():
                x = rows.x[rows.place.between(end - length + 1, end)]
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
        *(({"window": bad}, "units are") for bad in ("0 days", "days", "2 hours", "1.5 years")),
        ({"window": "99 values"}, "has at most 37 values in one"),
        ({"window": "9" * 18 + " years"}, "No window of"),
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


def make_panel():
    """Firms that start, stop and skip dates as they please, around month ends and a leap day."""
    rng = np.random.default_rng(11)
    dates = pd.date_range("2023-01-31", periods=16, freq="ME").append(
        pd.DatetimeIndex(["2023-03-01", "2023-03-30", "2023-12-01", "2024-02-28", "2025-08-01"])
    )
    kept = {"b": dates, "a": dates[rng.random(21) < 0.7], "c": dates[3::2]}
    rows = pd.DataFrame([(firm, day) for firm in kept for day in kept[firm]], columns=["firm", "t"])
    rows = rows.loc[rows.index.repeat(rng.integers(14, 20, len(rows)))].sample(
        frac=1, random_state=1
    )
    x, z, error = rng.normal(size=(3, len(rows)))
    return rows.reset_index(drop=True).assign(
        day=lambda rows: rows.t.dt.strftime("%Y-%m-%d"),
        month=lambda rows: rows.t.dt.strftime("%Y-%m"),
        x=1000 + x,
        z=np.where(rng.random(len(rows)) < 0.1, np.nan, z),
        y=x + z + error,
        w=rng.uniform(0.5, 2, len(rows)),
        kind=rng.choice(["p", "q"], len(rows)),
    )


PANEL = make_panel()


def windows_of(rows, key, window):
    """Each whole window's last value and rows, by pandas' calendar."""
    number, unit = [*window.split(), "months"][:2]
    if unit == "values":
        places, length = rows[key].rank(method="dense"), int(number)
    elif unit in ("days", "weeks"):
        places, length = (rows.t - rows.t.min()).dt.days, int(number) * (1, 7)[unit == "weeks"]
    else:
        places, length = (
            rows.t.dt.year * 12 + rows.t.dt.month,
            int(number) * (1, 12)[unit == "years"],
        )
    for end, place in places.groupby(rows[key]).first().items():
        if place - length + 1 >= places.min():
            yield end, rows[(places > place - length) & (rows[key] <= end)]


@pytest.mark.parametrize(
    ("key", "window"),
    [
        *(("day", f"{number} values") for number in (1, 2, 5, 9)),
        *(("day", f"{number} months") for number in (1, 2, 6)),
        *(("day", window) for window in ("30 days", "31 days", "8 weeks", "2 years")),
        *(("month", window) for window in ("3", "6 months", "1 years", "4 values")),
    ],
)
@pytest.mark.parametrize("pool", [False, True])
def test_each_unit_against_its_rows(key, window, pool):
    truth = [
        (end, len(rows), rows.x.mean(), rows.x.std())
        for group in ([PANEL] if pool else (group for _, group in PANEL.groupby("firm")))
        for end, rows in windows_of(group, key, window)
    ]
    table = sscp_cli.build(PANEL, vars="x", by=["firm", key])
    found = sscp_cli.info(table, rolling=key, window=window, pool=pool)["variables"].to_pandas()
    assert [*zip(found[key].astype(str), found.n)] == [row[:2] for row in truth]
    close(found[["mean", "std"]], [row[2:] for row in truth])


@pytest.mark.parametrize("window", ["5 values", "6 months"])
@pytest.mark.parametrize(
    ("built", "asked"),
    [
        ({"weight": "w"}, {}),
        ({"vars": "y,x,kind", "classes": "kind"}, {"x": "x,kind"}),
        ({"folds": 3}, {}),
        ({"vars": "y,x,z", "missing": "patterns"}, {"x": "x,z"}),
        ({"absorb": "kind"}, {}),
        ({"sandwich": True}, {"robust": "hc1"}),
    ],
    ids=lambda options: ",".join(options),
)
def test_a_window_is_fitted_as_its_rows_would_be(built, asked, window):
    built, asked = {"vars": "y,x"} | built, {"y": "y", "x": "x"} | asked
    alone = [
        sscp_cli.reg(sscp_cli.build(rows, **built), **asked)["coefficients"]
        for _, group in PANEL.groupby("firm")
        for _, rows in windows_of(group, "day", window)
    ]
    for precision in ("double", "extended"):
        table = sscp_cli.build(PANEL, by="firm,day", precision=precision, **built)
        found = sscp_cli.reg(table, rolling="day", window=window, **asked)["coefficients"]
        for column in ("estimate", "std_error"):
            close(found[column], np.concatenate([each[column] for each in alone]), 1e-9)


@pytest.mark.parametrize("window", ["5 values", "6 months"])
def test_folds_and_patterns_that_some_dates_lack_share_the_windows(window):
    rows = PANEL.head(150)
    table = sscp_cli.build(rows, vars="x,z", by="firm,day", folds=3, missing="patterns")
    found = sscp_cli.info(table, rolling="day", window=window)["variables"].to_pandas()
    truth = [
        (len(inside), inside.x.mean())
        for _, group in rows.groupby("firm")
        for _, inside in windows_of(group, "day", window)
    ]
    close(found.query("variable == 'x'")[["n", "mean"]], truth)


@pytest.mark.parametrize(
    ("key", "window", "span"),
    [
        ("day", "1 Year", "1 year"),
        ("day", " 8 WEEK ", "8 weeks"),
        ("day", "5values", "5 values"),
        ("month", "6", "6 months"),
    ],
)
def test_the_head_names_the_span(key, window, span):
    result = sscp_cli.reg(PANEL, "y", "x", rolling=key, window=window)
    assert f"Windows: {span}, up to" in str(result)


def pasted(message):
    """Each flag and value that a message's remedies offer."""
    offers = re.findall(r"--(?:window|rolling) (?:'[^']+'|[0-9]+)", message)
    assert offers
    return map(shlex.split, offers)


@pytest.mark.parametrize(
    ("values", "window"),
    [
        (["2024-01", "2024-02", "2024-04"], "8 weeks"),
        (["2024-01", "2024-02", "2024-04"], "2 days"),
        ([2019, 2020, 2022], "2 years"),
        ([0.5, 1.5, 2.25], "2 days"),
        (["a", "b", "c"], "2 months"),
        (["2024-01-01 10:00:00", "2024-01-02 09:00:00", "2024-01-03 09:00:00"], "2 days"),
    ],
)
def test_a_unit_that_does_not_suit_the_key_has_remedies_that_work(values, window):
    data, options = {"key": values, "x": [1, 2, 4]}, {"rolling": "key", "window": window}
    with pytest.raises(sscp_cli.DataError, match="--window cannot count") as refusal:
        sscp_cli.info(data, **options)
    for flag, value in pasted(str(refusal.value)):
        sscp_cli.info(data, **options | {flag[2:]: value})


@pytest.mark.parametrize(
    ("frequency", "unit"), [("ME", "months"), ("W", "weeks"), ("QE", "values")]
)
def test_days_along_sparse_dates_are_pointed_out(frequency, unit):
    data = DATA.head(40).assign(day=pd.date_range("2012-01-01", periods=40, freq=frequency))
    warns = pytest.warns(sscp_cli.SscpWarning, match=f"counts days.*'6 {unit}'")
    with warns as caught, pytest.raises(sscp_cli.DataError):
        sscp_cli.reg(data, "y", "x", rolling="day", window=6)
    for _, window in pasted(str(caught[0].message).partition(". ")[2]):
        assert {*sscp_cli.reg(data, "y", "x", rolling="day", window=window)["fit"]["n"]} == {6}
    sscp_cli.reg(data, "y", "x", rolling="day", window=200 if unit == "weeks" else 400)  # silently


@pytest.mark.parametrize(
    "values",
    [
        [9.5, 10.25, 100.0],
        [20231229, 20240102, 20240103],
        ["2024-01-01", "2024-01-01 09:00:00", "2024-01-01 09:00:00.5"],
    ],
)
def test_values_are_counted_along_any_key_that_sorts(values):
    found = sscp_cli.info({"key": values[::-1], "x": [4, 2, 1]}, rolling="key", window="2 values")
    assert found["variables"]["mean"] == [1.5, 3]


def test_seasons_are_not_taken_for_months():
    assert along(["2009-10", "2010-11", "2011-12"])["mean"] == [0.5, 1.5]


def test_many_short_groups_are_counted():
    data = {"firm": [0, *range(30)], "t": [1, *[2] * 30], "x": range(31)}
    with pytest.warns(sscp_cli.SscpWarning, match=r'"firm=5" and 24 more\.'):
        sscp_cli.info(data, by="firm", rolling="t", window="2 values")
