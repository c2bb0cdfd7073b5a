"""Equations in a model's coefficients, as --test and --estimate take them."""

from __future__ import annotations

from sscp_cli.language.parser import Parser
from sscp_cli.language.tokens import BareNames, SourceText, Token, Tokens, scan
from sscp_cli.language.tree import PRECEDENCE, Node, product_of

# The things that one side of an equation adds up. Kept apart, they may be any number.
Side = list[Node]


def parse_equations(source: SourceText, names: BareNames) -> list[list[Side]]:
    """The sides of each equation in a text such as `a = b = c, 2*(d - e) = 1`."""
    tokens = Tokens(source, [*scan(source.text, names)])
    parser = _EquationParser(tokens)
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
