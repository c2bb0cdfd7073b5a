"""The tree of an expression, and its one standard spelling."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

from sscp_cli.language.tokens import KEYWORDS, NAME

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
DATE_PARTS = ("year", "month", "day", "weekday", "hour", "date")
# The fewest and the most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(("log", "log10", "log1p", "exp", "sqrt", "abs", "floor", "asinh"), (1, 1)),
    **dict.fromkeys((*DATE_PARTS, "missing", "factor", "center"), (1, 1)),
    "round": (1, 2),
    "bucket": (2, 2),
    "min": (2, 1000),
    "max": (2, 1000),
    "if": (3, 3),
    "coalesce": (2, 1000),
    "ymd": (1, 3),
    "from_unix": (1, 1),
}
# The functions that give a date or a timestamp.
DATE_FUNCTIONS = ("date", "ymd", "from_unix")
# R's spellings of two operators. They bind as in R, more tightly than a product.
R_OPERATORS = {"%%": "%", "%in%": "in"}
# How tightly each operator binds.
PRECEDENCE = {
    "or": 1,
    "and": 2,
    "not": 3,
    **dict.fromkeys((*COMPARISONS, "in", "not in"), 4),
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    "%": 6,
    **dict.fromkeys(R_OPERATORS, 7),
    "negative": 8,
    "^": 9,
}
_TIGHTEST = 10


@dataclass(frozen=True)
class Node:
    """An operator or a function with its arguments, or a leaf with its `value`.

    The leaves are "number", "text" and "column". Typing adds "label", a column read as text, and
    "moment", whose argument is text read as a date. `at` is the node's place in what was typed.
    A node `is_whole` if it was typed inside I(...), or as the `name` of a term.
    """

    op: str
    args: tuple[Node, ...] = ()
    value: str = ""
    at: int = field(default=0, compare=False)
    is_whole: bool = field(default=False, compare=False)
    name: str = field(default="", compare=False)

    @cached_property
    def depth(self) -> int:
        return 1 + max((arg.depth for arg in self.args), default=0)

    @cached_property
    def centres(self) -> tuple[Node, ...]:
        """The calls of center() in it."""
        inner = tuple(centre for arg in self.args for centre in arg.centres)
        return (self, *inner) if self.op == "center" else inner

    @property
    def branches(self) -> tuple[Node, ...]:
        """For `if` and `coalesce`, the arguments of which it takes one as its value."""
        if self.op == "if":
            return self.args[1:]
        return self.args if self.op == "coalesce" else ()

    @property
    def copied_columns(self) -> tuple[str, ...]:
        """The columns whose values it only hands on, if it is a column or a `coalesce` of some."""
        leaves = self.args if self.op == "coalesce" else (self,)
        return self.names() if all(leaf.op == "column" for leaf in leaves) else ()

    @property
    def precedence(self) -> int:
        return PRECEDENCE.get(self.op, _TIGHTEST)

    def walk(self) -> Iterator[Node]:
        yield self
        for arg in self.args:
            yield from arg.walk()

    def names(self, op: str = "column") -> tuple[str, ...]:
        """The distinct values of the leaves of this kind."""
        return tuple(dict.fromkeys(node.value for node in self.walk() if node.op == op))

    def columns(self) -> tuple[str, ...]:
        """The distinct columns that a typed tree reads, as numbers or as text."""
        return tuple(dict.fromkeys((*self.names("column"), *self.names("label"))))

    def operands(self, op: str) -> Iterator[Node]:
        """The parts that this operator joins. A tree with another at its top is its one part."""
        if self.op != op:
            yield self
            return
        for arg in self.args:
            yield from arg.operands(op)

    def factors(self) -> Iterator[Node]:
        """What it is the product of."""
        return self.operands("*")

    @cached_property
    def text(self) -> str:
        """The standard spelling, which parses back to the same tree."""
        if not self.args:
            return _leaf(self)
        if self.op == "moment":
            return self.args[0].text
        if self.op in FUNCTIONS:
            return f"{self.op}({','.join(arg.text for arg in self.args)})"
        return _operation(self)

    def inside(self, precedence: int = _TIGHTEST) -> str:
        """The spelling as an operand of something that binds this tightly."""
        return f"({self.text})" if self.precedence < precedence else self.text


def product_of(factors: Sequence[Node]) -> Node:
    return reduce(lambda left, right: Node("*", (left, right), at=right.at), factors)


def is_plain_name(text: str) -> bool:
    """Whether it is a name that needs no backticks, and so is no expression."""
    return spelled(text) == text


def spelled(name: str) -> str:
    """A column's name as an expression must have it."""
    plain = re.fullmatch(NAME, name) and name.lower() not in KEYWORDS
    return name if plain else f"`{name.replace('`', '``')}`"


def _leaf(node: Node) -> str:
    if node.op == "text":
        return "'" + node.value.replace("'", "''") + "'"
    return node.value if node.op == "number" else spelled(node.value)


def _operation(node: Node) -> str:
    op, binding, (first, *rest) = node.op, node.precedence, node.args
    if not rest:
        return ("not " if op == "not" else "-") + first.inside(binding)
    if op in ("in", "not in"):
        return f"{first.inside(binding + 1)} {op} ({','.join(arg.text for arg in rest)})"
    left = first.inside(binding + 1 if op in ("^", *COMPARISONS) else binding)
    right = rest[0].inside(binding if op == "^" else binding + 1)
    # Without spaces, 2024-10-10 would read as a date.
    spaced = op.isalpha() or (op == "-" and left[-1].isdigit() and right[0].isdigit())
    return f"{left} {op} {right}" if spaced else f"{left}{op}{right}"
