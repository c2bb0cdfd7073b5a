"""fixest's `i(year, treated, ref=2020)`: a class, perhaps times a variable, less some levels."""

from __future__ import annotations

from typing import NamedTuple

from sscp_cli.core.errors import quote
from sscp_cli.core.spelling import TRUTH_NUMBERS
from sscp_cli.language.parser import Parser
from sscp_cli.language.tree import Node

_USAGE = "Write it as in i(year, ref=2020) or i(year, treated, ref=2020). For arithmetic, I(...)."


class Variable(NamedTuple):
    """A column or an expression in a formula, and how it was typed.

    The class of an i() has `references`, the levels to leave out, even if there are none.
    """

    node: Node
    typed: str
    references: tuple[str, ...] | None = None


class IndicatorReader:
    """The reader of a call of i()."""

    def __init__(self, parser: Parser) -> None:
        self.parser, self.tokens = parser, parser.tokens

    def is_next(self) -> bool:
        return self.tokens.peek()[:2] == ("name", "i") and self.tokens.is_at("(", ahead=1)

    def variables(self) -> list[Variable]:
        """The class, and then what it multiplies, if anything."""
        tokens = self.tokens
        tokens.place += 2
        node, typed, _ = self._variable()
        if node.op != "factor":
            node, typed = Node("factor", (node,), at=node.at), f"factor({typed})"
        others: list[Variable] = []
        references: tuple[str, ...] = ()
        while not references and tokens.accept(","):
            keyword = self._keyword()
            if keyword == "ref" or others or (not keyword and self._constant_is_next()):
                references = self._levels()
            else:
                others.append(self._variable())
        if tokens.accept(","):
            self._keyword()
            raise tokens.unexpected(f"The reference comes last. {_USAGE}")
        tokens.expect(")", _USAGE)
        return [Variable(node, typed, references), *others]

    def _variable(self) -> Variable:
        start = self.tokens.peek().at
        node = self.parser.expression()
        if not node.names():
            raise self.parser.error(start, "a constant is no term", _USAGE)
        return Variable(node, self.tokens.source.text[start : self.tokens.peek(-1).end])

    def _keyword(self) -> str:
        """Reads `ref=` or `var=`, if one is next. `g == 1` is a test."""
        name, sign = self.tokens.peek(), self.tokens.peek(1)
        if name.kind != "name" or self.tokens.source.text[sign.at : sign.end] != "=":
            return ""
        if name.text not in ("ref", "var"):
            problem = f"i() has no argument {quote(name.text)} here"
            raise self.parser.error(name.at, problem, f"{_USAGE} A test takes ==.")
        self.tokens.place += 2
        return name.text

    def _constant_is_next(self) -> bool:
        """Whether the argument ahead is a level, or a list of them, and so no variable."""
        if self.tokens.peek()[:2] == ("name", "c") and self.tokens.is_at("(", ahead=1):
            return True
        sign = 1 if self.tokens.is_at("-") else 0
        token = self.tokens.peek(sign)
        is_value = token.kind in ("number", "text") or token.text.lower() in TRUTH_NUMBERS
        return is_value and self.tokens.is_at(")", ",", ":", ahead=sign + 1)

    def _levels(self) -> tuple[str, ...]:
        # Any name is let through, so that a level without its quotes gets the advice below.
        return tuple(dict.fromkeys(map(self._level, Parser(self.tokens).values())))

    def _level(self, node: Node) -> str:
        if node.op in ("number", "text"):
            return node.value
        if node.op == "negative" and node.args[0].op == "number":
            return node.text
        if node.op == "column" and node.value.lower() in TRUTH_NUMBERS:
            return node.value.lower()
        remedy = "Write a number, 'text' in quotes, or several as in ref=c(-1, -1000)."
        raise self.parser.error(node.at, "a reference must be a level", remedy)
