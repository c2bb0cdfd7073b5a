"""Moments of every pair of variables, each over the rows where both are present."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.moments import DOUBLE_NOISE, EXTENDED_NOISE, Moments, pick


class Pairs(Moments):
    """A p x p stack of two-variable moments, so `+` and `-` need no code of their own."""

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

        def both(part: Array) -> Array:
            return np.stack([part, np.swapaxes(part, -1, -2)], axis=-1)

        def square(parts: list[Array]) -> Array:
            squares, shared = both(parts[0]), parts[1]
            cells = np.stack([squares[..., 0], shared, shared, squares[..., 1]], axis=-1)
            return cells.reshape(*shared.shape, 2, 2)

        matrix = DD.join([squares, cross], square)
        return cls(tuple(names), n, total, mean.map(both), matrix, both(noise))

    def covariance(self) -> Array:
        return super().covariance()[..., 0, 1]

    def correlation(self) -> Array:
        r = super().correlation()[..., 0, 1]
        return np.where(np.eye(r.shape[-1], dtype=bool) & (r == r), 1.0, r)

    def each(self) -> Moments:
        """For each group, a stack of each variable alone over the rows where it is present."""
        axis = self.n.ndim - 2
        alone = self.map(lambda a: np.moveaxis(np.diagonal(a, 0, axis, axis + 1), -1, axis))
        center = DD(np.where(alone.n[..., None] > 0, alone.mean[..., :1], np.nan))
        cross, noise = alone.cross[..., :1, :1], alone.noise[..., :1]
        return Moments(("",), alone.n, alone.total, center, cross, noise)

    def worn(self, digits: float = 6) -> list[str]:
        marked = (self.noise > 10.0**-digits * self.squares)[..., 0] & (self.squares[..., 0] > 0)
        return [self.names[j] for j in np.flatnonzero(marked.any(axis=-1))]

    def align(self, names: Sequence[str]) -> Self:
        index, axis = self.index(names), self.n.ndim - 2
        picked = self.map(lambda a: pick(pick(a, index, axis), index, axis + 1))
        return replace(picked, names=tuple(names))


def pairwise(names: Sequence[str], values: DD, weights: DD, counts: Array, extended: bool) -> Pairs:
    """The pairs of `values` (variables x rows, NaN where missing), as a stack of one."""

    def product(a: DD, b: DD) -> DD:
        return a @ b.T if extended else DD(a.hi @ b.hi.T)

    present = ~np.isnan(values.hi)
    mask = DD(present.astype(np.float64))
    # The median is one of the data's own sizes even beside outliers, and exact for a constant.
    shift = np.array([np.median(x[ok]) if ok.any() else 0.0 for x, ok in zip(values.hi, present)])
    moved = values - shift[:, None] if extended else DD(values.hi - shift[:, None])
    moved = moved.map(lambda part: np.where(present, part, 0.0))
    weighed = mask.map(lambda part: part * weights.hi)
    if extended:
        weighed.lo = mask.hi * weights.low
    total = product(weighed, mask)
    sums = product(moved, weighed)
    raw = product(moved * moved if extended else DD(moved.hi**2), weighed)
    offset = sums / DD(np.where(total.hi > 0, total.hi, 1.0), total.lo)
    cross = product(moved * weights if extended else DD(moved.hi * weights.hi), moved)
    cross, squares = cross - offset * sums.T, raw - offset * sums
    noise = raw.hi * (16 * EXTENDED_NOISE if extended else DOUBLE_NOISE)
    flat = squares.hi <= 8 * noise
    squares = squares.map(lambda part: np.where(flat, 0.0, part))
    cross = cross.map(lambda part: np.where(flat | flat.T, 0.0, np.triu(part) + np.triu(part, 1).T))
    if not extended:
        cross, squares = DD(cross.hi), DD(squares.hi)
    n = (mask.hi * counts) @ mask.hi.T
    mean = offset + shift[:, None] * (n > 0)
    return Pairs.assemble(names, n, total, mean, squares, cross, noise).map(lambda a: a[None])
