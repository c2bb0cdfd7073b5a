"""NumPy's .npy files."""

from pathlib import Path

import numpy as np
import pytest

import sscp_cli

X = np.random.default_rng(0).integers(0, 9, (50, 4))


def check(table, rows=X):
    np.testing.assert_allclose(table.sums.moments.cross.hi[0], (len(rows) - 1) * np.cov(rows.T))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f4", ">f8", ">i2", "u1", "f2", "g"])
def test_either_order_and_byte_order(order, dtype):
    np.save("d.npy", np.array(X, dtype, order=order))
    check(sscp_cli.build("d.npy", block_rows=3))
    check(sscp_cli.build("d.npy", nrows=20, vars="f4,f2"), X[:20, [3, 1]])


def test_names_filters_and_groups():
    np.save("d.npy", X)
    table = sscp_cli.build("d.npy", names="a,b,c,g", by="g", where="g == 3")
    assert list(table.groups) == [("3",)]
    check(table, X[X[:, 3] == 3, :3])


def test_from_a_pipe(shell):
    np.save("d.npy", np.asfortranarray(X))
    shell("gzip < d.npy | sscp build - -o t.csv")
    check(sscp_cli.load("t.csv"))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (X.astype(object), "pickled array"),
        (X.astype(complex), "not an array of real numbers"),
        (X.ravel(), r"shape \(200,\)"),
    ],
)
def test_other_arrays_are_refused(array, message):
    np.save("d.npy", array)
    with pytest.raises(sscp_cli.DataError, match=message):
        sscp_cli.build("d.npy")


def test_damage():
    np.save("d.npy", X)
    whole = Path("d.npy").read_bytes()
    for data, message in ((whole[:-1], "last row"), (whole * 2, "several"), (whole[:40], "header")):
        Path("d.npy").write_bytes(data)
        with pytest.raises(sscp_cli.DataError, match=message):
            sscp_cli.build("d.npy")
