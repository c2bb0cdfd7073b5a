"""Derived variables: products of columns, their whole powers, logs and square roots."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from sscp_cli.language.tree import Node

HIGHEST_POWER = 40
# A product: the standard spelling of each factor, and its power.
Monomial = frozenset[tuple[str, int]]


class Factor(NamedTuple):
    """One factor of a term: a column, perhaps a computed one, under a function and a power."""

    column: str
    function: str = ""
    power: int = 1

    @property
    def base(self) -> str:
        return f"{self.function}({self.column})" if self.function else self.column

    def applied_to(self, tree: Node) -> Node:
        """The factor as a tree, given that of its column."""
        if self.function:
            tree = Node(self.function, (tree,))
        return tree if self.power == 1 else Node("^", (tree, Node("number", value=str(self.power))))

    @property
    def text(self) -> str:
        return self.base if self.power == 1 else f"{self.base}^{self.power}"


class Term(NamedTuple):
    """A derived variable: a product of factors, under the label that it was typed as."""

    label: str
    factors: tuple[Factor, ...]

    @property
    def meaning(self) -> Meaning:
        """Its factors in no order, with equal ones as a power: `x*x` and `x^2` mean the same."""
        powers: Counter[tuple[str, str]] = Counter()
        for column, function, power in self.factors:
            powers[column, function] += power
        return frozenset(Factor(*base, power) for base, power in powers.items())


Meaning = frozenset[Factor]


def column_term(name: str) -> Term:
    """A column by itself, as a term."""
    return Term(name, (Factor(name),))


def divides(part: Meaning, whole: Meaning) -> bool:
    """Whether one term is a proper factor of another, as x is of x^2 and of g*x."""
    powers = {factor[:2]: factor.power for factor in whole}
    return part != whole and all(powers.get(factor[:2], 0) >= factor.power for factor in part)


def monomial_of(nodes: Iterable[Node]) -> Monomial:
    """The product of these trees as they stand."""
    powers: Counter[str] = Counter()
    for node in (factor for each in nodes for factor in each.factors()):
        if power := whole_power(node):
            powers.update({text: inner * power for text, inner in monomial_of(node.args[:1])})
        else:
            powers[node.text] += 1
    return frozenset(powers.items())


def whole_power(node: Node) -> int:
    """The exponent, if this is a power that can be multiplied out; otherwise 0."""
    if node.op != "^" or node.args[1].op != "number" or not node.args[1].value.isdigit():
        return 0
    power = int(node.args[1].value)
    return power if power <= HIGHEST_POWER else 0


def multiplied(a: Monomial, b: Monomial) -> Monomial:
    return frozenset((Counter(dict(a)) + Counter(dict(b))).items())
