"""Narrow blocks to moments, and sums of moments; the twins are `core.accumulate` and `+`."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sscp_cli import kernels
from sscp_cli.core import accumulate
from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.groups import Groups, Key
from sscp_cli.core.moments import Moments
from sscp_cli.kernels.columns import NARROW, Columns, contiguous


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


def _fields(stack: Moments) -> tuple[Any, ...]:
    total, center, cross = stack.total, stack.center, stack.cross
    parts = (total.hi, total.lo, center.hi, center.lo, cross.hi, cross.lo)
    return (len(stack.n), len(stack.names), stack.n, *parts, stack.noise)


def sum_rows(
    count: int,
    columns: Columns,
    lows: Columns | None,
    rows: RowRoles,
    stored: Stored,
    shape: tuple[tuple[str, ...], int, bool],
) -> Summed | None:
    """`shape` is the names, the number of groups and whether to use extended precision.

    Rows with a NaN are left out. Returns None if there is an infinite value.
    """
    stack = Moments.zeros(*shape)
    missing, raw = np.zeros(len(columns.types), np.int64), np.zeros(stack.noise.shape)
    used = kernels.native.summarise(
        count, columns, lows, rows, stored, _fields(stack), missing, raw
    )
    return None if used is None else Summed(stack, raw, missing, used)


def round_whole_levels(summed: Summed, is_level: Array) -> None:
    """A level that every row of a group has gets a mean of exactly 1."""
    stack = summed.stack
    whole = is_level & (stack.squares == 0) & (summed.raw > 0)
    stack.mean[whole], stack.center.low[whole] = 1.0, 0.0


def summarise(
    block: Block, extended: bool = False, method: str = "block", overwrite: bool = True
) -> Groups:
    """The moments of each group in a block that has rows. It may `overwrite` the block's values."""

    def by_numpy(own: Block) -> Groups:
        own = own if overwrite else replace(own, dense=own.dense.map(np.copy))
        return accumulate.summarise(own, extended, method)

    if kernels.native is None or method != "block" or (extended and _is_delicate(block)):
        return by_numpy(block)
    names, compact = block.all_names, accumulate.densify_crowded(block)
    summed = _sum_block(compact, extended)
    if summed and (lossy := accumulate.cancelled(compact, summed.stack, summed.raw)):
        del summed
        summed = _sum_block(compact := compact.densified(lossy), extended)
    if summed is None:
        return by_numpy(compact).align(names)
    if block.levels:
        round_whole_levels(summed, accumulate.is_level(compact))
    return filled_groups(block.keys, summed.stack).align(names)


def _is_delicate(block: Block) -> bool:
    """A few rows of powers are where the last bits count, and NumPy's exact slices keep more."""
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
    return sum_rows(len(block), Columns.of(dense.hi[1:]), lows, rows, stored, shape)


def filled_groups(keys: Sequence[Key], stack: Moments) -> Groups:
    """The groups that have rows."""
    groups = Groups(keys, stack)
    return groups if stack.n.all() else groups.arrange([k for k, n in zip(keys, stack.n) if n])


def add(a: Groups, b: Groups, reuse: bool = False) -> Groups:
    """a + b. With `reuse`, `a` was made by a kernel and may be overwritten."""
    first, second = a.stack, b.stack
    if kernels.native is None or first.n.ndim > 1 or first.extended != second.extended:
        with np.errstate(all="ignore"):
            return a + b
    labels, names = _union(a.labels, b.labels), _union(first.names, second.names)
    if not (reuse and labels is a.labels and names is first.names and _is_packed(first)):
        total = Groups(labels, Moments.zeros(names, len(labels), first.extended))
        _add_into(total, a)
        a = total
    _add_into(a, b)
    return a


def _union(first: tuple[Any, ...], second: Collection[Any]) -> tuple[Any, ...]:
    if first == second or set(first).issuperset(second):
        return first
    return tuple(dict.fromkeys((*first, *second)))


def _is_packed(stack: Moments) -> bool:
    """Whether a kernel can use its arrays as they are."""
    total, center, cross = stack.total, stack.center, stack.cross
    needed = [stack.n, total.hi, total.lo, center.hi, center.lo, cross.hi, stack.noise]
    if stack.extended:
        needed.append(cross.lo)
    return all(part is not None and part.flags.c_contiguous for part in needed)


def _add_into(total: Groups, part: Groups) -> None:
    stack = part.stack
    if not _is_packed(stack):
        stack = replace(stack, total=stack.total.copy(), center=stack.center.copy())
        stack = stack.map(np.ascontiguousarray)
    same_groups, same_names = total.labels == part.labels, total.stack.names == stack.names
    groups = np.arange(len(part)) if same_groups else total.index(part.labels)
    columns = np.arange(len(stack.names)) if same_names else total.stack.index(stack.names)
    kernels.native.add(_fields(total.stack), _fields(stack), groups, columns)
