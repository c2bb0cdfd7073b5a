"""How each group of a table makes the variables and groups that another recipe asks for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.groups import Key
from sscp_cli.design.matrix import combine
from sscp_cli.language.terms import Term, column_term
from sscp_cli.language.tree import Node, product_of
from sscp_cli.query.keys import Keys
from sscp_cli.query.linear import Combination, LinearMap
from sscp_cli.query.polynomials import ONE, Expander, Monomial, Polynomial, monomial_of
from sscp_cli.query.question import Unanswerable
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table


@dataclass(frozen=True)
class Derivation:
    """The new variables of each group of a table.

    `linear` gives a group's narrow variables, one for each term and level of the table's own
    classes. `columns` (groups x those) has their places among the new `names`, which differ from
    group to group where a key is a class.
    """

    linear: LinearMap
    columns: Array
    names: tuple[str, ...]


class _Source(NamedTuple):
    """A variable of the table, and its level of each class."""

    name: str
    levels: dict[str, str]


class _NarrowColumn(NamedTuple):
    """One new variable in any group, and its name there."""

    combination: Combination
    names: Coded


def derivation_of(table: Table, recipe: Recipe, labels: Sequence[str]) -> Derivation:
    """For the variables and class terms of `recipe` that have these labels."""
    deriver, narrow, lacking = _Deriver(table, recipe), [], []
    for label in labels:
        found = deriver.columns_of(label)
        narrow += found
        if not found:
            lacking.append(label)
    if lacking:
        raise Unanswerable("-x", lacking)
    names = tuple(dict.fromkeys(name for column in narrow for name in column.names.levels))
    place = {name: i for i, name in enumerate(names)}
    columns = [np.array([place[n] for n in levels])[codes] for _, (codes, levels) in narrow]
    used = {name for column in narrow for name in column.combination}
    sources = [name for name in table.names if name in used] or table.names[:1]
    linear = LinearMap.of([column.combination for column in narrow], sources)
    return Derivation(linear, np.column_stack(columns), names)


class _Deriver:
    """The finder of each new variable among the sums of a table."""

    def __init__(self, table: Table, recipe: Recipe) -> None:
        self.old, self.new = table.recipe, recipe
        self.keys = Keys(table.recipe, table.groups.labels)
        self.alike = np.zeros(len(table.groups), np.intp)
        self.own: dict[str, list[_Source]] = defaultdict(list)
        for name in table.names:
            term, levels = self.old.level_of(name) or (column_term(name), ())
            self.own[term.label].append(_Source(name, dict(zip(self.old.classes_in(term), levels))))
        self.by_monomial: dict[Monomial, list[list[_Source]]] = defaultdict(list)
        for label, sources in self.own.items():
            self.by_monomial[monomial_of(_numeric_trees(self.old, label))].append(sources)

    def columns_of(self, label: str) -> list[_NarrowColumn]:
        """Nothing if the table does not determine it."""
        if label in self.own:
            unit = DD(np.ones(1))
            return [_NarrowColumn({n: unit}, Coded(self.alike, [n])) for n, _ in self.own[label]]
        term = Term(label, self.new.factors_of(label))
        classes = self.new.classes_in(term)
        summed = [name for name in classes if name in self.old.classes]
        trees = {n: self.keys.over_keys(self.new.tree_of(n)) for n in classes if n not in summed}
        keyed = {name: self.keys.levels(tree) for name, tree in trees.items() if tree}
        if len(keyed) < len(trees):
            return []
        codes, cells = combine([*keyed.values()]) if keyed else (self.alike, [()])

        def names(levels: Key) -> Coded:
            known = ({**dict(zip(summed, levels)), **dict(zip(keyed, cell))} for cell in cells)
            spelled = [self.new.level_name(term, [own[n] for n in classes]) for own in known]
            return Coded(codes, spelled if classes else [label])

        for polynomial in self._expansions(_numeric_trees(self.new, label)):
            if found := self._combinations(polynomial, summed):
                return [_NarrowColumn(own, names(levels)) for levels, own in found.items()]
        return []

    def _expansions(self, factors: Sequence[Node]) -> Iterator[Polynomial]:
        """First as far as the factors that the table has, and then all the way."""
        tree = product_of(factors) if factors else Node("number", value="1")
        for whole in ({text for monomial in self.by_monomial for text, _ in monomial}, ()):
            # With patterns, which rows `if` leaves incomplete would depend on the branch.
            yield Expander(self.keys, whole, chooses=not self.old.patterns).expanded(tree)

    def _combinations(
        self, polynomial: Polynomial, classes: Sequence[str]
    ) -> dict[Key, dict[str | None, DD]]:
        """For each level of the table's `classes`, the polynomial in the table's variables."""
        found: dict[Key, dict[str | None, DD]] = defaultdict(dict)
        for monomial, multiplier in polynomial.items():
            if monomial == ONE and not classes:
                found[()][None] = multiplier
            elif sources := self._sources(monomial, {*classes}):
                for name, levels in sources:
                    found[tuple(levels[own] for own in classes)][name] = multiplier
            else:
                return {}
        return found

    def _sources(self, monomial: Monomial, classes: set[str]) -> list[_Source]:
        """The columns of the term that is this product. One with more classes adds up to it too."""
        terms = [own for own in self.by_monomial[monomial] if classes <= own[0].levels.keys()]
        if self.old.patterns:  # a further class would cost the rows that lack it
            terms = [own for own in terms if classes == own[0].levels.keys()]
        return min(terms, key=lambda own: len(own[0].levels), default=[])


def _numeric_trees(recipe: Recipe, label: str) -> list[Node]:
    factors = (factor for factor in recipe.factors_of(label) if factor.column not in recipe.classes)
    return [factor.applied_to(recipe.tree_of(factor.column)) for factor in factors]
