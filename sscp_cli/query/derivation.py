"""How each group of a table makes the variables and groups that another recipe asks for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD
from sscp_cli.core.errors import Unanswerable
from sscp_cli.core.keys import Key
from sscp_cli.core.linear import Combination, Derivation, LinearMap
from sscp_cli.design.matrix import combine, means_by_row
from sscp_cli.language.terms import (
    Monomial,
    Term,
    column_term,
    monomial_of,
    multiplied,
    whole_power,
)
from sscp_cli.language.tree import Node, product_of
from sscp_cli.query.keys import KeyExpressions
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table

# The multiplier of each product: one value, or one for each group.
Polynomial = dict[Monomial, DD]
ONE: Monomial = frozenset()
# A product of sums that is longer than this is not multiplied out.
MOST_MONOMIALS = 6_000
_UNIT = DD(np.ones(1))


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
    found = [deriver.combinations([tree], classes=()) for tree in trees]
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
    return {text: DD(np.atleast_1d(values)) for text, values in found.items()}


class _Deriver:
    """The finder of each new variable among the sums of a table."""

    def __init__(self, table: Table, recipe: Recipe) -> None:
        self.old, self.new = table.recipe, recipe
        self.keys = KeyExpressions(table.recipe, table.sums.keys)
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
        summed = [name for name in classes if name in self.old.classes]
        trees = {n: self.keys.over_keys(self.new.tree_of(n)) for n in classes if n not in summed}
        keyed = {
            name: self.keys.levels_of(self.new, name, "-x") for name, tree in trees.items() if tree
        }
        if len(keyed) < len(trees):
            return []
        codes, cells = combine([*keyed.values()]) if keyed else (self.alike, [()])

        def names(levels: Key) -> Coded:
            known = ({**dict(zip(summed, levels)), **dict(zip(keyed, cell))} for cell in cells)
            spelled = [self.new.level_name(term, [cell[n] for n in classes]) for cell in known]
            return Coded(codes, spelled if classes else [label])

        found = self.combinations(_numeric_trees(self.new, label), summed)
        return [_NarrowColumn(made, names(levels)) for levels, made in found.items()]

    def combinations(
        self, factors: Sequence[Node], classes: Sequence[str]
    ) -> dict[Key, dict[str | None, DD]]:
        """For each level of the table's `classes`, the product in the table's variables."""
        found = (self._by_level(expansion, classes) for expansion in self._expansions(factors))
        return next(filter(None, found), {})

    def _expansions(self, factors: Sequence[Node]) -> Iterator[Polynomial]:
        """The product multiplied out as far as the table's factors, and then all the way."""
        tree = product_of(factors) if factors else Node("number", value="1")
        for whole in ({text for monomial in self.by_monomial for text, _ in monomial}, ()):
            # With patterns, which rows `if` leaves incomplete would depend on the branch.
            yield Expander(self.keys, whole, not self.old.patterns, self.means).expand(tree)

    def _by_level(
        self, polynomial: Polynomial, classes: Sequence[str]
    ) -> dict[Key, dict[str | None, DD]]:
        """The polynomial in the table's variables for each level, or {} if it lacks a product."""
        found: dict[Key, dict[str | None, DD]] = defaultdict(dict)
        for monomial, multiplier in polynomial.items():
            if monomial == ONE and not classes:
                found[()][None] = multiplier
            elif sources := self._sources(monomial, {*classes}):
                for name, levels in sources:
                    found[tuple(levels[column] for column in classes)][name] = multiplier
            else:
                return {}
        return found

    def _sources(self, monomial: Monomial, classes: set[str]) -> list[_Source]:
        """The columns of the term that is this product. One with more classes adds up to it too."""
        terms = [term for term in self.by_monomial[monomial] if classes <= term[0].levels.keys()]
        if self.old.patterns:  # a further class would cost the rows that lack it
            terms = [term for term in terms if classes == term[0].levels.keys()]
        return min(terms, key=lambda term: len(term[0].levels), default=[])


def _numeric_trees(recipe: Recipe, label: str) -> list[Node]:
    factors = (factor for factor in recipe.factors_of(label) if factor.column not in recipe.classes)
    return [factor.applied_to(recipe.tree_of(factor.column)) for factor in factors]


class Expander:
    """The multiplying out of trees, down to the keys and to the spellings in `whole`.

    `chooses` is whether `if(test of keys, a, b)` may be taken for a sum of a and b. `means` has
    what each call of center() subtracts.
    """

    def __init__(
        self, keys: KeyExpressions, whole: Collection[str], chooses: bool, means: Mapping[str, DD]
    ) -> None:
        self.keys, self.whole, self.chooses, self.means = keys, whole, chooses, means

    def expand(self, node: Node) -> Polynomial:
        if not node.centres and (known := self.keys.over_keys(node)):
            return {ONE: self.keys.multipliers(known)}
        found = None if node.text in self.whole else self._operation(node)
        return found or {monomial_of([node]): _UNIT}

    def _operation(self, node: Node) -> Polynomial | None:
        op, args = node.op, node.args
        if op == "center" and node.text in self.means:
            return _sum(self.expand(args[0]), {ONE: -self.means[node.text]})
        if op == "negative":
            return _scale(self.expand(args[0]), -_UNIT)
        if op in ("+", "-"):
            left, right = map(self.expand, args)
            return _sum(left, right if op == "+" else _scale(right, -_UNIT))
        if op == "*":
            return _product(*map(self.expand, args))
        if power := whole_power(node):
            return _power(self.expand(args[0]), power)
        if op == "/" and (divisor := self.keys.over_keys(args[1])):
            reciprocal = Node("/", (Node("number", value="1"), divisor))
            return _scale(self.expand(args[0]), self.keys.multipliers(reciprocal))
        if op == "if" and self.chooses and (test := self.keys.over_keys(args[0])):
            holds = DD(np.sign(np.abs(self.keys.multipliers(test).hi)))
            yes, no = map(self.expand, args[1:])
            return _sum(_scale(yes, holds), _scale(no, _UNIT - holds))
        return None


def _scale(polynomial: Polynomial, by: DD) -> Polynomial:
    return {monomial: multiplier * by for monomial, multiplier in polynomial.items()}


def _sum(left: Polynomial, right: Polynomial) -> Polynomial:
    return left | right | {m: left[m] + right[m] for m in left.keys() & right.keys()}


def _product(left: Polynomial, right: Polynomial) -> Polynomial | None:
    if len(left) * len(right) > MOST_MONOMIALS:
        return None
    rows = (
        {multiplied(monomial, other): multiplier * by for other, by in right.items()}
        for monomial, multiplier in left.items()
    )
    return reduce(_sum, rows)


def _power(base: Polynomial, power: int) -> Polynomial | None:
    result: Polynomial | None = base
    for _ in range(power - 1):
        result = result and _product(result, base)
    return result
