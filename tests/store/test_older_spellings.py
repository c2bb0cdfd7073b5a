"""Releases kept a midnight in CSV as written. What they saved must not gain a second level."""

import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from support import ROOT, close

import sscp_cli

FIRST, SECOND = ROOT / "tests/fixtures/format-1", ROOT / "tests/fixtures/format-2"
DATA = SECOND / "midnight.csv"
ROWS = pd.read_csv(DATA)
MORE = ROWS.assign(y=ROWS.y**2, day=ROWS.day.str[:10])
BOTH = pd.concat([ROWS.assign(day=MORE.day), MORE], ignore_index=True)
# Each table, how it was built, its analysis, and the same in statsmodels.
TABLES = {
    "by": (FIRST / "midnight-by.csv", {"by": "day", "folds": 2}, "y ~ x", "y ~ 0 + day + day:x"),
    "class": (
        FIRST / "midnight-class.csv",
        {"classes": "day", "terms": "day*x"},
        "y ~ x + day",
        "y ~ x + day",
    ),
    "absorbed": (
        SECOND / "midnight-absorbed.csv",
        {"absorb": "day*shop"},
        "y ~ x | day^shop",
        "y ~ x + day:shop",
    ),
}


def assert_slopes(table, kind, rows):
    *_, ours, theirs = TABLES[kind]
    found = pd.DataFrame(sscp_cli.reg(table, formula=ours)["coefficients"].columns)
    expected = smf.ols(theirs, rows).fit().params.filter(regex="x$")
    close(found[found.term == "x"].estimate, expected)


@pytest.mark.parametrize("kind", TABLES)
def test_update(kind):
    shutil.copy(TABLES[kind][0], "state.csv")
    MORE.to_csv("more.csv", index=False)
    assert_slopes(sscp_cli.update("state.csv", "more.csv"), kind, BOTH)


@pytest.mark.parametrize("kind", TABLES)
def test_merge_in_either_order_and_subtract(kind):
    old, options, *_ = TABLES[kind]
    MORE.to_csv("more.csv", index=False)
    new = sscp_cli.build("more.csv", vars="y,x", **options)
    for tables in ([old, new], [new, old]):
        total = sscp_cli.merge(tables)
        assert_slopes(total, kind, BOTH)
        assert_slopes(sscp_cli.subtract(total, old), kind, MORE)
        assert_slopes(sscp_cli.subtract(total, new), kind, ROWS)


def test_folds_that_were_dealt_by_another_spelling_are_given_up():
    part = sscp_cli.build(ROWS[:6], vars="y,x", by="day", folds=2)
    with pytest.warns(sscp_cli.SscpWarning, match="spell a level differently"):
        left = sscp_cli.subtract(TABLES["by"][0], part, force=True)
    assert not left.recipe.folds
    assert_slopes(left, "by", ROWS[6:])


@pytest.mark.parametrize("kind", TABLES)
def test_a_second_pass(kind):
    old, options, formula, _ = TABLES[kind]
    new = sscp_cli.build(DATA, vars="y,x", **options)
    results = (sscp_cli.reg(t, formula=formula, robust="hc1", data=DATA) for t in (old, new))
    close(*(result["coefficients"].columns["std_error"] for result in results))


@pytest.mark.parametrize(("folder", "kind"), [(FIRST, "class"), (SECOND, "absorbed")])
def test_score(folder, kind):
    expected = smf.ols(TABLES[kind][3], ROWS).fit().fittedvalues
    for data in (DATA, MORE):
        close(sscp_cli.score(folder / "midnight-model.csv", data)["predicted"], expected, 1e-7)


def test_a_table_that_has_both_spellings_says_so():
    shutil.copy(FIRST / "midnight-split.csv", "state.csv")
    MORE.to_csv("more.csv", index=False)
    with pytest.warns(sscp_cli.SscpWarning, match="two levels for one value"):
        sscp_cli.update("state.csv", "more.csv")


def test_text_that_may_be_a_number_is_kept_apart_with_a_warning():
    tables = [sscp_cli.build({"y": [1.0, 2], "v": [v, v]}, by="v") for v in ("2.0", 2.0)]
    with pytest.warns(sscp_cli.SscpWarning, match="in two ways"):
        assert len(sscp_cli.merge(tables).groups) == 2


def test_durations_do_not_silently_meet_a_table_without_their_unit():
    ticks = pd.DataFrame({"y": [1.0, 2, 4], "wait": [1e9, 2e9, 3e9]})
    timed = ticks.assign(wait=pd.to_timedelta(ticks.wait))
    timed.to_parquet("timed.parquet")
    old = sscp_cli.build(ticks, output="old.csv")
    new = sscp_cli.build(timed, vars="y,wait", output="new.csv")
    for meeting in (
        lambda: sscp_cli.merge([old, new]),
        lambda: sscp_cli.score(sscp_cli.reg(old, y="y"), timed),
        lambda: sscp_cli.update("old.csv", "timed.parquet"),
    ):
        with pytest.warns(sscp_cli.SscpWarning, match='no unit for "wait"'):
            meeting()
    assert "sscp-table/3" in Path("new.csv").read_text()
    with warnings.catch_warnings(action="error"):
        sscp_cli.update("new.csv", "timed.parquet")


def test_a_partition_value_takes_the_saved_spelling():
    Path("data/v=2.0").mkdir(parents=True)
    Path("data/v=2.0/a.csv").write_text("y\n5\n6\n")
    assert list(sscp_cli.build("data", by="v", where="v == '2.0'").groups) == [("2",)]
    sscp_cli.build({"y": [1.0], "v": ["2.0"]}, by="v", output="state.csv")
    assert list(sscp_cli.update("state.csv", "data").groups) == [("2.0",)]
