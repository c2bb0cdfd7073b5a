"""On raw data, rows without a cluster are dropped and counted."""

import numpy as np
import pandas as pd
import pytest
from support import close

import sscp_cli

rng = np.random.default_rng(8)
DATA = pd.DataFrame(rng.uniform(1, 3, (90, 4)), columns=["y", "x", "z", "w"])
DATA["g"], DATA["firm"] = rng.integers(0, 3, 90), rng.integers(0, 16, 90).astype(float)
DATA.loc[::9, "firm"] = np.nan
COMPLETE = DATA.dropna()


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"x": None},
        {"cluster": "firm*g"},
        {"cluster": "floor(firm/2)", "weight": "w"},
        {"cluster": "pair", "terms": "pair := floor(firm/2)"},
        {"cluster": "pair", "terms": "pair := floor(firm/2)", "x": "x,pair"},
        {"x": "x,firm", "precision": "extended"},
        {"missing": "patterns"},
        {"by": "g", "cluster_type": "cr2"},
        {"absorb": "g"},
        {"y": None, "x": None, "formula": ["y ~ x", "y ~ center(x)*z"]},
    ],
    ids=str,
)
def test_the_fit_is_that_of_the_other_rows(how):
    asked = {"y": "y", "x": "x,z", "cluster": "firm"} | how
    found, truth = (sscp_cli.reg(data, **asked)["coefficients"] for data in (DATA, COMPLETE))
    close([found["estimate"], found["std_error"]], [truth["estimate"], truth["std_error"]])


def test_they_are_counted(sscp):
    DATA.to_csv("data.csv", index=False)
    said = sscp("reg", "data.csv", "-y", "y", "-x", "x", "--cluster", "firm").err
    assert "10 of 90" in said
    assert "firm" in said


def test_clusters_do_not_move_rows_between_folds():
    found = sscp_cli.reg(DATA, "y", "x", cluster="firm", cv=True)["fit"]
    close(found["cv_mse"], sscp_cli.reg(COMPLETE, "y", "x", cv=True)["fit"]["cv_mse"])
