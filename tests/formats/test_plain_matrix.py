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
        ",a,b,y\ny,.61,.45,1\na,1,.32,.61\nb,.32,1,.45\n",
        ",a,b,y\nB,.32,1,.45\nA,1,.32,.61\nY,.61,.45,1\n",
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


def test_covariances_with_their_rows_in_another_order():
    rows = data_with(R) * [2.25, 1.25, 4.75]
    pd.DataFrame(rows, columns=[*"aby"]).cov().loc[[*"bya"]].to_csv("m.csv")
    check("m.csv", rows)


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


def matrix_of(text, **options):
    Path("m.csv").write_text(text)
    table = sscp_cli.corr("m.csv", n=120, cov=True, **options)["matrix"]
    return np.array([table[name] for name in table["variable"]])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (',a,b\na,"1,200"\nb,150.5,"2,500,000"\n', {}),
        ("a\tb\n1,200.0\n150.5\t2,500,000.0\n", {"delimiter": "\t"}),
        (";a;b\na;1.200\nb;150,5;2.500.000\n", {}),
    ],
)
def test_thousands_are_not_decimals(sscp, text, options):
    found = matrix_of(text, matrix="cov", **options)
    np.testing.assert_allclose(found, [[1200, 150.5], [150.5, 2.5e6]])


def test_a_comma_that_may_be_either_needs_decimal(sscp):
    text = ";a;b\na;4,000\nb;1,200;9,000\n"
    with pytest.raises(sscp_cli.DataError, match="--decimal"):
        matrix_of(text)
    np.testing.assert_allclose(matrix_of(text, decimal=","), [[4, 1.2], [1.2, 9]])
    np.testing.assert_allclose(matrix_of(text, decimal="."), [[4000, 1200], [1200, 9000]])


@pytest.mark.parametrize("text", [",a,b\nb,.32\ny,.61,.45\n", ",b,y\na,.32,.61\nb,,.45\n"])
def test_triangles_without_their_empty_row_and_column(sscp, text):
    Path("m.csv").write_text(text)
    check("m.csv", matrix="corr")


@pytest.mark.parametrize(
    ("text", "code", "message"),
    [
        (",a,b\na,1,.1\nb,.4,1\n", 0, "the lower triangle is used"),
        (",a,b\na,1,.35\nb,.32,1\n", 0, "the lower triangle is used"),
        (",a,b\na,1,.75\nb,.32,1\n", 1, "keep one"),
        (",a,b\na,1.25\nb,150.5,900.5\n", 0, "not positive semidefinite"),
        (",a,b\na,4\nb,1.2,9\nSD,5,6\n", 0, "deviations are not used"),
        (",a,b\na,1\nb,.32,1\nM,1,2\nMean,3,4\n", 1, "more than one"),
        (",SD,SD,a,b\na,1,2,1\nb,3,4,.32,1\n", 1, "more than one"),
        (";a;b\na;4.5\nb;1,2;9\n", 1, "both a point and a comma"),
    ],
)
def test_contradictions_are_not_settled_in_silence(sscp, text, code, message):
    Path("m.csv").write_text(text)
    assert message in sscp("corr", "m.csv", "--n", "50", code=code).err


@pytest.mark.parametrize(
    "option",
    [
        *("--weight a", "--freq a", "--by a", "--folds 3", "--class a", "--absorb a"),
        *("--where a>0", "--missing pairwise", "--nrows 2", "--skip-after-header 1", "--no-header"),
    ],
)
def test_options_for_rows_are_refused(sscp, option):
    Path("m.csv").write_text(FULL)
    refused = sscp("corr", "m.csv", "--matrix", "corr", *option.split(), code=2)
    assert option.split()[0].removeprefix("--no") in refused.err


def test_na_marks_empty_cells(sscp):
    Path("m.csv").write_text(",a,b,y\na,x,x,x\nb,.32,x,x\ny,.61,.45,x\n")
    check("m.csv", matrix="corr", na=["x"])


def test_a_table_is_no_plain_matrix(sscp):
    table = sscp_cli.build(pd.DataFrame(data_with(R), columns=[*"aby"]), output="t.csv")
    for source in (table, "t.csv"):
        with pytest.raises(sscp_cli.UsageError, match="Leave out --matrix"):
            sscp_cli.corr(source, matrix="cov")


def test_no_header_is_accepted_where_it_is_true(sscp):
    Path("m.csv").write_text("1\n.32,1\n.61,.45,1\n")
    check("m.csv", matrix="corr", header=False, names=[*"aby"])
