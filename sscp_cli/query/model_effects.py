"""A model's absorbed effects in a table, whose keys determine them or which absorbs them too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.effects import FIRST_SUM, WEIGHT, EffectEstimates, EffectSums
from sscp_cli.core.levels import LevelIndex, crossed, texts_of
from sscp_cli.core.moments import DOUBLE_NOISE, Moments
from sscp_cli.query.derive import levels_of
from sscp_cli.query.keys import Keys
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table


@dataclass(frozen=True)
class GroupLevels:
    """The levels that one group has of each effect, as `places` among the model's, or -1.

    `summed` says where each effect stands in `sums`. It is None for one that the keys determine,
    which has one level here.
    """

    places: Sequence[Array]
    summed: Sequence[int | None]
    sums: EffectSums | None

    @property
    def are_all_unseen(self) -> bool:
        """Whether every row is sure to have a level that the model lacks."""
        return any((own < 0).all() for own in self.places)

    @property
    def has_unseen(self) -> bool:
        return any((own < 0).any() for own in self.places)

    def joins_components(self, effects: Sequence[EffectEstimates]) -> bool:
        """Whether some row has levels of the first two effects that the model cannot combine."""
        if len(effects) < 2:
            return False
        first, second = (own.component[at] for own, at in zip(effects[:2], self.places))
        a, b = self.summed[:2]
        if self.sums and a is not None and b is not None:
            pairs = self.sums.only([a, b]).pairs[0, 1]
            first, second = first[pairs.first], second[pairs.second]
        return bool((first != second).any())

    def added(self, base: Moments, slopes: dict[str, float], values: Sequence[Array]) -> Moments:
        """The moments of u plus a value for each level of each effect.

        `base` has those of u, which is a constant plus these slopes times the table's variables.
        """
        each = [own[at] for own, at in zip(values, self.places)]
        varying = {at: own for at, own in zip(self.summed, each) if at is not None}
        shift = sum(own[0] for at, own in zip(self.summed, each) if at is None)
        if not (self.sums and varying):
            return replace(base, center=base.center + shift)
        sums = self.sums.only([*varying]).align([*slopes])
        multipliers, squares, size, centred = np.array([*slopes.values()]), base.cross, 0.0, []
        for place, own in enumerate(varying.values()):
            table = sums.table(place)
            weights = table.hi[:, WEIGHT]
            mean = np.average(own, weights=weights)
            centred.append(own := own - mean)
            totals = (table[:, FIRST_SUM:] * multipliers).sum()
            totals -= totals.sum() * (weights / weights.sum())
            squares += ((totals * 2.0 + table[:, WEIGHT] * own) * own).sum()
            shift, size = shift + mean, size + weights @ own**2
        for i, j in combinations(range(len(centred)), 2):
            pairs = sums.pairs[i, j]
            products = DD.of(pairs.weights) * centred[i][pairs.first] * centred[j][pairs.second]
            squares += products.sum() * 2.0
        reach = (np.abs(multipliers) @ np.sqrt(sums.mass)) ** 2 + size
        noise = base.noise + (0.0 if base.extended else DOUBLE_NOISE * reach)
        cross = DD(np.maximum(squares.hi, 0.0))
        cross = DD(cross.hi, np.zeros_like(cross.hi)) if base.extended else cross
        return replace(base, center=base.center + shift, cross=cross, noise=noise)


def group_levels(
    table: Table, keys: Keys, recipe: Recipe, effects: Sequence[EffectEstimates], groups: Array
) -> list[GroupLevels]:
    """For these groups of the table, and the effects of a model with this recipe."""

    def meaning(own: Recipe, effect: Sequence[str]) -> list[str]:
        return [own.tree_of(name).text for name in effect]

    held = [meaning(table.recipe, effect) for effect in table.recipe.absorb]
    wanted = [meaning(recipe, effect) for effect in recipe.absorb]
    summed = [held.index(own) if own in held else None for own in wanted]
    sums = [table.effects.get(table.groups.labels[group]) for group in groups]
    places = []
    for columns, effect, at in zip(recipe.absorb, effects, summed):
        index = LevelIndex(effect.levels)
        if at is None:
            levels = crossed([levels_of(keys, recipe, name, "--absorb") for name in columns])
            places.append([*index.places(levels)[groups, None]])
        else:
            texts = (texts_of(own.effects[at].levels) for own in sums if own)
            places.append([index.places(Coded(np.arange(len(own)), own)) for own in texts])
    return [GroupLevels(own, summed, found) for own, found in zip(zip(*places), sums)]
