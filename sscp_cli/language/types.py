"""Whether each part of an expression is a number, text or a date.

A column takes the type that its use calls for. Only where that leaves a choice does it matter
whether the column holds text.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime

from sscp_cli.core.errors import quote
from sscp_cli.core.spelling import ISO_DATE, clock_seconds
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import COMPARISONS, DATE_PARTS, Node

NUMBER, TEXT, DATE = "a number", "text", "a date"
_ANY_DATE = re.compile(r"[0-9]{1,4}[-/.][0-9A-Za-z]{1,3}[-/.][0-9]{1,4}\b")
ORDERINGS = COMPARISONS[2:]


class Typer:
    """The checker of types in one expression."""

    def __init__(self, source: SourceText, text_columns: Collection[str]) -> None:
        self.error, self.text_columns = source.error, text_columns

    def type_of(self, node: Node) -> str:
        """The type that a node has when nothing around it decides."""
        if node.op == "column":
            return TEXT if node.value in self.text_columns else NUMBER
        if node.op == "if":
            return self._shared(node.args[1:])
        return {"text": TEXT, "date": DATE}.get(node.op, NUMBER)

    def typed(self, node: Node, wanted: str) -> Node:
        """The tree with each column marked as it must be read."""
        if node.op == "factor":
            remedy = "Use it as a whole term, or as a factor of a product."
            raise self.error(node.at, "a class cannot be computed with", remedy)
        if node.op == "if":
            test, *branches = node.args
            args = (self.typed(test, NUMBER), *(self.typed(arg, wanted) for arg in branches))
            return replace(node, args=args)
        if wanted == DATE and node.op in ("column", "text"):
            return self._moment(node)
        if node.op == "column":
            return node if wanted == NUMBER else replace(node, op="label")
        if (found := self.type_of(node)) != wanted:
            remedy = "Write a number without quotes, 'text' in quotes, and a `name` in backticks."
            raise self.error(node.at, f"this is {found}, where {wanted} is needed", remedy)
        if node.op == "bucket":
            return self._bucket(node)
        if node.op == "-" and self._are_dates(node.args):
            return replace(node, op="days", args=tuple(self.typed(a, DATE) for a in node.args))
        if node.op in ORDERINGS and any(map(self._may_be_duration, node.args)):
            node = replace(node, args=tuple(map(_in_seconds, node.args)))
        if node.op == "center":  # its mean goes by the spelling, which typing may change
            node = replace(node, value=node.text)
        inner = self._argument_type(node)
        return replace(node, args=tuple(self.typed(arg, inner) for arg in node.args))

    def _bucket(self, node: Node) -> Node:
        """A column is hashed by its level, which keeps every digit."""
        value, count = node.args
        if count.op != "number" or not count.value.isdigit() or count.value == "0":
            problem = "the number of buckets must be a whole number, 1 or more"
            raise self.error(count.at, problem, "Write it as in bucket(id, 200).")
        wanted = TEXT if value.op == "column" else self.type_of(value)
        return replace(node, args=(self.typed(value, wanted), count))

    def _holds_numbers(self, node: Node) -> bool:
        return node.op == "column" and self.type_of(node) == NUMBER

    def _may_be_duration(self, node: Node) -> bool:
        if node.op == "if":
            return all(map(self._may_be_duration, node.args[1:]))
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
        return Node("moment", (self.typed(node, TEXT),), at=node.at)

    def _argument_type(self, node: Node) -> str:
        if node.op in DATE_PARTS:
            return DATE
        if node.op == "missing":
            return self.type_of(node.args[0])
        if node.op in (*COMPARISONS, "in", "not in"):
            return self._compared(node)
        return NUMBER

    def _compared(self, node: Node) -> str:
        shared = self._shared(node.args)
        texts = [arg.value for arg in node.args if arg.op == "text"]
        is_date = _ANY_DATE.match if node.op in ORDERINGS else _is_date
        if shared == TEXT and texts and all(map(is_date, texts)):
            return DATE
        numeric = [*filter(self._holds_numbers, node.args)]
        if shared == TEXT and node.op in ORDERINGS and numeric:
            problem = f"{quote(numeric[0].value)} holds numbers, but is compared with text"
            raise self.error(node.at, problem, "Write the number without quotes.")
        return shared

    def _shared(self, nodes: Sequence[Node]) -> str:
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
