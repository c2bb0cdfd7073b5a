"""SAS's special data sets, formed here from their definitions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf
from support import close, correlated

import sscp_cli

DATA = correlated(40, 2)
TRUTH = smf.ols("y ~ x1 + x2", DATA).fit()
RAW = DATA.T @ DATA
VECTORS = {
    "MEAN": DATA.mean(),
    "STD": DATA.std(),
    "USTD": np.sqrt((DATA**2).mean()),
    "N": DATA.count(),
}
MATRICES = {
    "SSCP": RAW,
    "CSSCP": DATA.cov() * 39,
    "COV": DATA.cov(),
    "CORR": DATA.corr(),
    "UCOV": RAW / 40,
    "UCORR": RAW / np.sqrt(np.outer(np.diag(RAW), np.diag(RAW))),
}


def special(type_, vectors=tuple(VECTORS)):
    rows = [{"_TYPE_": name, "_NAME_": "", **VECTORS[name]} for name in vectors]
    rows += [{"_TYPE_": type_, "_NAME_": name, **row} for name, row in MATRICES[type_].iterrows()]
    return pd.DataFrame(rows)


def check_fit(path, **options):
    found = sscp_cli.reg(path, "y", **options)["coefficients"]
    close([found["estimate"], found["std_error"]], [TRUTH.params, TRUTH.bse], 1e-9)


@pytest.mark.parametrize("type_", MATRICES)
def test_each_type_serves_every_analysis(type_):
    special(type_).to_csv("t.csv", index=False)
    check_fit("t.csv")
    for analyse, table, column in [
        (sscp_cli.corr, "pairs", "p"),
        (sscp_cli.pca, "eigenvalues", "eigenvalue"),
        (lambda source: sscp_cli.ridge_trace(source, "y", lambdas=0.1), "trace", "gcv"),
        (lambda source: sscp_cli.lasso(source, "y", lambdas=0.1), "coefficients", "estimate"),
    ]:
        close(analyse("t.csv")[table][column], analyse(DATA)[table][column], 1e-8)


def test_quirks_of_old_tables():
    ones = DATA.assign(Intercep=1.0)
    lower = (ones.T @ ones).where(np.tri(4, dtype=bool))
    rows = [{"_type_": "sscp ", "_name_": name.upper(), **row} for name, row in lower.iterrows()]
    rows.append({"_type_": "n", "x1": 41, "x2": 40, "y": 45})
    pd.DataFrame(rows).to_csv("t.csv", index=False, na_rep=".")
    check_fit("t.csv")


def test_a_table_as_a_transport_file_or_a_workbook():
    # Older versions of pyreadstat refuse to write a name that starts with an underscore.
    names = special("COV").rename(columns=lambda name: name.upper().replace("_", "Q", 1))
    pyreadstat.write_xport(names, "t.xpt")
    written = Path("t.xpt").read_bytes()
    Path("t.xpt").write_bytes(written.replace(b"QTYPE_", b"_TYPE_").replace(b"QNAME_", b"_NAME_"))
    special("CORR").to_excel("t.xlsx", index=False)
    check_fit("t.xpt")
    check_fit("t.xlsx")


def test_what_a_table_lacks_is_said(sscp):
    special("COV", ["MEAN"]).to_csv("no-n.csv", index=False)
    assert "--n" in sscp("reg", "no-n.csv", "-y", "y", code=1).err
    check_fit("no-n.csv", n=40)
    sscp("pca", "no-n.csv")

    special("COV", ["N"]).to_csv("no-means.csv", index=False)
    result = sscp("reg", "no-means.csv", "-y", "y", "--format", "json")
    assert "no MEAN row" in result.err
    intercept, *slopes = (row["estimate"] for row in result.json["coefficients"])
    assert intercept is None
    close(slopes, TRUTH.params[1:])
    assert "MEAN" in sscp("merge", "no-means.csv", code=1).err

    special("CORR", ["N"]).to_csv("no-std.csv", index=False)
    assert "STD" in sscp("pca", "no-std.csv", "--cov", code=1).err
    special("SSCP", ["N"]).to_csv("no-intercept.csv", index=False)
    assert "--no-intercept" in sscp("reg", "no-intercept.csv", "-y", "y", code=1).err
    found = sscp_cli.reg("no-intercept.csv", "y", intercept=False)["coefficients"]
    close(found["estimate"], smf.ols("y ~ x1 + x2 - 1", DATA).fit().params)


def test_an_impossible_matrix_is_refused(sscp):
    Path("t.csv").write_text(
        "_TYPE_,_NAME_,a,b,c\nN,,50,50,50\nCORR,a,1,,\nCORR,b,.9,1,\nCORR,c,.9,-.9,1\n"
    )
    for command in (["reg", "-y", "c"], ["pca"], ["lasso", "-y", "c"]):
        assert "not positive semidefinite" in sscp(*command, "t.csv", code=1).err


def test_six_printed_digits_earn_a_warning(sscp):
    special("SSCP").to_csv("t.csv", index=False, float_format="%.6g")
    assert "BEST32" in sscp("reg", "t.csv", "-y", "y").err
