"""Tables in SAS's layouts that are mistyped, incomplete or pairwise."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import close, correlated

import sscp_cli

CORR = """_TYPE_,_NAME_,a,b
MEAN,,1,2
STD,,3,4
N,,50,50
CORR,a,1,0.5
CORR,b,0.5,1
"""


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("CORR,b,0.5,1\n", "", 'no CORR row for "b"'),
        ("CORR,b", "CORR,z", "no such column"),
        ("CORR,b", "CORR,a", "rows that repeat"),
        ("CORR,b,0.5", "CORR,b,-0.5", "mirror image"),
        ("CORR,a,1", "CORR,a,-1", "impossible"),
        ("CORR,a,1", "CORR,a,", "empty"),
        ("STD,,3", "STD,,-3", "STD row has an empty or impossible cell"),
        ("MEAN,,1", "MEAN,,", "MEAN row has an empty or impossible cell"),
        ("MEAN,,1,2", "MEAN,,1,2\nMEAN,,5,6", "more than one MEAN row"),
        ("N,,50,50", "N,,0,0", "N is 0"),
        ("N,,50,50", "N,,50,50\nSUMWGT,,0,0", "sum of weights is 0"),
    ],
)
def test_a_mistyped_table_is_refused(sscp, old, new, problem):
    Path("t.csv").write_text(CORR.replace(old, new))
    assert problem in sscp("reg", "t.csv", "-y", "b", code=1).err


def test_uneven_counts_give_the_smallest(sscp):
    Path("t.csv").write_text(CORR.replace("N,,50,50", "N,,50,40"))
    run = sscp("reg", "t.csv", "-y", "b", "--format", "json")
    assert "N differs" in run.err
    assert run.json["fit"][0]["n"] == 40
    close(run.json["coefficients"][1]["std_error"], 4 / 3 * np.sqrt(0.75 / 38))


def test_without_n_there_are_correlations_but_no_p_values(sscp):
    Path("t.csv").write_text(CORR.replace("N,,50,50\n", ""))
    run = sscp("corr", "t.csv", "--format", "json")
    (pair,) = run.json["pairs"]
    close(pair["r"], 0.5)
    assert [pair[name] for name in ("n", "p", "ci_low", "ci_high")] == [None] * 4
    assert "no N row" in run.err


def test_what_an_imported_table_lacks_is_not_made_up_when_it_is_saved():
    Path("t.csv").write_text("_TYPE_,_NAME_,a,b\nCORR,a,1,0.5\nCORR,b,0.5,1\n")
    sscp_cli.save(sscp_cli.load("t.csv"), "again.csv", type="corr")
    assert set(pd.read_csv("again.csv")["_TYPE_"]) == {"CORR"}


def test_correlations_that_no_rows_could_have_get_a_warning(sscp):
    Path("t.csv").write_text(
        "_TYPE_,_NAME_,a,b,c\nN,,50,50,50\nCORR,a,1,,\nCORR,b,.9,1,\nCORR,c,.9,-.9,1\n"
    )
    assert "not positive semidefinite" in sscp("corr", "t.csv").err


@pytest.mark.parametrize("layout", ["cov", "corr"])
def test_a_pairwise_table_is_written_only_if_every_pair_has_rows(layout):
    data = correlated(30, 2)
    data.loc[:9, "x1"] = np.nan
    sscp_cli.build(data, missing="pairwise", output="t.csv", type=layout)
    written = pd.read_csv("t.csv").query("_TYPE_ == @layout.upper()")
    close(written[data.columns], getattr(data, layout)())
    data.loc[10:, "x2"] = np.nan
    with pytest.raises(sscp_cli.DataError, match="too few rows in common"):
        sscp_cli.build(data, missing="pairwise", output="t.csv", type=layout)


@pytest.mark.parametrize(
    ("missing", "layout", "problem"),
    [("pairwise", "sscp", "no one SSCP matrix"), ("patterns", "cov", "cannot hold patterns")],
)
def test_a_layout_that_would_lose_the_missing_values_is_refused(missing, layout, problem):
    with pytest.raises(sscp_cli.DataError, match=problem):
        sscp_cli.build(correlated(9, 1), missing=missing, output="t.csv", type=layout)
    assert not Path("t.csv").exists()
