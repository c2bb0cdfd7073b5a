"""Where `center(x)` may stand, and the plain products that a term with it is made of.

The mean is known only after the pass. So a centred term must be a polynomial in its centred
parts, whose products can be summed first and combined afterwards.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import reduce

from sscp_cli.core.errors import UsageError
from sscp_cli.language.terms import Monomial, monomial_of, multiplied, whole_power
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import Node, product_of
from sscp_cli.language.written import WrittenTerm

MOST_PARTS = 1_000
# Such as `site=center (north)`.
_LEVEL = re.compile(r"[^=<>!(:]+=(?!=)")


def refuse_centres(node: Node, source: SourceText) -> None:
    """Refuse center() in an expression that is needed while the rows are read."""
    if node.centres:
        raise source.error(
            node.centres[0].at,
            "center() cannot be used here, since the mean is known only after the rows are read",
            "Use it in the predictors or response of a formula, or in -x, -y or --vars. "
            "Here, subtract a number; sscp info shows the means.",
        )


def uncentred(terms: Iterable[WrittenTerm], named: dict[str, Node]) -> tuple[WrittenTerm, ...]:
    """The terms, with each centred one replaced by the products that it needs.

    `named` gathers the centred terms that have names, which later terms may use.
    """
    found: list[WrittenTerm] = []
    for written in terms:
        tree = _centred_tree(written, named)
        if tree is None:
            found.append(written)
            continue
        if written.name:
            named[written.name] = tree
        known = {term.text for term in found}
        found += (part for part in _parts(tree, written.source) if part.text not in known)
    return tuple(found)


def _centred_tree(written: WrittenTerm, named: Mapping[str, Node]) -> Node | None:
    """The tree of a term that uses center(); None for any other term, a column or a level."""
    text, columns = written.text, written.columns
    if not (named or "cent" in text.lower()):
        return None
    if not written.parsed and ((columns and columns.get(text)) or _LEVEL.match(text)):
        return None
    try:
        tree = _with_definitions(written.tree, named)
    except UsageError:
        return None  # reported when the term itself is read
    return tree if tree.centres else None


def _with_definitions(node: Node, named: Mapping[str, Node]) -> Node:
    if node.op == "column":
        return named.get(node.value, node)
    return replace(node, args=tuple(_with_definitions(arg, named) for arg in node.args))


def _parts(tree: Node, source: SourceText) -> list[WrittenTerm]:
    """The products in the term when it is multiplied out, and what its means are taken of."""
    nodes = {node.text: node for node in tree.walk() if node.names()}
    if constant := [node for node in tree.centres if not node.names()]:
        raise source.error(
            constant[0].at, "it uses no column", "Put an unusual name in `backticks`."
        )
    products = [*(monomial_of(node.args) for node in tree.centres), *_products(tree, source)]
    parts = {}
    for powers in map(dict, products):
        if factors := [
            _raise_to_power(nodes[text], powers[text]) for text in nodes if text in powers
        ]:
            part = product_of(factors)
            text = part.value if part.op == "column" else part.text
            parts[text] = WrittenTerm(text, source, parsed=part)
    return [*parts.values()]


def _raise_to_power(node: Node, power: int) -> Node:
    return node if power == 1 else Node("^", (node, Node("number", value=str(power))), at=node.at)


def _products(node: Node, source: SourceText) -> list[Monomial]:
    op, args = node.op, node.args
    if not node.centres:
        return [monomial_of([node])]
    if op == "center" and not args[0].centres:
        return [frozenset(), monomial_of(args)]
    if op in ("+", "-", "negative"):
        return [product for arg in args for product in _products(arg, source)]
    if op == "/" and not args[1].names():
        return _products(args[0], source)
    if op == "*" or whole_power(node):
        factors = args if op == "*" else args[:1] * whole_power(node)
        each = (_products(factor, source) for factor in factors)
        return reduce(lambda left, right: _cross_products(left, right, node, source), each)
    inner = next(centre for arg in args for centre in arg.centres)
    raise source.error(
        inner.at,
        "center() can only be added, multiplied, divided by a number or raised to a whole power",
        "Put it outside, as in center(log(x)), or subtract a number; sscp info shows the means.",
    )


def _cross_products(
    left: list[Monomial], right: list[Monomial], node: Node, source: SourceText
) -> list[Monomial]:
    products = [*dict.fromkeys(multiplied(a, b) for a in left for b in right)]
    if len(products) > MOST_PARTS:
        raise source.error(node.at, f"this makes over {MOST_PARTS:,} products", "Simplify it.")
    return products
