"""The table that a build with another recipe would have given, from a table's sums alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sscp_cli.core.block import Coded
from sscp_cli.core.errors import UsageError
from sscp_cli.core.keys import Keys
from sscp_cli.core.levels import cross_levels
from sscp_cli.core.linear import Derivation
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.sums import Sums
from sscp_cli.query.class_effects import ClassEffects, terms_behind
from sscp_cli.query.derivation import complete_for, derivation_of
from sscp_cli.query.keys import KeyExpressions
from sscp_cli.query.patterns import with_new_patterns, zero_where_lacking
from sscp_cli.table.limits import Limits
from sscp_cli.table.patterns import names_with_rows
from sscp_cli.table.recipe import PATTERN, Recipe
from sscp_cli.table.table import Table


def derive_sums(
    table: Table,
    recipe: Recipe,
    labels: Sequence[str] | None,
    limits: Limits,
    keeps_patterns: bool = False,
) -> Table:
    """The table with the groups and effects of `recipe`, and its terms of these labels.

    `labels` is None for the variables that the table has. Its groups are those that pass the
    recipe's filter, and the effects that it absorbs are among the recipe's. Unless it
    `keeps_patterns` of missing values, new terms are on the rows that are complete in them all.
    """
    absorbed = [term.label for term in terms_behind(table, recipe) if term]
    if labels is not None and table.recipe.patterns and not keeps_patterns:
        table, recipe = _complete(table, recipe, labels, absorbed)
    keys = _new_keys(table, recipe, labels)
    distinct, group_ids = keys.distinct()
    if len(distinct) < len(keys):
        table.require("Joining groups", "means", "n")
    sums, effects = (table.sums, []) if absorbed else _with_keyed_effects(table, recipe)
    if labels is None and not effects:
        sums = sums.regroup(keys)
    else:
        derivation = _find_derivation(table, recipe, labels)
        if table.recipe.patterns:
            derivation = zero_where_lacking(derivation, keys.column(PATTERN), recipe)
        limits.check(len(distinct), len(derivation.names))
        sums = sums.map(derivation, keys, effects, limits)
        if absorbed:
            sums = ClassEffects(table, recipe).absorbed_in(sums, derivation, group_ids)
    names = names_with_rows(sums, recipe) if recipe.class_terms else sums.names
    recipe = recipe.widen_key_kinds(sums.keys)
    return replace(table, sums=recipe.arrange(sums, names), recipe=recipe)


def _new_keys(table: Table, recipe: Recipe, labels: Sequence[str] | None) -> Keys:
    """For each group of the table, its key under the recipe."""
    kept_apart = table.sums.keys.select(recipe.keys[len(recipe.by) :])  # patterns and folds
    if labels is not None and table.recipe.patterns:
        kept_apart = with_new_patterns(kept_apart, table.recipe, recipe, labels)
    return Keys(by_keys_of(table, recipe).columns + kept_apart.columns, len(kept_apart))


def _with_keyed_effects(table: Table, recipe: Recipe) -> tuple[Sums, list[Coded]]:
    """The table's sums, and each group's level of the new effects that they have not taken in."""
    old, sums = table.recipe, table.sums
    expressions = KeyExpressions(old, sums.keys)
    new = [effect for effect in recipe.absorb if effect not in old.absorb]
    effects = [effect_levels(expressions, recipe, effect) for effect in new]
    if not old.absorb:
        return sums, effects
    if effects:
        sums = sums.append_effects(effects, is_weighted=bool(old.weight))
    return sums.select_effects([*map((*old.absorb, *new).index, recipe.absorb)]), []


def effect_levels(expressions: KeyExpressions, recipe: Recipe, effect: Sequence[str]) -> Coded:
    """Each group's level of an absorbed effect of the recipe, which the keys must determine."""
    return cross_levels([expressions.levels_of(recipe, name, "--absorb") for name in effect])


def by_keys_of(table: Table, recipe: Recipe) -> Keys:
    """For each group of the table, the values of the recipe's BY variables."""
    return KeyExpressions(table.recipe, table.sums.keys).by_keys(recipe)


def _complete(
    table: Table, recipe: Recipe, labels: Sequence[str], absorbed: Sequence[str]
) -> tuple[Table, Recipe]:
    """The patterns that have the `absorbed` classes, and all that the new terms are made of."""
    table = complete_for(table, recipe, [*labels, *absorbed])
    kept = {*map(table.recipe.owner_of, table.names), *labels} - {*absorbed}.difference(labels)
    return table, replace(recipe.only(kept), patterns=False)


def _find_derivation(table: Table, recipe: Recipe, labels: Sequence[str] | None) -> Derivation:
    """How the table makes these terms, or an error if it lacks what that takes."""
    labels = labels or [*dict.fromkeys(map(table.recipe.owner_of, table.names))]
    derivation = derivation_of(table, recipe, labels)
    if table.recipe.pairwise:
        raise UsageError(
            "In a pairwise table each entry comes from different rows, so no term can be derived."
            f"\nBuild it again with the term, or with {Remedy('--missing', 'patterns')}"
        )
    table.require("Deriving a term", "scale")
    if derivation.linear.varies or derivation.linear.constants.hi.any():
        table.require("Deriving this term", "intercept", "means")
    return derivation
