"""From equations in a model's coefficients, such as `a = b, (c + d)/2 = 1`, to rows of numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError, listing, quote
from sscp_cli.language.equations import parse_equations
from sscp_cli.language.terms import Factor, Meaning, Term
from sscp_cli.language.tokens import BareNames, SourceText, scan
from sscp_cli.language.tree import Node, product_of
from sscp_cli.language.written import WrittenTerm
from sscp_cli.models.regression.linear import term_names
from sscp_cli.plan.variables import Variables
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.term_finder import TermFinder


class CoefficientNames:
    """The intercept and the coefficients of some columns, found by name or by meaning."""

    def __init__(self, columns: Sequence[str], recipe: Recipe) -> None:
        self.recipe, self.names = recipe, term_names(columns)
        self._factors = dict(zip(self.names[1:], map(self._factors_of, columns)))
        # A factor of a product has a name even where it has no coefficient.
        parts = {
            f.base: (f._replace(power=1),) for factors in self._factors.values() for f in factors
        }
        self._named = parts | self._factors
        coefficients = _bare(self.names, recipe)
        others = (
            n for n in parts if n not in recipe.computed and not _is_arithmetic(n, coefficients)
        )
        self.bare = _bare([*self.names, *others], recipe)

    @staticmethod
    def of_terms(variables: Variables, terms: Sequence[str] | None) -> CoefficientNames:
        """Those of every level of these terms, or else of all, in any group."""
        labels = variables.predictors(None, ()) if terms is None else variables.find(terms)
        columns = (name for label in labels for name in variables.levels.get(label, [label]))
        return CoefficientNames([*columns], variables.recipe)

    def _factors_of(self, column: str) -> tuple[Factor, ...]:
        """A level stands in the place of its class."""
        found = self.recipe.level_of(column)
        if found is None:
            return self.recipe.factors_of(column)
        levels = iter(found[1])
        return tuple(
            Factor(f"{f.column}={next(levels)}") if f.column in self.recipe.classes else f
            for f in found[0].factors
        )

    @cached_property
    def _places(self) -> dict[Meaning, int]:
        numbered = reversed([*enumerate(self._factors.items(), 1)])
        return {Term(name, factors).meaning: place for place, (name, factors) in numbered}

    def place_of(self, node: Node, source: SourceText) -> int | None:
        """Where the coefficient of this term stands, if there is one."""
        if node.op == "column" and node.value in self.names:
            return self.names.index(node.value)
        try:
            factors = [factor for part in node.factors() for factor in self._meant(part, source)]
        except UsageError:
            return None
        return self._places.get(Term("", tuple(factors)).meaning)

    def _meant(self, node: Node, source: SourceText) -> Sequence[Factor]:
        if node.op == "column" and node.value in self._named:
            return self._named[node.value]
        if node.op == "^" and node.args[0].value in self._named and node.args[1].value.isdigit():
            base, power = self._named[node.args[0].value], int(node.args[1].value)
            return [factor._replace(power=factor.power * power) for factor in base]
        written = WrittenTerm("", source, parsed=_unwrap(node))
        return TermFinder((), self.recipe).scope().term(written).factors


def _bare(names: Sequence[str], recipe: Recipe) -> BareNames:
    finder = TermFinder(names, recipe)
    return BareNames(finder.spelled_so, finder.longest, inside_calls=False)


def _is_arithmetic(text: str, coefficients: BareNames) -> bool:
    """Whether a name such as `a-b` could be read as coefficients, which then come first."""
    return all(token.kind in ("quoted", "number", "symbol") for token in scan(text, coefficients))


def linear_forms(source: SourceText, names: CoefficientNames) -> Array:
    """A row for each equation: the multiplier of each coefficient, then the constant they equal.

    A lone side equals zero.
    """
    reader, rows = LinearReader(source, names), []
    with np.errstate(all="ignore"):
        for equation in parse_equations(source, names.bare):
            sides = [np.sum([*map(reader.form, side)], axis=0) for side in equation]
            rows += [a - b for a, b in zip(sides, sides[1:])] or sides
    forms = np.array(rows)
    check_forms(source, forms, forms[:, :-1].any(axis=1).all())
    forms[:, -1] = 0.0 - forms[:, -1]
    return forms


def is_linear(source: SourceText, names: CoefficientNames) -> bool:
    reader = LinearReader(source, names)
    try:
        equations = parse_equations(source, names.bare)
    except UsageError:
        return False
    summands = (node for equation in equations for side in equation for node in side)
    with np.errstate(all="ignore"):
        return all(reader.form_if_linear(node) is not None for node in summands)


def check_forms(source: SourceText, forms: Array, has_terms: bool | np.bool_) -> None:
    typed = f"{source.flag} {quote(source.text)}"
    if not np.isfinite(forms).all():
        raise UsageError(f"{typed} divides by zero, or overflows.\nCorrect its numbers.")
    if not has_terms:
        raise UsageError(f"{typed} has an equation about no term.\nRemove that one.")


class LinearReader:
    """The reader of trees as linear forms: a multiplier for each coefficient, and a constant."""

    def __init__(self, source: SourceText, names: CoefficientNames) -> None:
        self.source, self.names = source, names

    def form(self, node: Node) -> Array:
        found = self.form_if_linear(node)
        if found is None:
            raise self._refusal(node)
        return found

    def form_if_linear(self, node: Node) -> Array | None:
        """Arithmetic on coefficients if it can be that; otherwise perhaps the name of a term."""
        if _is_constant(node):
            return self._unit(-1) * _value(node)
        found = self._arithmetic(node)
        return self._coefficient(node) if found is None else found

    def _arithmetic(self, node: Node) -> Array | None:
        if node.op in ("+", "-"):
            left, right = map(self.form_if_linear, node.args)
            if left is None or right is None:
                return None
            return left + right if node.op == "+" else left - right
        multiplier, factors = multiple(node)
        if [*node.factors()] == factors:
            return None
        found = self.form_if_linear(product_of(factors))
        return None if found is None else multiplier * found

    def _coefficient(self, node: Node) -> Array | None:
        place = self.names.place_of(node, self.source)
        return None if place is None else self._unit(place)

    def _unit(self, place: int) -> Array:
        form = np.zeros(len(self.names.names) + 1)
        form[place] = 1.0
        return form

    def no_such_term(self, term: Node) -> UsageError:
        name = term.value or _unwrap(term).text
        return UsageError(
            f"{self.source.flag}: {quote(name)} is no term of the model.\n"
            f"It has {listing(self.names.names)}."
        )

    def _refusal(self, node: Node) -> UsageError:
        text, flag = self.source
        for term in _terms_in(node):
            if self._coefficient(term) is None:
                return self.no_such_term(term)
        return UsageError(
            f"{flag} {quote(text)} is not linear in the coefficients.\n"
            "Write it like 'a = b, 2*c = 1', or give it to --estimate."
        )


def multiple(node: Node) -> tuple[float, list[Node]]:
    """A product as a number, and its factors that are not constant."""
    if _is_constant(node):
        return _value(node), []
    if node.op == "negative":
        multiplier, factors = multiple(node.args[0])
        return -multiplier, factors
    if node.op == "/" and _is_constant(node.args[1]):
        multiplier, factors = multiple(node.args[0])
        return np.divide(multiplier, _value(node.args[1])), factors
    if node.op == "*":
        (a, left), (b, right) = map(multiple, node.args)
        return a * b, left + right
    return 1.0, [node]


_ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
}


def _is_constant(node: Node) -> bool:
    return all(part.op == "number" or part.op in _ARITHMETIC for part in node.walk())


def _value(constant: Node) -> float:
    if constant.op == "number":
        return float(constant.value)
    return float(_ARITHMETIC[constant.op](*map(_value, constant.args)))


def _terms_in(node: Node) -> Iterator[Node]:
    """The names and calls that some arithmetic is done on."""
    if node.op in _ARITHMETIC:
        for arg in node.args:
            yield from _terms_in(arg)
    elif node.op != "number":
        yield node


def _unwrap(node: Node) -> Node:
    """As an ordinary expression, in which a call is no longer marked as one term."""
    if node.op == "term":
        return node.args[0]
    return Node(node.op, tuple(map(_unwrap, node.args)), node.value, node.at)
