"""What typed terms, classes and filters mean, given some columns."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator

from sscp_cli.core.errors import UsageError, quote
from sscp_cli.language.expression import LONGEST_KEPT, Expression
from sscp_cli.language.names import Finder
from sscp_cli.language.parser import DEEPEST, LONGEST, Lookup, any_column, parse
from sscp_cli.language.terms import HIGHEST_POWER, Factor, Term, plain_term
from sscp_cli.language.tokens import SourceText, Token
from sscp_cli.language.tree import Node
from sscp_cli.language.types import NUMBER

_NAMED = re.compile(r"\s*([^=:()']+?)\s*:=(.*)", re.DOTALL)
_HAS_OPERATOR = re.compile(r"[-+*/^()<>=!&|`'\"]")
_TRUTHS = {"true": "1", "false": "0"}


class Scope:
    """The names that an expression may use, and the computed columns that have been asked for.

    A computed column is named by its standard spelling, so spacing does not make another.
    `classes` gathers what `factor(...)` or a value of text has made a class. A column in
    `numeric` is used as a number too, so `factor` of it is a computed column of its own.
    """

    def __init__(self, columns: Finder, text_columns: Collection[str] = ()) -> None:
        self.columns, self.text_columns = columns, text_columns
        self.computed: dict[str, Expression] = {}
        self.named: dict[str, Node] = {}
        self.classes: list[str] = []
        self.numeric: set[str] = set()

    def lookup(self, source: SourceText, keep_names: bool = False) -> Lookup:
        """A named term stands for its definition, unless the names are to be kept."""

        def find(token: Token) -> Node:
            if (column := self.columns.get(token.text)) is not None:
                return Node("column", value=column, at=token.at)
            if token.text in self.named:
                return any_column(token) if keep_names else self.named[token.text]
            if token.text.lower() in _TRUTHS:
                return Node("number", value=_TRUTHS[token.text.lower()], at=token.at)
            raise source.error(token.at, self.columns.absence(token.text), self._hint(token))

        return find

    def _hint(self, token: Token) -> str:
        if token.text.lower() in ("na", "nan", "null"):
            return "Test for a missing value with missing(x)."
        return f"{self.columns.hint(token.text)} Text goes in 'quotes'."

    def tree(self, source: SourceText) -> Node:
        try:
            node = parse(source, self.lookup(source))
        except UsageError:
            if source.flag != "--where" and not _HAS_OPERATOR.search(source.text):
                self.columns.one(source.text, source.flag)  # a mistyped name, and no expression
            raise
        _check_size(node, source)
        if not node.names():
            raise source.error(0, "it uses no column", "Put an unusual name in `backticks`.")
        return node

    def condition(self, text: str) -> Expression:
        source = SourceText(text, "--where")
        return Expression.of(self.tree(source), source, self.text_columns, NUMBER)

    def term(self, text: str, flag: str) -> Term:
        """A product of factors, labelled as it was typed or as in `bmi := kg/m^2`."""
        if len(text) <= LONGEST and (plain := plain_term(text, self.columns)):
            return plain
        name, source = self._named(text, flag)
        node = self.tree(source)
        if name:
            self.named[name] = node
        return Term(name or text, tuple(self._factor(part, source) for part in _factors(node)))

    def label(self, text: str, flag: str) -> str:
        """The name of a column whose values are levels, computed if need be."""
        if (column := self.columns.get(text)) is not None:
            return column
        if text in self.computed:
            return text
        name, source = self._named(text, flag)
        node = self.tree(source)
        node = node.args[0] if node.op == "factor" else node
        if name:
            self.named[name] = Node("factor", (node,), value=name)
            return self._compute(node, source, name)
        return self._level_column(node, source)

    def crossing(self, text: str, flag: str) -> tuple[str, ...]:
        """The columns of `a*b`, whose combinations are the levels of one effect."""
        plain = plain_term(text, self.columns) if len(text) <= LONGEST else None
        if self.columns.get(text) is not None or _NAMED.fullmatch(text) or text in self.computed:
            return (self.label(text, flag),)
        if plain and all(factor.text == factor.column for factor in plain.factors):
            return tuple(dict.fromkeys(factor.column for factor in plain.factors))
        source = SourceText(text, flag)
        parts = (n.args[0] if n.op == "factor" else n for n in _crossed(self.tree(source)))
        return tuple(dict.fromkeys(self._level_column(part, source) for part in parts))

    def _named(self, text: str, flag: str) -> tuple[str, SourceText]:
        found = _NAMED.fullmatch(text)
        if not found:
            return "", SourceText(text, flag)
        if self.columns.get(found[1]) is not None:
            raise UsageError(
                f"{flag}: {quote(found[1])} is already a column.\nChoose another name."
            )
        return found[1], SourceText(found[2].strip(), flag)

    def _factor(self, node: Node, source: SourceText) -> Factor:
        if node.op == "factor":
            self.classes.append(self._class_of(node, source))
            return Factor(self.classes[-1])
        power, function = 1, ""
        if node.op == "^" and node.args[1].op == "number" and node.args[1].value.isdigit():
            exponent = int(node.args[1].value)
            node, power = (node.args[0], exponent) if 0 < exponent <= HIGHEST_POWER else (node, 1)
        if node.op in ("log", "sqrt") and node.args[0].op == "column":
            node, function = node.args[0], node.op
        if node.op == "column":
            return Factor(node.value, function, power)
        name = self._compute(node, source)
        if self.computed[name].type != NUMBER:
            self.classes.append(name)
        return Factor(name, "", power)

    def _class_of(self, node: Node, source: SourceText) -> str:
        (inner,) = node.args
        if node.value or (inner.value if inner.op == "column" else inner.inside()) in self.numeric:
            return self._compute(inner, source, node.value or node.text)
        return self._level_column(inner, source)

    def _level_column(self, node: Node, source: SourceText) -> str:
        return node.value if node.op == "column" else self._compute(node, source)

    def _compute(self, node: Node, source: SourceText, name: str = "") -> str:
        name = name or (node.inside() if node.args else f"({node.text})")
        if name in self.columns.known:
            problem = f"it would be named {quote(name)}, like a column"
            raise source.error(node.at, problem, "Name that column as it is, or rename it.")
        expression = Expression.of(node, source, self.text_columns)
        if self.computed.setdefault(name, expression).text != expression.text:
            raise source.error(0, f"{quote(name)} is defined twice", "Choose another name.")
        return name

    def note_numbers(self, texts: Iterable[str], flag: str) -> None:
        """Record which columns these terms use as numbers."""
        for text in texts:
            trial = Scope(self.columns, self.text_columns)
            trial.named = dict(self.named)
            try:
                factors = trial.term(text, flag).factors
            except UsageError:
                continue  # reported when the term itself is read
            others = {*trial.classes, *self.classes, *self.text_columns}
            self.numeric |= {factor.column for factor in factors} - others


def _check_size(node: Node, source: SourceText) -> None:
    """Named terms and parentheses make the spelling that is saved larger than what was typed."""
    if len(node.text) > LONGEST_KEPT - 10:
        raise source.error(0, "with its named terms written out it is too long", "Shorten it.")
    try:
        parse(SourceText(f"(({node.text}))", source.flag), longest=LONGEST_KEPT)
    except UsageError:
        problem = f"written out, it is nested more than {DEEPEST} deep"
        raise source.error(0, problem, "Simplify it.") from None


def _crossed(node: Node) -> Iterator[Node]:
    """The parts of an absorbed effect. As in a formula, `a^b` is a crossing and not a power."""
    for factor in _factors(node):
        if factor.op == "^" and all(arg.names() for arg in factor.args):
            for arg in factor.args:
                yield from _crossed(arg)
        else:
            yield factor


def _factors(node: Node) -> Iterator[Node]:
    if node.op == "*":
        for arg in node.args:
            yield from _factors(arg)
    else:
        yield node
