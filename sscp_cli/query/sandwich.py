"""The sums of --sandwich for a derived table. Only each part's basis changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.fourth_moments import FourthMoments, SandwichSums, regrouped, total_of
from sscp_cli.core.groups import Key
from sscp_cli.query.derivation import Derivation
from sscp_cli.query.linear import LinearMap
from sscp_cli.table.sandwich import MOST_COLUMNS
from sscp_cli.table.table import Table


def joined_sandwich(
    table: Table, derivation: Derivation | None, owners: Sequence[Key]
) -> SandwichSums:
    """Under each group's new key, and for the new variables if there is a derivation."""
    sums = dict(table.sandwich)
    if derivation is not None:
        for i, key in enumerate(table.groups):
            linear = derivation.linear.take(slice(i, i + 1))
            names = [derivation.names[j] for j in derivation.columns[i]]
            sums[key] = tuple(mapped(part, linear, names) for part in sums[key])
    return regrouped(sums, dict(zip(table.groups, owners)).__getitem__)


def mapped(part: FourthMoments, linear: LinearMap, names: Sequence[str]) -> FourthMoments:
    """For the variables that one group's map makes."""
    part = part.align(linear.sources)
    shift = (linear.times(DD(part.shift[None])) + linear.constants)[0]
    variables = linear.times(DD(part.basis[:, 1:])).hi + np.outer(part.ones, shift.low)
    basis = np.column_stack([part.ones, variables])
    return replace(part, names=tuple(names), shift=shift.hi, basis=basis)


@dataclass(frozen=True)
class SandwichStack:
    """The parts of each of a row of groups, which --rolling adds entry by entry."""

    entries: Sequence[tuple[FourthMoments, ...]]
    names: tuple[str, ...]

    def take(self, groups: Array) -> SandwichStack:
        return replace(self, entries=[self.entries[i] if i >= 0 else () for i in groups])

    def __add__(self, other: SandwichStack) -> SandwichStack:
        joined = [a + b for a, b in zip(self.entries, other.entries)]
        if len(self.names) > MOST_COLUMNS:  # too wide to hold together
            return replace(self, entries=joined)
        return replace(self, entries=[own and (total_of(own, self.names),) for own in joined])

    @classmethod
    def concat(cls, stacks: Sequence[SandwichStack]) -> SandwichStack:
        return cls([entry for stack in stacks for entry in stack.entries], stacks[0].names)
