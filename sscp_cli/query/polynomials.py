"""A term multiplied out into products of a table's variables, with what multiplies each."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.language.terms import Monomial, monomial_of, multiplied, whole_power
from sscp_cli.language.tree import Node
from sscp_cli.query.classes import ClassExpressions
from sscp_cli.query.keys import KeyExpressions

# The multiplier of each product: one value, or one for each group.
Polynomial = dict[Monomial, DD]
ONE: Monomial = frozenset()
# A product of sums that is longer than this is not multiplied out.
MOST_MONOMIALS = 6_000
_UNIT = DD(np.ones(1))


@dataclass(frozen=True)
class Expander:
    """The multiplying out of trees, down to the keys and to the spellings in `whole`.

    `chooses` is whether `if(test of keys, a, b)` may be taken for a sum of a and b. `means` has
    what each call of center() subtracts. A function of the `classes` stays one factor, and is
    noted in `of_classes` under its text.
    """

    keys: KeyExpressions
    whole: Collection[str]
    chooses: bool
    means: Mapping[str, DD]
    classes: ClassExpressions | None = None
    of_classes: dict[str, Node] = field(default_factory=dict)

    def expand(self, node: Node) -> Polynomial:
        if not node.centres and (known := self.keys.over_keys(node)):
            return {ONE: self.keys.multipliers(known)}
        if node.text in self.whole:
            return {monomial_of([node]): _UNIT}
        if self.classes and self.classes.classes_of(node):
            self.of_classes[node.text] = node
            return {frozenset({(node.text, 1)}): _UNIT}
        return self._operation(node) or {monomial_of([node]): _UNIT}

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
        if op == "/" and self.classes and self.classes.classes_of(args[1]):
            return self.expand(_times(args[0], Node("/", (Node("number", value="1"), args[1]))))
        if op == "if" and self.chooses and (test := self.keys.over_keys(args[0])):
            holds = self.keys.multipliers(test).hi != 0
            return _sum(self._branch(args[1], holds), self._branch(args[2], ~holds))
        if op == "if" and self.classes and self.classes.classes_of(args[0]):
            holds_not = Node("not", (args[0],))
            tests = (Node("not", (holds_not,)), holds_not)
            return self.expand(Node("+", tuple(map(_times, tests, args[1:]))))
        return None

    def _branch(self, node: Node, is_taken: Array) -> Polynomial:
        """A branch of `if`, which is zero, and need not be defined, where it is not taken."""
        if not is_taken.any():
            return {}
        if is_taken.all():
            return self.expand(node)
        stand_ins = np.where(is_taken, np.arange(len(is_taken)), is_taken.argmax())
        keys = KeyExpressions(self.keys.recipe, self.keys.keys.take(stand_ins))
        return _scale(replace(self, keys=keys).expand(node), DD(is_taken.astype(float)))


def _times(left: Node, right: Node) -> Node:
    return Node("*", (left, right))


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
