"""The kernels that sum rows, add moments and hash rows, against NumPy and exact fractions."""

from dataclasses import replace
from fractions import Fraction
from operator import add

import numpy as np
import pyarrow as pa
import pytest
from twins import DTYPES, TOLERANCE, assert_same_sums, typed_values, with_nulls

from sscp_cli.core import accumulate
from sscp_cli.core.accumulate import RowRoles, Stored, filled_groups, sum_by_kernel, summarise
from sscp_cli.core.block import Block, Sparse
from sscp_cli.core.dd import DD
from sscp_cli.core.keys import Keys
from sscp_cli.kernels.columns import NARROW, TYPES, Columns
from sscp_cli.kernels.hashes import hash_columns

pytestmark = pytest.mark.usefixtures("instruction_set")
both_precisions = pytest.mark.parametrize("extended", [False, True], ids=["double", "extended"])

# Each side of the edges of a vector and of a tile.
WIDTHS = (1, 2, 3, 4, 6, 7, 8, 9, 15, 16, 21, NARROW)
LENGTHS = (1, 2, 3, 63, 64, 65, 128, 129, 700)


def awkward_column(rng, rows):
    noise = rng.normal(size=rows)
    kinds = (
        noise * 10.0 ** rng.integers(-30, 30),
        noise + 1e9,
        np.full(rows, rng.choice([0.0, 0.1, -1e15 / 3])),
        noise + 1e6 * (np.arange(rows) >= 64),  # the first tile misleads about the mean
        np.sort(noise),
        np.round(noise),
    )
    return kinds[rng.integers(len(kinds))]


def random_sparse(rng, rows):
    """The levels of a class, or a few values scattered over many columns."""
    names = tuple(f"s{j}" for j in range(rng.integers(1, 12)))
    if rng.random() < 0.5:
        codes = rng.integers(len(names), size=rows)
        return Sparse(names, np.arange(rows + 1), codes, DD(np.ones(rows))), frozenset(names)
    row, column = np.nonzero(rng.random((rows, len(names))) < 0.08)
    starts = np.searchsorted(row, np.arange(rows + 1))
    return Sparse(names, starts, column, DD(rng.normal(size=len(row)))), frozenset()


def random_block(seed, extended, widths=WIDTHS, lengths=LENGTHS):
    """A new copy at each call, since summing may overwrite a block."""
    rng = np.random.default_rng(seed)
    width, rows = rng.choice(widths), rng.choice(lengths)
    dense = np.array([np.ones(rows), *(awkward_column(rng, rows) for _ in range(width))])
    has_weight, has_freq, has_groups, has_sparse = rng.random(4) < 0.5
    weight = DD(10.0 ** rng.uniform(-2, 2, rows)) if has_weight else None
    freq = rng.integers(1, 9, rows).astype(float) if has_freq else None
    if has_freq:
        weight = weight * freq if weight else DD(freq.copy())
        weight = weight if extended else DD(weight.hi)
    keys = (
        Keys.of(["g"], [(f"g{k}",) for k in rng.permutation(7)[:5]]) if has_groups else Keys.none()
    )
    codes = rng.integers(len(keys), size=rows) if has_groups else None
    sparse, levels = random_sparse(rng, rows) if has_sparse else (None, frozenset())
    names = tuple(f"x{j}" for j in rng.permutation(width))
    return Block(names, DD(dense), sparse, weight, freq, codes, keys, levels)


def with_a_key(sums):
    return sums if sums.keys.names else sums.with_keys(Keys.of(["g"], [("all",)]))


def fractions(values):
    exact = np.vectorize(Fraction, [object])
    return exact(values.hi) + exact(values.low)


@both_precisions
def test_a_block_sums_as_in_numpy(extended):
    for seed in range(40):
        actual = summarise(random_block(seed, extended), extended)
        expected = accumulate.summarise_by_numpy(random_block(seed, extended), extended)
        assert_same_sums(actual, expected)


@both_precisions
@pytest.mark.parametrize("order", [[3, 0, 4], [1], [2, 0, 2]])
def test_long_runs_of_one_group_sum_as_in_numpy(extended, order):
    """They are not sorted first, unless a group comes back."""
    lengths = [1, 1100, 333][-len(order) :]
    keys, codes = Keys.of(["g"], [(g,) for g in "abcde"]), np.repeat(order, lengths)
    for seed in range(10):
        blocks = (random_block(seed, extended, WIDTHS[:7], [sum(lengths)]) for _ in range(2))
        block, copy = (replace(each, codes=codes, keys=keys) for each in blocks)
        assert_same_sums(summarise(block, extended), accumulate.summarise_by_numpy(copy, extended))


def test_a_large_block_is_sorted_a_range_of_groups_at_a_time():
    rng, rows = np.random.default_rng(0), 120_000
    values, codes = rng.normal(size=(NARROW, rows)), rng.integers(40, size=rows) ** 2 // 40
    values[0, ::7] = np.nan
    shape = tuple(map(str, range(NARROW))), 40, False
    summed = sum_by_kernel(rows, Columns.of(values), None, RowRoles(codes=codes), Stored(), shape)
    is_used = ~np.isnan(values[0])
    assert (summed.missing[0], summed.used) == ((~is_used).sum(), is_used.sum())
    assert summed.stack.n.tolist() == np.bincount(codes[is_used], minlength=40).tolist()
    sums = np.bincount(codes[is_used], values[-1, is_used], 40)
    assert summed.stack.mean[:, -1] * summed.stack.n == pytest.approx(sums)


@both_precisions
def test_sums_are_within_their_stated_noise_of_exact_fractions(extended):
    for seed in range(8):
        block, copy = (random_block(seed, extended, (1, 3), (2, 65, 130)) for _ in range(2))
        groups = summarise(copy, extended)
        values = fractions(DD(block.values(block.all_names)))
        weights = fractions(block.weight or DD(block.weights))
        for key, rows in block.by_group():
            x, w, moments = values[rows], weights[rows], groups.moments.at(groups.keys.row_of(key))
            centred = x - w @ x / w.sum()
            exact = (centred.T * w) @ centred
            error = np.abs(fractions(moments.cross) - exact).astype(float)
            bound, spread = np.sqrt(moments.noise), np.sqrt(np.diag(exact).astype(float))
            assert (error <= np.outer(bound, bound)).all(), seed
            assert (error <= TOLERANCE[extended] * np.outer(spread, spread)).all(), seed


@both_precisions
def test_a_constant_column_has_no_spread_at_all(extended):
    rng = np.random.default_rng(0)
    dense = np.array([np.ones(999), np.full(999, 1e15 / 3), rng.normal(size=999)])
    block = Block(("same", "x"), DD(dense), weight=DD(rng.uniform(0.1, 9, 999)))
    moments = summarise(block, extended).moments.at(0)
    assert (moments.mean[0], moments.center.low[0], moments.noise[0]) == (1e15 / 3, 0, 0)
    assert not moments.csscp[0].any()


def arrow_columns(rng, rows):
    """A column of each type with nulls and NaNs, as a kernel takes them and as float64."""
    values = [typed_values(rng, dtype, rows + 5) for dtype in DTYPES]
    for floats in values[:2]:
        floats[rng.random(rows + 5) < 0.02] = np.nan
        floats[rng.random(rows + 5) < 0.02] = -0.0
    arrays = [with_nulls(rng, column, rng.choice([0, 0.05])) for column in values]
    batch = pa.record_batch(arrays, names=DTYPES).slice(5)
    types = "".join(TYPES[np.dtype(dtype)] for dtype in DTYPES)
    columns = Columns(types, list(range(len(DTYPES))), batch.__arrow_c_array__()[1])
    return columns, np.array([column.to_pylist() for column in batch.columns], dtype=float)


@both_precisions
@pytest.mark.parametrize("groups", [1, 3])
def test_every_type_is_read_from_arrow_and_incomplete_rows_are_left_out(extended, groups):
    for rows in LENGTHS[3:]:
        rng = np.random.default_rng(rows)
        columns, values = arrow_columns(rng, rows)
        keys, codes = (
            Keys.of(["g"], [(str(k),) for k in range(groups)]),
            rng.integers(groups, size=rows),
        )
        skip = rng.random(rows) < 0.1
        given = RowRoles(codes=codes if groups > 1 else None, skip=skip)
        summed = sum_by_kernel(rows, columns, None, given, Stored(), (DTYPES, groups, extended))
        kept = ~skip & ~np.isnan(values).any(axis=0)
        dense = DD(np.vstack([np.ones(rows), values])[:, kept])
        expected = accumulate.summarise_by_numpy(
            Block(DTYPES, dense, codes=codes[kept], keys=keys), extended
        )
        assert_same_sums(filled_groups(keys, summed.stack), expected)
        assert summed.used == kept.sum()
        assert np.array_equal(summed.missing, np.isnan(values).sum(axis=1))


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("codes", [None, np.arange(130) % 2], ids=["whole", "groups"])
def test_an_infinity_anywhere_is_handed_back(dtype, codes):
    shape = tuple("abcdefghi"), 1 if codes is None else 2, False
    for column, row, value in [(0, 0, np.inf), (8, 63, -np.inf), (6, 64, np.inf), (7, 129, np.inf)]:
        values = np.ones((9, 130), dtype)
        values[column, row], values[3, row] = value, np.nan
        assert (
            sum_by_kernel(130, Columns.of(values), None, RowRoles(codes=codes), Stored(), shape)
            is None
        )


@pytest.mark.parametrize(
    ("rows", "stored"),
    [
        (RowRoles(codes=np.array([0, 1, 0])), Stored()),
        (RowRoles(codes=np.array([0, -1, 0])), Stored()),
        (RowRoles(weight_hi=np.ones(2)), Stored()),
        (RowRoles(freq=np.ones(3, np.float32)), Stored()),
        (RowRoles(), Stored(None, np.array([0, 1, 0]), 1)),
    ],
)
def test_a_short_buffer_or_a_wild_index_is_refused(rows, stored):
    with pytest.raises(ValueError, match=r"out of range|must have at least|must hold"):
        sum_by_kernel(3, Columns.of([np.ones(3)]), None, rows, stored, (("x", "s"), 1, False))


@both_precisions
@pytest.mark.parametrize("reuse", [False, True])
def test_moments_add_as_in_numpy_whatever_their_groups_and_names(extended, reuse, without_kernels):
    for seed in range(0, 40, 4):
        blocks = (random_block(seed + k, extended, (7, 9), (1, 65)) for k in range(4))
        total, *parts = (with_a_key(summarise(block, extended)) for block in blocks)
        for part in (*parts, parts[0]):
            expected, before = without_kernels(add, total, part), part.moments.csscp.copy()
            total = total.add(part, in_place=reuse)
            assert_same_sums(total, expected)
            assert np.array_equal(part.moments.csscp, before)


def test_a_sum_leaves_its_terms_alone_unless_told_to_reuse_them():
    part = summarise(random_block(1, False, (3,), (65,)))
    before = part.moments.csscp.copy()
    assert np.array_equal((part + part).moments.csscp, 2 * before)
    assert np.array_equal(part.moments.csscp, before)


@pytest.mark.parametrize("rows", [1, 511, 512, 513, 1100])
def test_rows_hash_as_in_numpy(rows, without_kernels):
    rng = np.random.default_rng(rows)
    salts = typed_values(rng, "u8", len(DTYPES))
    columns, values = arrow_columns(rng, rows)
    expected = without_kernels(hash_columns, Columns.of(values), salts, rows)
    assert np.array_equal(hash_columns(columns, salts, rows), expected)

    arrays = [typed_values(rng, dtype, rows) for dtype in DTYPES]
    arrays[0][:4] = [-np.nan, np.inf, -0.0, 5e-324][:rows]
    expected = without_kernels(hash_columns, Columns.of(arrays), salts, rows)
    assert np.array_equal(hash_columns(Columns.of(arrays), salts, rows), expected)
