"""Adding groups whose variables go to different columns, as the levels of a key do.

A group has one level of each key, so it needs only one column for each term. Its moments stay that
narrow until they are added into the wide matrix.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.block import Block, Sparse
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.moments import DOUBLE_NOISE, EXTENDED_NOISE, Moments, by_rows, outer_rows
from sscp_cli.query.linear import symmetric


def spread(narrow: Moments, owners: Array, columns: Array, names: Sequence[str]) -> Moments:
    """A stack with an entry for each owner. `columns` has each narrow variable's place in it."""
    shape = (int(owners.max()) + 1, len(names))
    places = owners[:, None] * shape[1] + columns
    total = _sums(owners, narrow.total, shape[:1])
    shift = _shift(narrow, owners, places, shape)
    gaps = narrow.center - shift.ravel()[places]
    weighed = gaps * narrow.total[:, None]
    products = symmetric(narrow.cross + weighed[:, :, None] * gaps[:, None, :])
    raw = _sums(places[:, :, None] * shape[1] + columns[:, None, :], products, (*shape, shape[1]))
    sums = _sums(places, weighed, shape)
    offset = sums / total[:, None]
    cross = by_rows(raw.hi.shape, lambda rows: raw[:, rows, :] - outer_rows(sums, offset, rows))
    noise = _sums(places, DD(narrow.noise), shape).hi
    noise += EXTENDED_NOISE * np.diagonal(raw.hi, axis1=1, axis2=2)
    if not narrow.extended:
        cross = DD(cross.hi)
        noise += DOUBLE_NOISE * np.abs(np.diagonal(cross.hi, axis1=1, axis2=2))
    return Moments(tuple(names), np.bincount(owners, narrow.n), total, offset + shift, cross, noise)


def spread_block(values: DD, columns: Array, names: tuple[str, ...]) -> Block:
    """A block from rows x narrow variables, and the place of each value among the `names`."""
    is_dense = (columns == columns[0]).all(axis=0)
    varying = columns[:, ~is_dense]
    sparse = Sparse(
        names,
        starts=np.arange(len(columns) + 1) * varying.shape[1],
        columns=varying.ravel(),
        values=values[:, ~is_dense].map(np.ravel),
    ).align([names[j] for j in np.unique(varying)])
    dense = DD.join([DD(np.ones((1, len(columns)))), values[:, is_dense].T], np.concatenate)
    return Block(
        names=tuple(names[j] for j in columns[0, is_dense]),
        dense=dense.map(np.ascontiguousarray),
        sparse=sparse if sparse.names else None,
    )


def _shift(narrow: Moments, owners: Array, places: Array, shape: tuple[int, int]) -> Array:
    """Near its mean, for a column that every one of an owner's groups fills; otherwise zero."""
    weighed = narrow.mean * narrow.weight[:, None]
    size = shape[0] * shape[1]
    sums = np.bincount(places.ravel(), weighed.ravel(), size).reshape(shape)
    means = sums / np.bincount(owners, narrow.weight)[:, None]
    fills = np.bincount(places.ravel(), minlength=size).reshape(shape)
    return np.where(fills == np.bincount(owners)[:, None], means, 0.0)


def _sums(places: Array, values: DD, shape: tuple[int, ...]) -> DD:
    """An array in which each value has been added at its flat place, in extended precision."""
    order = np.argsort(places, axis=None, kind="stable")
    places, values = places.ravel()[order], values.map(lambda part: part.ravel()[order])
    while (has_next := np.append(places[1:] == places[:-1], False)).any():
        ranks = np.arange(len(places)) - np.searchsorted(places, places)
        firsts = ranks % 2 == 0
        paired = np.flatnonzero(firsts & has_next)
        values[paired] = values[paired] + values[paired + 1]
        places, values = places[firsts], values[firsts]
    total = DD(np.zeros(shape), np.zeros(shape))
    total[np.unravel_index(places, shape)] = values
    return total
