"""What a table keeps of absorbed effects: sums for each level, and counts of pairs of levels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD, Array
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

    `weight` is None where it equals the count. `low` is its low-order part, if that is kept.
    """

    first: Array
    second: Array
    count: Array  # type: ignore[assignment]
    weight: Array | None = None
    low: Array | None = None

    @property
    def weights(self) -> Array:
        return self.count if self.weight is None else self.weight

    def transposed(self) -> LevelPairs:
        """With the two effects swapped. Sorted pairs stay sorted."""
        swapped = self._replace(first=self.second, second=self.first)
        return swapped.take(np.argsort(self.second, kind="stable"))

    def take(self, index: Array) -> LevelPairs:
        weight, low = (None if part is None else part[index] for part in (self.weight, self.low))
        return LevelPairs(self.first[index], self.second[index], self.count[index], weight, low)


class PairCounts(NamedTuple):
    """The rows that have a level of each of two effects, in some groups. Pairs may repeat."""

    group_ids: Array
    first: Coded
    second: Coded
    counts: Array


@dataclass(frozen=True, eq=False)
class EffectSums:
    """The sums that absorb some effects in one group of rows.

    The level sums are of each variable in `names` less its `shift`. `mass` is a sum of squares
    about that shift of every row that was ever added or subtracted, and so bounds the rounding.
    `pairs` has an entry for each two effects, by their places, the lower first. In extended
    precision, `lows` has the low-order parts of each effect's sums.
    """

    names: tuple[str, ...]
    shift: Array
    mass: Array
    effects: tuple[LevelSums, ...]
    pairs: Mapping[tuple[int, int], LevelPairs]
    lows: tuple[Array, ...] = ()

    @property
    def extended(self) -> bool:
        return bool(self.lows)

    @property
    def is_possible(self) -> bool:
        """Whether some rows could have these counts and weights. A subtraction may leave others."""
        totals = [(sums[:, COUNT], sums[:, WEIGHT]) for _, sums in self.effects]
        totals += [(pairs.count, pairs.weights) for pairs in self.pairs.values()]
        return not any((n < 0).any() or (weight[n > 0] <= 0).any() for n, weight in totals)

    def table(self, place: int) -> DD:
        """The sums of one effect, with all the digits that are kept."""
        return DD(self.effects[place].sums, self.lows[place] if self.lows else None)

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
            lows=tuple(pick(low, columns, 1) for low in self.lows),
        )

    def only(self, places: Sequence[int]) -> EffectSums:
        """The effects at these places, in that order."""
        pairs = {
            (i, j): self.pairs[a, b] if a < b else self.pairs[b, a].transposed()
            for (i, a), (j, b) in combinations(enumerate(places), 2)
        }
        lows = tuple(self.lows[i] for i in places) if self.lows else ()
        effects = tuple(self.effects[i] for i in places)
        return replace(self, effects=effects, pairs=pairs, lows=lows)


class EffectEstimates(NamedTuple):
    """What each level of one effect adds to a prediction. `levels` is as in `LevelSums`.

    Levels of the first two effects can be combined only if they have the same `component`.
    `checks` has a row for each level. A row of data is estimable only if, in each column, its
    levels' checks add up to at most 1 in size. The first columns are added to those that the
    equation's `aliases` give.
    """

    levels: Any
    values: Array
    component: Array
    checks: Array | None = None
