"""The types, labels and orders of keys when tables meet, and values that a type has split."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.errors import listing, quote, warn
from sscp_cli.core.keys import KeyKind, level_order
from sscp_cli.core.numerals import is_word
from sscp_cli.core.spelling import TRUTH_NUMBERS, level_text
from sscp_cli.language.tree import spelled
from sscp_cli.table.column_type import ColumnType, Role
from sscp_cli.table.recipe import Recipe

_ROLES = {Role.NUMBER: "numbers", Role.CATEGORY: "categories", Role.TEXT: "text"}
_TIMES = (KeyKind.DATE, KeyKind.TIMESTAMP)
_WORDS_FOR_TRUTHS = {"1", "0", "true", "false", "yes", "no", "y", "n", "t", "f"}
_IN_UTC = re.compile(r"^[-0-9]{10} [:.0-9]+(?=Z$)", re.MULTILINE)
_PACKED_DAY = re.compile(r"^([0-9]{4})([01][0-9])([0-3][0-9])$", re.MULTILINE)
_LONG_FRACTION = re.compile(r"^-?[0-9]+\.[0-9]{10,}$", re.MULTILINE)


def join_types(ours: Recipe, theirs: Recipe, source: str) -> Recipe:
    """Our recipe, with types and labels that hold the rows of `source` too. Warns of a conflict.

    A table that records no types takes the other's.
    """
    if not theirs.types and not ours.types:
        return ours
    types = dict(theirs.types) | dict(ours.types)
    for name, type_ in types.items():
        first, second = ours.type_of(name), theirs.type_of(name)
        if first and second:
            _warn_of_other_role(name, first, second, source)
            types[name] = first.join(second)
        elif type_.thousands and not (ours.types and theirs.types):
            warn(
                f"{quote(name)} has points between thousands. If version 1.2 or earlier read "
                f"those for {source} or the table before it, 1.000 became 1: build that again."
            )
    joint = replace(ours, types=tuple(types.items()))
    for name in joint.key_sources:
        joint = _join_orders(joint, theirs, name, source)
    return joint


def _warn_of_other_role(name: str, ours: ColumnType, theirs: ColumnType, source: str) -> None:
    """Some cells of a column of text may look like numbers, and that is no conflict."""
    is_plain_text = ours.role is Role.TEXT and not (ours.string or ours.kind in _TIMES)
    if ours.role and theirs.role and ours.role is not theirs.role and not is_plain_text:
        has_dates = ours.kind in _TIMES or theirs.kind in _TIMES
        slope = f"For a slope, write I({spelled(name)} + 0)."
        warn(
            f"{quote(name)} holds {_contents(theirs)} in {source}, and {_contents(ours)} in the "
            "rows before it, so a formula now takes it as a class. "
            + ("Give it one type in every input." if has_dates else slope)
        )


def _contents(type_: ColumnType) -> str:
    """What a column that has a role holds, in a word or three."""
    if type_.kind in _TIMES:
        return "dates"
    return "true and false" if type_.kind is KeyKind.BOOLEAN else _ROLES[type_.role or Role.TEXT]


def _join_orders(ours: Recipe, theirs: Recipe, name: str, source: str) -> Recipe:
    if labels := theirs.value_labels(name):
        return with_value_labels(ours, name, labels, source)
    first, second = dict(ours.orders).get(name), dict(theirs.orders).get(name)
    if not second:
        return ours
    if not first:
        return replace(ours, orders=(*ours.orders, (name, second)))
    shared = {*first} & {*second}
    if [*filter(shared.__contains__, first)] != [*filter(shared.__contains__, second)]:
        warn(
            f"{source} orders the levels of {quote(name)} as {listing(second, 5)}. The order of "
            f"the rows before it is kept: {listing(first, 5)}. Give them the same categories."
        )
    return ours


def with_value_labels(
    recipe: Recipe, name: str, labels: Iterable[tuple[str, str]], source: str
) -> Recipe:
    """The recipe, with a column's numbers and labels in `source` too. Warns of a conflict."""
    numbers = {label: number for number, label in recipe.value_labels(name)}
    known = dict(recipe.value_labels(name))
    conflicts = []
    for number, label in labels:
        if numbers.setdefault(label, number) != number:
            conflicts.append(f"{quote(label)} is {number}, and before it {numbers[label]}")
        elif known.get(number, label) != label:
            conflicts.append(f"{number} is {quote(label)}, and before it {quote(known[number])}")
    if conflicts:
        warn(
            f"{quote(name)} has other value labels in {source}, where {conflicts[0]}. Groups go by "
            "label, and a label keeps its first number. Give the files the same labels."
        )
    order = tuple(sorted(numbers, key=lambda label: level_order(numbers[label])))
    codes = tuple(map(numbers.__getitem__, order))
    return replace(
        recipe,
        orders=tuple((dict(recipe.orders) | {name: order}).items()),
        level_numbers=tuple((dict(recipe.level_numbers) | {name: codes}).items()),
    )


def warn_of_unlabelled(recipe: Recipe, column: str, levels: Sequence[str]) -> None:
    """Warn of a number that is a level both under its label and bare."""
    labels = recipe.value_labels(column)
    present = {*levels} if labels else set()
    for number, label in labels:
        if number != label and {number, label} <= present:
            _warn_of_twins(column, [label, number], "Give every input the same value labels.")
            return


def warn_of_mixed_types(column: str, levels: Sequence[str]) -> None:
    """Warn of distinct levels that are one value stored as two types, such as 1 and true."""
    if truths := [truth for truth in sorted(TRUTH_NUMBERS) if truth in levels]:
        others = sorted({*levels} - {*truths})
        remedy = f"Give it one type, or use 'flag := {spelled(column)} + 0' in its place."
        if others and all(level.lower() in _WORDS_FOR_TRUTHS for level in others):
            _warn_of_twins(column, [truths[-1], others[-1]], remedy)
        elif others and not any(map(is_word, others)):
            warn(
                f"{quote(column)} holds both true or false and numbers, such as "
                f"{listing([truths[-1], others[-1]])}. Each is a level of its own, but as a "
                "number true is 1 and false is 0. Give it one type in every input."
            )
        return
    retyped = {other: level for level, other in _retypings(levels)}
    if retyped and (twins := sorted(retyped.keys() & levels)):
        _warn_of_twins(column, [retyped[twins[0]], twins[0]], "Give it one type in every input.")


def _retypings(levels: Sequence[str]) -> Iterable[tuple[str, str]]:
    """Some levels, each with the level that its value has in another type."""
    text = "\n".join(levels)
    if "Z" in text:
        yield from ((f"{clock}Z", level_text(clock)) for clock in _IN_UTC.findall(text))
    if "-" in text:
        yield from (("".join(day), "-".join(day)) for day in _PACKED_DAY.findall(text))
    if "." in text and (long := _LONG_FRACTION.findall(text)):
        values = np.array([*map(float, long)])
        with np.errstate(over="ignore"):
            singles = values.astype(np.float32)
        widened = ((long[i], str(singles[i])) for i in np.flatnonzero(singles == values))
        yield from (pair for pair in widened if pair[0] != pair[1])


def _warn_of_twins(column: str, twins: Sequence[str], remedy: str) -> None:
    warn(
        f"{quote(column)} has levels such as {listing(twins)}, which are kept apart, though they "
        f"may be one value stored in two ways. {remedy}"
    )
