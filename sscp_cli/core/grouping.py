"""Rows to groups, by their keys, on whole arrays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.keys import KeyColumn, Keys, joint_codes

# From this many levels in a frame, it pays to keep them in an array.
MANY_LEVELS = 2000
# Sorting a key's levels costs next to nothing if it has this many rows for each.
ROWS_FOR_SORTING = 16


def unpack_levels(keys: Keys) -> Keys:
    """The same keys, with each column's levels in a tuple, and only those that some row has."""
    compact = (column.compact() for column in keys.columns)
    return Keys(tuple(replace(c, levels=tuple(c.levels)) for c in compact), len(keys))


def group_rows(rows: Keys) -> tuple[Keys, Array]:
    """The distinct keys of some rows, and each row's place among them.

    They are sorted as far as that is cheap, so that a table's groups seldom need moving.

    >>> keys, group_ids = group_rows(Keys.of(["day"], [("10",), ("9",)] * 16))
    >>> [*keys], group_ids[:3].tolist()
    ([('9',), ('10',)], [1, 0, 1])
    """
    codes, size = joint_codes(map(_sortable_codes, rows.columns), len(rows))
    examples = np.full(size, -1)
    examples[codes] = np.arange(len(rows))
    is_seen = examples >= 0
    if is_seen.all():
        return rows.take(examples), codes
    return rows.take(examples[is_seen]), (np.cumsum(is_seen) - 1).take(codes)


def rows_by_code(codes: Array) -> Iterator[tuple[int, Array]]:
    """Each code that occurs, in order, with the numbers of its rows. -1 is passed over.

    >>> [(code, rows.tolist()) for code, rows in rows_by_code(np.array([3, -1, 0, 3]))]
    [(0, [2]), (3, [0, 3])]
    """
    rows = np.flatnonzero(codes >= 0)
    present = codes[rows]
    # NumPy sorts narrow integers by radix.
    order = np.argsort(present.astype(np.min_scalar_type(present.max(initial=0))), kind="stable")
    starts = np.flatnonzero(np.diff(present[order], prepend=-1))
    return zip(present[order[starts]].tolist(), np.split(rows[order], starts[1:]))


def as_span(places: Array) -> Array | slice:
    """Rising places as a slice, which is quicker to index with, if none is skipped."""
    first, last = int(places[0]), int(places[-1])
    return slice(first, last + 1) if last - first + 1 == len(places) else places


def _sortable_codes(column: KeyColumn) -> tuple[Array, int]:
    """A code for each row, which is its rank if the levels are few, and a bound on the codes."""
    if ROWS_FOR_SORTING * len(column.levels) > len(column.codes):
        return column.codes, len(column.levels)
    return column.ranks(), len(column.order) + len(column.levels)


def offsets(counts: Array) -> Array:
    """Where each of some consecutive runs of these lengths starts."""
    return np.asarray(np.cumsum(counts) - counts)


def count_from(firsts: Array, counts: Array) -> Array:
    """So many consecutive integers from each of the `firsts` on, one run after another."""
    return np.asarray(np.repeat(firsts - offsets(counts), counts) + np.arange(counts.sum()))


def run_ids_and_ranks(counts: Array) -> tuple[Array, Array]:
    """For consecutive runs of these lengths, the run that each item is in, and its rank there."""
    return np.repeat(np.arange(len(counts)), counts), count_from(np.zeros_like(counts), counts)
