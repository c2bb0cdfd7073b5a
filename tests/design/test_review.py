"""What is said of rows that a pass lost, and of folds that it left empty."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

rng = np.random.default_rng(8)
DATA = pd.DataFrame(rng.uniform(1, 4, (40, 3)), columns=["y", "x", "w"]).assign(g=[1, 2] * 20)


@pytest.fixture
def warning(sscp):
    """The warning for a second input in which `w` is empty."""
    DATA.to_csv("a.csv", index=False)
    DATA.assign(w=None).to_csv("b.csv", index=False)
    return lambda line: sscp(*shlex.split(line), "a.csv", "b.csv", "-q").err


@pytest.mark.parametrize("flags", ["", "--by g", "--class w", "--vars y --term 'log(w)'"])
def test_patterns_are_advised_where_they_keep_the_rows(warning, flags):
    assert "--missing patterns" in warning(f"build {flags}")
    assert warning(f"build {flags} --missing patterns") == ""


@pytest.mark.parametrize(
    "line",
    [
        *(f"build {flag} w" for flag in ("--by", "--weight", "--freq", "--absorb")),
        *("build --by 'floor(w)'", "build --weight 'w*2'", "build --by w --missing patterns"),
        *("build --absorb g", "build --sandwich", "reg -y y", "pca", "corr --partial x"),
    ],
)
def test_and_nowhere_else(warning, line):
    said = warning(line)
    assert "No row of" in said
    assert "--missing" not in said


@pytest.mark.parametrize("line", ["build --by w", "reg -y y -x w", "build --term 'w*x'"])
def test_drop_is_not_advised_for_a_column_that_is_needed(warning, line):
    assert "--drop" not in warning(line)


@pytest.mark.parametrize(
    ("line", "is_advised"), [("build", True), ("build --by w", False), ("reg -y y", False)]
)
def test_the_loss_of_most_rows_names_what_keeps_them(sscp, line, is_advised):
    DATA.assign(w=DATA.w[:9]).to_csv("d.csv", index=False)
    assert ("--missing patterns" in sscp(*shlex.split(line), "d.csv").err) == is_advised


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("build --folds 40", "of the 40 folds have rows"),
        ("ridge-trace -y y --lambda 1 --cv --folds 40", "of the 40 folds have rows"),
        ("ridge-trace -y y --lambda 1 --cv --folds 15 --by g", "In 2 of 2 groups"),
        ("ridge-trace -y y --lambda 1 --cv --folds 3", ""),
        ("build --folds 3 --by x", ""),
    ],
)
def test_empty_folds_are_warned_of(sscp, line, said):
    Path("d.csv").write_text(DATA.to_csv(index=False))
    warnings = sscp(*shlex.split(line), "d.csv", "-q").err
    assert said in warnings if said else "folds have rows" not in warnings
