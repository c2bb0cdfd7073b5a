"""Z'Z, Z'[X y] and [X y]'[X y], from the keys and the level sums of a table.

Every variable is first changed by a linear map, in extended precision if the table has it. That
map makes the columns centred and orthonormal, so double precision serves from there on.
Arrays that have an entry for each level keep the levels on their last axis.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.effects import FIRST_SUM, WEIGHT
from sscp_cli.core.moments import DOUBLE_NOISE, EXTENDED_NOISE, Moments
from sscp_cli.core.sums import Sums


class LevelRows(NamedTuple):
    """A QR factorisation of each level's rows, and what it leaves.

    `rows` is the basis x all columns x levels, and is upper triangular in the basis's own columns.
    Their crossproducts and `within` add up to those of the data. `noise` bounds the rounding on the
    diagonal of `within`.
    """

    rows: Array
    within: Array
    noise: Array


class Cells:
    """The groups of a table that make up one fit, and the new columns that it works with.

    Those are [1, variables - their means] @ `transform`, for the variables of the `total`.
    """

    def __init__(self, sums: Sums, total: Moments, transform: Array) -> None:
        self.sums, self.total, self.transform = sums, total, transform
        self.stack = sums.moments.select(total.names).denoised()

    def times(self, values: DD, matrix: Array) -> DD:
        """Values along their last axis times a matrix, in the precision of the table."""
        rows = values.map(lambda part: part.reshape(-1, part.shape[-1]))
        found = rows @ DD(matrix) if self.total.extended else DD(rows.hi @ matrix)
        return found.map(lambda part: part.reshape(*values.hi.shape[:-1], matrix.shape[1]))

    def new_sums(self, weights: Array, centred_sums: DD) -> Array:
        """The weighted sums of the new columns, given those of the variables less their means."""
        sums = self.times(centred_sums, self.transform[1:]).hi
        return np.asarray(sums + weights[:, None] * self.transform[0])

    def new_crossproducts(self, centred: DD, columns: slice = slice(None)) -> Array:
        """The centred crossproducts of some new columns with them all."""
        half = self.times(centred, self.transform[1:, columns])
        return self.times(half.map(lambda part: part.swapaxes(-1, -2)), self.transform[1:]).hi

    def new_noise(self, noise: Array) -> Array:
        """The rounding in each new column's sum of squares, given that in each variable's."""
        return np.asarray((np.sqrt(noise) @ np.abs(self.transform[1:])) ** 2)

    @cached_property
    def means(self) -> Array:
        """Cells x the new columns."""
        return self.new_sums(np.ones(len(self.sums)), self.stack.center - self.total.center)


class GroupingSums(ABC):
    """The sums of one grouping, whose basis is the new columns at `basis`.

    It has an entry for each level in each cell, whose places are in `level_ids` and `cell_ids`.
    """

    count: int
    level_ids: Array
    cell_ids: Array

    def __init__(self, cells: Cells, basis: slice) -> None:
        self.cells, self.basis, self.size = cells, basis, basis.stop - basis.start

    @abstractmethod
    def levels(self) -> Any:
        """The levels as an Arrow array, spelled as those of an absorbed effect."""

    @property
    @abstractmethod
    def products(self) -> Array:
        """Entries x the basis x all the new columns."""

    @abstractmethod
    def level_rows(self) -> LevelRows:
        """The rows of each level, reduced to one for each column of the basis."""

    @abstractmethod
    def crossproducts(self, other: GroupingSums) -> Any:
        """Z'Z of its effects with another grouping's, as a sparse matrix. Levels change slowest."""

    def by_level(self, values: Array) -> Array:
        """The sum of the entries of each level, whose axis is the first."""
        from scipy import sparse

        entries = np.arange(len(self.level_ids))
        if len(entries) == self.count and (self.level_ids == entries).all():
            return values
        adder = sparse.csr_array((np.ones(len(entries)), (self.level_ids, entries)))
        return np.asarray(adder @ values.reshape(len(entries), -1)).reshape(
            self.count, *values.shape[1:]
        )

    def _sparse(self, other: GroupingSums, ours: Array, theirs: Array, blocks: Array) -> Any:
        """The sum of these blocks, each at a level of ours and one of the other's."""
        from scipy import sparse

        rows = ours[:, None, None] * np.int64(self.size) + np.arange(self.size)[:, None]
        columns = theirs[:, None, None] * np.int64(other.size) + np.arange(other.size)
        places = tuple(np.broadcast_to(each, blocks.shape).ravel() for each in (rows, columns))
        shape = self.count * self.size, other.count * other.size
        return sparse.csr_array((blocks.ravel(), places), shape)


class KeyedSums(GroupingSums):
    """The sums of a grouping whose columns are keys, so that each cell has one level."""

    def __init__(self, cells: Cells, basis: slice, columns: tuple[str, ...]) -> None:
        super().__init__(cells, basis)
        self.keys, self.level_ids = cells.sums.keys.select(columns).distinct()
        self.count, self.cell_ids = len(self.keys), np.arange(len(self.level_ids))

    def levels(self) -> Any:
        from sscp_cli.core.levels import cross_levels, level_array, take_levels

        columns = (column.compact() for column in self.keys.columns)
        codes, levels = cross_levels([Coded(column.codes, column.levels) for column in columns])
        return take_levels(level_array(levels), codes)

    @cached_property
    def products(self) -> Array:
        cells, means = self.cells, self.cells.means
        between = (cells.stack.weight[:, None] * means[:, self.basis])[..., None] * means[:, None]
        return np.asarray(between + cells.new_crossproducts(cells.stack.cross, self.basis))

    def crossproducts(self, other: GroupingSums) -> Any:
        blocks = other.products[:, :, self.basis].swapaxes(1, 2)
        return self._sparse(other, self.level_ids[other.cell_ids], other.level_ids, blocks)

    def level_rows(self) -> LevelRows:
        cells, stack = self.cells, self.cells.stack
        slopes = slice(self.basis.start + 1, self.basis.stop)
        spread = cells.new_crossproducts(stack.cross, slopes)
        within = cells.new_crossproducts(_sum_of_stack(stack.cross))
        weights, means = self.by_level(stack.weight), cells.means
        if self.count < len(means):
            means = self.by_level(stack.weight[:, None] * means) / weights[:, None]
            gaps = (cells.means - means[self.level_ids]) * np.sqrt(stack.weight)[:, None]
            spread = self.by_level(spread + gaps[:, slopes, None] * gaps[:, None])
            within += gaps.T @ gaps
        rows = np.empty((self.size, means.shape[1], self.count))
        rows[0], rows[1:] = means.T * np.sqrt(weights), spread.transpose(1, 2, 0)
        # A slope that does not vary within a level is left with rounding alone.
        floor = 1e-12 * np.trace(rows[1:, slopes]) + 1e-24 * weights
        triangularize(rows[1:], slopes.start, floor)
        noise = cells.new_noise(stack.noise.sum(axis=0)) + DOUBLE_NOISE * np.diag(within)
        return LevelRows(rows, within - gram(rows[1:]), noise)


class AbsorbedSums(GroupingSums):
    """The sums of a grouping that has only intercepts, and is the absorbed effect at a `place`."""

    def __init__(self, cells: Cells, basis: slice, place: int) -> None:
        from sscp_cli.core.levels import unite_levels

        super().__init__(cells, basis)
        self.place, groups = place, range(len(cells.sums))
        self.parts = [cells.sums.level_sums(group).align(cells.total.names) for group in groups]
        self.array, self.moves = unite_levels([part.effects[place].levels for part in self.parts])
        self.count, self.level_ids = len(self.array), np.concatenate(self.moves)
        self.cell_ids = np.repeat(groups, [*map(len, self.moves)])

    def levels(self) -> Any:
        return self.array

    @cached_property
    def _sums(self) -> tuple[DD, DD]:
        """Each entry's weight, and its sums of the variables less their means."""
        table = DD.join([part.table(self.place) for part in self.parts], np.concatenate)
        gaps = DD(np.array([part.shift for part in self.parts])) - self.cells.total.center
        weights = table[:, WEIGHT]
        return weights, table[:, FIRST_SUM:] + gaps[self.cell_ids] * weights[:, None]

    @cached_property
    def products(self) -> Array:
        weights, sums = self._sums
        return self.cells.new_sums(weights.hi, sums)[:, None]

    def crossproducts(self, other: GroupingSums) -> Any:
        if other is self:
            return self._sparse(
                self, self.level_ids, self.level_ids, self.products[..., self.basis]
            )
        if not isinstance(other, AbsorbedSums) or other.place < self.place:
            return other.crossproducts(self).T
        pairs = [part.pairs[self.place, other.place] for part in self.parts]
        ours = np.concatenate([move[each.first] for move, each in zip(self.moves, pairs)])
        theirs = np.concatenate([move[each.second] for move, each in zip(other.moves, pairs)])
        weights = np.concatenate([each.weights for each in pairs])
        return self._sparse(other, ours, theirs, weights[:, None, None])

    def level_rows(self) -> LevelRows:
        total, (weights, sums) = self.cells.total, self._sums
        is_exact = len(self.parts) == 1 and self.parts[0].extended
        weights, sums = weights.map(self.by_level), sums.map(self.by_level)
        if is_exact:
            between = (sums / weights[:, None]).T @ sums
        else:
            between = DD((sums.hi / weights.hi[:, None]).T @ sums.hi)
        mass = total.squares + sum(part.mass for part in self.parts)
        noise = total.noise + (EXTENDED_NOISE if is_exact else DOUBLE_NOISE) * mass
        rows = self.by_level(self.products).transpose(1, 2, 0) / np.sqrt(weights.hi)
        within = self.cells.new_crossproducts(total.cross - between)
        return LevelRows(np.ascontiguousarray(rows), within, self.cells.new_noise(noise))


def _sum_of_stack(matrices: DD) -> DD:
    if matrices.lo is None:
        return DD(matrices.hi.sum(axis=0))
    return matrices.map(lambda part: np.moveaxis(part, 0, -1)).sum()


def triangularize(rows: Array, first: int = 0, floor: Array | float = 0.0) -> None:
    """Turn each level's crossproducts into the rows of their Cholesky factor, in place.

    Row i has its pivot in column `first` + i. One whose pivot is under the `floor` becomes zero.

    >>> rows = np.array([[4.0, 2.0, 6.0], [2.0, 2.0, 4.0]])[..., None]
    >>> triangularize(rows)
    >>> rows[..., 0].tolist()
    [[2.0, 1.0, 3.0], [0.0, 1.0, 1.0]]
    """
    for i, row in enumerate(rows):
        row /= np.sqrt(np.where(row[first + i] > floor, row[first + i], np.inf))
        rows[i + 1 :] -= row[first + i + 1 : first + len(rows), None] * row


def inverse_transposed(upper: Array) -> Array:
    """Of each level's upper triangular matrix. A row of zeros stays one."""
    lower = np.zeros_like(upper)
    for i, row in enumerate(lower):
        row[i] = 1.0
        row[:i] -= np.einsum("jl,jkl->kl", upper[:i, i], lower[:i, :i])
        row /= np.where(upper[i, i] > 0, upper[i, i], np.inf)
    return lower


def gram(rows: Array) -> Array:
    """The crossproducts of rows x columns x levels, summed over the rows and the levels."""
    return np.asarray(sum((row @ row.T for row in rows), np.zeros((rows.shape[1],) * 2)))
