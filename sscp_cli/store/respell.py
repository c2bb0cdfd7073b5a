"""A table's levels in the spelling of another table, so that a value is one level in their sum."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sscp_cli.core.effects import EffectSums
from sscp_cli.core.errors import listing, quote, warn
from sscp_cli.core.keys import Key, Keys
from sscp_cli.core.levels import ArrayLevels, crossing_parts, crossing_text, level_array, texts_of
from sscp_cli.core.single import is_widened_half
from sscp_cli.core.spelling import ISO_DATE, cell_level, level_text
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.saved_levels import (
    Levels,
    Spellings,
    changed_levels,
    table_levels,
    warn_of_units,
)
from sscp_cli.table.table import Table

_ROUNDED = re.compile(r"-?[0-9](?:\.[0-9]+)?e\+[0-9]{2}")


def with_levels_of(table: Table, other: Recipe, theirs: Levels) -> Table:
    """The table with its levels spelled as in another; itself, if it spells no value otherwise.

    Warns of what cannot be matched.
    """
    warn_of_units({*table.recipe.durations} ^ {*other.durations})
    ours = table_levels(table)
    warn_of_retyped_levels(ours, theirs)
    warn_of_retyped_levels(theirs, ours)
    _warn_of_lost_zeros(table.recipe, ours, other, theirs)
    _warn_of_lost_zeros(other, theirs, table.recipe, ours)
    found = {name: _renaming(name, levels, theirs.get(name, ())) for name, levels in ours.items()}
    return _respell_levels(table, found) if any(found.values()) else table


def _warn_of_lost_zeros(recipe: Recipe, levels: Levels, other: Recipe, others: Levels) -> None:
    """Warn if `k := zip` kept a code such as 007 in one table, and made it 7 in the other."""
    for name in recipe.computed.keys() & other.computed.keys() & levels.keys():
        if recipe.computed[name].text_columns and not other.computed[name].text_columns:
            bare = {*others.get(name, ())}
            padded = (level for level in levels[name] if level.isdecimal() and level[0] == "0")
            if code := next((c for c in padded if c != "0" and str(int(c)) in bare), None):
                warn(
                    f"The levels {listing([code, str(int(code))])} of {quote(name)} are kept "
                    "apart, though one table may have dropped the zeros. Build both again, with "
                    f"{quote(recipe.column_behind(name))} itself in place of {quote(name)}."
                )


def warn_of_retyped_levels(older: Levels, newer: Levels) -> None:
    """Version 1.1 read some dates of Stata and SPSS as numbers, and rounded long IDs in JSON."""
    for column, levels in older.items():
        _warn_if_retyped(column, levels, newer.get(column, ()))


def _warn_if_retyped(column: str, older: Sequence[str], newer: Sequence[str]) -> None:
    if not (len(older) and len(newer)):
        return
    if all(map(_is_whole, _first(older))) and all(map(ISO_DATE.fullmatch, _first(newer))):
        warn(
            f"The levels of {quote(column)} are numbers in one table and dates in the other, such "
            f"as {listing([_first(older)[0], _first(newer)[0]])}, so none is shared. "
            "If the numbers are dates that version 1.1 or earlier read, build that table again."
        )
    for level in filter(is_widened_half, _first(older)):
        if (half := str(np.float16(level))) in newer and half not in older:
            warn(
                f"The levels {listing([level, half])} of {quote(column)} are kept apart. If the "
                "first is a float16 that version 1.1 or earlier read, build that table again."
            )
            break
    if rounded := _rounded_ids(older):
        for level in newer:
            if _is_whole(level) and (twin := rounded.get(float(level))):
                warn(
                    f"A level of {quote(column)} is rounded in one table and whole in the other: "
                    f"{listing([twin, level])}. They are kept apart. If that is one ID, build "
                    "the first again from the data."
                )
                return


def _first(levels: Sequence[str], count: int = 20) -> Sequence[str]:
    """Without making text of millions of levels."""
    return texts_of(levels.array[:count]) if isinstance(levels, ArrayLevels) else levels[:count]


def _is_whole(level: str) -> bool:
    return level.removeprefix("-").isdecimal()


def _rounded_ids(levels: Sequence[str]) -> dict[float, str]:
    """The levels such as 9.2e+18, by their values."""
    if isinstance(levels, ArrayLevels):
        if levels.array.type == "int64":
            return {}
        import pyarrow.compute as pc

        levels = levels.array.filter(pc.match_substring(levels.array, "e+")).to_pylist()
    return {float(level): level for level in levels if _ROUNDED.fullmatch(level)}


def _renaming(column: str, ours: Sequence[str], theirs: Sequence[str]) -> dict[str, str]:
    """Their spelling of our dates and times. A table does not say if 2.0 was a number or text."""
    if not (changed_levels(ours) or changed_levels(theirs)):
        return {}
    present, known = set(ours), set(theirs)
    by_value = {cell_level(level): level for level in theirs}
    renaming: dict[str, str] = {}
    apart = []
    for level in ours:
        if level in known or (twin := by_value.get(cell_level(level))) is None:
            continue
        if level_text(twin) == level_text(level) and twin not in present:
            renaming[level] = twin
            present.add(twin)
        elif twin not in present or level_text(twin) == level_text(level):
            apart.append([twin, level])
    if apart:
        warn(
            f"The tables spell a level of {quote(column)} in two ways, which are kept apart: "
            f"{listing(apart[0])}. If that is one value, build them again from the data."
        )
    return renaming


def _respell_levels(table: Table, spellings: Spellings) -> Table:
    recipe, keys = table.recipe, table.sums.keys

    def name_of(name: str) -> str:
        if (found := recipe.level_of(name)) is None:
            return name
        term, key = found
        return recipe.level_name(term, _key(recipe.classes_in(term), key, spellings))

    columns = (column.relabel(spellings.get(column.name, {})) for column in keys.columns)
    sums = table.sums.rename(name_of).with_keys(Keys(tuple(columns), len(keys)))
    if recipe.absorb:
        sums = sums.change_level_sums(partial(_respell_effects, recipe, spellings))
    return table.with_sums(sums)


def _key(columns: Sequence[str], levels: Sequence[str], spellings: Spellings) -> Key:
    renamings: list[Mapping[str, str]] = [spellings.get(column, {}) for column in columns]
    return tuple(new.get(level, level) for new, level in zip(renamings, levels))


def _respell_effects(recipe: Recipe, spellings: Spellings, sums: EffectSums) -> EffectSums:
    from sscp_cli.core.level_sums import add_effects

    effects = []
    for columns, effect in zip(recipe.absorb, sums.effects):
        parts = (crossing_parts(text, len(columns)) for text in texts_of(effect.levels))
        texts = [crossing_text(_key(columns, key, spellings)) for key in parts]
        effects.append(effect._replace(levels=level_array(texts)))
    return add_effects([replace(sums, effects=tuple(effects))])  # which sorts the levels again
