"""A term as a sum of products of other values, with multipliers that depend only on keys."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import reduce

import numpy as np

from sscp_cli.core.dd import DD
from sscp_cli.language.terms import Monomial, monomial_of, multiplied, whole_power
from sscp_cli.language.tree import Node
from sscp_cli.query.keys import Keys

# The multiplier of each product: one value, or one for each group.
Polynomial = dict[Monomial, DD]
ONE: Monomial = frozenset()
# A product of sums that is longer than this is not multiplied out.
MOST_MONOMIALS = 6_000
_UNIT = DD(np.ones(1))


class Expander:
    """The multiplying out of trees, down to the keys and to the spellings in `whole`.

    `chooses` is whether `if(test of keys, a, b)` may be taken for a sum of a and b. `means` has
    what each call of center() subtracts.
    """

    def __init__(
        self, keys: Keys, whole: Collection[str], chooses: bool, means: Mapping[str, DD]
    ) -> None:
        self.keys, self.whole, self.chooses, self.means = keys, whole, chooses, means

    def expanded(self, node: Node) -> Polynomial:
        if not node.centres and (known := self.keys.over_keys(node)):
            return {ONE: self.keys.numbers(known)}
        found = None if node.text in self.whole else self._operation(node)
        return found or {monomial_of([node]): _UNIT}

    def _operation(self, node: Node) -> Polynomial | None:
        op, args = node.op, node.args
        if op == "center" and node.text in self.means:
            return _sum(self.expanded(args[0]), {ONE: -self.means[node.text]})
        if op == "negative":
            return _scaled(self.expanded(args[0]), -_UNIT)
        if op in ("+", "-"):
            left, right = map(self.expanded, args)
            return _sum(left, right if op == "+" else _scaled(right, -_UNIT))
        if op == "*":
            return _product(*map(self.expanded, args))
        if power := whole_power(node):
            return _power(self.expanded(args[0]), power)
        if op == "/" and (divisor := self.keys.over_keys(args[1])):
            reciprocal = Node("/", (Node("number", value="1"), divisor))
            return _scaled(self.expanded(args[0]), self.keys.numbers(reciprocal))
        if op == "if" and self.chooses and (test := self.keys.over_keys(args[0])):
            holds = DD(np.sign(np.abs(self.keys.numbers(test).hi)))
            yes, no = map(self.expanded, args[1:])
            return _sum(_scaled(yes, holds), _scaled(no, _UNIT - holds))
        return None


def _scaled(polynomial: Polynomial, by: DD) -> Polynomial:
    return {monomial: multiplier * by for monomial, multiplier in polynomial.items()}


def _sum(left: Polynomial, right: Polynomial) -> Polynomial:
    return left | right | {m: left[m] + right[m] for m in left.keys() & right.keys()}


def _product(left: Polynomial, right: Polynomial) -> Polynomial | None:
    if len(left) * len(right) > MOST_MONOMIALS:
        return None
    rows = (
        {multiplied(own, other): multiplier * by for other, by in right.items()}
        for own, multiplier in left.items()
    )
    return reduce(_sum, rows)


def _power(base: Polynomial, power: int) -> Polynomial | None:
    result: Polynomial | None = base
    for _ in range(power - 1):
        result = result and _product(result, base)
    return result
