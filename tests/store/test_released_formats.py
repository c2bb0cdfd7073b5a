"""Files that a release wrote must open, whole, in every later one. Never write them again."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Lasso, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import ROOT, assert_moments, close

import sscp_cli

FOLDER = ROOT / "tests/fixtures/format-1"
ALL = pd.read_csv(FOLDER / "data.csv", dtype={"g": str})
DATA = ALL.dropna()


def scored(name):
    return sscp_cli.score(FOLDER / name, FOLDER / "data.csv").to_pandas().dropna()


@pytest.mark.parametrize("name", ["table.csv", "table.parquet"])
def test_a_table_with_everything(name, sscp):
    table = sscp_cli.load(FOLDER / name)
    assert table.extended
    assert (table.counts.missing, table.reading) == ({"z": 1}, {"na": ("-999",)})
    full = DATA.assign(**{"x^2": DATA.x**2, "c=u": DATA.c == "u", "c=v": DATA.c == "v"})
    for key, rows in full.groupby("g"):
        assert_moments(table.with_sums(table.without_folds()).groups[key,], rows, rows.w)

    # Today's build must put each row in the same fold, and know the same input.
    options = {"by": "g", "classes": "c", "terms": "x^2", "weight": "w", "folds": 2}
    today = sscp_cli.build(FOLDER / "data.csv", output="today.csv", **options)
    close(today.sums.moments.mean, table.sums.moments.mean)
    assert "twice" in sscp("merge", FOLDER / name, "today.csv", code=1).err


def test_a_pairwise_table():
    table = sscp_cli.load(FOLDER / "pairwise.csv")
    close(table.moments.correlation(), ALL[["x", "z", "y"]].corr())


@pytest.mark.parametrize("type_", ["csscp", "sscp", "cov", "corr"])
def test_the_other_layouts(type_):
    assert_moments(sscp_cli.load(FOLDER / f"{type_}.csv").moments, DATA)


@pytest.mark.parametrize("name", ["reg.csv", "reg.parquet"])
def test_a_regression(name):
    found = scored(name)
    for _, rows in DATA.groupby("g"):
        expected = (
            smf.wls("y ~ x + z + c", rows, weights=rows.w).fit().get_prediction().summary_frame()
        )
        columns = ["predicted", "ci_low", "pi_high"]
        close(found.loc[rows.index, columns], expected[["mean", "mean_ci_lower", "obs_ci_upper"]])


def test_the_other_models():
    x = DATA[["x", "z"]]
    close(scored("ridge.csv").predicted, Ridge(2).fit(x, DATA.y).predict(x))
    lasso = make_pipeline(StandardScaler(), Lasso(0.3, tol=1e-14))
    close(scored("lasso.csv").predicted, lasso.fit(x, DATA.y).predict(x))
    three = DATA[["x", "z", "y"]]
    close(
        np.abs(scored("pca.csv")),
        np.abs(PCA(2).fit_transform((three - three.mean()) / three.std())),
    )
    lda = LinearDiscriminantAnalysis(priors=[0.5, 0.5]).fit(x, DATA.g)
    assert scored("discrim.csv")["class"].tolist() == lda.predict(x).tolist()


@pytest.mark.parametrize("log", ["log.csv", "log.csv.1"])
def test_an_update_state_goes_on(log, sscp):
    """The state counted rows 0-19 in a partition, and rows 20-59 of a log in two runs."""
    header, *lines = (FOLDER / "update/rows.csv").read_text().splitlines(keepends=True)
    shutil.copy(FOLDER / "update/state.csv", ".")
    os.makedirs("in/day=1")
    files = {
        "day=1/old.csv": lines[:20],
        "early_copy.csv": lines[20:40],
        log: lines[20:75],
        "new.csv": lines[75:],
    }
    for name, rows in files.items():
        Path("in", name).write_text(header + "".join(rows))
    assert sscp("update", "state.csv", "in").err == ""
    table = sscp_cli.load("state.csv")
    clean = sscp_cli.build(FOLDER / "update/rows.csv", classes="c", folds=3)
    assert table.sums.moments.n.tolist() == clean.sums.moments.n.tolist()
    close(table.sums.moments.csscp, clean.sums.moments.csscp, 1e-13)
    assert_moments(table.moments.select(["x", "y"]), pd.read_csv(FOLDER / "update/rows.csv"))
