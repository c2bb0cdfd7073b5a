"""What typed terms, classes and filters mean, given some columns."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from sscp_cli.core.errors import UsageError, quote, warn
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import TRUTH_NUMBERS
from sscp_cli.language.centres import refuse_centres
from sscp_cli.language.expression import LONGEST_KEPT, NUMBER, Expression
from sscp_cli.language.names import Finder
from sscp_cli.language.parser import DEEPEST, Lookup, any_column, parse
from sscp_cli.language.terms import HIGHEST_POWER, Factor, Term
from sscp_cli.language.tokens import SourceText, Token
from sscp_cli.language.tree import Node
from sscp_cli.language.written import WrittenTerm

_HAS_OPERATOR = re.compile(r"[-+*/^()<>=!&|`'\"]")


class Scope:
    """The names that an expression may use, and the computed columns that have been asked for.

    A computed column is named by its standard spelling, so spacing does not make another.
    `classes` gathers what `factor(...)` or a value of text has made a class. A column in
    `numeric` is used as a number too, so `factor` of it is a computed column of its own. The same
    holds for a named term in `numeric`. `class_names` has the name of a class by its expression.
    The `empty` columns have shown no value, and so no type.
    """

    def __init__(
        self, columns: Finder, text_columns: Collection[str] = (), empty: Collection[str] = ()
    ) -> None:
        self.columns, self.text_columns, self.empty = columns, text_columns, empty
        self.computed: dict[str, Expression] = {}
        self.named: dict[str, Node] = {}
        self.classes: list[str] = []
        self.numeric: set[str] = set()
        self.class_names: dict[str, str] = {}

    def lookup(self, source: SourceText, term_names: Collection[str]) -> Lookup:
        """What the names in a formula are. Those of terms stay as they are."""

        def find(token: Token) -> Node:
            leaf = any_column(token)
            return leaf if token.text in term_names else self._leaf(leaf, source)

        return find

    def _leaf(self, node: Node, source: SourceText) -> Node:
        name = node.value
        if (column := self.columns.get(name)) is not None:
            return replace(node, value=column)
        if name in self.named:
            return self.named[name]
        if name.lower() in TRUTH_NUMBERS:
            return Node("number", value=TRUTH_NUMBERS[name.lower()], at=node.at)
        raise source.error(node.at, self.columns.absence(name), self._hint(name))

    def _hint(self, name: str) -> str:
        if name.lower() in ("na", "nan", "null"):
            return "Test for a missing value with missing(x)."
        return f"{self.columns.hint(name)} Text goes in 'quotes'."

    def _resolve_names(self, node: Node, source: SourceText) -> Node:
        if node.op == "column":
            return self._leaf(node, source)
        return replace(node, args=tuple(self._resolve_names(arg, source) for arg in node.args))

    def _row_tree(self, written: WrittenTerm) -> Node:
        """The tree of what must be known as each row is read."""
        node = self.tree(written)
        refuse_centres(node, written.source)
        return node

    def tree(self, written: WrittenTerm) -> Node:
        """Its tree in these columns, with each named term replaced by its definition."""
        source = written.source
        if written.name and self.columns.get(written.name) is not None:
            raise UsageError(
                f"{source.flag}: {quote(written.name)} is already a column.\nChoose another name."
            )
        try:
            node = self._resolve_names(written.tree, source)
        except UsageError:
            if source.flag != "--where" and not _HAS_OPERATOR.search(source.text):
                self.columns.one(source.text, source.flag)  # a mistyped name, and no expression
            raise
        _check_size(node, source)
        if not node.names():
            remedy = "Put an unusual name in `backticks`."
            raise source.error(node.at if written.parsed else 0, "it uses no column", remedy)
        return node

    def condition(self, text: str) -> Expression:
        source = SourceText(text, "--where")
        tree = self._row_tree(WrittenTerm(text, source))
        return self._expression(_with_values(tree), source, NUMBER)

    def _expression(self, node: Node, source: SourceText, wanted: str | None) -> Expression:
        """In `coalesce`, an empty column beside one of text is text too."""
        texts = self.text_columns
        for part in (part for part in node.walk() if self.empty and part.op == "coalesce"):
            if any(name in texts for name in part.copied_columns):
                texts = {*texts, *(name for name in part.copied_columns if name in self.empty)}
        return Expression.of(node, source, texts, wanted)

    def tells_apart(self, first: str, second: str) -> bool:
        """Whether two spellings are of different terms, as `log(x)` and `log(X)` may be."""
        return first.strip() != second and self._standard(first) != self._standard(second)

    def _standard(self, text: str) -> str | None:
        """The standard spelling of an expression in these columns, or None if it is none."""
        try:
            return self.tree(WrittenTerm.of(text, "")).text
        except UsageError:
            return None

    def weight(self, text: str) -> str:
        """The name of the column of weights, computed if need be."""
        if (column := self.columns.get(text)) is not None:
            return column
        written = WrittenTerm.of(text, "--weight", self.columns)
        node = _with_values(self._row_tree(written))
        if node.op == "column":
            return node.value
        return self._compute(node, written.source, node.text, NUMBER)

    def term(self, written: WrittenTerm) -> Term:
        """A product of factors, labelled as it was typed or as in `bmi := kg/m^2`."""
        node = self._row_tree(written) if written.source.flag == "--term" else self.tree(written)
        self._name(written, node)
        factors = (self._factor(part, written.source) for part in node.factors())
        return Term(written.label, tuple(factors))

    @contextlib.contextmanager
    def define_temporarily(self, terms: Iterable[WrittenTerm]) -> Iterator[None]:
        """Make the names of these terms known for a while, before the terms are read."""
        before = dict(self.named)
        for written in terms:
            with contextlib.suppress(UsageError):  # reported when the term itself is read
                self._name(written, self.tree(written))
        lent = dict(self.named)
        yield
        defined_since = {n: node for n, node in self.named.items() if node is not lent.get(n)}
        self.named = before | defined_since

    def _name(self, written: WrittenTerm, node: Node) -> None:
        if written.name:
            self.named[written.name] = replace(node, is_whole=True, name=written.name)

    def label(self, written: WrittenTerm) -> str:
        """The name of a column whose values are levels, computed if need be."""
        if (column := self.columns.get(written.text)) is not None:
            return column
        if written.text in self.computed:
            return written.text
        node = without_factor(self._row_tree(written))
        if written.name:
            self.named[written.name] = Node("factor", (node,), value=written.name)
            return self._compute(node, written.source, written.name)
        return self._level_column(node, written.source)

    def crossing(self, written: WrittenTerm) -> tuple[str, ...]:
        """The columns of `a*b`, whose combinations are the levels of one effect."""
        text = written.text
        if self.columns.get(text) is not None or written.name or text in self.computed:
            return (self.label(written),)
        parts = [*map(without_factor, _split_crossing(self._row_tree(written)))]
        for part in filter(_looks_like_two_effects, parts):
            warn(_advice_on_sum(part, written.source.flag))
        return tuple(dict.fromkeys(self._level_column(part, written.source) for part in parts))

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
        if inner.op == "factor":
            return self._class_of(inner, source)
        if node.value:
            return self._compute(inner, source, node.value)
        if inner.name:
            name = f"factor({inner.name})" if inner.name in self.numeric else inner.name
            return self._compute(inner, source, name)
        if (inner.value if inner.op == "column" else inner.inside()) in self.numeric:
            return self._compute(inner, source, node.text)
        return self.class_names.get(inner.text) or self._level_column(inner, source)

    def _level_column(self, node: Node, source: SourceText) -> str:
        return node.value if node.op == "column" else self._compute(node, source)

    def _compute(
        self, node: Node, source: SourceText, name: str = "", wanted: str | None = None
    ) -> str:
        name = name or (node.inside() if node.args else f"({node.text})")
        if name in self.columns.known:
            problem = f"it would be named {quote(name)}, like a column"
            raise source.error(node.at, problem, "Name that column as it is, or rename it.")
        expression = self._expression(node, source, wanted)
        if self.computed.setdefault(name, expression).text != expression.text:
            raise source.error(0, f"{quote(name)} is defined twice", "Choose another name.")
        return name

    def note_names(self, terms: Sequence[WrittenTerm]) -> None:
        """Record which of these terms the others use, by name, as numbers."""
        if names := {written.name for written in terms if written.name}:
            for written in terms:
                with contextlib.suppress(UsageError):  # reported when the term itself is read
                    self.numeric |= names.intersection(_names_of_numbers(written.tree))

    def note_numbers(self, terms: Iterable[WrittenTerm]) -> None:
        """Record which columns these terms use as numbers."""
        for written in terms:
            if column := written.text.isidentifier() and self.columns.get(written.text):
                if column not in self.classes and column not in self.text_columns:
                    self.numeric.add(column)  # without parsing each of hundreds of names
                continue
            trial = Scope(self.columns, self.text_columns, self.empty)
            trial.named = dict(self.named)
            try:
                factors = trial.term(written).factors
            except UsageError:
                continue  # reported when the term itself is read
            others = {*trial.classes, *self.classes, *self.text_columns}
            self.numeric |= {factor.column for factor in factors} - others


def without_factor(node: Node) -> Node:
    """What `factor(...)` is of; anything else as it is."""
    return node.args[0] if node.op == "factor" else node


def _check_size(node: Node, source: SourceText) -> None:
    """Refuse a tree whose standard spelling could not be parsed again.

    Named terms and parentheses make the spelling that is saved larger than what was typed.
    """
    if len(node.text) > LONGEST_KEPT - 10:
        raise source.error(0, "with its named terms written out it is too long", "Shorten it.")
    if 2 * node.depth + 2 < DEEPEST:  # even with parentheses at every level
        return
    try:
        parse(SourceText(f"(({node.text}))", source.flag), longest=LONGEST_KEPT)
    except UsageError:
        problem = f"written out, it is nested more than {DEEPEST} deep"
        raise source.error(0, problem, "Simplify it.") from None


def _split_crossing(node: Node) -> Iterator[Node]:
    """The parts of an absorbed effect. As in a formula, `a^b` is a crossing and not a power."""
    is_crossing = node.op == "*" or (node.op == "^" and all(arg.names() for arg in node.args))
    if node.is_whole or not is_crossing:
        yield node
        return
    for arg in node.args:
        yield from _split_crossing(arg)


def _looks_like_two_effects(node: Node) -> bool:
    is_sum = node.op == "+" and all(arg.op in ("column", "factor", "+") for arg in node.args)
    return is_sum and not node.is_whole


def _advice_on_sum(node: Node, flag: str) -> str:
    parts = [part.text for part in node.operands("+")]
    role, remedy = f"key of {flag}", "Name one column"
    if flag in ("--absorb", "--formula"):
        role = "absorbed effect"
        remedy = f"To absorb each, write {Remedy('--absorb', ','.join(parts))} instead"
    if flag == "--cluster":
        role = "cluster variable"
        remedy = f"To cluster two ways, write {Remedy(flag, ','.join(parts[:2]))} instead"
    return (
        f"The {role} {quote(node.text)} adds values together. {remedy}. "
        "If the sum is meant, write it inside I(...)."
    )


def _with_values(node: Node) -> Node:
    """The tree, with each class that has a name standing for its values."""
    if node.op == "factor" and node.value:
        return node.args[0]
    return replace(node, args=tuple(map(_with_values, node.args)))


def _names_of_numbers(node: Node) -> Iterator[str]:
    """The names that a tree uses other than as `factor(name)`."""
    if node.op == "column":
        yield node.value
    elif node.op != "factor" or node.args[0].op != "column":
        for arg in node.args:
            yield from _names_of_numbers(arg)
