"""New variables A z + b from the variables z, whose moments are then A M A'."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.moments import EXTENDED_NOISE, Moments, runs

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
        groups = max(len(own.hi) for row in combinations for own in row.values())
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
        return reduce(add, (self.multipliers[..., k] * vectors[:, own] for k, own in slots))

    def bound(self, squares: Array) -> Array:
        """The most that the new variables' sums of squares can be, given the old ones'."""
        return np.asarray(
            (np.abs(self.multipliers.hi) * np.sqrt(squares)[:, self.places]).sum(-1) ** 2
        )

    def moments(self, stack: Moments, names: Sequence[str]) -> Moments:
        """Of the new variables, from a stack of those of the `sources`."""
        cells = len(names) * max(len(names), len(self.sources))
        parts = []
        for run in runs(len(stack.n), cells):
            part = stack.take(np.arange(run.start, run.stop))
            parts.append(self.take(run)._moments(part, tuple(names)))
        return Moments.concat(parts)

    def _moments(self, stack: Moments, names: tuple[str, ...]) -> Moments:
        slots, by = [*enumerate(self.places.T)], self.multipliers
        rows = reduce(add, (by[..., k, None] * stack.cross[:, own, :] for k, own in slots))
        cross = reduce(add, (by[:, None, :, k] * rows[:, :, own] for k, own in slots))
        cross = symmetric(cross if stack.extended else DD(cross.hi))
        noise = self.bound(stack.noise) + EXTENDED_NOISE * self.bound(stack.squares)
        center = self.times(stack.center) + self.constants
        moments = Moments(names, stack.n, stack.total, center, cross, noise)
        return moments.flattened(moments.squares < 0)


def symmetric(matrices: DD) -> DD:
    """With the upper triangle in the place of the lower, so that they agree to the last bit."""
    upper = np.tri(matrices.hi.shape[-1], dtype=bool).T
    return matrices.map(lambda part: np.where(upper, part, np.swapaxes(part, -1, -2)))
