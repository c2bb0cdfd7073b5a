"""The levels of a saved table or model, and those among them that are now spelled otherwise.

A table keeps the spelling that it was summed under, such as `2024-01-31 00:00:00` from version
1.1. New rows and other tables take that spelling, so a value stays one level and keeps its fold.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from sscp_cli.core.errors import listing, quote, warn
from sscp_cli.core.keys import KeyKind, Keys
from sscp_cli.core.single import is_widened_half
from sscp_cli.core.spelling import cell_level, level_text
from sscp_cli.table.key_types import warn_of_mixed_types, warn_of_unlabelled
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table

Levels = dict[str, Sequence[str]]
# For each column, the saved spelling of each level that is now written otherwise.
Spellings = Mapping[str, Mapping[str, str]]
# From this many, levels are not made into text to be searched.
_MOST_SEARCHED = 20_000
_THOUSANDS = re.compile(r"^-?[1-9][0-9]{3,}$", re.MULTILINE)
_THREE_DECIMALS = re.compile(r"\.[0-9]{3}\b")
# Matches every level that `cell_level` changes, and any other that is now spelled otherwise.
_MAY_CHANGE = re.compile(r"[:.<]|[^ -~]|^(TRUE|True|FALSE|False|-0)$|^ | $")


def table_levels(table: Table) -> Levels:
    """The distinct levels of each BY variable, class and absorbed column."""
    groups = range(len(table.sums) if table.recipe.absorb else 0)
    effects = ([levels for levels, _ in table.sums.level_sums(i).effects] for i in groups)
    return levels_in(table.recipe, table.sums.keys, table.names, effects)


def levels_in(
    recipe: Recipe, keys: Keys, names: Sequence[str], effects: Iterable[Sequence[Any]]
) -> Levels:
    """The levels that these keys and variables have, and each group's `effects`."""
    levels: Levels = {name: list(keys.column(name).compact().levels) for name in recipe.by}
    found: dict[str, list[str]] = {}
    for term, key in filter(None, map(recipe.level_of, names if recipe.classes else ())):
        for column, level in zip(recipe.classes_in(term), key):
            found.setdefault(column, []).append(level)
    for column, more in found.items():
        levels[column] = list(dict.fromkeys([*levels.get(column, ()), *more]))
    for columns, arrays in zip(recipe.absorb, zip(*effects)):
        from sscp_cli.core.levels import ArrayLevels, uncross_levels, unite_levels

        joint = arrays[0] if len(arrays) == 1 else unite_levels(arrays)[0]
        for column, distinct in zip(columns, uncross_levels(joint, len(columns))):
            levels.setdefault(column, ArrayLevels(distinct))
    return levels


def warn_of_split_levels(table: Table, levels: Levels) -> None:
    """Warn of a value that is two of a table's `levels`, since its inputs store it in two ways."""
    kinds = {name: type_.kind for name, type_ in table.recipe.types if name in table.recipe.by}
    for column, distinct in levels.items():
        is_searched = isinstance(distinct, list) or len(distinct) < _MOST_SEARCHED
        if is_searched and kinds.get(column) not in (KeyKind.INTEGER, KeyKind.DATE):
            warn_of_mixed_types(column, distinct)
            warn_of_unlabelled(table.recipe, column, distinct)


def older_spellings(levels: Levels) -> Spellings:
    """The saved spelling of each level that is now written otherwise. Warns of a split value."""
    spellings = {}
    for column, distinct in levels.items():
        doubtful = _doubtful(distinct)
        older = {cell_level(level): level for level in changed_levels(doubtful)}
        if older:
            present = set(distinct)
            warn_of_split_values(column, distinct)
            spellings[column] = {now: old for now, old in older.items() if now not in present}
        # A float16 column looks these up by their older spelling, so no other type is affected.
        if halves := {level: level for level in doubtful if is_widened_half(level)}:
            spellings[column] = spellings.get(column, {}) | halves
        if far := [level for level in doubtful if level.startswith("<value out of range")]:
            warn(
                f"{quote(column)} has the level {quote(far[0])} for a date that an earlier version "
                "could not spell, and new rows will not match it. Build it again from the data."
            )
    return spellings


def ungrouped_columns(recipe: Recipe, levels: Levels) -> frozenset[str]:
    """The columns whose saved levels may have taken a point between thousands for a decimal mark.

    Those of a recipe with types have not, nor have levels that show their thousands as 1000 does.
    """

    def shows_thousands(distinct: Sequence[str]) -> bool:
        text = "\n".join(distinct) if len(distinct) < _MOST_SEARCHED else ""
        return bool(_THOUSANDS.search(text)) and not _THREE_DECIMALS.search(text)

    columns = () if recipe.types else recipe.label_columns
    return frozenset(name for name in columns if not shows_thousands(levels.get(name, ())))


def changed_levels(levels: Sequence[str]) -> list[str]:
    """Those that a text file would now give in another spelling."""
    return [level for level in _doubtful(levels) if cell_level(level) != level]


def _doubtful(levels: Sequence[str]) -> Sequence[str]:
    """The levels whose spelling may have changed."""
    from sscp_cli.core.levels import ArrayLevels

    if not isinstance(levels, ArrayLevels):
        return [*filter(_MAY_CHANGE.search, levels)]
    import pyarrow.compute as pc

    if levels.array.type == "int64":
        return []
    marks = pc.match_substring_regex(levels.array, _MAY_CHANGE.pattern)
    return [*levels.array.filter(marks).to_pylist()]


def warn_of_split_values(column: str, levels: Sequence[str]) -> None:
    older = [level for level in changed_levels(levels) if level_text(level) != level]
    firsts = {level: level for level in levels} if older else {}
    for level in older:
        if (first := firsts.setdefault(level_text(level), level)) != level:
            warn(
                f"{quote(column)} has two levels for one value, {listing([first, level])}, which "
                "an earlier version kept apart. To unite them, build it again from the data."
            )
            return


def warn_of_units(durations: Collection[str]) -> None:
    """Of columns that are durations now, but that some saved table does not know as such."""
    if durations:
        warn(
            f"Durations are read as seconds, but a saved table or model gives no unit for "
            f"{listing(sorted(durations))}. If version 1.1 or earlier made it from durations, it "
            "is in the file's own unit, such as nanoseconds: build it again."
        )
