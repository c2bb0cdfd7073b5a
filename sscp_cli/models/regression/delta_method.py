"""Smooth functions of the coefficients, such as `t/Intercept`, and their gradients.

The delta method gives such a function the standard error of its tangent at the estimates. A
function is read as operations on linear forms, so that all that is known of those holds for it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError, quote
from sscp_cli.language.equations import Side, parse_functions
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import Node, product_of
from sscp_cli.models.regression.linear_forms import (
    CoefficientNames,
    LinearReader,
    check_forms,
    multiple,
)

# The value of each function of one argument, and its derivative.
_FUNCTIONS: dict[str, Callable[[np.float64], tuple[np.float64, float | np.float64]]] = {
    "negative": lambda x: (-x, -1.0),
    "exp": lambda x: (np.exp(x), np.exp(x)),
    "log": lambda x: (np.log(x), 1 / x),
    "log10": lambda x: (np.log10(x), 1 / (x * np.log(10))),
    "log1p": lambda x: (np.log1p(x), 1 / (1 + x)),
    "sqrt": lambda x: (np.sqrt(x), 0.5 / np.sqrt(x)),
    "abs": lambda x: (np.abs(x), np.sign(x)),
    "asinh": lambda x: (np.arcsinh(x), 1 / np.hypot(1, x)),
}
# Where a function has a pole, an end or a corner.
_BREAKS = {"log": 0, "log10": 0, "log1p": -1, "sqrt": 0, "abs": 0}
_OPERATORS = ("+", "-", "*", "/", "^")


class Operation(NamedTuple):
    """An operator or a function. An argument that is a number is the place of a linear form."""

    op: str
    args: tuple[Operation | int, ...]


class SmoothFunction(NamedTuple):
    """Operations on `forms`: a row each, with a multiplier for each coefficient and a constant."""

    root: Operation | int
    forms: Array


class Tangent(NamedTuple):
    """A value, and its derivative by each of a function's linear forms."""

    value: np.float64
    gradient: Array


def smooth_function(
    source: SourceText, names: CoefficientNames, candidates: Sequence[CoefficientNames]
) -> SmoothFunction:
    """What is a term among the `candidates` is never read as arithmetic, though `names` lack it."""
    reader = _FunctionReader(source, names, candidates)
    sides, *more = parse_functions(source, names.bare, _FUNCTIONS, reader.is_term)
    if more or len(sides) > 2:
        raise several_combinations(source.text)
    with np.errstate(all="ignore"):
        left, *right = map(reader.side, sides)
    root = Operation("-", (left, *right)) if right else left
    forms = np.array(reader.forms)
    check_forms(source, forms, forms[:, :-1].any())
    return SmoothFunction(root, forms)


def several_combinations(text: str) -> UsageError:
    return UsageError(
        f"--estimate {quote(text)} is several combinations.\nRepeat the flag for each."
    )


class _FunctionReader:
    """The reader of trees as operations on the largest linear forms in them."""

    def __init__(
        self, source: SourceText, names: CoefficientNames, candidates: Sequence[CoefficientNames]
    ) -> None:
        self.source, self.known = source, (names, *candidates)
        self.linear = LinearReader(source, names)
        self.forms: list[Array] = []

    def is_term(self, node: Node) -> bool:
        return any(names.place_of(node, self.source) is not None for names in self.known)

    def side(self, summands: Side) -> Operation | int:
        """The linear summands make one form, which may be estimable where they are not."""
        forms = [*map(self.linear.form_if_linear, summands)]
        parts = [self._read(node) for node, form in zip(summands, forms) if form is None]
        if linear := [form for form in forms if form is not None]:
            parts.append(self._kept(np.sum(linear, axis=0)))
        return Operation("+", tuple(parts))

    def _kept(self, form: Array) -> int:
        self.forms.append(form)
        return len(self.forms) - 1

    def _read(self, node: Node) -> Operation | int:
        if (form := self.linear.form_if_linear(node)) is not None:
            return self._kept(form)
        multiplier, bare = _without_numbers(node)
        if self.is_term(bare):
            return self._kept(multiplier * self._coefficient(bare))
        is_interaction = self.source.text.startswith(":", node.at)
        if is_interaction or self.is_term(node) or node.op not in (*_OPERATORS, *_FUNCTIONS):
            raise self.linear.no_such_term(node)
        return Operation(node.op, tuple(map(self._read, node.args)))

    def _coefficient(self, term: Node) -> Array:
        if (form := self.linear.form_if_linear(term)) is None:
            raise self.linear.no_such_term(term)
        return form


def _without_numbers(node: Node) -> tuple[float, Node]:
    """A product or a quotient, such as `2*a/b`, as a number and the rest."""
    if node.op != "/":
        multiplier, factors = multiple(node)
        return multiplier, product_of(factors)
    (above, upper), (below, lower) = map(multiple, node.args)
    if not (upper and lower):
        return 1.0, node
    return np.divide(above, below), Node("/", (product_of(upper), product_of(lower)))


class Linearization:
    """The tangent of a function where its forms have these `values`, and the `risks` of using it.

    `margin` gives half the width of the confidence interval that goes with a gradient.
    """

    def __init__(
        self, function: SmoothFunction, values: Array, margin: Callable[[Array], float]
    ) -> None:
        self._values, self._margin = values, margin
        self._varies = function.forms[:, :-1].any(axis=1)
        self.risks: list[str] = []
        with np.errstate(all="ignore"):
            self.tangent = self._at(function.root)

    def _at(self, part: Operation | int) -> Tangent:
        if isinstance(part, int):
            is_own = np.arange(len(self._values)) == part
            return Tangent(self._values[part], np.where(is_own & self._varies, 1.0, 0.0))
        args = [*map(self._at, part.args)]
        self.risks += self._risks(part.op, *args)
        value, slopes = _derivatives(part.op, [arg.value for arg in args])
        # A constant adds nothing, even where there is no derivative by it.
        changes = [np.where(a.gradient == 0, 0.0, s * a.gradient) for a, s in zip(args, slopes)]
        return Tangent(value, np.sum(changes, axis=0))

    def _covers(self, part: Tangent, point: float = 0.0) -> bool:
        return bool(abs(part.value - point) < self._margin(part.gradient))

    def _risks(self, op: str, first: Tangent, *rest: Tangent) -> Iterator[str]:
        """Why the operation is far from straight within the intervals of its arguments."""
        if op == "/" and self._covers(rest[0]):
            yield "the interval of a denominator covers zero"
        elif op == "*" and self._covers(first) and self._covers(rest[0]):
            yield "the intervals of both factors of a product cover zero"
        elif op == "^" and rest[0].value not in (0, 1) and self._covers(first):
            yield "the interval of the base of a power covers zero"
        elif op == "^" and self._margin(rest[0].gradient) * abs(np.log(first.value)) > 1:
            yield "an exponent is so uncertain that the power's interval reaches below zero"
        elif op == "exp" and self._margin(first.gradient) > 1:
            yield "the argument of exp is so uncertain that exp's interval reaches below zero"
        elif op in _BREAKS and self._covers(first, _BREAKS[op]):
            yield f"the interval of the argument of {op} covers {_BREAKS[op]}"


def _derivatives(
    op: str, args: Sequence[np.float64]
) -> tuple[np.float64, Sequence[float | np.float64]]:
    """The value of an operation, and its derivative by each argument."""
    if op in _FUNCTIONS:
        value, slope = _FUNCTIONS[op](args[0])
        return value, [slope]
    if op == "+":
        return np.sum(args), [1.0] * len(args)
    a, b = args
    if op == "-":
        return a - b, [1.0, -1.0]
    if op == "*":
        return a * b, [b, a]
    if op == "/":
        return a / b, [1 / b, -a / b / b]
    return a**b, [b * a ** (b - 1), a**b * np.log(a)]
