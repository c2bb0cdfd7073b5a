"""The fourth moments that --sandwich keeps, from which come the robust errors of any model.

Each row is taken as v [1, z - shift], where v^4 is its frequency times the square of its weight,
and written as u @ basis. The coordinates u are close to orthonormal over the rows, so a residual
that is tiny beside its response has a coordinate of its own, and its squares do not cancel.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sscp_cli.core.batches import row_squares, transposed
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.grouping import offsets, run_ids_and_ranks
from sscp_cli.core.linear import Derivation
from sscp_cli.core.moments import DOUBLE_NOISE, pick
from sscp_cli.core.parts import SizeLimits, SumsPart
from sscp_cli.core.quartics import pad_quartics, transform_quartics

# The most variables whose fourth moments are held together.
MOST_COLUMNS = 40


@dataclass(frozen=True, eq=False)
class FourthMoments:
    """A stack of terms, each with the sums of the products of four coordinates over `n` rows.

    A term's `basis` is coordinates x (1 + its variables), and `columns` has the place of each of
    those among the `names`, or -1. Any other variable is zero in its rows, as an absent level is.
    `noise` estimates the rounding in any one sum.
    """

    names: tuple[str, ...]
    columns: Array
    n: Array
    shift: Array
    basis: Array
    sums: Array
    noise: Array

    @staticmethod
    def of(
        names: Sequence[str], n: Array, shift: Array, basis: Array, sums: Array, noise: Array
    ) -> FourthMoments:
        """Terms that each have all of the `names`, in order."""
        columns = np.tile(np.arange(len(names), dtype=np.int32), (len(n), 1))
        return FourthMoments(tuple(names), columns, n, shift, basis, sums, noise)

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return int(self.basis.shape[1])

    @property
    def ones(self) -> Array:
        """The constant 1, in terms of the coordinates."""
        return np.ascontiguousarray(self.basis[..., 0])

    def take(self, terms: Array | slice) -> FourthMoments:
        return FourthMoments(self.names, *(array[terms] for array in self._arrays()))

    def _arrays(self) -> tuple[Array, ...]:
        return self.columns, self.n, self.shift, self.basis, self.sums, self.noise

    @staticmethod
    def concat(stacks: Sequence[FourthMoments]) -> FourthMoments:
        """The terms of all, with as many coordinates and variables as the largest has."""
        names = tuple(dict.fromkeys(name for stack in stacks for name in stack.names))
        filled = [stack for stack in stacks if len(stack.n)] or stacks[:1]
        size, width = np.max([stack.basis.shape[1:] for stack in filled], axis=0).tolist()
        padded = [stack.align(names)._padded(size, width - 1) for stack in filled]
        if len(padded) == 1:
            return padded[0]
        return FourthMoments(names, *map(np.concatenate, zip(*(each._arrays() for each in padded))))

    def _padded(self, size: int, width: int) -> FourthMoments:
        more = (0, width - self.columns.shape[1])
        if (size, more) == (self.size, (0, 0)):
            return self
        return replace(
            self,
            columns=np.pad(self.columns, [(0, 0), more], constant_values=-1),
            shift=np.pad(self.shift, [(0, 0), more]),
            basis=np.pad(self.basis, [(0, 0), (0, size - self.size), more]),
            sums=pad_quartics(self.sums, self.size, size),
        )

    def align(self, names: Sequence[str]) -> FourthMoments:
        """The same terms, with their variables placed among these names."""
        if tuple(names) == self.names:
            return self
        place = {name: i for i, name in enumerate(names)}
        moved = np.array([*(place.get(name, -1) for name in self.names), -1], np.int32)
        return replace(self, names=tuple(names), columns=moved[self.columns])

    def dense(self, names: Sequence[str]) -> FourthMoments:
        """The same terms, each with a column for every one of these names, in order."""
        columns, count = self.align(names).columns, len(self.n)
        # Whatever is not among the names goes to a last column, which is cut off.
        shift, basis = (
            np.zeros((count, len(names) + 1)),
            np.zeros((count, self.size, len(names) + 2)),
        )
        np.put_along_axis(shift, columns, self.shift, axis=1)
        np.put_along_axis(basis[..., 1:], columns[:, None], self.basis[..., 1:], axis=2)
        basis[..., 0] = self.basis[..., 0]
        return FourthMoments.of(
            names, self.n, shift[:, :-1], basis[..., :-1], self.sums, self.noise
        )

    def about(self, center: DD) -> Array:
        """Each term's variables less `center`, in terms of its coordinates."""
        gap = (DD(self.shift) - center).hi
        # One layout, so that BLAS adds in one order whether or not the sums have been saved.
        return np.ascontiguousarray(self.basis[..., 1:] + self.ones[..., None] * gap[:, None])

    def map(self, derivation: Derivation, groups: Array) -> FourthMoments:
        """The moments of the variables that the map of each term's group makes.

        Only the basis changes.
        """
        linear = derivation.linear.take(groups)
        old = self.dense(linear.sources)
        shift = linear.times(DD(old.shift)) + linear.constants
        basis = np.empty((len(old.n), old.size, 1 + derivation.columns.shape[1]))
        basis[..., 0] = old.ones
        for i in range(old.size):
            variables = linear.times(DD(old.basis[:, i, 1:])).hi
            basis[:, i, 1:] = variables + basis[:, i, :1] * shift.low
        columns = derivation.columns[groups]
        return replace(old, names=derivation.names, columns=columns, shift=shift.hi, basis=basis)

    def __neg__(self) -> FourthMoments:
        return replace(self, n=-self.n, sums=-self.sums)


@dataclass(frozen=True, eq=False)
class FourthMomentsPart(SumsPart):
    """For each group, terms that add up to its fourth moments.

    The groups have `counts` terms each, which are one after another at these `places` of `stack`.
    They are added only when they must be: a query may join groups into more variables than could
    be held together.
    """

    stack: FourthMoments
    places: Array
    counts: Array

    @classmethod
    def of(cls, terms: FourthMoments, group_of_term: Array, groups: int) -> Self:
        """The part for so many groups, given the one that owns each term."""
        return cls(
            terms,
            np.argsort(group_of_term, kind="stable"),
            np.bincount(group_of_term, minlength=groups),
        )

    @property
    def terms(self) -> FourthMoments:
        """The terms of one group after another."""
        is_whole = np.array_equal(self.places, np.arange(len(self.stack.n)))
        return self.stack if is_whole else self.stack.take(self.places)

    @property
    def group_of_term(self) -> Array:
        """The group of each of the `terms`."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def _starts(self) -> Array:
        return offsets(self.counts)

    def take(self, index: Array) -> Self:
        counts = pick(self.counts, index, 0).astype(np.intp)
        groups, ranks = run_ids_and_ranks(counts)
        return type(self)(self.stack, self.places[self._starts[index[groups]] + ranks], counts)

    def concat(self, others: Iterable[Self]) -> Self:
        parts = [self, *others]
        terms = FourthMoments.concat([part.terms for part in parts])
        return type(self)(terms, np.arange(len(terms.n)), np.concatenate([p.counts for p in parts]))

    def align(self, names: tuple[str, ...]) -> Self:
        return replace(self, stack=self.stack.align(names))

    def rename(self, name_of: Callable[[str], str]) -> Self:
        return replace(self, stack=replace(self.stack, names=tuple(map(name_of, self.stack.names))))

    def map(self, derivation: Derivation) -> Self:
        return self.of(
            self.terms.map(derivation, self.group_of_term), self.group_of_term, len(self.counts)
        )

    def regroup(self, group_ids: Array, groups: int) -> Self:
        return self.of(self.terms, group_ids[self.group_of_term], groups)

    def add(self, other: Self, names: tuple[str, ...]) -> Self:
        terms = FourthMoments.concat([self.terms, other.terms])
        group_of_term = np.concatenate([self.group_of_term, other.group_of_term])
        if len(names) <= MOST_COLUMNS:
            terms, group_of_term = add_terms(terms, group_of_term, names)
        return self.of(terms, group_of_term, len(self.counts))

    def subtract(self, other: Self, names: tuple[str, ...]) -> Self:
        return self.add(replace(other, stack=-other.stack), names)

    def check_size(self, limits: SizeLimits, columns: int) -> None:
        limits.check_fourth_moments(len(self.counts), columns)


def add_terms(
    terms: FourthMoments, group_of_term: Array, names: Sequence[str]
) -> tuple[FourthMoments, Array]:
    """The sum of each group's terms, with a column for each of these names; and those groups."""
    terms, counts = terms.dense(names), np.bincount(group_of_term)
    if counts.max(initial=0) <= 1 and terms.size <= len(names) + 1:
        return terms, group_of_term
    order, starts = np.argsort(group_of_term, kind="stable"), offsets(counts)
    alike = [np.flatnonzero(counts == count) for count in np.unique(counts[counts > 0])]
    members = (order[starts[each, None] + np.arange(counts[each[0]])] for each in alike)
    totals = [_add_alike(terms, each) for each in members]
    return FourthMoments.concat(totals), np.concatenate(alike)


def _add_alike(stack: FourthMoments, members: Array) -> FourthMoments:
    """For each row of `members`, the sum of the terms at those places.

    A QR factorisation of the stacked bases gives the new basis, and in Q each term's change of
    coordinates. Nothing is inverted, so constant and collinear variables need no care.
    """
    (groups, count), terms = members.shape, stack.take(members.ravel())
    if count == 1 and terms.size <= len(terms.names) + 1:
        return terms

    def by_group(values: Array) -> Array:
        return values.reshape(groups, count, *values.shape[1:])

    shift = weighted_mean(transposed(by_group(terms.shift)), by_group(row_squares(terms.ones)))
    stacked = np.dstack([terms.ones, terms.about(DD(shift.repeat(count, axis=0)))])
    turn, basis = np.linalg.qr(stacked.reshape(groups, count * terms.size, -1))
    changes = turn.reshape(groups * count, terms.size, -1)
    sums = by_group(transform_quartics(terms.sums, changes)).sum(axis=1)
    kept = terms.noise * np.minimum(1.0, row_squares(changes).sum(axis=1)) ** 2
    noise = by_group(kept).max(axis=1) + rounding_of_sums(sums)
    return FourthMoments.of(terms.names, by_group(terms.n).sum(axis=1), shift, basis, sums, noise)


def weighted_mean(values: Array, weights: Array) -> Array:
    """Each group's means, from groups x variables x rows."""
    return np.asarray(values @ (weights / weights.sum(axis=1, keepdims=True))[..., None])[..., 0]


def rounding_of_sums(sums: Array) -> Array:
    """The rounding in each term's sums, when they have just been made."""
    return np.asarray(DOUBLE_NOISE * np.abs(sums).max(axis=1))
