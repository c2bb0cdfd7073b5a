"""A table's levels in the spelling of another table, so that a value is one level in their sum."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from sscp_cli.core.effects import EffectSums
from sscp_cli.core.errors import listing, quote, warn
from sscp_cli.core.groups import Groups, Key
from sscp_cli.core.levels import crossing_parts, crossing_text, level_array, texts_of
from sscp_cli.core.spelling import cell_level, level_text
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.saved_levels import Spellings, changed_levels, table_levels, warn_of_units
from sscp_cli.table.table import Table


def with_levels_of(table: Table, other: Table) -> Table:
    """The table itself, if it spells no value otherwise. Warns of what cannot be matched."""
    warn_of_units({*table.recipe.durations} ^ {*other.recipe.durations})
    theirs = table_levels(other)
    found = {
        column: _renaming(column, own, theirs.get(column, ()))
        for column, own in table_levels(table).items()
    }
    return _renamed(table, found) if any(found.values()) else table


def _renaming(column: str, own: Sequence[str], theirs: Sequence[str]) -> dict[str, str]:
    """Dates and times are united. Whether 2.0 was a number or text, a table does not say."""
    if not (changed_levels(own) or changed_levels(theirs)):
        return {}
    present, known = set(own), set(theirs)
    by_value = {cell_level(level): level for level in theirs}
    renaming: dict[str, str] = {}
    apart = []
    for level in own:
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


def _renamed(table: Table, spellings: Spellings) -> Table:
    recipe = table.recipe

    def name_of(name: str) -> str:
        if (found := recipe.level_of(name)) is None:
            return name
        term, key = found
        return recipe.level_name(term, _key(recipe.classes_in(term), key, spellings))

    stack = replace(table.groups.stack, names=tuple(map(name_of, table.names)))
    keys = {key: _key(recipe.keys, key, spellings) for key in table.groups}
    effects = {
        keys[key]: _effects(replace(sums, names=stack.names), recipe, spellings)
        for key, sums in table.effects.items()
    }
    return replace(table, groups=Groups([*keys.values()], stack), effects=effects)


def _key(columns: Sequence[str], levels: Sequence[str], spellings: Spellings) -> Key:
    renamings: list[Mapping[str, str]] = [spellings.get(column, {}) for column in columns]
    return tuple(own.get(level, level) for own, level in zip(renamings, levels))


def _effects(sums: EffectSums, recipe: Recipe, spellings: Spellings) -> EffectSums:
    from sscp_cli.kernels.effects import add_effects

    effects = []
    for columns, own in zip(recipe.absorb, sums.effects):
        parts = (crossing_parts(text, len(columns)) for text in texts_of(own.levels))
        texts = [crossing_text(_key(columns, key, spellings)) for key in parts]
        effects.append(own._replace(levels=level_array(texts)))
    return add_effects([replace(sums, effects=tuple(effects))])  # which sorts the levels again
