"""A table: the moments of each group, how they were built and what went into them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress
from typing import Any, Literal, TypeAlias

import numpy as np

from sscp_cli.core.counts import Counts
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, listing
from sscp_cli.core.keys import Key
from sscp_cli.core.moments import Moments
from sscp_cli.core.sums import Sums
from sscp_cli.table.entry import Entry
from sscp_cli.table.patterns import IncompleteRows, complete_rows, incomplete_rows
from sscp_cli.table.recipe import Recipe

# What an answer may need of a table: one consistent matrix, means, standard deviations, the number
# of rows, and centred sums. A pairwise table lacks the first, and one from elsewhere any other.
Need: TypeAlias = Literal["listwise", "means", "scale", "n", "intercept"]
_LACKS = {
    "listwise": "one consistent matrix, and in a pairwise table each entry comes from different "
    "rows.\nBuild it again without --missing pairwise to get one.",
    "means": "the means, and the table has no MEAN row.\nAdd one, as PROC CORR writes it.",
    "scale": "the standard deviations, and the table has no STD row.\nAdd one.",
    "n": "the number of observations, and the table has no N row.\nGive it with --n.",
    "intercept": "centred sums, and the table has no means, in an Intercept or MEAN row.\n"
    "Add one, or use reg --no-intercept or pca --no-center.",
}


class GroupMoments(Mapping[Key, Moments]):
    """A view of some sums that gives each group's moments by its key."""

    def __init__(self, sums: Sums) -> None:
        self._keys, self._stack = sums.keys, sums.moments

    def __getitem__(self, key: Key) -> Moments:
        return self._stack.at(self._keys.row_of(key))

    def __iter__(self) -> Iterator[Key]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


@dataclass(frozen=True, eq=False)
class Table:
    """The sums of some data, with the recipe and the ledger of inputs that made them.

    `reading` holds the options that the data were read with. `origin` is the TYPE of a table made
    elsewhere, and `lacks` says what such a table came without: "means", "scale", "n" or
    "intercept".

    >>> import sscp_cli
    >>> table = sscp_cli.build({"shop": ["a", "a", "b"], "x": [1, 3, 8]}, by="shop")
    >>> table.names, table.moments.mean.tolist(), table.groups["a",].mean.tolist()
    (('x',), [4.0], [2.0])
    """

    sums: Sums
    recipe: Recipe
    ledger: tuple[Entry, ...] = ()
    reading: Mapping[str, Any] = field(default_factory=dict)
    origin: str = ""
    lacks: tuple[str, ...] = ()
    # Whether it, or a table that went into it, failed its checksum.
    altered: bool = False
    # Whether it was derived from another table, and how many of the rows that the ledger counts
    # as used it left out. That is None where a group's n is not its number of rows.
    is_slice: bool = False
    rows_left_out: int | None = 0
    # In an analysis of patterns of missing values, the rows that lack one of its variables.
    incomplete: IncompleteRows = field(default_factory=IncompleteRows)

    @property
    def names(self) -> tuple[str, ...]:
        return self.sums.names

    @property
    def extended(self) -> bool:
        return self.sums.extended

    @property
    def moments(self) -> Moments:
        """The moments of all groups together; with patterns, of the rows that lack nothing."""
        return self.complete_in(self.names).sums.moments.pooled()

    @property
    def groups(self) -> Mapping[Key, Moments]:
        """Each group's moments, by its key. A table without groups has the one key `()`."""
        return GroupMoments(self.sums)

    def with_sums(self, sums: Sums) -> Table:
        return replace(self, sums=sums)

    def select_effects(self, places: Sequence[int]) -> Table:
        """The table with only the absorbed effects at these ascending places, on the same rows."""
        if len(places) == len(self.recipe.absorb):
            return self
        left_out = (effect for i, effect in enumerate(self.recipe.absorb) if i not in places)
        recipe = replace(
            self.recipe,
            absorb=tuple(self.recipe.absorb[i] for i in places),
            required=tuple(dict.fromkeys(chain(self.recipe.required, *left_out))),
        )
        return replace(self, recipe=recipe, sums=self.sums.select_effects(places))

    def complete_in(self, names: Sequence[str]) -> Table:
        """From patterns of missing values, a listwise table of these variables on their rows."""
        if not self.recipe.patterns:
            return self
        sums, recipe = complete_rows(self.sums, self.recipe, names)
        incomplete = incomplete_rows(self.sums, self.recipe, names)
        return replace(self, sums=sums, recipe=recipe, incomplete=incomplete)

    def without_folds(self) -> Sums:
        """The sums of each BY group's complete rows, with its folds, if any, added together."""
        sums = self.complete_in(self.names).sums
        return sums.sum_over_last_key() if self.recipe.folds else sums

    @property
    def built_counts(self) -> Counts:
        """What became of the rows of its inputs as they were summed, before any slice."""
        return sum((e.counts for e in self.ledger if not e.removed), Counts()).at_least_zero()

    @property
    def counts(self) -> Counts:
        """What became of the rows. In a slice, those dropped are the whole table's."""
        counts = self.built_counts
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

    def require(self, purpose: str, *needs: Need) -> None:
        """Refuse a table that lacks something that `purpose` needs."""
        for need in needs:
            if need in self.lacks or (need == "listwise" and self.recipe.pairwise):
                raise DataError(f"{purpose} needs {_LACKS[need]}")

    def __repr__(self) -> str:
        return f"<Table of {listing(self.names)} in {len(self.sums)} group(s)>"


def check_range(stack: Moments) -> None:
    """Refuse variables whose squares do not fit in float64."""

    def refuse(is_marked: Callable[[Moments], Array], problem: str, remedy: str) -> None:
        if (marked := stack.any_in_stack(is_marked)).any():
            raise DataError(
                f"The squares of {listing(compress(stack.names, marked))} are too {problem} for "
                f"float64.\n{remedy} the values by a power of ten, or leave them out with --drop."
            )

    def is_tiny(part: Moments) -> Array:
        largest = np.maximum(part.squares, part.noise)
        return np.asarray((part.noise > 0) & (largest < 1e-306 * part.n[..., None]))

    with np.errstate(all="ignore"):
        refuse(lambda part: ~np.isfinite(part.raw_squares), "large", "Divide")
        refuse(is_tiny, "small", "Multiply")
