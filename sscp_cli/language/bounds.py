"""Whether a filter can match any row, given only the least and greatest value of some columns."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable
from typing import Any

import numpy as np

from sscp_cli.core.single import printed
from sscp_cli.core.spelling import ISO_DATE, TRUTH_NUMBERS, cell_level
from sscp_cli.language.expression import ORDERINGS
from sscp_cli.language.tree import COMPARISONS, Node

# The least and greatest value of a column, if they are known.
Bounds = Callable[[str], tuple[Any, Any] | None]
_Range = tuple[Any, Any] | None
_OPPOSITE = {"==": "!=", "!=": "==", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}


def may_be(truth: bool, node: Node, bounds: Bounds) -> bool:
    """Whether some row may make the typed tree `node` come out as `truth`. False is certain."""
    if node.op == "not":
        return may_be(not truth, node.args[0], bounds)
    if node.op in ("and", "or"):
        needs = all if (node.op == "and") == truth else any
        return needs(may_be(truth, arg, bounds) for arg in node.args)
    if node.op in ("in", "not in"):
        is_member = (node.op == "in") == truth
        tests = (Node("==", (node.args[0], arg)) for arg in node.args[1:])
        return (any if is_member else all)(may_be(is_member, test, bounds) for test in tests)
    if node.op in COMPARISONS:
        left, right = (_range(arg, bounds) for arg in node.args)
        if node.op in ORDERINGS and left and isinstance(left[0], str):
            return True  # text may have an order of its own
        return _may_hold(node.op if truth else _OPPOSITE[node.op], left, right)
    return True


def _may_hold(op: str, left: _Range, right: _Range) -> bool:
    if left is None or right is None:
        return True
    (a, b), (c, d) = left, right
    if op in ("==", "!="):
        return bool(a <= d and c <= b) if op == "==" else not a == b == c == d
    return bool({"<": a < d, "<=": a <= d, ">": b > c, ">=": b >= c}[op])


def _range(node: Node, bounds: Bounds) -> _Range:
    if node.op == "number":
        return _numbers((node.value, node.value))
    if node.op == "column":
        return _with_printed(_numbers(bounds(node.value)))
    if node.op in ("text", "label"):
        return _texts((node.value, node.value) if node.op == "text" else bounds(node.value))
    if node.op == "moment":
        return _moments(node.args[0], bounds)
    inner = _range(node.args[0], bounds) if node.op in ("negative", "year") else None
    if inner is None:
        return None
    return (inner[0].year, inner[1].year) if node.op == "year" else (-inner[1], -inner[0])


def _numbers(ends: _Range) -> _Range:
    """The range as numbers, or None.

    Text is a number only as a single value, since its order is not that of numbers.
    """
    if ends is None or (isinstance(ends[0], str) and ends[0] != ends[1]):
        return None
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        return None
    return (low, high) if low <= high else None


def _with_printed(ends: _Range) -> _Range:
    """The range, widened to take in what its ends print as in float32.

    A column may be of that type, and its values then stand for those too.
    """
    if ends is None:
        return None
    values = np.array(ends)
    with np.errstate(over="ignore"):
        values = np.append(values, printed(values[values.astype(np.float32) == values]))
    return float(values.min()), float(values.max())


def _texts(ends: _Range) -> _Range:
    """The range if both ends are plain text, which reading leaves as it is; else None."""

    def is_plain(text: Any) -> bool:
        if not (isinstance(text, str) and text.isascii()) or text.lower() in TRUTH_NUMBERS:
            return False
        return cell_level(text) == text and not ISO_DATE.fullmatch(text) and ":" not in text

    return ends if ends and all(map(is_plain, ends)) else None


def _moments(leaf: Node, bounds: Bounds) -> _Range:
    """The range of a date or a column of dates, as datetimes, or None.

    A column's range is widened to whole days, and by a day more if it has a time zone.
    """
    ends = (leaf.value, leaf.value) if leaf.op == "text" else bounds(leaf.value)
    found = [ISO_DATE.fullmatch(str(end)) for end in ends or ()]
    try:
        low, high = (dt.datetime.fromisoformat(each["clock"]) for each in found if each)
        if leaf.op == "text":
            return low, high
        has_zone = any(getattr(end, "tzinfo", None) for end in ends or ())
        zone = dt.timedelta(days=1 if has_zone else 0)
        first = dt.datetime.combine(low, dt.time.min) - zone
        return first, dt.datetime.combine(high, dt.time.max) + zone
    except (ValueError, OverflowError):
        return None
