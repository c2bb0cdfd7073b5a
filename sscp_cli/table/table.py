"""A table: the moments of each group, how they were built and what went into them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from sscp_cli.core.counts import Counts
from sscp_cli.core.effects import EffectSums
from sscp_cli.core.errors import DataError, listing
from sscp_cli.core.fourth_moments import SandwichSums
from sscp_cli.core.groups import Groups, Key
from sscp_cli.core.moments import Moments
from sscp_cli.table.entry import Entry
from sscp_cli.table.patterns import complete_rows
from sscp_cli.table.recipe import Recipe

_LACKS = {
    "means": "the means, and the table has no MEAN row.\nAdd one, as PROC CORR writes it.",
    "scale": "the standard deviations, and the table has no STD row.\nAdd one.",
    "n": "the number of observations, and the table has no N row.\nGive it with --n.",
    "intercept": "centred sums, and the table has no means, in an Intercept or MEAN row.\n"
    "Add one, or use reg --no-intercept or pca --no-center.",
}


@dataclass(frozen=True, eq=False)
class Table:
    """The sums of some data, with the recipe and the ledger of inputs that made them.

    `groups` maps each BY key to its `Moments`; a table without groups has the one key `()`.
    `reading` holds the options that the data were read with. `origin` is the TYPE of a table made
    elsewhere, and `lacks` says what such a table came without: "means", "scale", "n" or
    "intercept".
    """

    groups: Groups
    recipe: Recipe
    ledger: tuple[Entry, ...] = ()
    reading: Mapping[str, Any] = field(default_factory=dict)
    origin: str = ""
    lacks: tuple[str, ...] = ()
    # Whether it, or a table that went into it, failed its checksum.
    altered: bool = False
    # With --sandwich, the fourth moments for each key of `groups`.
    sandwich: SandwichSums = field(default_factory=dict, kw_only=True)
    # With absorbed effects, their sums for each key of `groups`.
    effects: Mapping[Key, EffectSums] = field(default_factory=dict)
    # Whether it was derived from another table, and how many of the rows that the ledger counts
    # as used it left out. That is None where a group's n is not its number of rows.
    is_slice: bool = False
    rows_left_out: int | None = 0

    @property
    def names(self) -> tuple[str, ...]:
        return self.groups.stack.names

    @property
    def extended(self) -> bool:
        return self.groups.stack.extended

    @property
    def moments(self) -> Moments:
        """All groups together. With patterns of missing values, the rows that lack nothing."""
        return self.complete_in(self.names).groups.stack.pooled()

    def with_groups(self, groups: Groups) -> Table:
        """With these moments, and any absorbed effects cut to the same groups and variables."""
        kept = (key for key in groups if key in self.effects)
        effects = {key: self.effects[key].align(groups.stack.names) for key in kept}
        sandwich = {key: self.sandwich[key] for key in groups if key in self.sandwich}
        return replace(self, groups=groups, effects=effects, sandwich=sandwich)

    def absorbing(self, places: Sequence[int]) -> Table:
        """With only the absorbed effects at these ascending places, on the same rows."""
        if len(places) == len(self.recipe.absorb):
            return self
        effects = {key: sums.only(places) for key, sums in self.effects.items() if places}
        left_out = (effect for i, effect in enumerate(self.recipe.absorb) if i not in places)
        recipe = replace(
            self.recipe,
            absorb=tuple(self.recipe.absorb[i] for i in places),
            required=tuple(dict.fromkeys(chain(self.recipe.required, *left_out))),
        )
        return replace(self, recipe=recipe, effects=effects)

    def complete_in(self, names: Sequence[str]) -> Table:
        """From patterns of missing values, a listwise table of these variables on their rows."""
        if not self.recipe.patterns:
            return self
        groups, recipe = complete_rows(self.groups, self.recipe, names)
        return replace(self, groups=groups, recipe=recipe)

    def by_groups(self) -> Groups:
        """The groups with their folds, if any, added together."""
        groups = self.complete_in(self.names).groups
        return groups.without_last_key() if self.recipe.folds else groups

    @property
    def counts(self) -> Counts:
        """In a slice, the rows dropped are those of the whole table. See also `rows_used`."""
        counts = sum((entry.counts for entry in self.ledger if not entry.removed), Counts())
        left_out = min(self.rows_left_out or 0, counts.used)
        return replace(counts, used=counts.used - left_out, filtered=counts.filtered + left_out)

    @property
    def is_partial(self) -> bool:
        """Whether it is a slice that has only some of the rows that its ledger counts."""
        return self.rows_left_out != 0

    @property
    def rows_used(self) -> int | None:
        """The number of rows in the sums, if that is known."""
        return None if self.rows_left_out is None else self.counts.used

    def require(self, purpose: str, *needs: str) -> None:
        """Refuse a table made elsewhere that came without what `purpose` needs."""
        for need in needs:
            if need in self.lacks:
                raise DataError(f"{purpose} needs {_LACKS[need]}")

    def __repr__(self) -> str:
        return f"<Table of {listing(self.names)} in {len(self.groups)} group(s)>"


def check_range(stack: Moments) -> None:
    """Refuse variables whose squares do not fit in float64."""

    def refuse(marked: Any, problem: str, remedy: str) -> None:
        if marked.any():
            # In a table of pairs the first of the two is the variable that an entry is about.
            marked = marked[..., 0].any(axis=-1) if stack.n.ndim > 1 else marked
            names: Iterable[str] = (stack.names[j] for j in np.flatnonzero(marked.any(axis=0)))
            raise DataError(
                f"The squares of {listing(names)} are too {problem} for float64.\n"
                f"{remedy} the values by a power of ten, or leave them out with --drop."
            )

    with np.errstate(all="ignore"):
        refuse(~np.isfinite(stack.raw_squares), "large", "Divide")
        tiny = 1e-306 * stack.n[..., None]
        refuse(
            (stack.noise > 0) & (np.maximum(stack.squares, stack.noise) < tiny), "small", "Multiply"
        )
