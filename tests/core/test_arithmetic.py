from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from support import assert_moments, correlated

import sscp_cli
from sscp_cli.core import products
from sscp_cli.core.dd import DD

exact = np.frompyfunc(Fraction, 1, 1)


def value(dd):
    return exact(dd.hi) + exact(dd.low)


def random_dd(rng, *shape):
    high = rng.normal(size=shape) * 10.0 ** rng.integers(-3, 3, shape)
    return DD(high) + high * rng.normal(size=shape) * 1e-17


@pytest.mark.parametrize("seed", range(3))
def test_double_double_against_fractions(seed):
    rng = np.random.default_rng(seed)
    a, b = random_dd(rng, 6, 6), random_dd(rng, 6, 6)
    x, y = value(a), value(b)
    assert (abs(value(a + b) - (x + y)) < 1e-31 * (abs(x) + abs(y))).all()
    assert (abs(value(a * b) / (x * y) - 1) < 1e-30).all()
    assert (abs(value(a / b) / (x / y) - 1) < 1e-30).all()
    assert (abs(value((a * a).sqrt()) / abs(x) - 1) < 1e-30).all()
    assert (abs(value(a @ b) - x @ y) < 1e-30 * abs(x).max() * abs(y).max()).all()


HARD_COLUMNS = {
    "huge mean": lambda z: 1e9 + z,
    "drift": lambda z: 1e6 * np.arange(len(z)) + z,
    "sorted": np.sort,
    "outlier first": lambda z: np.append(1e12, z[1:]),
    "tiny": lambda z: z * 1e-150,
    "vast": lambda z: z * 1e150,
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 3e-15), ("extended", 1e-22)])
def test_hard_columns_lose_nothing_and_noise_bounds_the_error(precision, tolerance, weighted):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({name: make(rng.normal(size=300)) for name, make in HARD_COLUMNS.items()})
    weights = rng.uniform(0.1, 5, 300) if weighted else np.ones(300)
    options = {"weight": "w"} if weighted else {"drop": "w"}
    moments = sscp_cli.build(
        data.assign(w=weights), precision=precision, block_rows=37, **options
    ).moments
    x, w = exact(data.to_numpy()), exact(weights)
    centred = x - w @ x / w.sum()
    error = np.abs((value(moments.cross) - (centred.T * w) @ centred).astype(float))
    size, blur = np.sqrt(moments.squares), np.sqrt(moments.noise)
    assert (error / size / size[:, None] <= tolerance).all()
    assert (error <= blur * blur[:, None]).all()


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("constant", [0.1, 1e9 + 0.1, -3e-7, 0.0])
def test_a_constant_has_exactly_no_variance(precision, constant):
    data = correlated(1000, 2).assign(
        c=constant, w=np.linspace(0.1, 3, 1000), g=np.arange(1000) % 7
    )
    moments = sscp_cli.build(data, precision=precision, weight="w", by="g", block_rows=99).moments
    j = moments.names.index("c")
    assert moments.mean[j] == constant
    assert not moments.csscp[j].any()


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize(("scale", "word"), [(1e170, "large"), (1e-170, "small")])
def test_squares_outside_float64_are_refused_by_name(precision, scale, word):
    data = correlated(50, 2)
    with pytest.raises(sscp_cli.DataError, match=f'"x2" are too {word}'):
        sscp_cli.build(data.assign(x2=data.x2 * scale), precision=precision)


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_moments_add_subtract_and_select(precision):
    data = correlated(500, 4)
    a, b, both = (
        sscp_cli.build(d, precision=precision).moments for d in (data[:200], data[200:], data)
    )
    assert_moments(a + b.select(b.names[::-1]), data)
    assert_moments(both - a, data[200:])
    assert_moments(both.select(["y", "x2"]), data)
    assert ((both - a).noise > b.noise).all()


@pytest.mark.parametrize("width", [1, 2, 13, 25])
def test_tiles_equal_one_product(width):
    a, b = np.random.default_rng(width).normal(size=(2, 2, width, 2345))
    square = products._by_tiles(a, a)
    assert np.array_equal(square, square.swapaxes(1, 2))
    np.testing.assert_allclose(square, a @ a.swapaxes(1, 2), atol=1e-10)
    np.testing.assert_allclose(products._by_tiles(a, b), a @ b.swapaxes(1, 2), atol=1e-10)


@pytest.mark.parametrize("precision", ["double", "extended"])
def test_full_sized_blocks_against_exact_integers(precision):
    rng = np.random.default_rng(0)
    x = rng.integers(-(2**50), 2**50, (100_000, 3)) >> np.array([0, 20, 45])
    x[:, 1] = np.sort(x[:, 1]) + 2**52
    moments = sscp_cli.build(x.astype(float), precision=precision).moments
    x = x.astype(object)
    truth = x.T @ x - np.outer(x.sum(axis=0), x.sum(axis=0)) * Fraction(1, len(x))
    error, blur = np.abs((value(moments.cross) - truth).astype(float)), np.sqrt(moments.noise)
    assert (error <= blur * blur[:, None]).all()
    assert not moments.imprecise_names(18 if precision == "extended" else 14)
