"""How each group of a table makes the variables and groups that another recipe asks for."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import mul
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD
from sscp_cli.core.errors import Unanswerable
from sscp_cli.core.keys import Key
from sscp_cli.core.linear import Combination, Derivation, LinearMap
from sscp_cli.design.matrix import code_combinations, means_by_row
from sscp_cli.language.terms import (
    Monomial,
    Term,
    column_term,
    monomial_of,
)
from sscp_cli.language.tree import Node, product_of
from sscp_cli.query.classes import ClassExpressions
from sscp_cli.query.keys import KeyExpressions
from sscp_cli.query.polynomials import ONE, Expander, Polynomial
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table

# For each level of some classes, the multiplier of each of the table's variables.
ByLevel = dict[Key, dict[str | None, DD]]


class _Source(NamedTuple):
    """A variable of the table, and its level of each class."""

    name: str
    levels: dict[str, str]


class _NarrowColumn(NamedTuple):
    """One new variable in any group, and its name there."""

    combination: Combination
    names: Coded


def derivation_of(table: Table, recipe: Recipe, labels: Sequence[str]) -> Derivation:
    """How each group makes the variables and class terms of `recipe` that have these labels."""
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
    classes = {table.recipe.tree_of(name).text for name in table.recipe.classes}
    found = [{} if tree.text in classes else deriver.combinations([tree], ()) for tree in trees]
    if lacking := [tree.text for tree, sums in zip(trees, found) if not sums]:
        raise Unanswerable("-x", lacking)
    return _linear_map(table, [sums[()] for sums in found])


def _linear_map(table: Table, combinations: Sequence[Combination]) -> LinearMap:
    used = {name for combination in combinations for name in combination}
    sources = [name for name in table.names if name in used] or table.names[:1]
    return LinearMap.of(combinations, sources)


def _group_means(keys: KeyExpressions, recipe: Recipe) -> dict[str, DD]:
    """What each call of center() subtracts in each group. Nothing, if the keys do not say."""
    if recipe.means is None:
        return {}
    by = recipe.means.by
    if not all(keys.grouping(recipe.tree_of(name)) for name in by):
        return {}
    found = means_by_row(recipe.means, [keys.levels_of(recipe, name, "--by") for name in by])
    return {text: values.map(np.atleast_1d) for text, values in found.items()}


class _Deriver:
    """The finder of each new variable among the sums of a table."""

    def __init__(self, table: Table, recipe: Recipe) -> None:
        self.old, self.new = table.recipe, recipe
        self.keys = KeyExpressions(table.recipe, table.sums.keys)
        self.classes = ClassExpressions(table)
        self.means = _group_means(self.keys, recipe)
        self.alike = np.zeros(len(table.sums), np.intp)
        self.sources: dict[str, list[_Source]] = defaultdict(list)
        for name in table.names:
            term, levels = self.old.level_of(name) or (column_term(name), ())
            source = _Source(name, dict(zip(self.old.classes_in(term), levels)))
            self.sources[term.label].append(source)
        self.by_monomial: dict[Monomial, list[list[_Source]]] = defaultdict(list)
        for label, sources in self.sources.items():
            self.by_monomial[monomial_of(_numeric_trees(self.old, label))].append(sources)

    def columns_of(self, label: str) -> list[_NarrowColumn]:
        """The term's columns in the table's variables, or none if they do not determine it."""
        if label in self.sources:
            unit = DD(np.ones(1))
            held = self.sources[label]
            return [_NarrowColumn({name: unit}, Coded(self.alike, [name])) for name, _ in held]
        term = Term(label, self.new.factors_of(label))
        classes = self.new.classes_in(term)
        keyed = {
            name: self.keys.levels_of(self.new, name, "-x")
            for name in classes
            if name not in self.old.classes and self.keys.over_keys(self.new.tree_of(name))
        }
        summed = [name for name in classes if name not in keyed]
        codes, cells = code_combinations([*keyed.values()]) if keyed else (self.alike, [()])

        def names(levels: Key) -> Coded:
            known = ({**dict(zip(summed, levels)), **dict(zip(keyed, cell))} for cell in cells)
            if not classes:
                return Coded(codes, [label])
            keys = ([cell[name] for name in classes] for cell in known)
            return Coded(codes, [self.new.checked_level_name(term, key) for key in keys])

        found = self._by_new_levels(_numeric_trees(self.new, label), summed)
        return [_NarrowColumn(made, names(levels)) for levels, made in found.items()]

    def _by_new_levels(self, factors: Sequence[Node], classes: Sequence[str]) -> ByLevel:
        """`combinations`, for classes that are the table's own or that join the levels of those."""
        if {*classes} <= {*self.old.classes}:
            return self.combinations(factors, classes)
        trees = [*map(self.new.tree_of, classes)]
        behind = [*map(self.classes.classes_of, trees)]
        if not all(behind) or any(map(self.classes.uses_keys, trees)):
            return {}
        fine = sorted(set[str]().union(*behind))
        if not (found := self.combinations(factors, fine)):
            return {}
        places = np.arange(len(found))
        cells = self.classes.of_cells([dict(zip(fine, key)) for key in found], places, 0 * places)
        codes, keys = code_combinations([cells.levels_of(self.new, name, "-x") for name in classes])
        joined: ByLevel = defaultdict(dict)
        for code, combination in zip(codes.tolist(), found.values()):
            joined[keys[code]] |= combination
        return joined

    def combinations(self, factors: Sequence[Node], classes: Sequence[str]) -> ByLevel:
        """For each level of the table's `classes`, the product in the table's variables."""
        tree = product_of(factors) if factors else Node("number", value="1")
        # With patterns, which rows `if` leaves incomplete would depend on the branch.
        fully = Expander(self.keys, (), not self.old.patterns, self.means)
        held = {text for monomial in self.by_monomial for text, _ in monomial}
        ways = [replace(fully, whole=held), fully]
        ways += [replace(way, classes=self.classes) for way in ways if self.old.classes]
        found = (self._by_level(way.expand(tree), classes, way.of_classes) for way in ways)
        return next(filter(None, found), {})

    def _by_level(
        self, polynomial: Polynomial, classes: Sequence[str], of_classes: Mapping[str, Node]
    ) -> ByLevel:
        """The polynomial in the table's variables for each level, or {} if it lacks a product."""
        found: ByLevel = defaultdict(dict)
        for monomial, multiplier in polynomial.items():
            if monomial == ONE and not classes:
                found[()][None] = multiplier
                continue
            texts = sorted(Counter(dict(monomial)).elements())
            functions = [of_classes[text] for text in texts if text in of_classes]
            numbers = frozenset(factor for factor in monomial if factor[0] not in of_classes)
            needed = {*classes}.union(*map(self.classes.classes_of, functions))
            if not (sources := self._sources(numbers, needed)):
                return {}
            for (name, levels), by in zip(sources, self._values_at(sources, functions, multiplier)):
                combination = found[tuple(levels[column] for column in classes)]
                combination[name] = combination[name] + by if name in combination else by
        return found

    def _values_at(self, sources: list[_Source], functions: list[Node], times: DD) -> list[DD]:
        """The product of some functions of classes, and `times`, at the levels of each source."""
        if not functions:
            return [times] * len(sources)
        levels = [source.levels for source in sources]
        values = reduce(mul, (self.classes.numbers(node, levels) for node in functions)) * times
        return [values[place] for place in range(len(sources))]

    def _sources(self, monomial: Monomial, classes: set[str]) -> list[_Source]:
        """The columns of the term that is this product. One with more classes adds up to it too."""
        terms = [term for term in self.by_monomial[monomial] if classes <= term[0].levels.keys()]
        if self.old.patterns:  # a further class would cost the rows that lack it
            terms = [term for term in terms if classes == term[0].levels.keys()]
        return min(terms, key=lambda term: len(term[0].levels), default=[])


def _numeric_trees(recipe: Recipe, label: str) -> list[Node]:
    factors = (factor for factor in recipe.factors_of(label) if factor.column not in recipe.classes)
    return [factor.applied_to(recipe.tree_of(factor.column)) for factor in factors]
