"""Moments of every pair of variables, each over the rows where both are present."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from operator import add, itemgetter, sub
from typing import Self

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.moments import Moments, pick, runs

_ALL = slice(None)


class Pairs(Moments):
    """A p x p stack of two-variable moments, of which only the first variable's half is kept.

    Entry (i, j) has the `center` and `noise` of variable i, and as `cross` its squares and its
    products with variable j. The other half is entry (j, i).
    """

    @classmethod
    def assemble(
        cls,
        names: Sequence[str],
        n: Array,
        total: DD,
        mean: DD,
        squares: DD,
        cross: DD,
        noise: Array,
    ) -> Self:
        """Entry (i, j) of `mean`, `squares` and `noise` is about variable i."""
        row = DD.join([squares, cross], lambda parts: np.stack(parts, axis=-1))
        return cls(tuple(names), n, total, mean[..., None], row[..., None, :], noise[..., None])

    @property
    def mean(self) -> Array:
        return _both(self.center.hi[..., 0], _ALL)

    @property
    def csscp(self) -> Array:
        return _square(self.cross.hi, _ALL)

    @property
    def squares(self) -> Array:
        return self.cross.hi[..., 0]

    @property
    def raw_squares(self) -> Array:
        return np.asarray(self.squares + self.weight[..., None] * self.center.hi * self.center.hi)

    @property
    def std(self) -> Array:
        return _both(super().std[..., 0], _ALL)

    def in_full(self, rows: slice = _ALL) -> Moments:
        """Both halves of the entries in these rows."""
        return Moments(
            self.names,
            self.n[..., rows, :],
            self.total[..., rows, :],
            self.center.map(lambda part: _both(part[..., 0], rows)),
            self.cross.map(lambda part: _square(part, rows)),
            _both(self.noise[..., 0], rows),
        )

    def covariance(self) -> Array:
        return np.asarray(self.cross.hi[..., 0, 1] / np.where(self.n > 1, self.n - 1, np.nan))

    def correlation(self) -> Array:
        squares, r = self.squares[..., 0], np.empty(self.n.shape)
        for rows in runs(len(self.names), self.n[..., :1, :].size // 4):
            own, other = squares[..., rows, :], np.swapaxes(squares[..., rows], -1, -2)
            size = np.sqrt(np.abs(own)) * np.sqrt(np.abs(other))
            size[~((own > 0) & (other > 0))] = np.nan
            np.clip(self.cross.hi[..., rows, :, 0, 1] / size, -1, 1, out=r[..., rows, :])
        ones = np.einsum("...ii->...i", r)
        ones[~np.isnan(ones)] = 1.0
        return r

    def each(self) -> Moments:
        """For each group, a stack of each variable alone over the rows where it is present."""
        axis = self.n.ndim - 2
        alone = self.map(lambda a: np.moveaxis(np.diagonal(a, 0, axis, axis + 1), -1, axis))
        center = DD(np.where(alone.n[..., None] > 0, alone.center.hi, np.nan))
        return Moments(("",), alone.n, alone.total, center, alone.cross[..., :1], alone.noise)

    def imprecise_names(self, digits: float = 6) -> list[str]:
        marked = self.any_in_stack(
            lambda p: (p.noise > 10.0**-digits * p.squares) & (p.squares > 0)
        )
        return [*compress(self.names, marked)]

    def any_in_stack(self, test: Callable[[Self], Array]) -> Array:
        width = len(self.names)
        lines = self.map(lambda a: a.reshape(-1, *a.shape[self.n.ndim - 1 :]))
        found = np.zeros(len(lines.n), dtype=bool)
        for run in runs(len(found), width):
            found[run] = test(lines.map(itemgetter(run))).any(axis=(1, 2))
        return np.asarray(found.reshape(-1, width).any(axis=0))

    def align(self, names: Sequence[str]) -> Self:
        if tuple(names) == self.names:
            return self
        index, axis = self.index(names), self.n.ndim - 2
        picked = self.map(lambda a: pick(pick(a, index, axis), index, axis + 1))
        return replace(picked, names=tuple(names))

    def zero_variances(self, constant: Array) -> Self:
        if not constant.any():
            return self
        own = constant[..., 0]
        gone = np.stack([own, own | np.swapaxes(own, -1, -2)], axis=-1)
        return replace(self, cross=self.cross.map(lambda a: np.where(gone[..., None, :], 0.0, a)))

    def __add__(self, other: Self) -> Self:
        return self._combine(other, add)

    def __sub__(self, other: Self) -> Self:
        return self._combine(other, sub)

    def _combine(self, other: Self, how: Callable[[Moments, Moments], Moments]) -> Self:
        """The sum or difference, a run of rows at a time, which keeps the temporaries small."""
        a, b = self._paired(other)
        shape = np.broadcast_shapes(a.n.shape, b.n.shape)
        found = self.unfilled(a.names, shape, a.extended and b.extended)
        for rows in runs(len(a.names), 4 * found.n[..., :1, :].size):
            run = how(a.in_full(rows), b.in_full(rows))
            found.n[..., rows, :], found.total[..., rows, :] = run.n, run.total
            found.center[..., rows, :, :] = run.center[..., :1]
            found.cross[..., rows, :, :, :] = run.cross[..., :1, :]
            found.noise[..., rows, :, :] = run.noise[..., :1]
        return found

    @classmethod
    def unfilled(cls, names: Sequence[str], shape: tuple[int, ...], extended: bool) -> Self:
        """Pairs whose values are yet to be set. The `shape` ends with p x p."""

        def halves() -> Array:  # squares, and products, each lie together
            return np.moveaxis(np.empty((2, *shape, 1)), 0, -1)

        center = DD(np.empty((*shape, 1)), np.empty((*shape, 1)))
        cross, noise = DD(halves(), halves() if extended else None), np.empty((*shape, 1))
        return cls(tuple(names), np.empty(shape), DD(np.empty(shape)), center, cross, noise)


def _both(matrix: Array, rows: slice) -> Array:
    """Entries (i, j) and (j, i) side by side, for each i among the `rows`."""
    return np.stack([matrix[..., rows, :], np.swapaxes(matrix[..., rows], -1, -2)], axis=-1)


def _square(cross: Array, rows: slice) -> Array:
    """The 2 x 2 matrices of these rows, from their first halves."""
    squares, shared = _both(cross[..., 0, 0], rows), cross[..., rows, :, 0, 1]
    cells = np.stack([squares[..., 0], shared, shared, squares[..., 1]], axis=-1)
    return cells.reshape(*shared.shape, 2, 2)
