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
from sscp_cli.design.matrix import combine, means_by_row
from sscp_cli.language.terms import Monomial, Term, column_term, monomial_of
from sscp_cli.language.tree import Node, product_of
from sscp_cli.query.keys import Keys
from sscp_cli.query.linear import Combination, LinearMap
from sscp_cli.query.polynomials import ONE, Expander, Polynomial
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

    def alike(self, owners: Array, labels: Sequence[Coded]) -> tuple[Array, list[Key]]:
        """The first group of each kind, and for every group the name of its kind.

        Groups are of one kind if they agree in their derivation, their owner and all the `labels`.
        """
        linear = self.linear
        traits = [owners, self.columns, *(codes for codes, _ in labels)]
        if linear.varies:
            traits += [linear.multipliers.hi.reshape(len(owners), -1), linear.constants.hi]
        seen: dict[bytes, int] = {}
        kinds = [seen.setdefault(row.tobytes(), i) for i, row in enumerate(np.column_stack(traits))]
        return np.array([*seen.values()]), [(str(kind),) for kind in kinds]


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
    linear = _linear_map(table, [column.combination for column in narrow])
    return Derivation(linear, np.column_stack(columns), names)


def complete_for(table: Table, recipe: Recipe, labels: Sequence[str]) -> Table:
    """From patterns of missing values, the rows that have all that these labels are made of."""
    if not table.recipe.patterns:
        return table
    return table.complete_in(derivation_of(table, recipe, labels).linear.sources)


def map_of(table: Table, trees: Sequence[Node]) -> LinearMap:
    """How each group makes these numbers from the table's variables."""
    deriver = _Deriver(table, table.recipe)
    found = [deriver.combinations([tree], classes=()) for tree in trees]
    if lacking := [tree.text for tree, own in zip(trees, found) if not own]:
        raise Unanswerable("-x", lacking)
    return _linear_map(table, [own[()] for own in found])


def _linear_map(table: Table, combinations: Sequence[Combination]) -> LinearMap:
    used = {name for combination in combinations for name in combination}
    sources = [name for name in table.names if name in used] or table.names[:1]
    return LinearMap.of(combinations, sources)


def _group_means(keys: Keys, recipe: Recipe) -> dict[str, DD]:
    """What each call of center() subtracts in each group. Nothing, if the keys do not say."""
    if recipe.means is None:
        return {}
    trees = [own for name in recipe.means.by if (own := keys.grouping(recipe.tree_of(name)))]
    if len(trees) < len(recipe.means.by):
        return {}
    found = means_by_row(recipe.means, [*map(keys.levels, trees)])
    return {text: DD(np.atleast_1d(values)) for text, values in found.items()}


class _Deriver:
    """The finder of each new variable among the sums of a table."""

    def __init__(self, table: Table, recipe: Recipe) -> None:
        self.old, self.new = table.recipe, recipe
        self.keys = Keys(table.recipe, table.groups.labels)
        self.means = _group_means(self.keys, recipe)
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

        found = self.combinations(_numeric_trees(self.new, label), summed)
        return [_NarrowColumn(own, names(levels)) for levels, own in found.items()]

    def combinations(
        self, factors: Sequence[Node], classes: Sequence[str]
    ) -> dict[Key, dict[str | None, DD]]:
        """For each level of the table's `classes`, the product in the table's variables."""
        found = (self._by_level(own, classes) for own in self._expansions(factors))
        return next(filter(None, found), {})

    def _expansions(self, factors: Sequence[Node]) -> Iterator[Polynomial]:
        """First as far as the factors that the table has, and then all the way."""
        tree = product_of(factors) if factors else Node("number", value="1")
        for whole in ({text for monomial in self.by_monomial for text, _ in monomial}, ()):
            # With patterns, which rows `if` leaves incomplete would depend on the branch.
            yield Expander(self.keys, whole, not self.old.patterns, self.means).expanded(tree)

    def _by_level(
        self, polynomial: Polynomial, classes: Sequence[str]
    ) -> dict[Key, dict[str | None, DD]]:
        """Nothing if the table lacks one of the polynomial's products."""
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
