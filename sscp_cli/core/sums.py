"""Everything that is summed over the rows of each group, as one value that adds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, cast

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.keys import Keys
from sscp_cli.core.moments import Moments, add_at, sum_by_group

if TYPE_CHECKING:
    from sscp_cli.core.block import Coded
    from sscp_cli.core.effects import EffectSums, PairCounts
    from sscp_cli.core.fourth_moments import FourthMoments, FourthMomentsPart
    from sscp_cli.core.level_sums import LevelSumsPart
    from sscp_cli.core.linear import Derivation, MappedCells
    from sscp_cli.core.parts import SizeLimits, SumsPart

LEVEL_SUMS, FOURTH_MOMENTS = "level sums", "fourth moments"


@dataclass(frozen=True, eq=False)
class Sums:
    """A stack of sums with an entry for each of the `keys`: its `moments`, and any other parts.

    The `other_parts` are level sums, for absorbed effects, and fourth moments, for robust errors.
    Every operation here applies to all of them.

    >>> import sscp_cli
    >>> rows = {"shop": ["a", "a", "b", "b"], "x": [1, 3, 5, 11]}
    >>> sums = sscp_cli.build(rows, by="shop").sums
    >>> [*sums.keys], sums.moments.mean.tolist()
    ([('a',), ('b',)], [[2.0], [8.0]])
    >>> sums.regroup(sums.keys.select([])).moments.mean.tolist()
    [[5.0]]
    >>> (sums + sums.take(np.array([1]))).moments.n.tolist()
    [2.0, 4.0]
    """

    keys: Keys
    moments: Moments
    other_parts: Mapping[str, SumsPart] = field(default_factory=dict)

    @staticmethod
    def of(keys: Keys, moments: Moments) -> Sums:
        """The sums that are just this stack of moments, for code that may not know of parts."""
        return Sums(keys, moments)

    @property
    def names(self) -> tuple[str, ...]:
        return self.moments.names

    @property
    def extended(self) -> bool:
        return self.moments.extended

    def __len__(self) -> int:
        return len(self.keys)

    def level_sums(self, group: int) -> EffectSums:
        """One group's sums for the absorbed effects, which there must be."""
        return self._level_sums.entry(group)

    @property
    def _level_sums(self) -> LevelSumsPart:
        return cast("LevelSumsPart", self.other_parts[LEVEL_SUMS])

    def fourth_moments(self, groups: Array) -> tuple[FourthMoments, Array]:
        """The terms that add up to these groups' fourth moments, and the owner of each."""
        part = cast("FourthMomentsPart", self.other_parts[FOURTH_MOMENTS]).take(groups)
        return part.terms, part.group_of_term

    def with_moments_only(self) -> Sums:
        return Sums(self.keys, self.moments)

    def with_keys(self, keys: Keys) -> Sums:
        """The same entries under other keys, one for each."""
        return replace(self, keys=keys)

    def with_part(self, name: str, part: SumsPart) -> Sums:
        return replace(self, other_parts={**self.other_parts, name: part})

    def without_part(self, name: str) -> Sums:
        kept = {other: part for other, part in self.other_parts.items() if other != name}
        return replace(self, other_parts=kept)

    def take(self, index: Array) -> Sums:
        """The groups at these places. -1 gives an entry with no rows, whose key means nothing."""
        parts = self._each_part(lambda part: part.take(index))
        return Sums(self.keys.take(index), self.moments.take(index), parts)

    def reindex(self, keys: Keys) -> Sums:
        """The groups that have these keys, in their order. A new key has no rows."""
        same = self if keys == self.keys else self.take(self.keys.index_of(keys))
        return same.with_keys(keys)

    def align(self, names: Sequence[str]) -> Sums:
        """The sums of these variables, in this order. A new name is zero in every row."""
        wanted = tuple(names)
        parts = self._each_part(lambda part: part.align(wanted))
        return Sums(self.keys, self.moments.align(wanted), parts)

    def rename(self, name_of: Callable[[str], str]) -> Sums:
        """The same sums, with a new name for each variable."""
        moments = replace(self.moments, names=tuple(map(name_of, self.names)))
        return Sums(self.keys, moments, self._each_part(lambda part: part.rename(name_of)))

    def regroup(self, keys: Keys) -> Sums:
        """The sums under a new key for each group. Groups that share one are added."""
        distinct, group_ids = keys.distinct()
        parts = self._each_part(lambda part: part.regroup(group_ids, len(distinct)))
        return Sums(distinct, sum_by_group(self.moments, group_ids, len(distinct)), parts)

    def sum_over_last_key(self) -> Sums:
        """`regroup` by all keys but the last, whose few levels are added one after another."""
        keys, group_ids = Keys(self.keys.columns[:-1], len(self)).distinct()
        last = self.keys.columns[-1].compact()
        places = np.full((len(last.levels), len(keys)), -1)
        places[last.codes, group_ids] = np.arange(len(self))
        parts = self._each_part(lambda part: part.regroup(group_ids, len(keys)))
        return Sums(keys, reduce(add, map(self.moments.take, places)), parts)

    def map(
        self,
        derivation: Derivation,
        keys: Keys | None = None,
        effects: Sequence[Coded] = (),
        limits: SizeLimits | None = None,
    ) -> Sums:
        """The sums of the new variables of a linear map, regrouped if new `keys` are given.

        Sums that absorb nothing yet may be given `effects` to absorb, as each group's level.
        """
        distinct, group_ids = (self.keys if keys is None else keys).distinct()
        cells = derivation.map_moments(self.moments, group_ids, effects)
        parts = self._each_part(lambda part: part.map(derivation).regroup(group_ids, len(distinct)))
        sums = Sums(distinct, cells.total(derivation.names), parts)
        if effects:
            from sscp_cli.core.level_sums import LevelSumsPart  # which loads PyArrow

            part = LevelSumsPart.of_cells(cells, distinct, sums.moments, limits)
            sums = sums.with_part(LEVEL_SUMS, part)
        return sums.align(sums.names)

    def with_effects_apart(
        self, effects: Sequence[MappedCells], pairs: Mapping[tuple[int, int], PairCounts]
    ) -> Sums:
        """Sums that absorb nothing yet, with effects that each have cells of their own."""
        from sscp_cli.core.level_sums import LevelSumsPart  # which loads PyArrow

        parts = [LevelSumsPart.of_cells(cells, self.keys, self.moments, None) for cells in effects]
        return self.with_part(LEVEL_SUMS, LevelSumsPart.side_by_side(parts, pairs))

    def select_effects(self, places: Sequence[int]) -> Sums:
        """The sums with only the absorbed effects at these places, in that order."""
        if not places:
            return self.without_part(LEVEL_SUMS)
        return self.change_level_sums(lambda sums: sums.only(places))

    def change_level_sums(self, change: Callable[[EffectSums], EffectSums]) -> Sums:
        """The same sums, with a function applied to each group's sums for absorbed effects."""
        return self.with_part(LEVEL_SUMS, self._level_sums.change(change))

    def append_effects(self, effects: Sequence[Coded], is_weighted: bool) -> Sums:
        """Sums that already absorb effects, with more, which are given as each group's level."""
        from sscp_cli.core.level_sums import append_effects  # which loads PyArrow

        part = append_effects(self._level_sums, effects, is_weighted)
        return self.with_part(LEVEL_SUMS, part)

    def __add__(self, other: Sums) -> Sums:
        return self.add(other)

    def add(self, other: Sums, limits: SizeLimits | None = None, in_place: bool = False) -> Sums:
        """The sums of the rows of both, by key and by name, with the parts that both have.

        With `in_place`, these sums were made by a kernel and may be overwritten.
        """
        keys, places = self.keys.union(other.keys)
        names = tuple(dict.fromkeys(self.names + other.names))
        if limits:
            limits.check_keys(keys, len(names))
        with np.errstate(all="ignore"):
            moments = add_at(self.moments, other.moments, places, names, len(keys), in_place)
            parts = {
                name: a.take(self.keys.index_of(keys)).add(b.take(other.keys.index_of(keys)), names)
                for name, a, b in self._shared_parts(other)
            }
        total = Sums(keys, moments, parts)
        if limits:
            total.check_parts(limits)
        return total

    def __sub__(self, other: Sums) -> Sums:
        """The sums without the other's rows. A group that has none left stays, with a count of 0.

        The other must have no further group, and nothing but zeros in any further variable.
        """
        other = other.reindex(self.keys).align(self.names)
        with np.errstate(all="ignore"):
            parts = {name: a.subtract(b, self.names) for name, a, b in self._shared_parts(other)}
            return Sums(self.keys, self.moments - other.moments, parts)

    def add_entrywise(self, other: Sums) -> Sums:
        """Each entry plus the other's at the same place, whatever their keys."""
        moments = self.moments + other.moments
        parts = {name: a.add(b, moments.names) for name, a, b in self._shared_parts(other)}
        return Sums(self.keys, moments, parts)

    @staticmethod
    def concat(stacks: Sequence[Sums]) -> Sums:
        """The entries of all, one after another. They have the same variables and parts."""
        parts = {
            name: part.concat(sums.other_parts[name] for sums in stacks[1:])
            for name, part in stacks[0].other_parts.items()
        }
        keys = Keys.concat([sums.keys for sums in stacks])
        return Sums(keys, Moments.concat([sums.moments for sums in stacks]), parts)

    def check_parts(self, limits: SizeLimits) -> None:
        """Raise an error if a part other than the moments is too large."""
        for part in self.other_parts.values():
            part.check_size(limits, len(self.names))

    def _each_part(self, change: Callable[[SumsPart], SumsPart]) -> dict[str, SumsPart]:
        return {name: change(part) for name, part in self.other_parts.items()}

    def _shared_parts(self, other: Sums) -> list[tuple[str, SumsPart, SumsPart]]:
        theirs = other.other_parts
        return [(name, a, theirs[name]) for name, a in self.other_parts.items() if name in theirs]
