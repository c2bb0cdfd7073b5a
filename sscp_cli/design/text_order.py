"""Text as ranks that can be compared: by its order of levels, by the clock, or by the alphabet."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, WarningText, listing, quote
from sscp_cli.core.spelling import (
    CAPITALISED_TRUTHS,
    ISO_DATE,
    TRUTH_NUMBERS,
    cell_level,
    clock_level,
    clock_seconds,
    level_text,
)
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.levels import is_typed_text
from sscp_cli.language.date_shapes import is_other_date
from sscp_cli.language.tree import Node


def with_literals(frame: Frame, nodes: Sequence[Node], texts: list[Coded]) -> list[Coded]:
    """The values of these nodes, with each literal read as the cells of the column beside it."""
    if not (names := _text_columns(nodes)):
        return texts
    return [
        text._replace(levels=[_literal_level(node.value, frame, names[0])])
        if node.op == "text"
        else text
        for node, text in zip(nodes, texts)
    ]


def with_truths_as_numbers(frame: Frame, test: Node, texts: list[Coded]) -> list[Coded]:
    """For `==` and `in` with a literal, where true is 1 and false is 0 unless the type is text.

    Any other literal beside a column of booleans is a doubt.
    """
    literals = [text.levels[0] for arg, text in zip(test.args, texts) if arg.op == "text"]
    names = _text_columns(test.args)
    if not (literals and names) or any(is_typed_text(frame.labels[n].levels) for n in names):
        return texts
    truths, levels = (
        {*TRUTH_NUMBERS, *TRUTH_NUMBERS.values()},
        frame.labels[names[0]].levels,
    )
    is_boolean = len(levels) in (1, 2) and {*levels} <= TRUTH_NUMBERS.keys()
    if is_boolean and (others := [text for text in literals if text not in truths]):
        message = f"{quote(names[0])} holds true and false, so it never equals {listing(others)}."
        frame.notes.append(WarningText(message))
    if truths.isdisjoint(literals):
        return texts
    return [Coded(codes, [TRUTH_NUMBERS.get(v, v) for v in levels]) for codes, levels in texts]


def _text_columns(nodes: Sequence[Node]) -> list[str]:
    """The columns whose levels are the values of these texts."""
    names = []
    for node in nodes:
        if node.branches:
            names += _text_columns(node.branches)
        elif node.op == "label":
            names.append(node.value)
    return names


def _literal_level(text: str, frame: Frame, column: str) -> str:
    """The level that a literal means beside a column."""
    levels, value_labels = frame.labels[column].levels, frame.value_labels.get(column, {})
    level = level_text(text) if is_typed_text(levels) else cell_level(text)
    is_shown_as_time = any(":" in first for first in levels[:1])  # as SPSS's durations are
    if column in frame.durations and not is_shown_as_time:
        return clock_seconds(level) or level
    if text in value_labels.values():
        return text
    return value_labels.get(cell_level(text), level)


def order_of(frame: Frame, node: Node, texts: Sequence[Coded]) -> Sequence[str]:
    """The order of levels that the compared columns came with, if any. It must hold all `texts`."""
    names = _text_columns(node.args)
    orders = {frame.level_orders[name] for name in names if name in frame.level_orders}
    if not orders:
        return ()
    order = orders.pop()
    if orders:
        raise DataError(
            f"{quote(node.text)} compares categories that are ordered differently.\n"
            "Give them the same categories, or test each with `in`."
        )
    for text, rank in zip(texts, ranks(texts, order)):
        if (outside := np.extract(np.isnan(rank) & (text.codes >= 0), text.codes)).size:
            raise DataError(
                f"In {quote(node.text)}, {quote(text.levels[outside[0]])} is not among the "
                f"ordered levels {listing(order)}.\nUse one of them."
            )
    return order


def unordered_rows(node: Node, texts: Sequence[Coded]) -> list[Array]:
    """For each side of `<`, the dates that are not ISO, and the words beside a column of dates.

    A literal such as '2024-03' may stand beside ISO dates, which sort as text.
    """
    wrong = [_rows_with(text, is_other_date) for text in texts]
    if any(arg.op == "text" for arg in node.args):
        return wrong
    dated = [_rows_with(text, ISO_DATE.fullmatch) for text in texts]
    return [
        rows | (other & ~are_dates & (text.codes >= 0))
        for rows, text, are_dates, other in zip(wrong, texts, dated, dated[::-1])
    ]


def sort_key(level: str) -> str:
    """ISO dates sort by the clock as written, whatever the zone, and times by their length."""
    if ":" not in level:
        return level.lower() if level in CAPITALISED_TRUTHS else level
    if time := clock_level(level):
        # A colon sorts after any digit, so each further digit of the hours gets one in front.
        return ":" * (time.index(":") - 2) + time
    found = ISO_DATE.fullmatch(level)
    return level_text(found["clock"]) if found else level


def ranks(texts: Sequence[Coded], order: Sequence[str] = ()) -> list[Array]:
    """Each row's rank among all of the text. NaN if it is missing, or outside a given `order`."""
    keys = [[*map(sort_key, text.levels)] for text in texts]
    ordered = map(sort_key, order) if order else sorted(set().union(*keys))
    rank = {key: i for i, key in enumerate(ordered)}
    return [
        np.array([*(rank.get(key, np.nan) for key in sort_keys), np.nan])[text.codes]
        for sort_keys, text in zip(keys, texts)
    ]


def _rows_with(text: Coded, test: Callable[[str], object]) -> Array:
    """The rows whose level passes the test."""
    return np.asarray(np.array([*map(bool, map(test, text.levels)), False])[text.codes])
