"""The random effects outside the largest grouping, once that grouping has been eliminated.

Their matrix F is dense among the effects that rows link together, and zero between such sets.
Crossed groupings make one large set, and nested ones a small set for each outer level.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError
from sscp_cli.core.moments import runs
from sscp_cli.models.mixed.crossproducts import GroupingSums, inverse_transposed

# The most effects that may be linked. Their matrix takes 8 bytes times the square, several times.
MOST_LINKED = 12_000
# A level that meets this share of the largest set is multiplied by BLAS, zeros and all.
DENSE_SHARE = 0.05
# Levels are worked on in bundles of about this many numbers.
BUNDLE_CELLS = 1 << 20
# Sets of more effects than this are inverted one by one.
SMALL_SET = 32


class EqualSets(NamedTuple):
    """The sets of one `size`: the places of their `effects`, and of their matrices' `cells`."""

    size: int
    effects: slice
    cells: slice

    def stack(self, flat: Array) -> Array:
        """A view of their matrices."""
        return flat[self.cells].reshape(-1, self.size, self.size)


class SetLayout:
    """Where each effect stands once they are sorted by set, and where its row of F is stored.

    The sets' matrices lie one after another in a flat array. F[i, j] is at `offsets[i] + j`.
    """

    def __init__(self, set_ids: Array) -> None:
        sizes = np.bincount(set_ids)[set_ids]
        self.order = np.lexsort([set_ids, sizes])
        self.places, sizes = np.argsort(self.order), sizes[self.order]
        starts = np.append(0, np.cumsum(sizes))
        is_first = np.diff(set_ids[self.order], prepend=-1) != 0
        firsts = np.maximum.accumulate(np.arange(len(sizes)) * is_first)
        self.cells, self.offsets = int(starts[-1]), starts[:-1] - firsts
        bounds = np.flatnonzero(np.diff(sizes, prepend=0, append=0)).tolist()
        self.sets = [
            EqualSets(int(sizes[a]), slice(a, b), slice(starts[a], starts[b]))
            for a, b in pairwise(bounds)
        ]
        self.largest = int(sizes[-1])

    def last_matrix(self, flat: Array) -> Array:
        """A view of the matrix of the last set, which is a largest one."""
        return np.asarray(self.sets[-1].stack(flat)[-1])

    def times(self, flat: Array, matrix: Array) -> Array:
        """The matrix that is stored in `flat`, times one that has a row for each effect."""
        width = matrix.shape[1]
        parts = (s.stack(flat) @ matrix[s.effects].reshape(-1, s.size, width) for s in self.sets)
        return np.concatenate([part.reshape(-1, width) for part in parts])


class Bundle(NamedTuple):
    """Some `levels` of the largest grouping, which each meet equally many other `effects`.

    `values` is levels x the basis x those effects. Without `effects`, they are the last set's.
    """

    levels: Array
    values: Array
    effects: Array | None

    def add_products(self, flat: Array, layout: SetLayout, left: Array) -> None:
        """Add to F the crossproducts of the values, each level's first multiplied by `left`."""
        values = left[self.levels] @ self.values
        if self.effects is None:
            rows = values.reshape(-1, layout.largest)
            layout.last_matrix(flat)[:] += rows.T @ rows
        else:
            products = np.einsum("lai,laj->lij", values, values)
            np.add.at(flat, self._cells(layout).ravel(), products.ravel())

    def quadratic_forms(self, flat: Array, layout: SetLayout) -> Array:
        """Each level's values, times the matrix in `flat`, times their transpose."""
        if self.effects is None:
            half = self.values.reshape(-1, layout.largest) @ layout.last_matrix(flat)
        else:
            half = self.values @ flat.take(self._cells(layout))
        return np.asarray(np.einsum("lai,lbi->abl", half.reshape(self.values.shape), self.values))

    def _cells(self, layout: SetLayout) -> Array:
        assert self.effects is not None
        return np.asarray(layout.offsets[self.effects][..., None] + self.effects[:, None])


class Inverse(NamedTuple):
    """What comes of S = I + L'FL: its log determinant, and U = L inverse(S) L', stored as F is.

    `variances` are the entries of inverse(S), and `slopes` half the derivatives of the log
    determinant by those of L, at the pairs of effects that share a level.
    """

    log_determinant: float
    covariance: Array
    variances: Array
    slopes: Array


class LinkedEffects:
    """The effects of the `others`, beside the `largest` grouping, whose `LevelRows` are `rows`.

    `meetings` are their columns in the same rows. `within` and `sums` are what those rows leave of
    Z'Z, and of Z'[X y], where [X y] is the first `width` columns.
    """

    def __init__(
        self, largest: GroupingSums, rows: Array, others: Sequence[GroupingSums], width: int
    ) -> None:
        self.shapes = [(other.count, other.size) for other in others]
        self.ends = np.cumsum([0, *(other.count * other.size for other in others)])
        own = sparse.block_array([[a.crossproducts(b) for b in others] for a in others]).tocoo()
        lower = _block_diagonal(inverse_transposed(rows[:, largest.basis]))
        meetings = (lower @ sparse.hstack([*map(largest.crossproducts, others)])).tocsr()
        self.layout = layout = SetLayout(self._set_ids(meetings, own, largest.size))
        _check_size(layout, largest)
        self.pairs = tuple(layout.places[each] for each in self._same_level())
        self.meetings = meetings[:, layout.order]
        self.bundles = [*_bundles(self.meetings, largest.size, layout)]
        unit = np.broadcast_to(np.eye(largest.size), (largest.count, largest.size, largest.size))
        self.within = -self._products(unit)
        self.within[layout.offsets[layout.places[own.row]] + layout.places[own.col]] += own.data
        sums = [each.by_level(each.products[..., :width]).reshape(-1, width) for each in others]
        self.sums = np.concatenate(sums)[layout.order] - self.meet(rows[:, :width])

    def _same_level(self) -> tuple[Array, Array]:
        """The pairs of effects that share a level, as the cells of each level's square matrix."""
        firsts, seconds = [], []
        for start, (count, size) in zip(self.ends, self.shapes):
            effects = start + np.arange(count * size).reshape(count, size)
            firsts.append(effects.repeat(size, axis=1).ravel())
            seconds.append(np.tile(effects, size).ravel())
        return np.concatenate(firsts), np.concatenate(seconds)

    def _set_ids(self, meetings: Any, own: Any, size: int) -> Array:
        """Effects are linked if they share a level or a row, or meet a level of the largest."""
        count, met = own.shape[0], meetings.tocoo()
        edges = (self._same_level(), (own.row, own.col), (met.col, count + met.row // size))
        ends = tuple(map(np.concatenate, zip(*edges)))
        nodes = count + met.shape[0] // size
        graph = sparse.csr_array((np.ones(len(ends[0]), bool), ends), (nodes, nodes))
        return np.asarray(connected_components(graph, directed=False)[1][:count])

    def _products(self, left: Array) -> Array:
        flat = np.zeros(self.layout.cells)
        for bundle in self.bundles:
            bundle.add_products(flat, self.layout, left)
        return flat

    def matrix(self, whiteners: Array) -> Array:
        """F, given what whitens the rows of each level of the largest grouping."""
        flat = self._products(whiteners.transpose(2, 0, 1))
        flat += self.within
        return flat

    def meet(self, rows: Array) -> Array:
        """The effects' crossproducts with some columns in the largest grouping's rows."""
        return np.asarray(self.meetings.T @ rows.transpose(2, 0, 1).reshape(-1, rows.shape[1]))

    def in_rows(self, effects: Array, size: int) -> Array:
        """What each column of these effects adds to the largest grouping's rows."""
        added = (self.meetings @ effects).reshape(-1, size, effects.shape[1])
        return np.asarray(added.transpose(1, 2, 0))

    def quadratic_forms(self, flat: Array, shape: tuple[int, ...]) -> Array:
        """For each level of the largest grouping, its `meetings` around the matrix in `flat`."""
        forms = np.zeros(shape)
        for bundle in self.bundles:
            forms[..., bundle.levels] = bundle.quadratic_forms(flat, self.layout)
        return forms

    def invert(self, flat: Array, factors: Sequence[Array]) -> Inverse:
        """The inverse for the F in `flat`, where each grouping has one of these square factors."""
        values = [np.tile(f.ravel(), count) for f, (count, _) in zip(factors, self.shapes)]
        factor = sparse.csr_array((np.concatenate(values), self.pairs))
        firsts, seconds = self.pairs
        variances, slopes = np.empty((2, len(firsts)))
        log_determinant, covariance = 0.0, np.empty_like(flat)
        for sets in self.layout.sets:
            own, matrices = factor[sets.effects, sets.effects], sets.stack(flat)
            found, inverse = _invert_with_unit(
                _times(own.T, _times(own.T, matrices).swapaxes(1, 2))
            )
            log_determinant += found
            chosen = np.flatnonzero((firsts >= sets.effects.start) & (firsts < sets.effects.stop))
            cells = self.layout.offsets[firsts[chosen]] + seconds[chosen] - sets.cells.start
            variances[chosen] = inverse.ravel()[cells]
            inverse = np.ascontiguousarray(_times(own, inverse).swapaxes(1, 2))
            rows = (each[chosen] - sets.effects.start for each in self.pairs)
            slopes[chosen] = _row_products(matrices, inverse, *rows)
            sets.stack(covariance)[:] = _times(own, inverse)
        return Inverse(log_determinant, covariance, variances, slopes)

    def by_grouping(self, values: Array) -> Iterator[Array]:
        """Each grouping's rows of a matrix that has one for each effect, with its levels last."""
        parts = np.split(values[self.layout.places], self.ends[1:-1])
        return (np.moveaxis(p.reshape(*shape, -1), 0, -1) for p, shape in zip(parts, self.shapes))

    def matrices_by_grouping(self, entries: Array) -> Iterator[Array]:
        """Each grouping's square matrices, with its levels last, from an entry for each pair."""
        parts = np.split(entries, np.cumsum([n * size**2 for n, size in self.shapes])[:-1])
        return (
            np.moveaxis(part.reshape(count, size, size), 0, -1)
            for part, (count, size) in zip(parts, self.shapes)
        )


def _check_size(layout: SetLayout, largest: GroupingSums) -> None:
    if layout.cells > MOST_LINKED**2:
        raise DataError(
            f"Outside the largest grouping, of {largest.count:,} levels, there are "
            f"{len(layout.order):,} random effects, which rows link in sets of up to "
            f"{layout.largest:,}. The limit is {MOST_LINKED:,} in one set, and fewer in several.\n"
            "Use a coarser grouping, or absorb them as fixed effects in sscp reg."
        )


def _block_diagonal(blocks: Array) -> Any:
    """The sparse matrix that has each level's square matrix on its diagonal."""
    places = np.arange(blocks.shape[-1] + 1)
    return sparse.bsr_array((blocks.transpose(2, 0, 1), places[:-1], places)).tocsr()


def _bundles(meetings: Any, size: int, layout: SetLayout) -> Iterator[Bundle]:
    by_level = meetings.tobsr((size, 1))
    starts, counts = by_level.indptr[:-1], np.diff(by_level.indptr)
    first = len(layout.order) - layout.largest
    is_dense = (by_level.indices[starts] >= first) & (counts >= DENSE_SHARE * layout.largest)
    for levels in _in_runs(np.flatnonzero(is_dense), size * layout.largest // 4):
        rows = meetings[(levels[:, None] * size + np.arange(size)).ravel()][:, first:]
        yield Bundle(levels, rows.toarray().reshape(len(levels), size, -1), None)
    for count in np.flatnonzero(np.bincount(counts[~is_dense])).tolist():
        for levels in _in_runs(np.flatnonzero(~is_dense & (counts == count)), count * count):
            entries = starts[levels, None] + np.arange(count)
            values = by_level.data[entries, :, 0].swapaxes(1, 2)
            yield Bundle(levels, values, by_level.indices[entries].astype(np.intp))


def _in_runs(levels: Array, cells_each: int) -> list[Array]:
    step = BUNDLE_CELLS // max(cells_each, 1) + 1
    return [levels[start : start + step] for start in range(0, len(levels), step)]


def _times(factor: Any, matrices: Array) -> Array:
    """A sparse block-diagonal matrix times a stack of square ones that lie along its diagonal."""
    return np.asarray(factor @ matrices.reshape(-1, matrices.shape[-1])).reshape(matrices.shape)


def _row_products(a: Array, b: Array, rows_of_a: Array, rows_of_b: Array) -> Array:
    """The inner products of some rows of two stacks, whose rows are numbered throughout."""
    a, b = (each.reshape(-1, each.shape[-1]) for each in (a, b))
    chunks = runs(len(rows_of_a), a.shape[1])
    return np.concatenate([np.einsum("ij,ij->i", a[rows_of_a[r]], b[rows_of_b[r]]) for r in chunks])


def _invert_with_unit(matrices: Array) -> tuple[float, Array]:
    """The summed log determinant and the inverses of I + each matrix, which is overwritten."""
    size = matrices.shape[-1]
    matrices[:, range(size), range(size)] += 1.0
    if size <= SMALL_SET:
        pivots = np.diagonal(np.linalg.cholesky(matrices), axis1=1, axis2=2)
        return 2 * float(np.log(pivots).sum()), np.linalg.inv(matrices)
    log_determinant = 0.0
    for matrix in matrices:
        lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        log_determinant += 2 * float(np.log(np.diag(lower)).sum())
        triangle = lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
        matrix[:] = triangle + triangle.T
        matrix[range(size), range(size)] /= 2
    return log_determinant, matrices
