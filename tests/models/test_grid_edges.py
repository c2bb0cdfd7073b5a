"""The warning of a best lambda at the edge of its grid."""

import numpy as np
import pandas as pd
import pytest
from support import correlated

import sscp_cli
from sscp_cli import lasso, ridge_trace

rng = np.random.default_rng(2)
DATA = pd.DataFrame(rng.normal(size=(200, 4)), columns=["a", "b", "c", "noise"])
DATA["y"] = DATA.a + DATA.b + DATA.c + DATA.noise
DATA["sharp"] = 1e4 * DATA.a + DATA.b + DATA.noise / 10
TABLE = sscp_cli.build(DATA)


@pytest.mark.parametrize(
    ("analysis", "y", "lambdas", "end"),
    [
        (ridge_trace, "y", "5,1,10", "smallest"),
        (ridge_trace, "y", "0,1e-7,1e-6", "largest"),
        (ridge_trace, "y", "1e-7,0.005,10", None),
        (ridge_trace, "y", "0,5,10", None),
        (ridge_trace, "y", "5", None),
        (ridge_trace, "noise", None, None),
        (lasso, "y", "0.3,0.5", "smallest"),
        (lasso, "noise", "0,5", None),
        (lasso, "noise", None, None),
        (lasso, "y", None, None),
        (lasso, "sharp", None, "smallest"),
    ],
)
def test_an_edge(analysis, y, lambdas, end, recwarn):
    analysis(TABLE, y, "a,b,c", lambdas=lambdas)
    found = [str(own.message) for own in recwarn]
    assert [f"the {end} of the grid" in text for text in found] == ([True] if end else [])


def test_the_default_ridge_grid_has_zero_only_if_least_squares_has_one_solution(recwarn):
    rows = correlated(12, 12)
    assert min(sscp_cli.ridge_trace(rows, y="y")["trace"]["lambda"]) > 0
    assert not recwarn
    assert min(sscp_cli.ridge_trace(rows.drop(columns="x1"), y="y")["trace"]["lambda"]) == 0
