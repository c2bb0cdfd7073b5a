"""Which rows --where keeps, when its value is a number and not a test."""

import numpy as np
import pytest
from support import assert_moments, correlated

import sscp_cli

DATA = correlated(60, 1).assign(k=[-2.0, -1e-300, 0.0, -0.0, 0.5, np.nan] * 10)
NONZERO = DATA.k.notna() & (DATA.k != 0)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("k", NONZERO),
        ("-k", NONZERO),
        ("k and true", NONZERO),
        ("k or false", NONZERO),
        ("if(k, 1, 0)", NONZERO),
        ("not k", DATA.k == 0),
    ],
)
def test_any_number_but_zero_is_true(where, kept):
    table = sscp_cli.build(DATA, vars="x1,y", where=where)
    assert_moments(table.moments, DATA[kept])
    assert (table.counts.read, table.counts.filtered) == (60, 60 - kept.sum())
