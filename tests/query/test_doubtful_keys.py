"""Keys that can be taken in two ways: the way that is taken comes with a warning."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import sscp_cli


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("rows.csv", ["1", "2", "3", "9x"]),
        ("rows.csv", [f"{i}a" for i in range(14)]),
        ("rows.parquet", ["1", "2", "3", "other"]),
    ],
)
def test_it_is_fitted_as_a_class_with_a_warning(name, levels):
    x, y = np.random.default_rng(0).normal(size=(2, 70))
    rows = pd.DataFrame({"k": np.resize(levels, 70), "x": x, "y": y})
    rows.to_csv("rows.csv", index=False)
    rows.to_parquet("rows.parquet")
    table = sscp_cli.build(name, by="k")
    with pytest.warns(sscp_cli.SscpWarning, match='"k" is taken as a class'):
        found = sscp_cli.reg(table, formula="y ~ x + k", pool=True)["coefficients"]
    assert found["estimate"][1] == pytest.approx(smf.ols("y ~ x + C(k)", rows).fit().params["x"])
    said = sscp_cli.reg(table, formula="y ~ x + factor(k)", pool=True)["coefficients"]
    assert said["estimate"] == found["estimate"]


def test_a_bare_window_over_months_with_gaps_is_a_warning():
    rows = {"quarter": np.repeat(["2024-01", "2024-04", "2024-07"], 4), "x": np.arange(12) ** 2}
    with pytest.warns(sscp_cli.SscpWarning, match="--window '2 values'"):
        sscp_cli.info(rows, rolling="quarter", window=2)
    assert sscp_cli.info(rows, rolling="quarter", window="2 values")["variables"]["n"] == [8, 8]
