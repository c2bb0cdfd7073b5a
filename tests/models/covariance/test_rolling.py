"""Clustered and Newey-West errors in windows: each must be what the window's own rows give."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import close, frame

import sscp_cli

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpWarning")

DAYS = 5


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(4)
    user, size = rng.integers(24, size=400), 400
    x = rng.normal(size=size) + rng.normal(size=24)[user]
    return pd.DataFrame(
        {
            "day": rng.integers(DAYS, size=size),
            "user": [f"u{i}" for i in user],
            "t": user % 2,
            "x": x,
            "z": x + rng.normal(size=size),
            "y": x + rng.normal(size=24)[user] + rng.normal(size=size),
            "w": rng.uniform(1, 3, size),
            "shop": rng.choice(["east", "west"], size),
        }
    )


def windows(rows, length):
    """Each window's last day and rows."""
    for end in range(0 if length == "all" else length - 1, DAYS):
        start = 0 if length == "all" else end - length + 1
        yield str(end), rows[rows.day.between(start, end)]


def errors(result, day):
    table = frame(result["coefficients"])
    return table[table["day"].astype(str) == day].set_index("term")["std_error"]


def clustered(formula, rows, weight=None):
    model = smf.wls(formula, rows, weights=rows[weight] if weight else 1.0)
    return model.fit(cov_type="cluster", cov_kwds={"groups": pd.factorize(rows.user)[0]}).bse


@pytest.mark.parametrize("length", ["all", 2])
@pytest.mark.parametrize("source", ["files", "keys", "data"])
@pytest.mark.parametrize(
    "built", [{}, {"weight": "w", "precision": "extended", "folds": 2}], ids=["plain", "weighted"]
)
def test_each_window_equals_statsmodels(trial, source, length, built):
    asked = {"formula": "y ~ t + x", "rolling": "day", "window": length, "cluster": "user"}
    for number in range(3):
        trial[number::3].to_parquet(f"{number}.parquet")
    if source == "files":
        result = sscp_cli.reg("?.parquet", **built, **asked)
    elif source == "keys":
        table = sscp_cli.build(trial, vars="y,t,x", by="user,day", **built)
        result = sscp_cli.reg(table, pool=True, **asked)
    else:
        table = sscp_cli.build(trial, vars="y,t,x", by="day", **built)
        result = sscp_cli.reg(table, data="?.parquet", **asked)
    for day, rows in windows(trial, length):
        close(errors(result, day), clustered("y ~ t + x", rows, built.get("weight")))


@pytest.mark.parametrize("from_keys", [False, True])
@pytest.mark.parametrize("shift", [0.0, 1e6])
def test_each_window_is_centred_at_its_own_means(trial, from_keys, shift):
    trial = trial.assign(x=trial.x + shift)
    asked = {"formula": "y ~ shop*center(x) + center(x)^2", "cluster": "user", "pool": from_keys}
    built = sscp_cli.build(trial, formula="y ~ shop*x + x^2", by="user,day", folds=2)
    result = sscp_cli.reg(built if from_keys else trial, rolling="day", window=3, **asked)
    for day, rows in windows(trial, 3):
        rows = rows.assign(c=rows.x - rows.x.mean())
        close(sorted(errors(result, day)), sorted(clustered("y ~ shop*c + I(c**2)", rows)), 1e-7)


@pytest.mark.parametrize("from_keys", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ x | user", "cluster": "user"},
        {"formula": "y ~ x | user + day", "cluster": "user,day"},
        {"formula": "y ~ t | x ~ z", "cluster": "user"},
        {"formula": "y ~ t + x", "cluster": "user", "cluster_type": "cr2"},
        {"formula": "y ~ t + x", "hac": "day", "lags": 1},
    ],
    ids=str,
)
def test_each_window_of_each_group_is_a_fit_to_its_own_rows(trial, options, from_keys):
    table = sscp_cli.build(trial, vars="y,t,x,z", by="day,user,shop")
    source = table if from_keys else trial
    result = sscp_cli.reg(source, by="shop", rolling="day", window=4, **options)
    found = frame(result["coefficients"]).astype({"day": str})
    for shop, rows_of_shop in trial.groupby("shop"):
        for day, rows in windows(rows_of_shop, 4):
            alone = frame(sscp_cli.reg(rows, **options)["coefficients"])
            window = found[(found.shop == shop) & (found.day == day)]
            close(window[["std_error", "p"]], alone[["std_error", "p"]], 1e-7)


def test_windows_that_are_left_out_or_fail_take_no_rows_from_the_others(trial):
    trial = trial[(trial.day > 1) | (trial.user == "u3")]
    asked = {"y": "y", "x": "x", "rolling": "day", "window": "all", "cluster": "user"}
    for options in ({}, {"min_rows": 30}):
        result = sscp_cli.reg(trial, **asked, **options)
        for day, rows in windows(trial, "all"):
            close(errors(result, day), clustered("y ~ x", rows) if day > "1" else [])


def test_other_data_are_refused(trial):
    table = sscp_cli.build(trial, vars="y,x", by="day")
    with pytest.raises(sscp_cli.DataError, match="differ"):
        moved = trial.assign(day=trial.day[::-1].to_numpy())
        sscp_cli.reg(table, "y", "x", rolling="day", window=2, cluster="user", data=moved)
