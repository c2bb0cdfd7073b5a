"""The sums of many overlapping ranges of a stack's entries, by additions alone.

A range is cut at a pivot that it shares with its neighbours. Running sums away from the pivot, one
in each direction, then give the two halves of them all (the method of van Herk, Gil and Werman).
Nothing is subtracted, so a wild entry leaves no trace in the ranges that lack it, and the number of
additions does not grow with the ranges' length.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sscp_cli import kernels
from sscp_cli.core.dd import Array
from sscp_cli.core.grouping import count_from, offsets, run_ids_and_ranks
from sscp_cli.core.keys import Keys
from sscp_cli.core.moments import Moments, kernel_fields
from sscp_cli.core.sums import Sums

# The most entries that are added one after another, which bounds the rounding. A longer running
# sum is made of pieces, whose totals have a running sum in turn. The kernel carries low-order
# parts along in either precision, and a length that is no power of two suits the cache.
PIECE, KERNEL_PIECE = 16, 255
# Ranges are summed in batches of about this many crossproducts, which bounds the temporaries.
BATCH_CELLS = 1 << 16


class Ranges(NamedTuple):
    """The places from `starts` up to `stops`, each cut at its pivot. The pivots never fall."""

    starts: Array
    pivots: Array
    stops: Array


def sum_ranges(sums: Sums, order: Array, ranges: Ranges, threads: int = 1) -> Sums:
    """The sum of the entries `order[start:stop]` for each of one or more ranges, without keys.

    >>> import sscp_cli
    >>> sums = sscp_cli.build({"day": [1, 2, 3], "x": [1, 3, 8]}, by="day").sums
    >>> pairs = Ranges(starts=np.array([0, 1]), pivots=np.array([0, 2]), stops=np.array([2, 3]))
    >>> sum_ranges(sums, np.arange(3), pairs).moments.mean.tolist()
    [[2.0], [5.5]]
    """
    sums = Sums(Keys((), len(sums)), sums.moments.map(np.ascontiguousarray), sums.other_parts)
    count, cells = len(ranges.pivots), max(sums.moments.csscp[0].size, 1)
    moments = _allocate(sums.moments, count)

    def sum_batch(batch: slice) -> Sums:
        running, heads, tails = _scan_halves(sums, order, Ranges(*(at[batch] for at in ranges)))
        return add_entries(running, heads, running, tails, moments.map(lambda field: field[batch]))

    batches = _batches(ranges.pivots, BATCH_CELLS // cells + 1)
    if threads > 1 and len(batches) > 1 and _has_kernel(sums):
        with ThreadPoolExecutor(threads) as pool:
            first, *rest = pool.map(sum_batch, batches)
    else:
        first, *rest = map(sum_batch, batches)
    parts = {
        name: part.concat(batch.other_parts[name] for batch in rest)
        for name, part in first.other_parts.items()
    }
    return Sums(Keys((), count), moments, parts)


def _batches(pivots: Array, size: int) -> list[slice]:
    """Slices of about `size` ranges, which keep together those that share a pivot."""
    cuts = np.unique(np.searchsorted(pivots, pivots[::size])).tolist()
    return [slice(*bounds) for bounds in pairwise([*cuts, len(pivots)])]


def _scan_halves(sums: Sums, order: Array, ranges: Ranges) -> tuple[Sums, Array, Array]:
    """Running sums on and back from each pivot, and the two that make up each range, or -1."""
    firsts = np.flatnonzero(np.diff(ranges.pivots, prepend=-1))
    pivots, sharing = ranges.pivots[firsts], np.diff(firsts, append=len(ranges.pivots))
    after, before = ranges.stops - ranges.pivots, ranges.pivots - ranges.starts
    on, back = (np.maximum.reduceat(side, firsts) for side in (after, before))
    places = [count_from(pivots, on), -count_from(1 - pivots, back)]
    running = _scan(sums, order[np.concatenate(places)], np.concatenate([on, back]))

    def half(starts: Array, counts: Array) -> Array:
        return np.where(counts > 0, np.repeat(starts - 1, sharing) + counts, -1)

    return running, half(offsets(on), after), half(on.sum() + offsets(back), before)


def _scan(sums: Sums, entries: Array, lengths: Array) -> Sums:
    """`running_sums` for runs of any length."""
    most = KERNEL_PIECE if _has_kernel(sums) else PIECE
    if lengths.max() <= most:
        return running_sums(sums, entries, lengths)
    counts = -(-lengths // most)
    run_ids, ranks = run_ids_and_ranks(counts)
    pieces = np.minimum(lengths[run_ids] - ranks * most, most)
    running = running_sums(sums, entries, pieces)
    carries = _scan(running, np.cumsum(pieces) - 1, counts)
    earlier = np.repeat(np.where(ranks > 0, np.arange(len(ranks)) - 1, -1), pieces)
    out = _allocate(sums.moments, len(entries))
    return add_entries(carries, earlier, running, np.arange(len(entries)), out)


def running_sums(sums: Sums, entries: Array, lengths: Array) -> Sums:
    """The cumulative sums of `sums.take(entries)`, afresh in each of the runs of these lengths."""
    starts, lengths = offsets(lengths)[lengths > 0], lengths[lengths > 0]
    # Runs are summed side by side: best those of one length, whose entries are near in memory.
    order = np.lexsort([entries[starts], -lengths])
    starts, lengths = starts[order], lengths[order]
    if _has_kernel(sums):
        out = _allocate(sums.moments, len(entries))
        stacks = map(kernel_fields, (out, sums.moments))
        kernels.native.running_sums(*stacks, entries, len(starts), starts, lengths)
        return Sums(Keys((), len(entries)), out)
    places = [starts[lengths > rank] + rank for rank in range(lengths[0])]
    steps = [sums.take(entries[starts])]
    for step in places[1:]:
        steps.append(steps[-1].take(np.arange(len(step))).add_entrywise(sums.take(entries[step])))
    return Sums.concat(steps).take(np.argsort(np.concatenate(places)))


def add_entries(a: Sums, left: Array, b: Sums, right: Array, out: Moments) -> Sums:
    """`a.take(left)` plus `b.take(right)`, entry by entry, with its moments written in `out`."""
    if _has_kernel(a):
        total, first, second = map(kernel_fields, (out, a.moments, b.moments))
        kernels.native.add_entries(total, first, left, second, right)
        return Sums(Keys((), len(left)), out)
    sums = a.take(left).add_entrywise(b.take(right))
    out.put(0, sums.moments)
    return replace(sums, moments=out)


def _has_kernel(sums: Sums) -> bool:
    """Whether a compiled loop adds these sums: plain moments, with no other part."""
    return kernels.native is not None and sums.moments.n.ndim == 1 and not sums.other_parts


def _allocate(like: Moments, count: int) -> Moments:
    """A stack of so many entries, to be overwritten, with the low-order parts that sums have."""
    like = like.map(lambda field: field[:1])
    like = replace(like, total=like.total.copy(), center=like.center.copy())
    return like.map(lambda field: np.empty((count, *field.shape[1:])))
