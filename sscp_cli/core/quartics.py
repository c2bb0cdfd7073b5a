"""Sums of the products of four coordinates, for each entry of a stack.

The products u[i] u[j] u[k] u[l] with i <= j <= k <= l stand in that order, l running fastest.
Unfolded, they are the crossproduct matrix of the pairs u[i] u[j] with i <= j.
"""

from __future__ import annotations

from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from sscp_cli import kernels
from sscp_cli.core.batches import transposed
from sscp_cli.core.dd import Array
from sscp_cli.core.moments import runs

# Pairs are formed for this many rows at a time, which keeps them in cache.
TILE_ROWS = 1024
# Pairs with this many second coordinates are multiplied together.
BAND = 3
# The kernel needs this much room after each row of its sums: LANES, in kernels/moments.h.
_WIDEST_VECTOR = 8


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
    """The sums over the rows, from an array of groups x coordinates x rows."""
    groups, size, rows = coordinates.shape
    pairs = len(_places(size).first)
    each = runs(groups, pairs * max(min(rows, TILE_ROWS), pairs))
    summed = _sum_in_bands if kernels.native is None else _sum_by_kernel
    return np.concatenate([summed(coordinates[run]) for run in each])


def _sum_by_kernel(coordinates: Array) -> Array:
    groups, size, rows = coordinates.shape
    places = _places(size)
    count = len(places.first)
    sums = np.zeros((groups, count + 1, count + _WIDEST_VECTOR))
    kernels.native.quartics(groups, size, rows, np.ascontiguousarray(coordinates), sums)
    return sums[:, *np.divmod(places.cell, count)]


def _sum_in_bands(coordinates: Array) -> Array:
    """`quartics_of` for a few groups.

    A pair (i, j) need only meet the pairs from (j, j) on. Taking the pairs in bands of j does
    little more than that, which is half the work of a symmetric product.
    """
    groups, size, rows = coordinates.shape
    places = _places(size)
    count, starts = len(places.first), np.diagonal(places.pair).tolist()
    bands = [np.flatnonzero(places.second // BAND == j // BAND) for j in range(0, size, BAND)]
    sums = [np.zeros((groups, len(band), count - at)) for band, at in zip(bands, starts[::BAND])]
    tile = np.empty((groups, count, min(rows, TILE_ROWS)))
    for row in range(0, rows, TILE_ROWS):
        run = coordinates[..., row : row + TILE_ROWS]
        pairs = tile[..., : run.shape[-1]]
        for i, start in enumerate(starts):
            np.multiply(run[:, i, None], run[:, i:], out=pairs[:, start : start + size - i])
        for band, band_sums in zip(bands, sums):
            band_sums += pairs.take(band, axis=1) @ transposed(pairs[:, -band_sums.shape[-1] :])
    total = np.empty((groups, count, count))
    for band, band_sums in zip(bands, sums):
        total[:, band, -band_sums.shape[-1] :] = band_sums
    return total.reshape(groups, -1).take(places.cell, axis=1)


def pad_quartics(sums: Array, size: int, larger: int) -> Array:
    """The sums for `size` coordinates, as those for more, of which the further ones are zero."""
    if size == larger:
        return sums
    places = _places(larger)
    padded = np.zeros((len(sums), quartic_count(larger)))
    padded[:, places.second[places.cell % len(places.second)] < size] = sums
    return padded


def transform_quartics(sums: Array, matrices: Array) -> Array:
    """The sums for the coordinates u @ matrix, from those for u."""
    old, new = map(_places, matrices.shape[1:])
    result = np.empty((len(sums), len(new.cell)))
    for run in runs(len(sums), max(old.product.size, new.product.size)):
        left, right = (matrices[run].take(side, axis=2) for side in (new.first, new.second))
        pairs = left.take(old.first, axis=1) * right.take(old.second, axis=1)
        pairs += left.take(old.second, axis=1) * right.take(old.first, axis=1)
        pairs *= old.orders[:, None] / 2
        unfolded = transposed(pairs) @ sums[run].take(old.product, axis=1) @ pairs
        result[run] = unfolded.reshape(len(pairs), -1).take(new.cell, axis=1)
    return result


def contract(sums: Array, vectors: Array) -> Array:
    """For each entry and its vector, the sum of (u @ vector)^2 u u'."""
    places = _places(vectors.shape[1])
    squares = (
        vectors.take(places.first, axis=1) * vectors.take(places.second, axis=1) * places.orders
    )
    result = np.empty_like(squares)
    for run in runs(len(sums), places.product.size):
        result[run] = (sums[run].take(places.product, axis=1) @ squares[run, :, None])[..., 0]
    return np.asarray(result.take(places.pair, axis=1))
