"""Equations in a model's coefficients, as --test and --estimate take them."""

from __future__ import annotations

from collections.abc import Callable, Collection
from contextlib import suppress

from sscp_cli.core.errors import UsageError
from sscp_cli.language.parser import Parser, parse
from sscp_cli.language.tokens import BareNames, SourceText, Token, Tokens, scan
from sscp_cli.language.tree import PRECEDENCE, Node, product_of

# The things that one side of an equation adds up. Kept apart, they may be any number.
Side = list[Node]


def parse_equations(source: SourceText, names: BareNames) -> list[list[Side]]:
    """The sides of each equation in a text such as `a = b = c, 2*(d - e) = 1`."""
    return _equations(_EquationParser(Tokens(source, [*scan(source.text, names)])))


def parse_functions(
    source: SourceText,
    names: BareNames,
    functions: Collection[str],
    is_term: Callable[[Node], bool],
) -> list[list[Side]]:
    """The sides of each equation, as `parse_equations` gives them.

    A call of one of the `functions` is of coefficients, unless it `is_term`.
    """
    tokens = Tokens(source, [*scan(source.text, names._replace(inside_calls=True))])
    return _equations(_FunctionParser(tokens, functions, is_term))


def _equations(parser: _EquationParser) -> list[list[Side]]:
    tokens = parser.tokens
    equations = [[parser.side()]]
    while joint := tokens.accept("==", ","):
        if joint.text == ",":
            equations.append([])
        equations[-1].append(parser.side())
    if tokens.peek().kind != "end":
        raise tokens.unexpected("Join coefficients with + - * / and =. Put a test inside I(...).")
    return equations


class _EquationParser(Parser):
    """A parser for which `a:b` is a product, and a call such as `I(a + b)` is one "term"."""

    def side(self) -> Side:
        summands = [self._summand()]
        while self.tokens.is_at("+", "-"):
            summands.append(self._summand())
        return summands

    def _summand(self) -> Node:
        factors = [self.expression(PRECEDENCE["*"])]
        while self._is_multiplied():
            factors.append(self.expression(PRECEDENCE["*"]))
        return product_of(factors)

    def _is_multiplied(self) -> bool:
        """Whether a number stands beside something with no star between them, as in `2 x`."""
        before, after = self.tokens.peek(-1), self.tokens.peek()
        starts_a_value = after.kind in ("number", "name", "quoted") or self.tokens.is_at("(")
        return starts_a_value and "number" in (before.kind, after.kind)

    def next_operator(self) -> str:
        return "*" if self.tokens.is_at(":") else super().next_operator()

    def call(self, token: Token) -> Node:
        return Node("term", (Parser(self.tokens).call(token),), at=token.at)


class _FunctionParser(_EquationParser):
    """A parser for which `exp(g=b)` may be a function of the coefficient `g=b`."""

    def __init__(
        self, tokens: Tokens, functions: Collection[str], is_term: Callable[[Node], bool]
    ) -> None:
        super().__init__(tokens)
        self.functions, self.is_term = functions, is_term

    def call(self, token: Token) -> Node:
        name, opening = token.text.lower(), self.tokens.place
        name = "log" if name == "ln" else name
        if name not in self.functions:
            return self._term(token)
        with suppress(UsageError):  # it is no expression in columns
            if self.is_term(term := self._term(token)):
                return term
        self.tokens.place = opening + 1
        argument = self.expression()
        self.tokens.expect(")", "Close the parenthesis.")
        return self._node(name, (argument,), token.at)

    def _term(self, token: Token) -> Node:
        """The call, read again from its text, since in a term the names are those of columns."""
        tokens, depth = self.tokens, 0
        while tokens.peek().kind != "end":
            depth += tokens.is_at("(") - tokens.is_at(")")
            last = tokens.take()
            if not depth:
                break
        # The blanks keep the places that errors point at.
        text = " " * token.at + tokens.source.text[token.at : last.end]
        return Node("term", (parse(SourceText(text, tokens.source.flag), len(text)),), at=token.at)
