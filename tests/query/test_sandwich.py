"""--sandwich: robust errors from a table, against statsmodels, exact fractions and the rows."""

import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import assert_same_bits

import sscp_cli
from sscp_cli.core import fourth_powers

ROWS = 600
rng = np.random.default_rng(5)
DATA = pd.DataFrame(
    {
        "day": rng.integers(1, 7, ROWS),
        "region": rng.choice(["north", "south"], ROWS),
        "g": [*rng.choice(["p", "q"], ROWS - 100), *rng.choice(["a", "p", "q"], 100)],
        "a": rng.normal(1e4, 1, ROWS),
        "b": rng.normal(5, 2, ROWS),
        "z": rng.normal(size=ROWS),
        "w": rng.uniform(0.5, 2, ROWS),
        "k": rng.integers(1, 4, ROWS),
    }
)
DATA["c"] = DATA.z + rng.normal(size=ROWS)
DATA["y"] = DATA.b + DATA.c + (DATA.g == "q") + rng.normal(size=ROWS) * DATA.b
COLUMNS = {"vars": "y,a,b,c,z", "classes": "g"}
MODEL = "y ~ a + b + g"
FLAGS = "--vars y,a,b,c,z --class g --by region --weight w"


def errors(source, formula=MODEL, robust="hc1", **options):
    found = sscp_cli.reg(source, formula=formula, robust=robust, **options)
    return np.array(found["coefficients"]["std_error"], float)


def agree(a, b, rtol=1e-9):
    assert np.isfinite(b).any()
    np.testing.assert_allclose(a, b, rtol=rtol)


def built(data=DATA, **options):
    return sscp_cli.build(data, **{"sandwich": True, **COLUMNS, **options})


@pytest.fixture
def parts():
    """Two files. The second has a level of g that sorts first."""
    DATA[:400].to_parquet("1.parquet")
    DATA[400:].to_parquet("2.parquet")


@pytest.mark.parametrize("kind", ["hc0", "hc1"])
@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_a_saved_table_agrees_with_statsmodels(kind, name):
    built(weight="w", freq="k", output=name)
    rows = DATA.loc[DATA.index.repeat(DATA.k)].assign(a=lambda own: own.a - 1e4)
    fit = smf.wls(MODEL, rows, weights=rows.w).fit(cov_type=kind.upper())
    agree(errors(name, robust=kind)[1:], fit.bse[["a", "b", "g[T.p]", "g[T.q]"]])


QUESTIONS = [
    ("y ~ b + g - 1", {"pool": True}, {}),
    ("y ~ b + c", {"within": True}, {"by": "day,region", "within": True}),
    ("y ~ a + b + c + z + g", {"pool": True, "select": "backward"}, {"select": "backward"}),
    ("y ~ b | c ~ z", {"pool": True}, {}),
    ("y ~ b | c ~ z", {"within": True}, {"by": "day,region", "within": True}),
    ("y ~ b + c", {"by": "region", "where": "day > 2"}, {"by": "region", "where": "day > 2"}),
    ("y ~ b*region + c:day + factor(day)", {}, {}),
    ("I(y - 2*c) ~ I((a - b)/1000) + g", {"pool": True}, {}),
    ("y ~ g + center(b) + center(a)", {"by": "region"}, {"by": "region"}),
    ("y ~ region*center(b)", {"pool": True}, {}),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "options", [{"precision": "double", "folds": 2}, {"weight": "w", "freq": "k"}], ids=str
)
def test_questions_are_answered_as_from_the_rows(options):
    table = built(by="day,region", **options)
    for formula, asked, of_rows in QUESTIONS:
        agree(errors(table, formula, **asked), errors(DATA, formula, **of_rows, **options))
    agree(errors(table, "y ~ b + c"), errors(DATA, "y ~ b + c", by="day,region", **options))


def test_each_window_has_the_errors_of_its_rows():
    found = errors(built(by="day,region", weight="w"), pool=True, rolling="day", window=3)
    windows = (DATA[DATA.day.between(end - 2, end)] for end in range(3, 7))
    agree(found, np.concatenate([errors(rows, weight="w") for rows in windows]))
    with pytest.raises(sscp_cli.UsageError, match="--sandwich"):
        errors(DATA, rolling="day", window=3)


@pytest.mark.usefixtures("parts")
def test_merge_subtract_update_and_convert_keep_the_sums(sscp):
    for line in (
        f"build 1.parquet {FLAGS} --sandwich -o a.csv",
        f"build 2.parquet {FLAGS} --sandwich -o b.csv",
        "merge a.csv b.csv -o merged.csv",
        "subtract merged.csv b.csv -o less.csv",
        f"update state.csv 1.parquet {FLAGS} --sandwich",
        "update state.csv 1.parquet 2.parquet",
        "convert state.csv -o converted.parquet",
    ):
        sscp(*line.split())
    for name, rows in {
        "merged.csv": DATA,
        "less.csv": DATA[:400],
        "converted.parquet": DATA,
    }.items():
        agree(errors(name), errors(rows, by="region", weight="w"))


def test_slices_keep_the_sums_and_add_up_again(sscp):
    built(by="day,region", output="t.csv")
    for name, test in {"early.csv": "day < 3", "late.csv": "day >= 3"}.items():
        sscp("convert", "t.csv", "--where", test, "--by", "region", "--vars", "y,b", "-o", name)
    agree(errors("early.csv", "y ~ b"), errors(DATA, "y ~ b", by="region", where="day < 3"))
    sscp("merge", "early.csv", "late.csv", "--mix-filters", "--allow-duplicates", "-o", "all.csv")
    agree(errors("all.csv", "y ~ b"), errors(DATA, "y ~ b", by="region"))


def test_the_bits_depend_on_neither_threads_nor_the_cache():
    for i in range(4):
        pd.concat([DATA[i::4]] * 15).to_parquet(f"part{i}.parquet")
    for way in ({}, {"cache": "sums"}):
        a, b = (built("part*.parquet", precision="double", threads=n, **way) for n in (1, 3))
        assert_same_bits(a, b)
        agree(errors(b), errors("part*.parquet"))


def test_rows_from_before_a_column_had_a_value_leave_the_sums():
    rows = DATA[["y", "b", "c"]]
    rows[:300].assign(c=np.nan).to_csv("1.csv", index=False)
    rows[300:].to_csv("2.csv", index=False)
    with warnings.catch_warnings(action="ignore"):
        table = sscp_cli.build(["1.csv", "2.csv"], sandwich=True, block_rows=100)
    agree(errors(table, "y ~ b + c"), errors(rows[300:], "y ~ b + c"))


def exact_slope_error(x, y):
    x, y = ([Fraction(v) for v in own] for own in (x, y))
    x, y = ([v - mean for v in own] for own, mean in ((x, sum(x) / len(x)), (y, sum(y) / len(y))))
    squares = sum(u * u for u in x)
    slope = sum(u * v for u, v in zip(x, y)) / squares
    return float(sum((u * (v - slope * u)) ** 2 for u, v in zip(x, y)) / squares**2) ** 0.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sample", [8, 512])
@pytest.mark.parametrize(("noise", "digits"), [(0.2, 13), (2e-4, 11), (2e-7, 8)])
def test_digits_are_kept_as_r_squared_nears_1(noise, digits, sample, monkeypatch):
    monkeypatch.setattr(fourth_powers, "SAMPLE_ROWS", sample)
    rows = pd.DataFrame({"x": DATA.a, "y": DATA.a * 1.3 + noise * DATA.z, "day": DATA.day})
    table = sscp_cli.build(rows, by="day", sandwich=True)
    found = errors(table, "y ~ x", "hc0", pool=True)[1]
    agree(found, exact_slope_error(rows.x, rows.y), 10.0**-digits)


@pytest.mark.filterwarnings("error", "ignore:Too few rows")
def test_a_level_that_the_sample_misses_costs_no_digits():
    x = np.zeros(3000)
    x[[1, 2, 3]] = 1
    y = 1e6 * x + np.tile(DATA.z, 5)
    table = sscp_cli.build({"x": x, "y": y}, sandwich=True)
    agree(errors(table, "y ~ x", "hc0")[1], exact_slope_error(x, y))


def test_few_digits_after_a_subtraction_are_warned_of():
    DATA[:400].to_parquet("1.parquet")
    DATA[400:].assign(y=DATA.y * 1e7).to_parquet("2.parquet")
    left = sscp_cli.subtract(built(["1.parquet", "2.parquet"]), built("2.parquet"))
    with pytest.warns(match="robust errors for .y. with only"):
        errors(left)


@pytest.mark.usefixtures("parts")
@pytest.mark.parametrize("first", [True, False])
def test_merging_with_a_table_that_lacks_the_sums_is_not_silent(first):
    tables = [built("1.parquet", sandwich=first), built("2.parquet", sandwich=not first)]
    with pytest.raises(sscp_cli.DataError, match="--sandwich"):
        sscp_cli.merge(tables)
    with pytest.warns(match="lacks those sums"):
        total = sscp_cli.merge(tables, common=True)
    with pytest.raises(sscp_cli.UsageError, match=r"--data.*--sandwich"):
        errors(total)


@pytest.mark.usefixtures("parts")
def test_update_cannot_begin_to_keep_the_sums():
    sscp_cli.update("state.csv", "1.parquet", **COLUMNS)
    with pytest.raises(sscp_cli.UsageError, match="without --sandwich"):
        sscp_cli.update("state.csv", "2.parquet", sandwich=True)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"absorb": "day"}, "cannot go with --absorb"),
        ({"missing": "patterns"}, "cannot go with --missing patterns"),
        ({"classes": "w"}, "at most 40 columns"),
        ({"by": "day", "max_cells": 7000, "classes": "g,region,k"}, "over 7,000 sums"),
    ],
)
def test_builds_that_cannot_keep_the_sums_are_refused(options, said):
    with pytest.raises((sscp_cli.UsageError, sscp_cli.DataError), match=f"(?s){said}.*--data"):
        built(**options)


@pytest.mark.parametrize(("formula", "kind"), [("y ~ b", "hc3"), ("y ~ b | day", "hc1")])
def test_what_needs_the_rows_is_refused(formula, kind):
    with pytest.raises(sscp_cli.UsageError, match="Add --data"):
        errors(built(by="day"), formula, kind)


def test_the_table_declares_version_3_and_its_model_does_not(sscp, tmp_path):
    built(output="t.csv")
    sscp("reg", "t.csv", "-f", "y ~ b", "--robust", "hc1", "--save", "m.csv")
    assert sscp_cli.info("t.csv")["summary"]["sandwich"][0] == "kept"
    assert "sscp-table/3" in (tmp_path / "t.csv").read_text()
    assert "sscp-model/1" in (tmp_path / "m.csv").read_text()


def test_layouts_and_roundings_that_lose_the_sums_say_so():
    with pytest.warns(match="--sandwich are left out, since --type cov"):
        built(output="cov.csv", type="cov")
    built(output="t.csv")
    pd.read_csv("t.csv").to_csv("rounded.csv", index=False, float_format="%.15g")
    with pytest.warns(match="--sandwich are left out, since rounded.csv"):
        assert not sscp_cli.load("rounded.csv").recipe.sandwich
