"""`--cache` beside each option of a build: a plain build's sums and messages, cold or warm."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cache_support import assert_like_plain, files_read
from support import assert_moments, correlated

import sscp_cli
from sscp_cli.formats.text import lines

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpNote")


@pytest.fixture
def lake():
    rng = np.random.default_rng(0)
    for day in range(4):
        rows = correlated(60, 2, day).assign(
            g=rng.choice(["a", "b", f"only{day}"], 60),
            firm=rng.integers(9, size=60),
            w=rng.integers(1, 4, size=60),
        )
        rows.loc[day::17, "x2"] = np.nan
        os.makedirs(f"lake/day={day}")
        if day % 2:
            rows.to_parquet(f"lake/day={day}/part.parquet")
        else:
            rows.to_csv(f"lake/day={day}/part.csv", index=False)


OPTIONS = [
    {},
    {"by": "day", "weight": "w", "precision": "double"},
    {"classes": "g", "terms": ["g*x1", "x1^2"], "freq": "w", "folds": 3},
    {"absorb": ["firm", "g"], "weight": "w"},
    {"absorb": ["firm", "day"], "classes": "g", "by": "w", "precision": "double"},
    {"missing": "patterns", "classes": "g"},
    {"missing": "pairwise"},
    {"where": "day >= 1 and x1 > -3"},
    {"formula": ["y ~ x1*g", "y ~ x2"]},
    {"method": "whole", "nrows": 20},
    {"method": "rows", "block_rows": 7, "na": "1", "vars": ["y", "w"]},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_each_option(lake, options):
    assert_like_plain("lake", **options)
    correlated(9, 2).assign(g="new", firm=77, w=2).to_parquet("lake/day=3/part.parquet")
    assert files_read("lake", **options) == ["lake/day=3/part.parquet"]
    assert_like_plain("lake", **options)


def test_jobs_that_share_a_folder_keep_their_own_entries(lake):
    jobs = [("lake", options) for options in OPTIONS[:4]] + [("lake/day=1", {})]
    for data, options in jobs:
        files_read(data, **options)
    assert [files_read(data, **options) for data, options in jobs] == [[]] * 5


@pytest.mark.parametrize(
    "line",
    [
        "reg -f y~x1|firm -f y~x2+g --cluster day",
        "reg -y y -x x1 --robust hc3",
        "lasso -y y --cv",
        "discrim --class g --vars x1,y --loo",
        "corr",
        "pca",
    ],
)
def test_analyses(lake, sscp, line):
    command, *flags = line.split()
    plain = sscp(command, "lake", *flags)
    assert [sscp(command, "lake", *flags, "--cache", "sums") for _ in range(2)] == [plain] * 2
    assert len(os.listdir("sums")) == 4


@pytest.mark.parametrize("missing", ["listwise", "patterns", "pairwise"])
def test_a_column_that_is_empty_in_some_files(missing):
    os.mkdir("d")
    for name in "ab":
        correlated(9, 1, ord(name)).assign(z=np.nan).to_csv(f"d/{name}.csv", index=False)
    assert "z" not in assert_like_plain("d", missing=missing).names
    correlated(9, 1).assign(z=range(9)).to_csv("d/c.csv", index=False)
    Path("d/empty.csv").touch()
    assert "z" in assert_like_plain("d", missing=missing).names
    os.remove("d/c.csv")
    assert "z" not in assert_like_plain("d", missing=missing).names


def test_sparse_files_with_other_features():
    Path("a.svm").write_text("1 1:2 3:1\n0 2:5\n")
    Path("b.svm").write_text("2 7:2\n3 1:5 2:1\n")
    assert "f7" in assert_like_plain("*.svm").names


def test_a_warning_from_a_kept_file_is_still_a_warning():
    Path("a.csv").write_text("k,x,y\na,1,2\nb,3,5\n")
    Path("b.csv").write_text("k,x,y\na,1,2\nb,3.5,4\nc,2,9\n")
    assert_like_plain("*.csv", freq="x")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sscp_cli.build("*.csv", freq="x", cache="sums")
    assert sscp_cli.SscpWarning in [found.category for found in caught]


def test_choices_made_from_other_files_are_in_the_key():
    rows = correlated(150_000, 2)
    rows[:50].to_parquet("b.parquet")
    assert assert_like_plain("*.parquet").extended
    rows.to_parquet("a.parquet", row_group_size=5000)
    assert not assert_like_plain("*.parquet").extended
    os.remove("a.parquet")
    rows[50:60].drop(columns="x2").to_parquet("a.parquet")
    with pytest.raises(sscp_cli.DataError, match="lacks or has as text"):
        sscp_cli.build("*.parquet", cache="sums")


def test_quoted_line_ends_across_ranges(monkeypatch):
    monkeypatch.setattr(lines, "CHUNK", 1 << 12)
    monkeypatch.setattr("sscp_cli.formats.dataset.SMALL_FILE", 0)
    rows = correlated(30_000, 1).assign(t="a")
    rows.loc[28_000:, "t"] = "b\n" * 60
    rows.to_csv("a.csv", index=False)
    assert_moments(assert_like_plain("a.csv").moments, rows)


def test_limits_hold_for_the_sum_of_entries(lake):
    with pytest.raises(sscp_cli.DataError, match="--max-columns"):
        sscp_cli.build("lake", vars="y", classes="g", max_columns=5, cache="sums")


def test_what_has_no_version_is_read_plainly(lake, shell, sscp):
    rows = pd.read_csv("lake/day=0/part.csv").dropna()
    with pytest.warns(sscp_cli.SscpNote, match="in memory.*--cache is not used"):
        assert_moments(sscp_cli.build(rows, cache="sums").moments, rows)
    line = "sscp build - lake/day=1/part.parquet --vars x1,y --cache sums -o t.csv"
    assert "standard input is a pipe" in shell(f"cat lake/day=0/part.csv | {line}").err
    assert sscp_cli.load("t.csv").moments.n == 120
    assert "already summed" in sscp("corr", "t.csv", "--cache", "sums").err
    assert not os.path.exists("sums")
    sscp("update", "state.csv", "lake", "--cache", "sums", code=2)
