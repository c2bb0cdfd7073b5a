"""The table that a build with another recipe would have given, from a table's sums alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.effects import EffectSums
from sscp_cli.core.errors import UsageError
from sscp_cli.core.groups import Groups, Key
from sscp_cli.core.levels import crossed
from sscp_cli.query.derivation import Derivation, complete_for, derivation_of
from sscp_cli.query.keys import Keys
from sscp_cli.query.question import Unanswerable
from sscp_cli.query.sandwich import joined_sandwich
from sscp_cli.query.spreading import spread
from sscp_cli.table.limits import Limits
from sscp_cli.table.patterns import with_rows
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table


def derived(table: Table, recipe: Recipe, labels: Sequence[str] | None, limits: Limits) -> Table:
    """With the groups and effects of `recipe`, and its variables and class terms of these labels.

    `labels` is None for the table's own variables. The table's groups are those that pass the
    recipe's filter, and the effects that it absorbs are among the recipe's.
    """
    if labels is not None and table.recipe.patterns:
        table, recipe = _complete(table, recipe, labels)
    keys = Keys(table.recipe, table.groups.labels)
    owners = owners_of(keys, recipe)
    if len({*owners}) < len(owners):
        table.require("Joining groups", "means", "n")
    new = [effect for effect in recipe.absorb if effect not in table.recipe.absorb]
    effects = [crossed([levels_of(keys, recipe, n, "--absorb") for n in own]) for own in new]
    derivation, sums = None, dict[Key, EffectSums]()
    if labels is None and (table.recipe.absorb or not effects):
        groups = table.groups.summed_by(owners)
    else:
        owned = labels or [*dict.fromkeys(map(table.recipe.owner_of, table.names))]
        derivation = _checked(table, derivation_of(table, recipe, owned))
        limits.check(len({*owners}), len(derivation.names))
        groups, sums = _summed(table, derivation, owners, [] if table.recipe.absorb else effects)
    if table.recipe.absorb:
        from sscp_cli.query.effects import joined_effects

        order = [(*table.recipe.absorb, *new).index(effect) for effect in recipe.absorb]
        joined = joined_effects(table, derivation, owners, effects)
        sums = {key: own.only(order) for key, own in joined.items()}
    if table.sandwich:
        table = replace(table, sandwich=joined_sandwich(table, derivation, owners))
    names = with_rows(groups, recipe) if recipe.class_terms else groups.stack.names
    return replace(table, recipe=recipe, effects=sums).with_groups(recipe.arranged(groups, names))


def levels_of(keys: Keys, recipe: Recipe, name: str, flag: str) -> Coded:
    """Each group's level of a column of the recipe, which the keys must determine."""
    tree = keys.grouping(recipe.tree_of(name))
    if tree is None:
        raise Unanswerable(flag, [name])
    return keys.levels(tree)


def owners_of(keys: Keys, recipe: Recipe) -> list[Key]:
    """The new key of each group. Patterns and folds stay apart, if the recipe has them."""
    columns = [levels_of(keys, recipe, name, "--by") for name in recipe.by]
    parts = [np.array(levels, object)[codes].tolist() for codes, levels in columns]
    for name in recipe.keys[len(recipe.by) :]:
        place = keys.recipe.keys.index(name)
        parts.append([key[place] for key in keys.groups])
    return list(zip(*parts)) if parts else [()] * len(keys.groups)


def by_keys_of(table: Table, recipe: Recipe) -> list[Key]:
    """For each group of the table, the values of the recipe's BY variables."""
    keys = Keys(table.recipe, table.groups.labels)
    return owners_of(keys, Recipe(by=recipe.by, derived=recipe.derived))


def _complete(table: Table, recipe: Recipe, labels: Sequence[str]) -> tuple[Table, Recipe]:
    """The patterns that have every variable that the new ones are made of."""
    table = complete_for(table, recipe, labels)
    kept = {*map(table.recipe.owner_of, table.names), *labels}
    return table, replace(recipe.only(kept), patterns=False)


def _checked(table: Table, derivation: Derivation) -> Derivation:
    if table.recipe.pairwise:
        raise UsageError(
            "In a pairwise table each entry comes from different rows, so no term can be derived."
            "\nBuild it again with the term, or with --missing patterns."
        )
    table.require("Deriving a term", "scale")
    if derivation.linear.varies or derivation.linear.constants.hi.any():
        table.require("Deriving this term", "intercept", "means")
    return derivation


def _summed(
    table: Table, derivation: Derivation, owners: Sequence[Key], effects: Sequence[Coded]
) -> tuple[Groups, dict[Key, EffectSums]]:
    """The new groups, and their sums for effects that keys determine.

    Groups that are to be treated alike are added first, which leaves less to transform.
    """
    linear, labels = derivation.linear, {key: i for i, key in enumerate(dict.fromkeys(owners))}
    places = np.array([labels[key] for key in owners])
    firsts, cells = derivation.alike(places, effects)
    stack = table.groups.align(linear.sources).summed_by(cells).stack
    columns, places = derivation.columns[firsts], places[firsts]
    narrow = linear.take(firsts).moments(stack, [derivation.names[j] for j in columns[0]])
    if len(derivation.names) > columns.shape[1]:
        total = Groups([*labels], spread(narrow, places, columns, derivation.names))
    else:
        total = Groups([cells[i] for i in firsts], narrow).summed_by([owners[i] for i in firsts])
    if not effects:
        return total, {}
    from sscp_cli.query.effects import effects_of_keys

    own = [Coded(codes[firsts], levels) for codes, levels in effects]
    return total, effects_of_keys(narrow, columns, places, own, total)
