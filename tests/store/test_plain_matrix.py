"""Matrices as papers print them give the results of data that have exactly that matrix."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import sscp_cli

pytestmark = pytest.mark.filterwarnings("ignore:.*can be trusted")

R = np.array([[1, 0.32, 0.61], [0.32, 1, 0.45], [0.61, 0.45, 1]])
FRAME = pd.DataFrame(R, index=[*"aby"], columns=[*"aby"])
FULL = ",a,b,y\na,1,.32,.61\nb,.32,1,.45\ny,.61,.45,1\n"


def data_with(matrix, n=120):
    z = np.random.default_rng(0).normal(size=(n, len(matrix)))
    return np.linalg.qr(z - z.mean(axis=0))[0] @ np.linalg.cholesky(matrix).T * np.sqrt(n - 1)


def check(source, rows=None, y="y", **options):
    rows = data_with(R) if rows is None else rows
    truth = sm.OLS(rows[:, 2], sm.add_constant(rows[:, :2])).fit()
    result = sscp_cli.reg(source, y, n=120, **options)
    np.testing.assert_allclose(result["coefficients"]["estimate"][-2:], truth.params[1:])
    np.testing.assert_allclose(result["coefficients"]["t"][-2:], truth.tvalues[1:])
    return result


@pytest.mark.parametrize(
    "text",
    [
        FULL,
        "a,b,y\n1\n.32,1\n.61,.45,1\n",
        "a b y\na 1.00\nb .32 1.00\ny .61 .45 1.00\n",
        ";a;b;y\na;1;0,32;0,61\nb;;1;0,45\ny;;;1\n",
        "a,1,.32,.61\nb,1,.45\ny,1\n",
        "Variable,1,2,3\n1. a,-\n2. b,.32*,-\n3. y,.61**,.45**,-\n",
    ],
)
def test_layouts(sscp, text):
    Path("m.csv").write_text(text)
    assert 1.5 < check("m.csv", matrix="corr")["fit"]["digits"][0] < 2.5


@pytest.mark.parametrize(
    "text",
    [
        FULL + "Mean,1.5,2.5,3.5\nSD,2.25,1.25,4.75\n",
        ",M,SD,1,2\n1. a,1.5,2.25\n2. b,2.5,1.25,.32\n3. y,3.5,4.75,.61,.45\n",
    ],
)
def test_means_and_deviations(sscp, text):
    Path("m.csv").write_text(text)
    check("m.csv", data_with(R) * [2.25, 1.25, 4.75] + [1.5, 2.5, 3.5])


def test_frames_arrays_and_files(sscp):
    FRAME.to_parquet("m.parquet")
    check("m.parquet")
    check(FRAME)
    check(FRAME * 4)
    check(R, y="x3", matrix="corr")


def test_a_matrix_read_as_rows_and_an_idle_n_are_warned_of(sscp):
    Path("m.csv").write_text(FULL)
    assert "looks like a correlation" in sscp("corr", "m.csv").err
    Path("d.csv").write_text("a,b\n1,2\n2,5\n4,4\n")
    assert "--n is not used" in sscp("corr", "d.csv", "--n", "50").err


def test_rounding_decides_nothing_unless_the_matrix_is_singular_within_it(sscp):
    r = np.array([[1, 0.98, 0.61], [0.98, 1, 0.55], [0.61, 0.55, 1]])
    result = check(r, data_with(r), "x3", matrix="corr", select="forward")
    assert len(result["selection"]["term"]) == 2
    Path("m.csv").write_text(",a,b,s\na,1\nb,.01,1\ns,.71,.71,1\n")
    assert "singular within its rounding" in sscp("pca", "m.csv", "--n", "50").err


@pytest.mark.parametrize("type_", ["sscp", "cov", "corr"])
def test_round_sums_come_back_without_alarm(sscp, type_):
    Path("d.csv").write_text("x,y\n1.5,2\n2.5,4.5\n3,5\n4.5,9.5\n6,10.5\n")
    sscp("build", "d.csv", "--type", type_, "-o", "t.csv")
    assert "trusted" not in sscp("reg", "t.csv", "-y", "y").err


def test_reliabilities_on_the_diagonal_do_not_pass_for_variances(sscp):
    Path("m.csv").write_text(",a,b\na,.81\nb,.32,.77\n")
    assert "read as covariances" in sscp("pca", "m.csv", "--n", "50").err
    assert "1 on its diagonal" in sscp("pca", "m.csv", "--matrix", "corr", code=1).err
