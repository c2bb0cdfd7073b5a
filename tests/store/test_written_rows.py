"""What SAS reads from a saved table, and what comes back from one that SAS wrote."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_moments, close, correlated

import sscp_cli


@pytest.mark.parametrize("columns", [2, 260])
def test_sscp_rows_are_weighted_crossproducts_about_zero(columns):
    data, weights = correlated(12, columns), np.linspace(0.5, 4, 12)
    options = {"weight": "w", "precision": "double", "type": "sscp"}
    sscp_cli.build(data.assign(w=weights), output="t.parquet", **options)
    rows = pd.read_parquet("t.parquet").query("_TYPE_ == 'SSCP'")
    values = np.column_stack([np.ones(12), data])
    close(rows[["Intercept", *data.columns]], values.T * weights @ values, atol=1e-8)


@pytest.mark.parametrize("layout", ["both", "csscp", "sscp", "cov", "corr"])
def test_every_layout_keeps_the_weights_and_a_constant(layout):
    data = correlated(20, 2).assign(w=np.linspace(0.5, 4, 20), k=3.0)
    sscp_cli.build(data, weight="w", output="t.csv", type=layout)
    moments = sscp_cli.load("t.csv").moments
    assert_moments(moments, data, data.w, 1e-9)
    assert moments.n == 20


def test_keys_that_a_spreadsheet_would_respell_come_back():
    data = correlated(20, 1).assign(g=["007", "1e3"] * 10)
    sscp_cli.build(data, by="g", output="t.csv")
    lines = Path("t.csv").read_text().splitlines(keepends=True)
    respelled = [line.replace("007,", "7,", 1) if line[:3] == "007" else line for line in lines]
    assert respelled != lines
    Path("t.csv").write_text("".join(respelled))
    with warnings.catch_warnings():
        warnings.simplefilter("error", sscp_cli.SscpWarning)
        assert_moments(sscp_cli.load("t.csv").groups["007",], data[::2])


def test_whole_numbers_in_an_imported_table_are_exact(sscp):
    data = pd.DataFrame({"Intercept": 1, "x": [1, 2, 3, 4, 5], "y": [2, 1, 4, 3, 7]})
    rows = (data.T @ data).rename_axis("_NAME_").reset_index()
    rows.insert(0, "_TYPE_", "SSCP")
    rows.to_csv("t.csv", index=False)
    run = sscp("reg", "t.csv", "-y", "y", "--n", 5, "--format", "json")
    close([row["estimate"] for row in run.json["coefficients"]], [-0.2, 1.2])
    assert "Warning" not in run.err


def test_a_changed_sign_does_not_pass_for_rounding(sscp):
    sscp_cli.build(correlated(20, 2), output="t.csv")
    rows = [line.split(",") for line in Path("t.csv").read_text().splitlines()]
    means = next(row for row in rows if row[0] == "MEAN")
    means[-1] = repr(-float(means[-1]))
    Path("t.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    assert "fails its checksum" in sscp("corr", "t.csv").err


def test_blanks_around_a_key_are_padding_only_in_an_imported_table():
    data = correlated(20, 1).assign(g=["a", " a"] * 10)
    sscp_cli.build(data, by="g", output="ours.parquet")
    assert set(sscp_cli.load("ours.parquet").groups) == {("a",), (" a",)}
    padded = {"g": ["a  ", "a"], "_TYPE_": ["N", "COV"], "_NAME_": ["", "y"], "y": [9, 2.5]}
    pd.DataFrame(padded).to_parquet("theirs.parquet")
    assert list(sscp_cli.load("theirs.parquet").groups) == [("a",)]
