"""Sums of the products of four coordinates, each distinct product held once.

The products u[i] u[j] u[k] u[l] with i <= j <= k <= l stand in that order, l running fastest.
Unfolded, they are the crossproduct matrix of the pairs u[i] u[j] with i <= j.
"""

from __future__ import annotations

from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array

# Pairs are formed for this many rows at a time, which keeps them in cache.
TILE_ROWS = 1024
# Pairs with this many second coordinates are multiplied together.
BAND = 3


class _Places(NamedTuple):
    """Where things stand, for some number of coordinates."""

    # The two coordinates of each pair, and in how many orders they can be taken.
    first: Array
    second: Array
    orders: Array
    # For each two coordinates their pair, and for each two pairs their product.
    pair: Array
    product: Array
    # For each product, a cell of the flattened matrix of pairs that holds it.
    cell: Array


@lru_cache(maxsize=8)
def _places(size: int) -> _Places:
    first, second = np.triu_indices(size)
    pair = np.empty((size, size), np.intp)
    pair[first, second] = pair[second, first] = np.arange(len(first))
    is_ascending = second[:, None] <= first
    ranks = np.cumsum(is_ascending).reshape(is_ascending.shape) - 1
    four = np.sort(np.broadcast_arrays(first[:, None], second[:, None], first, second), axis=0)
    product = ranks[pair[four[0], four[1]], pair[four[2], four[3]]]
    orders = np.where(first == second, 1.0, 2.0)
    return _Places(first, second, orders, pair, product, np.flatnonzero(is_ascending))


def quartic_count(size: int) -> int:
    """How many distinct products `size` coordinates have."""
    return comb(size + 3, 4)


def quartics_of(coordinates: Array) -> Array:
    """The sums over the rows of an array of coordinates x rows.

    A pair (i, j) need only meet the pairs from (j, j) on. Taking the pairs in bands of j does
    little more than that, which is half the work of a symmetric product.
    """
    size, rows = coordinates.shape
    places = _places(size)
    count, starts = len(places.first), np.diagonal(places.pair).tolist()
    bands = [np.flatnonzero(places.second // BAND == j // BAND) for j in range(0, size, BAND)]
    sums = [np.zeros((len(band), count - start)) for band, start in zip(bands, starts[::BAND])]
    tile = np.empty((count, min(rows, TILE_ROWS)))
    for row in range(0, rows, TILE_ROWS):
        run = coordinates[:, row : row + TILE_ROWS]
        pairs = tile[:, : run.shape[1]]
        for i, start in enumerate(starts):
            np.multiply(run[i], run[i:], out=pairs[start : start + size - i])
        for band, own in zip(bands, sums):
            own += pairs[band] @ pairs[-own.shape[1] :].T
    total = np.empty((count, count))
    for band, own in zip(bands, sums):
        total[band, -own.shape[1] :] = own
    return total.take(places.cell)


def transformed(sums: Array, matrix: Array) -> Array:
    """The sums for the coordinates u @ matrix, from those for u."""
    old, new = map(_places, matrix.shape)
    left, right = matrix[:, new.first], matrix[:, new.second]
    pairs = left[old.first] * right[old.second] + left[old.second] * right[old.first]
    pairs *= old.orders[:, None] / 2
    return np.asarray((pairs.T @ sums[old.product] @ pairs).take(new.cell))


def contracted(sums: Array, vector: Array) -> Array:
    """The sum of (u @ vector)^2 u u'."""
    places = _places(len(vector))
    square = vector[places.first] * vector[places.second] * places.orders
    return np.asarray((sums[places.product] @ square)[places.pair])
