"""What an analysis sees of a table: a stack of groups, or all the groups together as one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from operator import add, itemgetter
from typing import TYPE_CHECKING

import numpy as np

from sscp_cli.core.batches import PerGroup, per_group
from sscp_cli.core.dd import Array
from sscp_cli.core.eliminate import is_semidefinite
from sscp_cli.core.errors import DataError, UsageError, listing, quote, warn
from sscp_cli.core.grouping import as_span
from sscp_cli.core.keys import Key, Keys
from sscp_cli.core.moments import Moments
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.sums import Sums
from sscp_cli.table.table import Table

if TYPE_CHECKING:
    from sscp_cli.models.fixed_effects import FixedEffects

# The most that a matrix from elsewhere is taken to be rounded by, as a share of a sum of squares,
# where aliasing, selection or constancy is decided. SAS and R take such a matrix at face value.
FACE_VALUE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class WithinMoments(Moments):
    """Moments about `absorbed` means or effects, whose variances divide by n less that number."""

    absorbed: Array | int = 1

    @staticmethod
    def of(moments: Moments, absorbed: Array | int) -> WithinMoments:
        parts = {part.name: getattr(moments, part.name) for part in fields(Moments)}
        return WithinMoments(**parts, absorbed=absorbed)

    @property
    def std(self) -> Array:
        return np.asarray(np.sqrt(np.diagonal(self.covariance(), axis1=-2, axis2=-1)))

    def covariance(self) -> Array:
        df = np.where(self.n > self.absorbed, self.n - self.absorbed, np.nan)
        return np.asarray(self.csscp / df[..., None, None])


class Divergence(Exception):
    """The groups of a batch must go different ways. Equal rows of `marks` stay together."""

    def __init__(self, marks: Array) -> None:
        self.marks = marks


@dataclass(frozen=True, eq=False, repr=False)
class Group:
    """The moments of the rows that one result is about: a BY group, a window, or all the rows.

    Under --within or --absorb, the crossproducts are of what the means or effects leave, and
    `moments.covariance()` divides by `df`.

    An analysis that asks for batches gets many groups as one, with a leading axis in `moments` and
    the `key` of the first. Whatever it decides by their numbers, it passes through `common`.

    >>> import sscp_cli
    >>> table = sscp_cli.build({"shop": ["a", "a", "b", "b"], "x": [1, 3, 5, 11]}, by="shop")
    >>> [(group.key, group.df) for group in GroupStack.of(table)]
    [(('a',), 1.0), (('b',), 1.0)]
    >>> (within,) = GroupStack.of(table, within=True)
    >>> within.df, within.moments.covariance().tolist()
    (2.0, [[10.0]])
    >>> GroupStack.of(table, within=True).moments.covariance().tolist()
    [[[10.0]]]
    """

    table: Table
    key: Key
    moments: Moments
    # The groups whose means --within has absorbed.
    members: Sums | None = None
    # The folds of --cv, which add up to `moments`.
    folds: Moments | None = None
    fixed_effects: FixedEffects | None = None
    # If `moments` take a coarsely printed matrix at face value, the same with its true rounding.
    printed: Moments | None = None
    is_batch: bool = False
    # Where it stands in its stack, or where each group of a batch does.
    places: PerGroup = 0

    @property
    def is_within(self) -> bool:
        """Whether groups or effects are absorbed, and the intercept with them."""
        return bool(self.members or self.fixed_effects)

    @property
    def absorbed(self) -> int:
        """The degrees of freedom that centring has used."""
        if self.fixed_effects:
            return self.fixed_effects.absorption.parameters
        return len(self.members) if self.members else 1

    @property
    def n(self) -> PerGroup:
        return per_group(np.asarray(self.moments.n, float))

    @property
    def df(self) -> PerGroup:
        """The degrees of freedom of the centred crossproducts."""
        return self.n - self.absorbed

    def at(self, place: int) -> Group:
        """One group of a batch."""
        if not self.is_batch:
            return self
        moments = self.moments.at(place)
        return replace(self, moments=moments, is_batch=False, places=int(self.places[place]))

    def common(self, values: PerGroup) -> Array:
        """The value, or vector, that all the groups share.

        If they differ, the runner splits the batch by these values and starts each part again.
        """
        values = np.asarray(values)
        if not self.is_batch:
            return np.asarray(values)
        if (values != values[0]).any():
            raise Divergence(values.reshape(len(values), -1))
        return np.asarray(values[0])

    def set_apart(self, is_unusual: PerGroup) -> None:
        """Have the groups that are so marked analysed one at a time."""
        if self.is_batch:
            self.common(np.arange(1, len(self.n) + 1) * is_unusual)

    def splits(self, names: Sequence[str]) -> Iterator[tuple[Group, Moments]]:
        """For each fold, the others together and the fold itself. Sums only, so nothing cancels."""
        assert self.folds is not None
        stack = self.folds.select(names)

        def halves(members: list[int], outside: list[Moments]) -> Iterator[tuple[Group, Moments]]:
            if len(members) == 1:
                yield (
                    Group(self.table, self.key, reduce(add, outside).denoised()),
                    stack.at(members[0]),
                )
                return
            left, right = members[: len(members) // 2], members[len(members) // 2 :]
            for inner, other in ((left, right), (right, left)):
                yield from halves(
                    inner, [reduce(add, outside, stack.take(np.array(other)).pooled())]
                )

        return halves(list(range(len(stack.n))), [])

    def require_semidefinite(self, names: Sequence[str]) -> None:
        """Refuse a matrix that no rows could give. Only a table from elsewhere can be one."""
        if not self.table.origin:
            return
        part = (self.printed or self.moments).select(names)
        if not is_semidefinite(
            part.csscp, np.minimum(part.noise, 2e-3 * part.squares / len(names))
        ):
            raise DataError(
                f"The matrix of {listing(names)} is not positive semidefinite, so no data could "
                "have made it.\n"
                "Check it for a typing error, or remake it with NOMISS and more digits."
            )


@dataclass(frozen=True, eq=False, repr=False)
class GroupStack:
    """The groups of one analysis, whose `moments` have a leading axis with an entry for each key.

    Iterating gives each as a `Group`. One group is a stack of one.
    """

    table: Table
    keys: Keys
    summed: Moments
    # The groups whose means --within has absorbed.
    members: Sums | None = None
    is_folded: bool = False
    # With absorbed effects, what absorbing them gave in each group.
    fixed_effects: Sequence[FixedEffects] = ()

    @staticmethod
    def of(table: Table, pool: bool = False, within: bool = False, cv: bool = False) -> GroupStack:
        """The table's BY groups, or one group of them all. No effect is absorbed yet."""
        sums = table.without_folds()
        if cv and len(table.sums) < 2:
            raise UsageError(
                "--cv needs folds or groups to leave out.\n"
                f"Build the table with {Remedy('--folds', 10)}"
            )
        if within:
            table.require("--within", "listwise")
            if not table.recipe.by:
                raise UsageError("--within needs groups to absorb.\nBuild the table with --by.")
            table.require("--within", "n", "scale", "intercept")
            return GroupStack(table, Keys.none(), sums.moments.within().as_stack(), members=sums)
        if (pool or cv) and len(table.sums) > 1:
            table.require("Pooling groups", "means", "n")
        if pool or (cv and not table.recipe.folds):
            return GroupStack(table, Keys.none(), sums.moments.pooled().as_stack(), is_folded=cv)
        return GroupStack(table, sums.keys, sums.moments, is_folded=cv)

    @cached_property
    def moments(self) -> Moments:
        """The stack, with no spread that is only rounding, and net of any absorbed effects."""
        if self.fixed_effects:
            each = [effects.absorption.moments.as_stack() for effects in self.fixed_effects]
            return WithinMoments.of(Moments.concat(each), self.absorbed)
        moments = self.summed.denoised()
        return WithinMoments.of(moments, self.absorbed) if self.members else moments

    @property
    def absorbed(self) -> Array:
        """For each group, the degrees of freedom that centring has used."""
        if self.fixed_effects:
            return np.array([each.absorption.parameters for each in self.fixed_effects])
        return np.full(len(self), len(self.members) if self.members else 1)

    def __len__(self) -> int:
        return len(self.keys)

    def __iter__(self) -> Iterator[Group]:
        return map(self.at, range(len(self)))

    @property
    def sizes(self) -> Array:
        """The rows of each group. In a pairwise table, the most that any pair has."""
        return np.asarray(self.summed.n.reshape(len(self), -1).max(axis=1))

    def take(self, places: Array) -> GroupStack:
        """The groups at these places, before any effects are absorbed."""
        if len(places) == len(self):
            return self
        return replace(self, keys=self.keys.take(places), summed=self.summed.take(places))

    @property
    def allows_batches(self) -> bool:
        """Whether each group is no more than its moments."""
        return not (
            self.fixed_effects or self.is_folded or self.table.origin or self.table.recipe.pairwise
        )

    def batch(self, places: Array) -> Group:
        """The groups at these rising places, as a batch if they are several."""
        first = int(places[0])
        if len(places) == 1:
            return self.at(first)
        moments = self.summed.map(itemgetter(as_span(places))).denoised()
        return Group(self.table, self.keys[first], moments, is_batch=True, places=places)

    def at(self, place: int) -> Group:
        moments, printed = self._at_face_value(self.summed.at(place).denoised())
        folds = self._folds(place) if self.is_folded else None
        fixed = self.fixed_effects[place] if self.fixed_effects else None
        group = Group(
            self.table, self.keys[place], moments, self.members, folds, fixed, printed, places=place
        )
        if not group.is_within:
            return group
        moments = fixed.absorption.moments if fixed else moments
        return replace(group, moments=WithinMoments.of(moments, group.absorbed))

    def _at_face_value(self, moments: Moments) -> tuple[Moments, Moments | None]:
        """The moments as they are taken, and as they were printed if that differs."""
        if self.table.origin and not self.table.recipe.pairwise:
            most = np.where(moments.squares > 0, FACE_VALUE * moments.squares, np.inf)
            if (moments.noise > most).any():
                return replace(moments, noise=np.minimum(moments.noise, most)), moments
        return moments, None

    def _folds(self, place: int) -> Moments:
        """One group's folds. In a table that has none, the BY groups serve as the folds."""
        sums = self.table.sums
        if not self.table.recipe.folds:
            return sums.moments
        if self.keys.columns:
            return sums.moments.take(np.flatnonzero(self._group_ids == place))
        folds = sums.keys.columns[-1].compact()
        members = (np.flatnonzero(folds.codes == fold) for fold in range(len(folds.levels)))
        return Moments.concat([sums.moments.take(rows).pooled().as_stack() for rows in members])

    @cached_property
    def _group_ids(self) -> Array:
        """For each of the table's entries, with its folds apart, the place of its group."""
        return self.keys.index_of(self.table.sums.keys.select(self.keys.names))

    def absorb_effects(self, working: Callable[[str], None] | None, threads: int) -> GroupStack:
        """The stack net of the table's effects, without the groups in which that fails."""
        from sscp_cli.models.fixed_effects import FixedEffects

        fixed: dict[int, FixedEffects] = {}
        failures: dict[Key, DataError] = {}
        for place, group in enumerate(self):
            try:
                fixed[place] = FixedEffects.of(
                    self.table, group.key, group.moments, working, threads
                )
            except DataError as error:
                failures[group.key] = error
        if failures:
            first = next(iter(failures.values()))
            if not fixed:
                raise first
            where = name_groups(Keys.of(self.keys.names, failures))
            warn(f"{where}No result. {str(first).splitlines()[0]}")
        return replace(self.take(np.array([*fixed])), fixed_effects=[*fixed.values()])


def name_groups(keys: Keys) -> str:
    """The opening of a message about these groups."""
    if not keys.names:
        return ""
    first = keys.take(np.arange(min(len(keys), 5)))
    shown = [", ".join(f"{name}={part}" for name, part in zip(keys.names, key)) for key in first]
    if len(keys) == 1:
        return f"Group {quote(shown[0])}: "
    return f"Groups {listing(shown + [''] * (len(keys) - len(shown)), 5)}: "
