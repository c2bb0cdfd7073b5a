"""New variables A z + b from the variables z, whose moments are then A M A'.

A group has one level of each key, so where a key is a class it needs only one column for each term.
Its moments stay that narrow until they are added into the wide matrix.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Block, Coded, Sparse
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.keys import first_appearances
from sscp_cli.core.moments import (
    DOUBLE_NOISE,
    EXTENDED_NOISE,
    Moments,
    by_rows,
    outer_rows,
    runs,
    sum_by_group,
)

# The multiplier of each variable, and under None a constant. Each is one value, or one a group.
Combination = Mapping[str | None, DD]


@dataclass(frozen=True)
class LinearMap:
    """A and b. A row of A is held as a few `places` among the `sources`, and their `multipliers`.

    The first axis of `multipliers` and `constants` is the group, or has length 1 if all are alike.
    """

    sources: tuple[str, ...]
    places: Array
    multipliers: DD
    constants: DD

    @staticmethod
    def of(combinations: Sequence[Combination], sources: Sequence[str]) -> LinearMap:
        index = {name: i for i, name in enumerate(sources)}
        groups = max(len(value.hi) for row in combinations for value in row.values())
        shape = (len(combinations), max(map(len, combinations)))
        places, multipliers = np.zeros(shape, np.intp), DD(np.zeros((groups, *shape)))
        constants = DD(np.zeros((groups, len(combinations))))
        for i, row in enumerate(combinations):
            constants[:, i] = row.get(None, 0.0)
            for k, name in enumerate(filter(None, row)):
                places[i, k], multipliers[:, i, k] = index[name], row[name]
        return LinearMap(tuple(sources), places, multipliers, constants)

    @property
    def varies(self) -> bool:
        return len(self.constants.hi) > 1

    def take(self, groups: Array | slice) -> LinearMap:
        if not self.varies:
            return self
        return LinearMap(
            self.sources, self.places, self.multipliers[groups], self.constants[groups]
        )

    def times(self, vectors: DD) -> DD:
        """A z, for groups x variables."""
        slots = enumerate(self.places.T)
        return reduce(add, (self.multipliers[..., k] * vectors[:, places] for k, places in slots))

    def bound(self, squares: Array) -> Array:
        """The most that the new variables' sums of squares can be, given the old ones'."""
        return np.asarray(
            (np.abs(self.multipliers.hi) * np.sqrt(squares)[:, self.places]).sum(-1) ** 2
        )

    def moments(self, stack: Moments, names: Sequence[str]) -> Moments:
        """The moments of the new variables, from a stack of those of the `sources`."""
        cells = len(names) * max(len(names), len(self.sources))
        parts = []
        for run in runs(len(stack.n), cells):
            part = stack.take(np.arange(run.start, run.stop))
            parts.append(self.take(run)._moments(part, tuple(names)))
        return Moments.concat(parts)

    def _moments(self, stack: Moments, names: tuple[str, ...]) -> Moments:
        slots, by = [*enumerate(self.places.T)], self.multipliers
        rows = reduce(add, (by[..., k, None] * stack.cross[:, places, :] for k, places in slots))
        cross = reduce(add, (by[:, None, :, k] * rows[:, :, places] for k, places in slots))
        cross = symmetric(cross if stack.extended else DD(cross.hi))
        noise = self.bound(stack.noise) + EXTENDED_NOISE * self.bound(stack.squares)
        center = self.times(stack.center) + self.constants
        moments = Moments(names, stack.n, stack.total, center, cross, noise)
        return moments.zero_variances(moments.squares < 0)


@dataclass(frozen=True)
class Derivation:
    """The new variables of each group of a table.

    `linear` gives a group's narrow variables, one for each term and level of the table's own
    classes. `columns` (groups x those) has their places among the new `names`, which differ from
    group to group where a key is a class.
    """

    linear: LinearMap
    columns: Array
    names: tuple[str, ...]

    def take(self, groups: Array) -> Derivation:
        return Derivation(self.linear.take(groups), self.columns[groups], self.names)

    def without_unused_sources(self) -> Derivation:
        used, places = np.unique(self.linear.places.ravel(), return_inverse=True)
        sources = tuple(self.linear.sources[place] for place in used)
        places = places.reshape(self.linear.places.shape)
        return replace(self, linear=replace(self.linear, sources=sources, places=places))

    def of_group(self, group: int) -> tuple[LinearMap, tuple[str, ...]]:
        """One group's map, and the names of the variables that it makes."""
        names = tuple(self.names[j] for j in self.columns[group])
        return self.linear.take(slice(group, group + 1)), names

    def add_alike(
        self, stack: Moments, group_ids: Array, labels: Sequence[Coded]
    ) -> tuple[Array, Moments]:
        """The first group of each cell, and the cell's moments in the map's sources.

        A cell is the groups that agree in their derivation, their id and all the `labels`.
        """
        linear = self.linear
        traits = [group_ids, self.columns, *(codes for codes, _ in labels)]
        if linear.varies:
            traits += [linear.multipliers.hi.reshape(len(group_ids), -1), linear.constants.hi]
        rows = np.ascontiguousarray(np.column_stack(traits))
        seen, codes = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_inverse=True)
        firsts, cell_ids = first_appearances(codes, len(seen))
        return firsts, sum_by_group(stack.align(linear.sources), cell_ids, len(firsts))

    def map_moments(self, stack: Moments, group_ids: Array, labels: Sequence[Coded]) -> MappedCells:
        """The new moments of each cell. Adding its groups first leaves less to transform."""
        firsts, cells = self.add_alike(stack, group_ids, labels)
        narrow = self.linear.take(firsts).moments(cells, self.of_group(0)[1])
        cell_labels = tuple(Coded(codes[firsts], levels) for codes, levels in labels)
        return MappedCells(narrow, self.columns[firsts], group_ids[firsts], cell_labels)


class MappedCells(NamedTuple):
    """Each cell's `narrow` moments, their `columns` in the wide matrix, its group and labels."""

    narrow: Moments
    columns: Array
    group_ids: Array
    labels: tuple[Coded, ...]

    def total(self, names: Sequence[str]) -> Moments:
        """A stack with the sum of the cells of each group."""
        if len(names) > self.columns.shape[1]:
            return scatter_moments(self.narrow, self.group_ids, self.columns, names)
        return sum_by_group(self.narrow, self.group_ids, int(self.group_ids.max()) + 1)


def symmetric(matrices: DD) -> DD:
    """The matrices with the upper triangle copied to the lower, so that they agree to the bit."""
    upper = np.tri(matrices.hi.shape[-1], dtype=bool).T
    return matrices.map(lambda part: np.where(upper, part, np.swapaxes(part, -1, -2)))


def scatter_moments(
    narrow: Moments, group_ids: Array, columns: Array, names: Sequence[str]
) -> Moments:
    """A stack with an entry for each group. `columns` has each narrow variable's place in it."""
    shape = (int(group_ids.max()) + 1, len(names))
    places = group_ids[:, None] * shape[1] + columns
    total = _sums(group_ids, narrow.total, shape[:1])
    shift = _shift(narrow, group_ids, places, shape)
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
    return Moments(
        tuple(names), np.bincount(group_ids, narrow.n), total, offset + shift, cross, noise
    )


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


def _shift(narrow: Moments, group_ids: Array, places: Array, shape: tuple[int, int]) -> Array:
    """A value near the mean of each column that all of a group's cells fill; otherwise zero."""
    weighed = narrow.mean * narrow.weight[:, None]
    size = shape[0] * shape[1]
    sums = np.bincount(places.ravel(), weighed.ravel(), size).reshape(shape)
    means = sums / np.bincount(group_ids, narrow.weight)[:, None]
    fills = np.bincount(places.ravel(), minlength=size).reshape(shape)
    return np.where(fills == np.bincount(group_ids)[:, None], means, 0.0)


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
