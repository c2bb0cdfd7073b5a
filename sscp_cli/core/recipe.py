"""How columns of data become the variables of a table."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from sscp_cli.core.groups import Groups, Key, level_order
from sscp_cli.core.terms import Factor, Term, column_term

FOLD = "_FOLD_"
FEATURE = re.compile(r"f(0|[1-9][0-9]*)")


@dataclass(frozen=True)
class Recipe:
    """The definition of a table: which columns become which variables, weights and groups.

    `automatic` means that the variables are every numeric column but those in `dropped`. With
    `features`, that takes in any svmlight feature that shows later.
    """

    variables: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    terms: tuple[Term, ...] = ()
    by: tuple[str, ...] = ()
    weight: str | None = None
    freq: str | None = None
    folds: int = 0
    seed: int = 0
    pairwise: bool = False
    automatic: bool = False
    features: bool = False
    dropped: tuple[str, ...] = ()
    # For classes and BY variables whose levels came in an order: the name, and those levels.
    orders: tuple[tuple[str, tuple[str, ...]], ...] = ()

    @property
    def keys(self) -> tuple[str, ...]:
        """The names of the parts of a group's key."""
        return (*self.by, FOLD) if self.folds else self.by

    @cached_property
    def numeric_terms(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if not self.classes_in(term))

    @cached_property
    def effects(self) -> tuple[Term, ...]:
        """The class variables and their products: each stands for a column per level."""
        mains = tuple(column_term(name) for name in self.classes)
        return mains + tuple(term for term in self.terms if self.classes_in(term))

    @cached_property
    def numeric_columns(self) -> tuple[str, ...]:
        """Every column that is read as a number."""
        used = [
            f.column for term in self.terms for f in term.factors if f.column not in self.classes
        ]
        extra = [name for name in (self.weight, self.freq) if name is not None]
        return tuple(dict.fromkeys([*self.variables, *used, *extra]))

    @cached_property
    def set_aside(self) -> frozenset[str | None]:
        """The columns that are no variables by default, since they have another role or none."""
        return frozenset((*self.dropped, *self.classes, *self.by, self.weight, self.freq))

    def classes_in(self, term: Term) -> tuple[str, ...]:
        return tuple(f.column for f in term.factors if f.column in self.classes)

    def level_name(self, term: Term, levels: Sequence[str]) -> str:
        """Such as `species=Adelie*mass`."""
        level = iter(levels)
        return "*".join(
            f"{f.column}={next(level)}" if f.column in self.classes else f.text
            for f in term.factors
        )

    @cached_property
    def _patterns(self) -> list[tuple[Term, re.Pattern[str]]]:
        def pattern(factor: Factor) -> str:
            return re.escape(factor.text) + ("=(.+)" if factor.column in self.classes else "")

        longest_first = sorted(self.effects, key=lambda term: -len(term.factors))
        return [
            (term, re.compile(r"\*".join(map(pattern, term.factors)), re.DOTALL))
            for term in longest_first
        ]

    def level_of(self, name: str) -> tuple[Term, Key] | None:
        """The inverse of `level_name`; None for a variable that is no level."""
        for term, pattern in self._patterns:
            if found := pattern.fullmatch(name):
                return term, found.groups()
        return None

    def owner_of(self, name: str) -> str:
        """The label of the class term that a level belongs to; any other name is its own."""
        found = self.level_of(name)
        return found[0].label if found else name

    @cached_property
    def _ranks(self) -> dict[str, dict[str, int]]:
        return {name: {level: i for i, level in enumerate(levels)} for name, levels in self.orders}

    def sort_key(self, columns: Sequence[str], levels: Key) -> tuple[object, ...]:
        """Sorts the levels of these columns: in the order that they came with, else by value."""
        ranks = [self._ranks.get(column, {}) for column in columns]
        return tuple((rank.get(v, len(rank)), level_order(v)) for rank, v in zip(ranks, levels))

    def arranged(self, groups: Groups, names: Iterable[str]) -> Groups:
        """These variables of the groups, with both in the order that a table keeps them."""
        keys = sorted(groups, key=lambda key: self.sort_key(self.keys, key))
        return groups.align(self.order(names)).arrange(keys)

    def order(self, names: Iterable[str]) -> list[str]:
        """Columns, then features, numeric terms, and each effect's sorted levels."""
        places = {name: (0, i) for i, name in enumerate(self.variables)}
        places |= {term.label: (2, i) for i, term in enumerate(self.numeric_terms)}

        def place(name: str) -> tuple[object, ...]:
            if name in places:
                return places[name]
            if level := self.level_of(name):
                return (
                    3,
                    self.effects.index(level[0]),
                    *self.sort_key(self.classes_in(level[0]), level[1]),
                )
            return 1, len(name), name

        return sorted(names, key=place)
