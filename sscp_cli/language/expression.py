"""An expression as a recipe keeps it, and whether each part is a number, text or a date.

A column takes the type that its use calls for. Only where that leaves a choice does it matter
whether the column holds text.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from sscp_cli.core.errors import quote
from sscp_cli.core.spelling import ISO_DATE, clock_seconds
from sscp_cli.language.parser import LONGEST, parse
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import COMPARISONS, DATE_FUNCTIONS, DATE_PARTS, Node

# Backticks and named terms can make the standard spelling longer than what was typed.
LONGEST_KEPT = 10 * LONGEST

NUMBER, TEXT, DATE = "a number", "text", "a date"
_ANY_DATE = re.compile(r"[0-9]{1,4}[-/.][0-9A-Za-z]{1,3}[-/.][0-9]{1,4}\b")
ORDERINGS = COMPARISONS[2:]


class Expression(NamedTuple):
    """A function of one row: its standard spelling, and which of its columns hold text."""

    text: str
    text_columns: tuple[str, ...] = ()

    @staticmethod
    def of(
        node: Node, source: SourceText, text_columns: Collection[str], wanted: str | None = None
    ) -> Expression:
        """The expression of a tree that was just parsed. Errors point into what was typed."""
        typer = Typer(source, text_columns)
        labels = typer.mark_types(node, wanted or typer.type_of(node)).names("label")
        return Expression(node.text, tuple(name for name in labels if name in text_columns))

    @property
    def written(self) -> Node:
        """The tree as it would be typed, with no types marked."""
        return _parse_saved(self.text)

    @property
    def type(self) -> str:
        return _type_saved(self, None)[0]

    @property
    def tree(self) -> Node:
        """The tree, giving a value of its own type."""
        return _type_saved(self, None)[1]

    @property
    def level_tree(self) -> Node:
        """The tree, giving levels. A column of numbers that it only copies keeps every digit."""
        if self.tree.copied_columns:
            return Node("digits", (self.tree, _type_saved(self, TEXT)[1]))
        return self.tree

    @property
    def operations(self) -> set[str]:
        """The operators, functions and kinds of leaf in its typed tree."""
        return {node.op for node in self.tree.walk()}

    @property
    def numeric_tree(self) -> Node:
        """The tree, giving a number or a test."""
        return _type_saved(self, NUMBER)[1]


@lru_cache(maxsize=4096)
def _parse_saved(text: str) -> Node:
    return parse(SourceText(text, "The saved expression"), longest=LONGEST_KEPT)


@lru_cache(maxsize=4096)
def _type_saved(expression: Expression, wanted: str | None) -> tuple[str, Node]:
    source = SourceText(expression.text, "The saved expression")
    node, typer = _parse_saved(expression.text), Typer(source, expression.text_columns)
    wanted = wanted or typer.type_of(node)
    return wanted, typer.mark_types(node, wanted)


class Typer:
    """The checker of types in one expression."""

    def __init__(self, source: SourceText, text_columns: Collection[str]) -> None:
        self.error, self.text_columns = source.error, text_columns

    def type_of(self, node: Node) -> str:
        """The type that a node has when nothing around it decides."""
        if node.op == "column":
            return TEXT if node.value in self.text_columns else NUMBER
        if node.branches:
            return self._shared_type(node.branches)
        if node.op in DATE_FUNCTIONS:
            return DATE
        return TEXT if node.op == "text" else NUMBER

    def mark_types(self, node: Node, wanted: str) -> Node:
        """The tree with each column marked as it must be read."""
        if node.op == "factor":
            remedy = "Use it as a whole term, or as a factor of a product."
            raise self.error(node.at, "a class cannot be computed with", remedy)
        if node.branches:
            tests = (self.mark_types(arg, NUMBER) for arg in node.args[: -len(node.branches)])
            return replace(
                node, args=(*tests, *(self.mark_types(b, wanted) for b in node.branches))
            )
        if wanted == DATE and node.op in ("column", "text"):
            return self._moment(node)
        if node.op == "column":
            return node if wanted == NUMBER else replace(node, op="label")
        if (found := self.type_of(node)) != wanted:
            remedy = "Write a number without quotes, 'text' in quotes, and a `name` in backticks."
            raise self.error(node.at, f"this is {found}, where {wanted} is needed", remedy)
        return self._operation(node)

    def _operation(self, node: Node) -> Node:
        """An operator or a function, with its arguments marked as it needs them."""
        if node.op == "ymd" and len(node.args) == 2:
            remedy = "Write ymd(year, month, 1) for a month, or ymd(20240131)."
            raise self.error(node.at, "ymd takes one argument or three, not 2", remedy)
        if node.op == "bucket":
            return self._bucket(node)
        if node.op == "-" and self._are_dates(node.args):
            return replace(node, op="days", args=tuple(self.mark_types(a, DATE) for a in node.args))
        if node.op in ORDERINGS and any(map(self._may_be_duration, node.args)):
            node = replace(node, args=tuple(map(_in_seconds, node.args)))
        if node.op == "center":  # its mean goes by the spelling, which typing may change
            node = replace(node, value=node.text)
        inner = self._argument_type(node)
        return replace(node, args=tuple(self.mark_types(arg, inner) for arg in node.args))

    def _bucket(self, node: Node) -> Node:
        """The typed call of bucket().

        A column is hashed by its level, which keeps every digit.
        """
        value, count = node.args
        if count.op != "number" or not count.value.isdigit() or count.value == "0":
            problem = "the number of buckets must be a whole number, 1 or more"
            raise self.error(count.at, problem, "Write it as in bucket(id, 200).")
        wanted = TEXT if value.copied_columns else self.type_of(value)
        return replace(node, args=(self.mark_types(value, wanted), count))

    def _holds_numbers(self, node: Node) -> bool:
        return node.op == "column" and self.type_of(node) == NUMBER

    def _may_be_duration(self, node: Node) -> bool:
        if node.branches:
            return all(map(self._may_be_duration, node.branches))
        return self._holds_numbers(node)

    def _are_dates(self, nodes: Sequence[Node]) -> bool:
        """Whether a difference is one of dates."""
        types = [*map(self.type_of, nodes)]
        has_literal = any(node.op == "text" and _is_date(node.value) for node in nodes)
        has_other = any(node.op == "text" and not _ANY_DATE.match(node.value) for node in nodes)
        return not has_other and (DATE in types or has_literal or set(types) == {TEXT})

    def _moment(self, node: Node) -> Node:
        if node.op == "text" and not _is_date(node.value):
            remedy = "Write it as '2024-01-31' or '2024-01-31 23:59:00'."
            raise self.error(node.at, f"{quote(node.value)} is not an ISO date", remedy)
        return Node("moment", (self.mark_types(node, TEXT),), at=node.at)

    def _argument_type(self, node: Node) -> str:
        if node.op in DATE_PARTS:
            return DATE
        if node.op == "missing":
            return self.type_of(node.args[0])
        if node.op in (*COMPARISONS, "in", "not in"):
            return self._comparison_type(node)
        return NUMBER

    def _comparison_type(self, node: Node) -> str:
        shared = self._shared_type(node.args)
        texts = [arg.value for arg in node.args if arg.op == "text"]
        is_date = _ANY_DATE.match if node.op in ORDERINGS else _is_date
        if shared == TEXT and texts and all(map(is_date, texts)):
            return DATE
        numeric = [*filter(self._holds_numbers, node.args)]
        if shared == TEXT and node.op in ORDERINGS and numeric:
            problem = f"{quote(numeric[0].value)} holds numbers, but is compared with text"
            raise self.error(node.at, problem, "Write the number without quotes.")
        return shared

    def _shared_type(self, nodes: Sequence[Node]) -> str:
        """The type of some values that must be alike."""
        fixed = [self.type_of(node) for node in nodes if node.op != "column"]
        if fixed:
            return DATE if DATE in fixed else fixed[0]
        return TEXT if all(self.type_of(node) == TEXT for node in nodes) else NUMBER


def _in_seconds(node: Node) -> Node:
    """A literal such as '25:30:00' as the number that a duration is. Anything else as it is."""
    if node.op != "text" or not (seconds := clock_seconds(node.value)):
        return node
    return Node("number", value=seconds, at=node.at)


def _is_date(text: str) -> bool:
    found = ISO_DATE.fullmatch(text)
    try:
        return bool(found and datetime.fromisoformat(found["clock"]))
    except ValueError:
        return False
