"""Pairwise moments against each pair's own rows, across the tiles in which they are made."""

import numpy as np
import pytest

import sscp_cli
from sscp_cli.core import pair_products

pytestmark = pytest.mark.filterwarnings("ignore::sscp_cli.SscpWarning")
NAMES = [f"x{j}" for j in range(7)]


def gappy(rows):
    """Whole numbers, with one variable that is rare and one that is constant."""
    rng = np.random.default_rng(0)
    x = rng.integers(-50, 50, (rows, 7)) * 1.0
    x[:, 5] = 3.0
    x[rng.random(x.shape) < 0.2] = np.nan
    x[:1, 6], x[40:, 6] = np.nan, np.nan
    return x, rng.integers(1, 5, rows) * 1.0


def build(x, w, mean=0.0, **options):
    data = dict(zip(NAMES, x.T + mean)) | {"w": w}
    return sscp_cli.build(data, vars=NAMES, missing="pairwise", **options)


def check(moments, x, w, counts, mean=0.0):
    means, squares, r = moments.mean, moments.csscp, moments.correlation()
    for i, j in np.ndindex(7, 7):
        rows = ~np.isnan(x[:, [i, j]]).any(axis=1)
        both = x[rows][:, [i, j]]
        center = np.average(both, 0, w[rows])
        cross = (both - center).T * w[rows] @ (both - center)
        assert (moments.n[i, j], moments.weight[i, j]) == (counts[rows].sum(), w[rows].sum())
        np.testing.assert_allclose(means[i, j], center + mean, 1e-13, 1e-12)
        np.testing.assert_allclose(squares[i, j], cross, 1e-11, 1e-7)
        expected = np.nan if 5 in (i, j) else cross[0, 1] / np.sqrt(cross[0, 0] * cross[1, 1])
        np.testing.assert_allclose(r[i, j], expected, atol=1e-12)


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("role", [None, "weight", "freq"])
@pytest.mark.parametrize(("rows", "tile"), [(100, 3), (5000, 256)])
def test_each_pair_has_its_own_rows_even_with_large_means(rows, tile, role, precision, monkeypatch):
    monkeypatch.setattr(pair_products, "_TILE", tile)
    x, w = gappy(rows)
    table = build(x, w, 1e12, precision=precision, **({role: "w"} if role else {}))
    ones = np.ones(rows)
    check(table.moments, x, w if role else ones, w if role == "freq" else ones, 1e12)


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_sums_and_differences_are_made_in_runs(precision, monkeypatch):
    monkeypatch.setattr("sscp_cli.core.moments.RUN_CELLS", 50)
    x, w = gappy(200)
    first, second = (
        build(x[rows], w[rows], weight="w", precision=precision)
        for rows in (slice(25), slice(25, None))
    )
    check((first + second).moments, x, w, np.ones(200))
    check((first + second - first).moments, x[25:], w[25:], np.ones(175))


def far_pair(distance):
    """Where `a` is present, `b` is far from most of its values. Also their correlation."""
    a, b = np.random.default_rng(0).integers(-(2**16), 2**16, (2, 400)) / 2**16
    b += a
    r = np.corrcoef(a[300:], b[300:])[0, 1]
    a[:300], b[300:] = np.nan, b[300:] + distance
    return {"a": a, "b": b}, r


@pytest.mark.parametrize("distance", [1e6, 1e8, 1e10])
def test_a_pair_far_from_the_other_rows_keeps_its_digits(distance):
    data, r = far_pair(distance)
    table = sscp_cli.build(data, missing="pairwise", precision="double")
    assert table.moments.correlation()[0, 1] == pytest.approx(r, abs=1e-9)
    assert not table.extended


def test_constants_among_whole_numbers_need_no_second_try(monkeypatch):
    monkeypatch.delattr(pair_products._GappyRows, "exact")
    data = {"a": [1, 1, 1, 5, 5], "b": [np.nan, np.nan, np.nan, 2, 3]}
    table = sscp_cli.build(data, missing="pairwise", precision="double")
    assert np.isnan(table.moments.correlation()[0, 1])


def test_digits_lost_in_a_subtraction_are_a_warning():
    kept, taken = {"a": [1, 2, 4.0], "b": [3, 1, 7.0]}, {"a": [1e6, -1e6, 3], "b": [1, 2, 2.5]}
    kept, taken = (sscp_cli.build(d, missing="pairwise", precision="double") for d in (kept, taken))
    with pytest.warns(sscp_cli.SscpWarning, match="can be trusted"):
        sscp_cli.corr(kept + taken - taken)
