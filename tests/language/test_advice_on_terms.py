"""Typos, SAS's ranges and lme4's random effects get a message that is true of what was typed."""

import shlex

import numpy as np
import pandas as pd
import pytest

from sscp_cli.language.names import Finder

rng = np.random.default_rng(2)
DATA = pd.DataFrame(rng.integers(1, 6, (60, 7)), columns=["y", "q1", "q2", "q3", "a", "b", "c"])


@pytest.fixture
def said(sscp):
    DATA.to_csv("d.csv", index=False)
    sscp("build", "d.csv", "-o", "t.csv")
    return lambda line, code=0: sscp(*shlex.split(line), code=code).err


@pytest.mark.parametrize(
    "line",
    [
        *(f"{command} --vars" for command in ("corr", "pca", "factor", "cancorr --with y")),
        *("corr --with", "corr --partial", "cancorr --with", "cancorr --with y --partial"),
        *("reg -y", "reg -y y -x", "reg -y y --include", "reg -y y --instruments a --endog"),
        *("reg -y y -x b --endog a --instruments", "lasso -y y -x", "lasso -y y --include"),
        "ridge-trace -y y -x",
    ],
)
@pytest.mark.parametrize("source", ["d.csv", "t.csv"])
def test_a_mistyped_variable_is_blamed_on_its_flag(said, line, source):
    assert said(f"{line} q1,qq2 {source}", 2).startswith(f"Error: {line.split()[-1]}: ")


@pytest.mark.parametrize(
    "line",
    [
        *(f"build {flag}" for flag in ("--vars", "--drop", "--by", "--class", "--absorb")),
        *(f"corr {flag}" for flag in ("--weight", "--freq", "--term", "--window 2 --rolling")),
        *("discrim --by c -x", "discrim --by c --vars", "reg -y y --cluster"),
    ],
)
def test_a_mistyped_column_is_blamed_on_its_flag(said, line):
    assert said(f"{line} qq2 d.csv", 2).startswith(f"Error: {line.split()[-1]}: ")


def test_a_mistyped_key_of_a_table_gets_a_hint(said):
    said("build d.csv --by 'level := a' -o k.csv")
    assert 'Did you mean "level"?' in said("corr k.csv --by levle", 2)


@pytest.mark.parametrize(
    "line",
    [
        *(
            "build -o u.csv --vars",
            "corr --vars",
            "corr --vars y --with",
            "corr --vars y,b --partial",
        ),
        *("reg -x b -y", "reg -y y -x", "reg -y y -x b --absorb", "reg -y y -x b --cluster"),
        *("corr --vars y,b --by", "build -o u.csv --class"),
    ],
)
@pytest.mark.parametrize(("typed", "meant"), [("q1-q3", "q1..q3"), ("q2--a", "q2..a")])
def test_a_range_of_sas_is_warned_of_in_every_list(said, line, typed, meant):
    assert f"write {line.split()[-1]} {meant} instead" in said(f"{line} {typed} d.csv")


@pytest.mark.parametrize("source", ["d.csv", "t.csv"])
def test_the_range_keeps_its_meaning(sscp, said, source):
    found = sscp("reg", source, "-y", "y", "-x", "q1-q3", "--format", "json")
    slope = np.polyfit(DATA.q1 - DATA.q3, DATA.y, 1)[0]
    assert found.json["coefficients"][1]["estimate"] == pytest.approx(slope)
    assert found.err.startswith("Warning")


@pytest.mark.parametrize("term", ["q3-q1", "a-b", "q1 - q3", "I(q1-q3)", "q1-3", "d := q1-q3"])
def test_other_differences_pass_in_silence(said, term):
    assert said(f"reg d.csv -y y -x '{term}'") == ""


def test_a_name_with_a_dash_is_no_range():
    finder = Finder(["q1", "q2", "q1-q2", "t-1", "t-2", "t-3"])
    assert [*map(finder.sas_range, ["q1-q2", "t-1-t-3"])] == [None, "t-1..t-3"]


@pytest.mark.parametrize(
    ("typed", "fixed"),
    [
        ("y ~ q1 + (1|a)", "y ~ q1 | a"),
        ("y ~ (1 | a)", "y ~ 1 | a"),
        ("y ~ (q1 || a) + q1*log(q2)", "y ~ q1*log(q2) | a"),
        ("y ~ 0 + q1 + (0 + q1 | a) + (1 | b)", "y ~ q1 | a + b"),
        ("y ~ q1 + (1 | a/b) - 1", "y ~ q1 | a*b"),
        ("y ~ q1 + (1 | p | a:b) | c", "y ~ q1 | a*b + c"),
        ("y ~ q1 + ar1(q1 + 0 | a) | q2 ~ q3", "y ~ q1 | a | q2 ~ q3"),
    ],
)
def test_random_effects_are_refused_for_what_they_are(said, typed, fixed):
    error = said(f"reg d.csv -f '{typed}'", 2)
    assert "random effects are not supported" in error
    assert f"use -f '{fixed}'\n" in error


@pytest.mark.parametrize("typed", ["y ~ (a > 1 | b > 1)", "y ~ I(a | b) + (q1", "y ~ (a |"])
def test_other_faults_near_a_bar_are_no_random_effects(said, typed):
    assert "random" not in said(f"reg d.csv -f '{typed}'", 2)


def test_a_bar_in_a_list_still_means_or(said):
    assert "random" not in said("reg d.csv -y y -x '(a > 2 | b > 2)'")
