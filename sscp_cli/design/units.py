"""Noticing days, from a date less a date, beside the seconds of a duration."""

from __future__ import annotations

from collections.abc import Collection

from sscp_cli.core.errors import Doubt, quote
from sscp_cli.language.tree import Node

# The operations whose result has the unit of their arguments.
_KEEP_UNIT = ("+", "-", "negative", "abs", "floor", "round", "min", "max", "if", "center")


def mixed_units(tree: Node, durations: Collection[str]) -> list[Doubt]:
    """A doubt if the two meet unconverted. A product or quotient is taken to be a conversion."""
    for node in tree.walk():
        is_conversion = node.op == "*" or (node.op == "/" and "86400" in tree.names("number"))
        measures = [own for arg in _values(node) for own in _measures(arg, durations)]
        columns = [own.value for own in measures if own.op == "column"]
        if 0 < len(columns) < len(measures) and not is_conversion:
            message = (
                f"A date less a date is in days, but the duration {quote(columns[0])} beside it is "
                "in seconds. Divide the duration by 86400."
            )
            return [Doubt(message)]
    return []


def _values(node: Node) -> tuple[Node, ...]:
    return node.args[1:] if node.op == "if" else node.args


def _measures(node: Node, durations: Collection[str]) -> list[Node]:
    """The differences of dates and the durations whose unit the node's value has."""
    if node.op == "days" or (node.op == "column" and node.value in durations):
        return [node]
    if node.op not in _KEEP_UNIT:
        return []
    return [own for arg in _values(node) for own in _measures(arg, durations)]
