"""The fourth moments that --sandwich keeps, from which come the robust errors of any model.

Each row is taken as v [1, z - shift], where v^4 is its frequency times the square of its weight,
and written as u @ basis. The coordinates u are close to orthonormal over the rows, so a residual
that is tiny beside its response has a coordinate of its own, and its squares do not cancel.

The products u[i] u[j] u[k] u[l] with i <= j <= k <= l stand in that order, l running fastest.
Unfolded, they are the crossproduct matrix of the pairs u[i] u[j] with i <= j.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from math import comb
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.linear import LinearMap
from sscp_cli.core.moments import DOUBLE_NOISE, pick
from sscp_cli.core.parts import SizeLimits, SumsPart

# The most variables whose fourth moments are held together.
MOST_COLUMNS = 40
# The basis of many rows is found from about this many of them.
SAMPLE_ROWS = 512
# A sample has missed something if a sum of the coordinates' products is above this.
LARGEST_SUM = 16.0
# Pairs are formed for this many rows at a time, which keeps them in cache.
TILE_ROWS = 1024
# Pairs with this many second coordinates are multiplied together.
BAND = 3


@dataclass(frozen=True, eq=False)
class FourthMoments:
    """The sums of the products of four coordinates, over `n` rows.

    `basis` is coordinates x (1 + variables). `noise` estimates the rounding in any one sum.
    A variable that is not among the `names` is zero in all these rows, as an absent level is.
    """

    names: tuple[str, ...]
    n: float
    shift: Array
    basis: Array
    sums: Array
    noise: float

    @property
    def ones(self) -> Array:
        """The constant 1, in terms of the coordinates."""
        return np.ascontiguousarray(self.basis[:, 0])

    def align(self, names: Sequence[str]) -> FourthMoments:
        """These variables, in this order."""
        if tuple(names) == self.names:
            return self
        place = {name: i for i, name in enumerate(self.names)}
        index = np.array([place.get(name, -1) for name in names], dtype=np.intp)
        basis = np.column_stack([self.ones, pick(self.basis[:, 1:], index, 1)])
        return replace(self, names=tuple(names), shift=pick(self.shift, index, 0), basis=basis)

    def about(self, center: DD) -> Array:
        """The variables less `center`, in terms of the coordinates."""
        gap = (DD(self.shift) - center).hi
        # One layout, so that BLAS adds in one order whether or not the sums have been saved.
        return np.ascontiguousarray(self.basis[:, 1:] + np.outer(self.ones, gap))

    def map(self, linear: LinearMap, names: Sequence[str]) -> FourthMoments:
        """The moments of the variables that one group's map makes. Only the basis changes."""
        old = self.align(linear.sources)
        shift = (linear.times(DD(old.shift[None])) + linear.constants)[0]
        variables = linear.times(DD(old.basis[:, 1:])).hi + np.outer(old.ones, shift.low)
        basis = np.column_stack([old.ones, variables])
        return replace(old, names=tuple(names), shift=shift.hi, basis=basis)

    def __neg__(self) -> FourthMoments:
        return replace(self, n=-self.n, sums=-self.sums)


Terms = tuple[FourthMoments, ...]


class FourthMomentsPart(SumsPart[Terms]):
    """For each group, terms that add up to its fourth moments.

    They are added only when they must be: a query may join groups into more variables than could
    be held together.
    """

    @staticmethod
    def of_block(block: Block) -> FourthMomentsPart:
        """An entry for each of a block's keys."""
        if block.sparse:
            block = block.densified(block.sparse.names)
        with np.errstate(all="ignore"):
            if block.codes is None:
                return FourthMomentsPart(((_of_rows(block),),))
            found = {key: (_of_rows(block.take(rows)),) for key, rows in block.by_group()}
        return FourthMomentsPart(tuple(map(found.get, block.keys)))

    def align_entry(self, entry: Terms, names: tuple[str, ...]) -> Terms:
        if len(names) <= MOST_COLUMNS:
            return tuple(term.align(names) for term in entry)
        wanted = {*names}
        return tuple(term.align([n for n in term.names if n in wanted]) for term in entry)

    def rename_entry(self, entry: Terms, name_of: Callable[[str], str]) -> Terms:
        return tuple(replace(term, names=tuple(map(name_of, term.names))) for term in entry)

    def map_entry(self, entry: Terms, linear: LinearMap, names: tuple[str, ...]) -> Terms:
        return tuple(term.map(linear, names) for term in entry)

    def join_entries(self, entries: Sequence[Terms]) -> Terms:
        return tuple(chain.from_iterable(entries))

    def add_entries(self, entries: Sequence[Terms], names: tuple[str, ...]) -> Terms:
        terms = self.join_entries(entries)
        if len(entries) == 1 or len(names) > MOST_COLUMNS:
            return terms
        return (add_fourth_moments(terms, names),)

    def subtract_entry(self, total: Terms, entry: Terms, names: tuple[str, ...]) -> Terms:
        return self.add_entries([total, tuple(-term for term in entry)], names)

    def check_size(self, limits: SizeLimits, columns: int) -> None:
        limits.check_fourth_moments(len(self.entries), columns)


def add_fourth_moments(parts: Sequence[FourthMoments], names: Sequence[str]) -> FourthMoments:
    """The sum of the parts, for these variables.

    A QR factorisation of the stacked bases gives the new basis, and in Q each part's change of
    coordinates. Nothing is inverted, so constant and collinear variables need no care.
    """
    parts = [part.align(names) for part in parts]
    if len(parts) == 1 and len(parts[0].basis) <= len(names) + 1:
        return parts[0]
    shift = _mean(np.array([p.shift for p in parts]).T, np.array([p.ones @ p.ones for p in parts]))
    stacked = np.vstack([np.column_stack([part.ones, part.about(DD(shift))]) for part in parts])
    turn, basis = np.linalg.qr(stacked)
    turns = np.split(turn, np.cumsum([len(part.basis) for part in parts[:-1]], dtype=np.intp))
    sums, noise = np.zeros(1), 0.0
    for part, change in zip(parts, turns):
        sums = sums + transform_quartics(part.sums, change)
        noise = max(noise, part.noise * min(1.0, float((change * change).sum())) ** 2)
    n = sum(part.n for part in parts)
    return FourthMoments(tuple(names), n, shift, basis, sums, noise + _noise_of(sums))


def _of_rows(block: Block) -> FourthMoments:
    values, weights = block.dense, block.weights
    shift = _mean(values.hi[1:], weights)

    def scaled_rows() -> Array:
        rows = values.hi - np.append(0.0, shift)[:, None]
        if values.lo is not None:
            rows += values.lo
        if block.weight is not None:
            rows *= np.sqrt(weights / np.sqrt(block.counts))
        return np.asarray(rows)

    found = _by_sample(scaled_rows()) if len(block) > 4 * SAMPLE_ROWS else None
    basis, sums = found or _by_every_row(scaled_rows())
    n = float(block.counts.sum())
    return FourthMoments(block.names, n, shift, basis, sums, _noise_of(sums))


def _by_every_row(rows: Array) -> tuple[Array, Array]:
    """The basis and the sums, from variables x rows."""
    coordinates, basis = np.linalg.qr(rows.T)
    return basis, quartics_of(np.ascontiguousarray(coordinates.T))


def _by_sample(rows: Array) -> tuple[Array, Array] | None:
    """The same sooner, or None if the sample misses a rare level. Overwrites the rows."""
    step = rows.shape[1] // SAMPLE_ROWS | 1
    sample = rows[:, ::step].T * np.sqrt(step)
    # These further rows keep the diagonal from zero where variables are constant or collinear.
    floor = np.diag(2.0**-50 * np.linalg.norm(sample, axis=0) + 2.0**-500)
    basis = np.asarray(np.linalg.qr(np.vstack([floor, sample]), mode="r"))
    for j, row in enumerate(rows):
        row -= basis[:j, j] @ rows[:j]
        row *= 1 / basis[j, j]
    sums = quartics_of(rows)
    return (basis, sums) if np.abs(sums).max() <= LARGEST_SUM else None


def _mean(values: Array, weights: Array) -> Array:
    return np.asarray(values @ (weights / weights.sum()))


def _noise_of(sums: Array) -> float:
    return DOUBLE_NOISE * float(np.abs(sums).max())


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
        for band, band_sums in zip(bands, sums):
            band_sums += pairs[band] @ pairs[-band_sums.shape[1] :].T
    total = np.empty((count, count))
    for band, band_sums in zip(bands, sums):
        total[band, -band_sums.shape[1] :] = band_sums
    return total.take(places.cell)


def transform_quartics(sums: Array, matrix: Array) -> Array:
    """The sums for the coordinates u @ matrix, from those for u."""
    old, new = map(_places, matrix.shape)
    left, right = matrix[:, new.first], matrix[:, new.second]
    pairs = left[old.first] * right[old.second] + left[old.second] * right[old.first]
    pairs *= old.orders[:, None] / 2
    return np.asarray((pairs.T @ sums[old.product] @ pairs).take(new.cell))


def contract(sums: Array, vector: Array) -> Array:
    """The sum of (u @ vector)^2 u u'."""
    places = _places(len(vector))
    square = vector[places.first] * vector[places.second] * places.orders
    return np.asarray((sums[places.product] @ square)[places.pair])
