"""Level sums and pair counts, compiled and in NumPy, against exact sums."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy.sparse import csr_array

from sscp_cli import kernels
from sscp_cli.core.effects import LevelPairs
from sscp_cli.core.level_arithmetic import Moved, add_pairs, sums_by_level
from sscp_cli.kernels.levels import add_product, subtract_levels


@pytest.fixture(params=["compiled", "NumPy"], autouse=True)
def path(request, monkeypatch):
    if request.param == "NumPy":
        monkeypatch.setattr(kernels, "native", None)
    elif kernels.native is None:
        pytest.skip("the extension is not built")


@pytest.mark.parametrize("seed", range(4))
def test_level_sums_are_rounded_once(seed):
    rng = np.random.default_rng(seed)
    codes, shift = rng.integers(3, size=5000), np.array([0.0, 1e6])
    values = np.array([np.full(5000, 0.1), 1e6 + rng.random(5000)])
    weight = rng.random(5000) if seed % 2 else None
    freq = rng.integers(1, 5, 5000).astype(float) if seed > 1 else None
    w, f = (np.ones(5000) if part is None else part for part in (weight, freq))
    terms = [f, w, *(w * (values - shift[:, None]))]
    exact = [[math.fsum(term[codes == level]) for term in terms] for level in range(4)]
    np.testing.assert_allclose(sums_by_level(codes, 4, values, shift, weight, freq), exact, 4e-16)


@pytest.mark.parametrize("seed", range(6))
def test_pairs_are_counted_under_their_new_places(seed):
    rng, parts, counts, weights = np.random.default_rng(seed), [], Counter(), Counter()
    for size in (200, 0, 50):
        first, second = rng.integers(8, size=(2, size), dtype=np.int32)
        count = rng.integers(1, 4, size).astype(float) if seed % 2 else np.broadcast_to(1.0, size)
        pairs = LevelPairs(first, second, count, count / 4 if seed % 3 and size > 99 else None)
        parts.append(Moved(pairs, rng.permutation(12)[:8], rng.permutation(9)[:8]))
        keys = zip(parts[-1].first[first], parts[-1].second[second])
        for key, n, weight in zip(keys, count, pairs.weights):
            counts[key], weights[key] = counts[key] + n, weights[key] + weight
    total = add_pairs(parts, 12, 9)
    keys = list(zip(total.first, total.second))
    assert len(keys) == len(counts)
    assert (np.diff(total.first) >= 0).all()
    assert dict(zip(keys, total.count)) == counts
    assert dict(zip(keys, total.weights)) == weights


def test_each_row_loses_its_levels_values():
    rng = np.random.default_rng(0)
    values, table, codes = rng.random((3, 150)), rng.random((7, 3)), rng.integers(7, size=150)
    expected = [[values[j, r] - table[codes[r], j] for r in range(150)] for j in range(3)]
    subtract_levels(values, codes, table)
    assert values.tolist() == expected


@pytest.mark.parametrize("width", [1, 11, 16, 35])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_sparse_product_is_the_dense_one(width, transposed):
    rng = np.random.default_rng(width)
    matrix = rng.integers(-9, 9, (20, 13)) * (rng.random((20, 13)) < 0.2)
    left = matrix.T if transposed else matrix
    dense, out = rng.integers(9, size=(left.shape[1], width)), np.ones((len(left), width))
    add_product(out, csr_array(matrix), dense, transposed)
    assert (out == 1 + left @ dense).all()


@pytest.mark.parametrize("levels", [3, 400])
def test_several_weightings_are_summed_side_by_side(levels):
    rng = np.random.default_rng(0)
    codes, shift = rng.integers(levels, size=500), np.array([1.0, 2.0])
    values, weights = rng.integers(9, size=(2, 500)) * 1.0, rng.integers(9, size=(3, 500)) * 1.0
    rows = np.vstack([np.ones(500), values - shift[:, None]])
    terms = np.vstack([np.ones(500), *(each * rows for each in weights)])
    exact = (codes == np.arange(levels)[:, None]) @ terms.T
    assert np.array_equal(sums_by_level(codes, levels, values, shift, weights, None), exact)
