"""The solver for absorbed effects, against least squares on dummy variables."""

from itertools import combinations

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from sscp_cli.core.dd import DD
from sscp_cli.core.effects import EffectSums, LevelPairs, LevelSums
from sscp_cli.core.errors import DataError
from sscp_cli.core.moments import DOUBLE_NOISE, Moments
from sscp_cli.models.absorbed import conjugate_gradients, preconditioners, schur
from sscp_cli.models.absorbed.absorption import absorb


def table(x, codes, weight=None, count=None):
    """The moments and effect sums of some rows. `weight` includes the frequencies in `count`."""
    count = np.ones(len(x)) if count is None else count
    weight = count if weight is None else weight
    names, shifted = tuple(f"x{j}" for j in range(x.shape[1])), x - x[0]
    offset = weight @ shifted / weight.sum()
    cross = (shifted - offset).T @ ((shifted - offset) * weight[:, None])
    cross = (cross + cross.T) / 2
    total, center, noise = DD(weight.sum()), DD(x[0]) + offset, DOUBLE_NOISE * np.diag(cross)
    moments = Moments(names, count.sum(), total, center, DD(cross), noise)
    columns = [count, weight, *(shifted.T * weight)]
    effects = [np.column_stack([np.bincount(code, c) for c in columns]) for code in codes]
    pairs = {}
    for a, b in combinations(range(len(codes)), 2):
        width = len(effects[b])
        keys, place = np.unique(codes[a] * width + codes[b], return_inverse=True)
        order = np.lexsort((-keys, keys // width))  # sorted by the first level only
        first, second = np.array(np.divmod(keys[order], width), dtype=np.int32)
        counts, weights = (np.bincount(place, c)[order] for c in (count, weight))
        pairs[a, b] = LevelPairs(first, second, counts, None if weight is count else weights)
    levels = tuple(LevelSums(None, sums) for sums in effects)
    return moments, EffectSums(names, x[0], weight @ shifted**2, levels, pairs)


def dummies(codes):
    return np.hstack([code[:, None] == np.unique(code) for code in codes]).astype(float)


def residuals(x, codes, weight):
    design, root = dummies(codes), np.sqrt(weight)[:, None]
    with threadpool_limits(1):  # on a busy machine, BLAS threads make a small SVD slow
        return x - design @ np.linalg.lstsq(design * root, x * root, rcond=1e-11)[0]


def demeaned(result, x, codes):
    return x - result.moments.mean - sum(s[code] for s, code in zip(result.solved, codes))


def kept_rows(codes, count):
    kept = np.ones(len(count), dtype=bool)
    while True:
        alone = kept & np.any([np.bincount(c, count * kept)[c] == 1 for c in codes], axis=0)
        if not alone.any():
            return kept
        kept &= ~alone


def drawn(*sizes):
    return lambda rng, n: [rng.integers(size, size=n) for size in sizes]


def disconnected(rng, n):
    island = rng.integers(5, size=n)
    return [island * size + rng.integers(size, size=n) for size in (4, 9)]


def nested(rng, n):
    town = rng.integers(40, size=n)
    return [rng.integers(6, size=n), town, town // 8]


def age_period_cohort(rng, n):
    age, period = drawn(12, 9)(rng, n)
    return [age, period, period - age + 11]


def chain(_, n):
    rows = np.arange(n)
    return [rows // 4, (rows + 2) // 4, rows % 3]


DESIGNS = {
    "one": drawn(150),
    "two": drawn(10, 30),
    "four": drawn(7, 60, 25, 3),
    "singletons": drawn(170, 150),
    "three with singletons": drawn(60, 90, 140),
    "constant": drawn(1, 20, 1),
    "twice": lambda rng, n: drawn(20)(rng, n) * 2,
    "disconnected": disconnected,
    "nested": nested,
    "age, period and cohort": age_period_cohort,
    "chain": chain,
}


@pytest.fixture(params=["factorising", "diagonal only", "in strips"])
def method(request, monkeypatch):
    if request.param == "in strips":
        monkeypatch.setattr(schur, "STRIP_PAIRS", 10)
    if request.param == "diagonal only":
        monkeypatch.setattr(conjugate_gradients, "factorise", lambda _: None)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("design", DESIGNS)
def test_equals_dummy_variables(design, weighted, method):
    rng, n = np.random.default_rng(1), 400
    codes = DESIGNS[design](rng, n)
    x = rng.normal(size=(n, 4)) * [1, 1e-6, 1e6, 0] + [0, 1, 0, 0]
    x[:, 3] = sum(rng.normal(size=n)[code] for code in codes)
    count = rng.choice([1.0, 2.0], n, p=[0.9, 0.1]) if weighted else np.ones(n)
    weight = count * rng.lognormal(size=n) if weighted else count
    result = absorb(*table(x, codes, weight, count))

    scale, kept = x.std(axis=0), kept_rows(codes, count)
    truth = residuals(x - x[0], codes, weight)
    error = np.abs(result.moments.csscp - truth.T @ (truth * weight[:, None]))
    assert (error <= np.sqrt(np.outer(result.moments.noise, result.moments.noise))).all()
    assert (result.moments.noise < 1e-10 * n * scale**2).all()
    assert (result.moments.csscp == result.moments.csscp.T).all()
    assert not result.moments.csscp[3].any()
    assert np.abs((demeaned(result, x, codes) - truth) / scale).max() < 1e-8
    assert not result.warnings

    assert result.moments.n == count[kept].sum() == count.sum() - sum(result.singletons)
    assert result.levels == tuple(len(set(code[kept])) for code in codes)
    assert (np.any([s[c] for s, c in zip(result.singleton, codes)], axis=0) == ~kept).all()
    mean = np.average(x[kept], axis=0, weights=weight[kept])
    assert np.abs((result.mean - mean) / scale).max() < 1e-8
    np.testing.assert_allclose(result.squares, weight[kept] @ (x[kept] - mean) ** 2, rtol=1e-9)
    # Pair counts cannot show that cohort is period less age.
    unseen = design == "age, period and cohort"
    with threadpool_limits(1):
        rank = np.linalg.matrix_rank(dummies([code[kept] for code in codes]))
    assert result.parameters == rank + unseen


def test_components_are_the_islands():
    rng = np.random.default_rng(2)
    codes = disconnected(rng, 600)
    result = absorb(*table(rng.normal(size=(600, 1)), codes))
    first, second = (labels[code] for labels, code in zip(result.component, codes))
    assert result.redundant == (0, 5)
    assert (first == second).all()
    assert len(set(zip(first, codes[0] // 4))) == len(set(first)) == 5


def test_a_singleton_of_a_third_effect_joins_no_components():
    codes = np.array([[0, 0, 1, 1, 0], [0, 0, 1, 1, 1], [0, 0, 0, 0, 1]])
    result = absorb(*table(np.arange(5.0)[:, None], list(codes)))
    assert (result.singletons, result.redundant) == ((0, 0, 1), (0, 2, 1))


def test_a_huge_mean_costs_no_digits():
    rng = np.random.default_rng(3)
    codes, x = drawn(20, 8)(rng, 300), rng.integers(100, size=(300, 2)).astype(float)
    result, truth = absorb(*table(x + 1e15, codes)), residuals(x, codes, np.ones(300))
    np.testing.assert_allclose(result.moments.csscp, truth.T @ truth, rtol=1e-12)
    np.testing.assert_allclose(demeaned(result, x + 1e15, codes), truth, atol=1e-8)


@pytest.mark.parametrize("design", ["nested", "age, period and cohort", "chain"])
def test_drift_in_long_sums_does_not_hide_an_explained_variable(design):
    codes = DESIGNS[design](np.random.default_rng(7), 200_000)
    x = sum(np.sin(code) + code / code.max() for code in codes)[:, None]
    result = absorb(*table(x, codes, np.full(len(x), 0.1)))
    assert not result.moments.csscp.any() and not result.warnings


def test_a_long_path_of_singletons_is_peeled_and_fitted():
    rows = np.append([0, 0], np.arange(4000))
    codes, x = [(rows + 1) // 2, rows // 2], np.random.default_rng(4).normal(size=(4002, 2))
    result, truth = absorb(*table(x, codes)), x[:3] - x[:3].mean(axis=0)
    assert (result.moments.n, result.levels, result.parameters) == (3, (1, 1), 1)
    np.testing.assert_allclose(result.moments.csscp, truth.T @ truth, atol=1e-7)
    np.testing.assert_allclose(result.squares, (truth**2).sum(axis=0), rtol=1e-9)
    assert np.abs(demeaned(result, x, codes)[3:]).max() < 1e-8


def test_only_singletons_is_an_error():
    rows = np.arange(9)
    with pytest.raises(DataError, match="Absorb fewer effects"):
        absorb(*table(rows[:, None] * 1.0, [(rows + 1) // 2, rows // 2]))


def long_chain(n=40_000):
    rng = np.random.default_rng(5)
    codes = chain(rng, n)
    return np.column_stack([rng.normal(size=n), 0.1 * codes[1] + np.sin(codes[0])]), codes


def test_a_long_chain_is_factorised_and_aliases_what_it_explains():
    (x, codes), shown = long_chain(), []
    moments, sums = table(x, codes)
    before = [pairs.second.copy() for pairs in sums.pairs.values()]
    result = absorb(moments, sums, shown.append)
    assert "Absorbing effects: factorising" in shown and len(shown) < 20
    assert not result.warnings and not result.moments.csscp[1].any()
    left = demeaned(result, x, codes)[:, 0]
    assert max(np.abs(np.bincount(code, left)).max() for code in codes) < 1e-7
    assert result.moments.squares[0] == pytest.approx(left @ left, rel=1e-10)
    assert all((old == pairs.second).all() for old, pairs in zip(before, sums.pairs.values()))


def test_a_tree_is_factorised_despite_its_wide_envelope(monkeypatch):
    monkeypatch.setattr(preconditioners, "MOST_ENTRIES", 30_000)
    rng, firm, shown = np.random.default_rng(6), np.arange(1, 4000), []
    codes = [np.tile(firm, 4), np.concatenate([firm, firm, firm // 2, firm // 2])]
    x = rng.normal(size=(4, len(firm)))
    result = absorb(*table(x.reshape(-1, 1), codes), shown.append)
    within_pairs = ((x[0] - x[1]) ** 2 + (x[2] - x[3]) ** 2).sum() / 2
    assert result.moments.squares[0] == pytest.approx(within_pairs, rel=1e-11)
    assert len(shown) < 15


def test_an_unfinished_solve_warns_and_owns_its_error(monkeypatch):
    x, codes = long_chain(4000)
    exact = absorb(*table(x[:, :1], codes)).moments.squares[0]
    monkeypatch.setattr(preconditioners, "MOST_ENTRIES", 10)
    monkeypatch.setattr(conjugate_gradients, "MOST_ITERATIONS", 100)
    result = absorb(*table(x[:, :1], codes))
    assert "did not converge in 100 iterations" in result.warnings[0]
    assert 0 < result.moments.squares[0] - exact < result.moments.noise[0]
