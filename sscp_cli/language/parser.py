"""Text to the tree of an expression, by precedence climbing."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from sscp_cli.core.errors import counted, listing, quote
from sscp_cli.core.spelling import TRUTH_NUMBERS
from sscp_cli.language.tokens import SourceText, Token, Tokens
from sscp_cli.language.tree import COMPARISONS, FUNCTIONS, PRECEDENCE, R_OPERATORS, Node

LONGEST = 2_000
DEEPEST = 100
LONGEST_RANGE = 1_000
# What a name stands for.
Lookup = Callable[[Token], Node]

_OPERATORS = {"&": "and", "|": "or"}
_FUNCTIONS = {"c": "factor", "as.factor": "factor", "centre": "center", "ln": "log", "ifelse": "if"}
_TESTS = (*COMPARISONS, "in", "not in")


def any_column(token: Token) -> Node:
    return Node("column", value=token.text, at=token.at)


def parse(source: SourceText, longest: int = LONGEST) -> Node:
    """The tree of a whole expression. Any name is taken for a column.

    >>> parse(SourceText("ln(price) ** 2 > 1", "--where")).text
    'log(price)^2>1'
    """
    return parse_tokens(Tokens.of(source, longest))


def parse_tokens(tokens: Tokens) -> Node:
    node = Parser(tokens).expression()
    if (rest := tokens.peek()).kind != "end":
        raise tokens.unexpected(
            "Test for a missing value with missing(x) or not missing(x)."
            if rest.text.lower() == "is"
            else "Put an operator between two values, and a name with spaces in `backticks`."
        )
    return node


class Parser:
    """The reader of one expression from some tokens."""

    def __init__(self, tokens: Tokens, lookup: Lookup = any_column) -> None:
        self.tokens, self.lookup, self.depth = tokens, lookup, 0
        self.error = tokens.source.error

    def expression(self, least: int = 0) -> Node:
        """The next expression, read as far as the operators bind at least this tightly."""
        self.depth += 1
        self._check_depth(self.depth, self.tokens.peek().at)
        node, tested = self._operand(), False
        while PRECEDENCE.get(op := self.next_operator(), -1) >= least:
            at = self.tokens.peek().at
            if tested and op in _TESTS:
                raise self.error(at, "two tests follow one another", "Write a < x and x < b.")
            self.tokens.place += len(op.split())
            node = self._node(R_OPERATORS.get(op, op), (node, *self._right_of(op)), at)
            tested = op in _TESTS
        self.depth -= 1
        return node

    def next_operator(self) -> str:
        token = self.tokens.peek()
        if self.tokens.is_at("not"):
            return "not in" if self.tokens.is_at("in", ahead=1) else ""
        return _OPERATORS.get(token.text, token.text) if token.kind == "symbol" else ""

    def _right_of(self, op: str) -> list[Node]:
        if op in ("in", "not in") and not self._vector_is_next():
            return self._arguments("List the values in parentheses: x in (1, 2).")
        if op in ("in", "not in", "%in%"):
            return self._members()
        if op == "^":  # the one operator that groups from the right
            return [self.expression(PRECEDENCE[op])]
        return [self.expression(PRECEDENCE[op] + 1)]

    def _vector_is_next(self) -> bool:
        return self.tokens.peek()[:2] == ("name", "c") and self.tokens.is_at("(", ahead=1)

    def _members(self) -> list[Node]:
        """The constants that are listed after %in%.

        In R a column there stands for all of its rows, which an expression cannot see.
        """
        members = self.values()
        for node in members:
            if any(name.lower() not in TRUTH_NUMBERS for name in node.names()):
                remedy = "Put text in 'quotes'. To compare columns in a row, write x in (a, b)."
                raise self.error(node.at, "only constants can be listed here", remedy)
        return members

    def values(self) -> list[Node]:
        """Values as R lists them: `1`, `2018:2020`, or several of those in `c(...)`."""
        if self._vector_is_next():
            self.tokens.take()
        if not self.tokens.accept("("):
            return self._value_or_range()
        values = self._value_or_range()
        while self.tokens.accept(","):
            values += self._value_or_range()
        self.tokens.expect(")", "List the values as in c(1, 2).")
        return values

    def _value_or_range(self) -> list[Node]:
        first = self.expression(PRECEDENCE["negative"])
        if not (colon := self.tokens.accept(":")):
            return [first]
        ends = [first.text, self.expression(PRECEDENCE["negative"]).text]
        if not all(end.removeprefix("-").isdecimal() for end in ends):
            raise self.error(colon.at, "a range needs whole numbers", "Write it as in 2018:2020.")
        low, high = sorted(map(int, ends))
        if high - low >= LONGEST_RANGE:
            problem = f"this range has over {LONGEST_RANGE:,} values"
            raise self.error(colon.at, problem, "Write x >= a and x <= b.")
        return [_whole_number(value, colon.at) for value in range(low, high + 1)]

    def _operand(self) -> Node:
        if token := self.tokens.accept("not", "!", "-"):
            op = "negative" if token.text == "-" else "not"
            return self._node(op, (self.expression(PRECEDENCE[op]),), token.at)
        if self.tokens.accept("+"):
            return self.expression(PRECEDENCE["negative"])
        return self.atom()

    def atom(self) -> Node:
        """A value, a call, or an expression in parentheses."""
        tokens, token = self.tokens, self.tokens.peek()
        if tokens.accept("("):
            node = self.expression()
            tokens.expect(")", "Close the parenthesis.")
            return node
        if token.kind in ("symbol", "end"):
            remedy = "A number, a column or a function belongs there."
            if tokens.is_at("%") or tokens.is_at("%", ahead=-1):
                remedy += " Put a name that holds % in `backticks`."
            raise tokens.unexpected(remedy)
        tokens.take()
        if token.kind == "number":
            return self._number(token)
        if token.kind == "text":
            return Node("text", value=token.text, at=token.at)
        if token.kind == "name" and tokens.is_at("("):
            return self.call(token)
        return self.lookup(token)

    def _number(self, token: Token) -> Node:
        value = float(token.text)
        if math.isinf(value):
            raise self.error(token.at, "this number is too large", "The largest is about 1e308.")
        if token.text.isdigit() and len(token.text) > 15 and value >= 2**53:
            remedy = "If it is an identifier, put it in quotes. Otherwise write it as in 1e16."
            raise self.error(token.at, "a number this long is not held exactly", remedy)
        return Node("number", value=repr(value).removesuffix(".0"), at=token.at)

    def call(self, token: Token) -> Node:
        name = _FUNCTIONS.get(token.text.lower(), token.text.lower())
        if name not in FUNCTIONS and token.text != "I":
            problem = f"there is no function {quote(token.text)}"
            raise self.error(token.at, problem, _nearest_function(name))
        arguments = self._arguments("Close the parenthesis.")
        fewest, most = FUNCTIONS.get(name, (1, 1))
        if not fewest <= len(arguments) <= most:
            wanted = _arguments_wanted(fewest, most, len(arguments))
            problem = f"{token.text} takes {wanted}, not {len(arguments)}"
            raise self.error(token.at, problem, "A function works on the values of one row.")
        if name not in FUNCTIONS:
            return replace(arguments[0], is_whole=True)
        return self._node(name, tuple(arguments), token.at)

    def _arguments(self, remedy: str) -> list[Node]:
        self.tokens.expect("(", remedy)
        arguments = [self.expression()]
        while self.tokens.accept(","):
            arguments.append(self.expression())
        self.tokens.expect(")", remedy)
        return arguments

    def _node(self, op: str, args: tuple[Node, ...], at: int) -> Node:
        node = Node(op, args, at=at)
        self._check_depth(node.depth, at)
        return node

    def _check_depth(self, depth: int, at: int) -> None:
        if depth > DEEPEST:
            problem = f"operations are nested more than {DEEPEST} deep"
            raise self.error(
                at, problem, "Simplify it; a long list of values can go in x in (...)."
            )


def _whole_number(value: int, at: int) -> Node:
    node = Node("number", value=str(abs(value)), at=at)
    return Node("negative", (node,), at=at) if value < 0 else node


def _arguments_wanted(fewest: int, most: int, given: int) -> str:
    if fewest == most:
        return counted(most, "argument")
    if given < fewest:
        return f"at least {counted(fewest, 'argument')}"
    return f"at most {counted(most, 'argument')}"


def _nearest_function(name: str) -> str:
    from difflib import get_close_matches

    if name in ("is.na", "isna", "isnull", "isnan"):
        return 'Did you mean "missing"?'
    if name == "i":  # as in fixest
        return "i() is a term of a formula. Write factor(x) for a class, or I(...) for arithmetic."
    close = get_close_matches(name, FUNCTIONS, 2, 0.6)
    return f"Did you mean {listing(close)}?" if close else f"There are {', '.join(FUNCTIONS)}."
