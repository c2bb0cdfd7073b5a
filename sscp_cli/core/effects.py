"""What a table keeps of absorbed effects: sums for each level, and counts of pairs of levels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.moments import pick

COUNT, WEIGHT, FIRST_SUM = range(3)


class LevelSums(NamedTuple):
    """A row of `sums` for each of the `levels`, an Arrow array of int64 or of large_string.

    For an effect, the row is the level's count, its weight, and its weighted sum of each variable.
    """

    levels: Any
    sums: Array


class LevelPairs(NamedTuple):
    """The pairs of levels of two effects that occur, as int32 places, with float64 counts.

    `weight` is None where it equals the count.
    """

    first: Array
    second: Array
    count: Array  # type: ignore[assignment]
    weight: Array | None = None

    @property
    def weights(self) -> Array:
        return self.count if self.weight is None else self.weight

    def transposed(self) -> LevelPairs:
        """With the two effects swapped. Sorted pairs stay sorted."""
        order = np.argsort(self.second, kind="stable")
        weight = None if self.weight is None else self.weight[order]
        return LevelPairs(self.second[order], self.first[order], self.count[order], weight)


@dataclass(frozen=True, eq=False)
class EffectSums:
    """The sums that absorb some effects in one group of rows.

    The level sums are of each variable in `names` less its `shift`. `mass` is a sum of squares
    about that shift of every row that was ever added or subtracted, and so bounds the rounding.
    `pairs` has an entry for each two effects, by their places, the lower first.
    """

    names: tuple[str, ...]
    shift: Array
    mass: Array
    effects: tuple[LevelSums, ...]
    pairs: Mapping[tuple[int, int], LevelPairs]

    def align(self, names: Sequence[str]) -> EffectSums:
        """These variables, in this order; a new name is a column of zeros."""
        if tuple(names) == self.names:
            return self
        place = {name: i for i, name in enumerate(self.names)}
        index = np.array([place.get(name, -1) for name in names], dtype=np.intp)
        columns = np.append([COUNT, WEIGHT], np.where(index < 0, -1, index + FIRST_SUM))
        return replace(
            self,
            names=tuple(names),
            shift=pick(self.shift, index, 0),
            mass=pick(self.mass, index, 0),
            effects=tuple(
                LevelSums(levels, pick(sums, columns, 1)) for levels, sums in self.effects
            ),
        )

    def only(self, places: Sequence[int]) -> EffectSums:
        """The effects at these places, in that order."""
        pairs = {
            (i, j): self.pairs[a, b] if a < b else self.pairs[b, a].transposed()
            for (i, a), (j, b) in combinations(enumerate(places), 2)
        }
        return replace(self, effects=tuple(self.effects[i] for i in places), pairs=pairs)


class EffectEstimates(NamedTuple):
    """What each level of one effect adds to a prediction. `levels` is as in `LevelSums`.

    Levels of the first two effects can be combined only if they have the same `component`.
    """

    levels: Any
    values: Array
    component: Array
