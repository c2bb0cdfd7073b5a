"""One block of rows to moments: shift, multiply, then centre the small result.

With Z = sqrt(w) [1, X - shift] and G = Z'Z: W = G[0, 0], mean = shift + G[0, 1:] / W and
CSSCP = G[1:, 1:] - G[0, 1:]' G[0, 1:] / W. The shift keeps that last subtraction small.
A narrow block goes to a compiled kernel, which must equal the NumPy functions here.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sscp_cli import kernels
from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.keys import Keys
from sscp_cli.core.moments import Moments, by_rows, kernel_fields, outer_rows
from sscp_cli.core.products import Multiplier
from sscp_cli.core.sums import Sums
from sscp_cli.kernels.columns import NARROW, Columns, contiguous

# Above this share of non-zeros, BLAS on dense columns beats the sparse product.
DENSE_FROM = 0.11
SMALLEST = 5e-324
# The most cells in the matrices of one batch of groups, whose product has many temporaries.
BATCH_CELLS = 1 << 19
# A shift is found from the start of each run of this many rows, which divides every whole chunk.
SAMPLED_RUN = 2500
# With its usual buffer of 8,192 values, NumPy would copy a wide block's rows there to shift them.
BUFFERED_VALUES = 1024
# A column is constant if centring leaves no more than this share of its shifted sum of squares.
CONSTANT_IN_DOUBLE, CONSTANT_IN_EXTENDED = 1e-12, 1e-24


class RowRoles(NamedTuple):
    """What the kernel needs of each row besides its values. `skip` marks those not to use."""

    weight_hi: Array | None = None
    weight_lo: Array | None = None
    freq: Array | None = None
    codes: Array | None = None
    skip: Array | None = None


class Stored(NamedTuple):
    """Sparse columns by row. Without `starts` each row has `per_row`, and without values, ones."""

    starts: Array | None = None
    columns: Array | None = None
    per_row: int = 0
    hi: Array | None = None
    lo: Array | None = None


class Summed(NamedTuple):
    """Each group's moments and uncentred squares; the NaNs in each column; the rows used."""

    stack: Moments
    raw: Array
    missing: Array
    used: int


def sum_by_kernel(
    count: int,
    columns: Columns,
    lows: Columns | None,
    rows: RowRoles,
    stored: Stored,
    shape: tuple[tuple[str, ...], int, bool],
) -> Summed | None:
    """The kernel's sums of the rows that have no NaN, or None if a value is infinite.

    `shape` is the names, the number of groups and whether to use extended precision.
    """
    stack = Moments.zeros(*shape)
    missing, raw = np.zeros(len(columns.types), np.int64), np.zeros(stack.noise.shape)
    used = kernels.native.summarise(
        count, columns, lows, rows, stored, kernel_fields(stack), missing, raw
    )
    return None if used is None else Summed(stack, raw, missing, used)


def round_whole_levels(summed: Summed, is_level: Array) -> None:
    """A level that every row of a group has gets a mean of exactly 1."""
    stack = summed.stack
    whole = is_level & (stack.squares == 0) & (summed.raw > 0)
    stack.mean[whole], stack.center.low[whole] = 1.0, 0.0


def summarise(
    block: Block, extended: bool = False, method: str = "block", overwrite: bool = True
) -> Sums:
    """The moments of each group in a block that has rows. It may `overwrite` the block's values."""

    def by_numpy(rows: Block) -> Sums:
        rows = rows if overwrite else replace(rows, dense=rows.dense.map(np.copy))
        return summarise_by_numpy(rows, extended, method)

    if kernels.native is None or method != "block" or (extended and _needs_exact_slices(block)):
        return by_numpy(block)
    names, compact = block.all_names, densify_crowded(block)
    summed = _sum_block(compact, extended)
    if summed and (lossy := find_cancelled(compact, summed.stack, summed.raw)):
        del summed
        summed = _sum_block(compact := compact.densified(lossy), extended)
    if summed is None:
        return by_numpy(compact).align(names)
    if block.levels:
        round_whole_levels(summed, is_level(compact))
    return filled_groups(block.keys, summed.stack).align(names)


def _needs_exact_slices(block: Block) -> bool:
    """Whether it is a few rows of powers, where the last bits count and NumPy keeps more."""
    return block.dense.lo is not None and len(block) <= 4096 and len(block.keys) == 1


def _sum_block(block: Block, extended: bool) -> Summed | None:
    if len(block.names) > NARROW:
        return None
    dense, sparse, weight = block.dense, block.sparse, block.weight or DD(None)
    lows = Columns.of(dense.lo[1:]) if dense.lo is not None else None
    rows = RowRoles(
        weight_hi=contiguous(weight.hi),
        weight_lo=contiguous(weight.lo),
        freq=contiguous(block.freq),
        codes=contiguous(block.codes, np.int64),
    )
    stored = Stored()
    if sparse:
        stored = Stored(
            starts=contiguous(sparse.starts, np.int64),
            columns=contiguous(sparse.columns, np.int64),
            hi=contiguous(sparse.values.hi),
            lo=contiguous(sparse.values.lo),
        )
    shape = block.all_names, len(block.keys), extended
    return sum_by_kernel(len(block), Columns.of(dense.hi[1:]), lows, rows, stored, shape)


def filled_groups(keys: Keys, stack: Moments) -> Sums:
    """The groups that have rows."""
    sums = Sums(keys, stack)
    return sums if stack.n.all() else sums.take(np.flatnonzero(stack.n))


def summarise_by_numpy(block: Block, extended: bool = False, method: str = "block") -> Sums:
    """`summarise` without the kernels. Overwrites the block's values."""
    with np.errstate(all="ignore"):  # overflow is refused by name, once, in the finished table
        np.setbufsize(BUFFERED_VALUES)  # until the end of this context
        names = block.all_names
        block = densify_crowded(block)
        if block.codes is None:
            return Sums(block.keys, _moments(block, 1, extended, method).align(names))
        groups: list[int] = []
        total = Moments.zeros(names, int(np.count_nonzero(np.bincount(block.codes))), extended)
        for members, batch in equal_runs(block, block.codes):
            total.put(len(groups), _moments(batch, len(members), extended, method).align(names))
            groups += members.tolist()
        return Sums(block.keys.take(np.array(groups, np.intp)), total)


def summarise_pairs(block: Block, extended: bool) -> Sums:
    """The moments with pairwise deletion, of a dense block with NaN where values are missing."""
    from sscp_cli.core.pair_products import pairwise
    from sscp_cli.core.pairs import Pairs

    keys, stacks = [], []
    with np.errstate(all="ignore"):
        for key, rows in block.by_group():
            part = block if len(rows) == len(block) else block.take(rows)
            keys.append(key)
            stacks.append(pairwise(part.names, part.dense[1:], part.weight, part.freq, extended))
    return Sums(Keys.of(block.keys.names, keys), Pairs.concat(stacks))


def densify_crowded(block: Block) -> Block:
    sparse = block.sparse
    if sparse is None or block.levels:
        return block
    if len(sparse.columns) >= DENSE_FROM * len(block) * len(sparse.names):
        return block.densified(sparse.names)
    return block


def equal_runs(block: Block, codes: Array) -> Iterator[tuple[Array, Block]]:
    """Groups of about the same size, laid end to end and padded to one length with weight zero."""
    sizes = np.bincount(codes)
    order = np.argsort(codes.astype(np.min_scalar_type(len(sizes))), kind="stable")
    starts = np.cumsum(sizes) - sizes
    bands = np.where(sizes > 0, np.ceil(4 * np.log2(np.maximum(sizes, 1))), -1)
    for members in _members(bands, BATCH_CELLS // (len(block.all_names) + 1) ** 2 + 1):
        steps = np.arange(sizes[members].max())
        real = steps < sizes[members, None]
        batch = block.take(order[starts[members, None] + steps * real].ravel())
        if not real.all():
            mask = real.ravel().astype(np.float64)
            weight = batch.weight * mask if batch.weight else DD(mask)
            batch = replace(batch, weight=weight, freq=batch.counts * mask)
        yield members, batch


def _members(bands: Array, most: int) -> Iterator[Array]:
    """The groups of each band, `most` at a time."""
    for band in np.unique(bands[bands >= 0]):
        members = np.flatnonzero(bands == band)
        yield from np.split(members, range(most, len(members), most))


def _moments(block: Block, groups: int, extended: bool, method: str) -> Moments:
    """A stack for `groups` runs of equal length."""
    moments, raw = _centred_product(block, groups, extended, method)
    if redo := find_cancelled(block, moments, raw):
        del moments
        return _centred_product(block.densified(redo), groups, extended, method)[0]
    return moments


def has_cancelled(squares: Array, raw: Array) -> Array:
    """Marks the centred sums of squares that have lost more than six bits of the `raw` ones."""
    return np.asarray(64 * squares < raw)


def find_cancelled(block: Block, moments: Moments, raw: Array) -> list[str]:
    """The sparse columns to make dense: they are not shifted, and centring them has cancelled."""
    if block.sparse is None:
        return []
    lossy = has_cancelled(moments.squares, raw) & (moments.n > 1)[:, None]
    lossy &= (moments.squares > 0) | ~is_level(block)
    return [moments.names[j] for j in np.flatnonzero(lossy.any(axis=0)) if j >= len(block.names)]


def is_level(block: Block) -> Array:
    return np.array([name in block.levels for name in block.all_names], dtype=bool)


def _has_low_parts(block: Block) -> Array:
    """Which columns have values, such as powers, that a float64 does not hold exactly."""
    marked = np.zeros(len(block.all_names), dtype=bool)
    if block.dense.lo is not None:
        marked[: len(block.names)] = block.dense.lo[1:].any(axis=1)
    if block.sparse and block.sparse.values.lo is not None:
        marked[len(block.names) + block.sparse.columns[block.sparse.values.lo != 0]] = True
    return marked


def _centred_product(
    block: Block, groups: int, extended: bool, method: str
) -> tuple[Moments, Array]:
    """The moments of so many equal runs of rows, and the sums of squares before centring.

    Dense columns are shifted by about their means, rows are scaled by the root of their weight,
    and what is left of the means is then taken out of the product.
    """
    rows, sparse, q = len(block) // groups, block.sparse, len(block.names) + 1
    # A block with sparse columns may be needed again, so its values are not overwritten.
    dense = block.dense.map(np.copy) if sparse and (q > 1 or block.weight) else block.dense
    dense = dense.map(lambda part: part.reshape(q, groups, rows).swapaxes(0, 1))
    weight = block.weight and block.weight.map(lambda part: part.reshape(groups, 1, rows))
    stored = sparse.values if sparse else DD(np.zeros(0))

    shift = _exact_shift(dense.hi) if extended else _mean_shift(dense.hi, weight)
    dense.hi[:, 1:] -= shift[:, 1:, None]
    if weight:
        root = weight.sqrt() if extended else DD(np.sqrt(weight.hi))
        dense = dense * root if extended else DD(np.multiply(dense.hi, root.hi, out=dense.hi))
        if sparse:
            each = root.map(lambda part: part.ravel()[sparse.row_of_each()])
            stored = stored * each if extended else DD(stored.hi * each.hi)
    multiplier = Multiplier(method, groups, sparse)
    gram, noise = (multiplier.extended if extended else multiplier.double)(dense, stored)

    total, sums = gram[:, 0, 0], gram[:, 0, 1:]
    if weight:
        total = weight[:, 0].sum() if extended else DD(weight.hi[:, 0].sum(axis=1))
    offset = sums / total[:, None]
    cross = _centre_exactly(gram, offset) if extended else _centre_in_double(gram.hi, total.hi)
    origin = np.zeros_like(sums.hi)
    origin[:, : q - 1] = shift[:, 1:]
    n = (
        np.full(groups, float(rows))
        if block.freq is None
        else block.freq.reshape(groups, -1).sum(1)
    )
    raw = np.diagonal(gram.hi, axis1=1, axis2=2)[:, 1:].copy()
    noise = noise[:, 1:] + rows * SMALLEST * (raw > 0)
    moments = Moments(block.all_names, n, total.copy(), offset + origin, cross, noise)

    constant = moments.squares <= (CONSTANT_IN_EXTENDED if extended else CONSTANT_IN_DOUBLE) * raw
    if constant.any():
        _zero_constant_columns(moments, constant, block)
        _mark_underflow(moments, raw == 0, dense.hi[:, 1:], multiplier, stored.hi)
    return moments, raw


def _centre_exactly(gram: DD, means: DD) -> DD:
    """The centred crossproducts, from those of [1, x] and the means of x."""
    inner, sums = gram[:, 1:, 1:], gram[:, 0, 1:]
    return by_rows(inner.hi.shape, lambda run: inner[:, run] - outer_rows(means, sums, run))


def _centre_in_double(gram: Array, total: Array) -> DD:
    """The centred crossproducts, from those of [1, x] and the sum of the weights."""
    scaled = gram[:, 0, 1:] / np.sqrt(total)[:, None]
    cross = scaled[:, :, None] * scaled[:, None, :]
    return DD(np.subtract(gram[:, 1:, 1:], cross, out=cross))


def _zero_constant_columns(moments: Moments, constant: Array, block: Block) -> None:
    """Clear, in place, the rounding that is all that these columns have of a spread."""
    cross = moments.cross
    for part in (cross.hi, cross.lo) if cross.lo is not None else (cross.hi,):
        part[constant] = part.swapaxes(1, 2)[constant] = 0.0
    moments.noise[constant] = 0.0
    moments.center.low[constant & ~_has_low_parts(block)] = 0.0
    whole = constant & is_level(block)
    moments.mean[whole] = np.round(moments.mean[whole])


def _mark_underflow(
    moments: Moments, zero: Array, dense: Array, multiplier: Multiplier, stored: Array
) -> None:
    """Give the least possible noise to columns that vary but whose squares are all zero."""
    width = dense.shape[1]
    group, column = np.nonzero(zero[:, :width])
    values = dense[group, column]
    moments.noise[group, column] = SMALLEST * (values != values[:, :1]).any(axis=1)
    if multiplier.spread and (tiny := (stored != 0) & (np.abs(stored) < 1e-160)).any():
        group, column = np.divmod(multiplier.spread.columns[tiny], zero.shape[1] - width)
        moments.noise[group, column + width] += SMALLEST


def _mean_shift(values: Array, weight: DD | None) -> Array:
    """The mean or, to save a pass, that of an eighth of the rows, which costs at most 3 bits."""
    if weight is not None:
        return np.asarray((values @ weight.hi.swapaxes(1, 2))[..., 0] / weight.hi.sum(axis=2))
    if values.shape[2] % SAMPLED_RUN:
        return np.asarray(values.mean(axis=2))
    runs = values.reshape(*values.shape[:2], -1, SAMPLED_RUN)
    return np.asarray(runs[..., : SAMPLED_RUN // 8 + 1].mean(axis=(2, 3)))


def _exact_shift(values: Array) -> Array:
    """A shift that subtracts without rounding (Sterbenz), or zero where none is needed."""
    low, high = values.min(axis=2), values.max(axis=2)
    narrow = np.where(low > 0, high <= 2 * low, (high < 0) & (low >= 2 * high))
    return np.where(narrow, low + (high - low) / 2, 0.0)
