"""Build options given beside a table that is already built must say what it already is."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sscp_cli.core.errors import UsageError, listing, quote
from sscp_cli.core.language.tokens import Source
from sscp_cli.core.names import Finder, Names, as_list
from sscp_cli.core.recipe import Recipe
from sscp_cli.core.table import Table
from sscp_cli.core.term_finder import TermFinder

_FLAGS = {"classes": "--class", "terms": "--term"}


def require_agreement(table: Table, options: Mapping[str, Any], name: str) -> None:
    recipe = table.recipe
    lists = {
        "vars": recipe.variables,
        "weight": as_list(recipe.weight),
        "freq": as_list(recipe.freq),
        "by": recipe.by,
        "classes": recipe.classes,
        "terms": [term.label for term in recipe.terms],
    }
    words = {
        "folds": recipe.folds,
        "seed": recipe.seed,
        "missing": recipe.missing,
    }

    def refuse(option: str, built: str) -> UsageError:
        flag = _FLAGS.get(option, f"--{option}")
        return UsageError(
            f"{name} was built {f'with {flag} {built}' if built else f'without {flag}'}, which "
            f"cannot change now.\nLeave out {flag}, or build a new table from the data."
        )

    dropped = Finder(table.names).split(options.get("drop"))
    if any(Finder(recipe.variables).get(column) for column in dropped):
        raise refuse("drop", listing(recipe.dropped))
    for option, built in lists.items():
        finder = TermFinder(built, recipe)
        asked = (
            as_list(options.get(option)) if option == "terms" else finder.split(options.get(option))
        )
        if option == "vars":
            asked = [
                column for column in asked if not Finder([*recipe.classes, *dropped]).get(column)
            ]
        if asked and {finder.get(column) for column in asked} != {*built}:
            raise refuse(option, listing(built))
    for option, word in words.items():
        if options.get(option, word) != word and (option != "seed" or recipe.folds):
            raise refuse(option, str(word or ""))
    if effect_places(recipe, options.get("absorb")) not in ([], [*range(len(recipe.absorb))]):
        raise refuse("absorb", listing(recipe.absorbed))
    if "where" in options and not _is_same_filter(options["where"], table):
        raise refuse("where", quote(recipe.where.text) if recipe.where else "")
    if options.get("precision") == "extended" and not table.extended:
        raise refuse("precision", "double")


def _is_same_filter(text: str, table: Table) -> bool:
    recipe = table.recipe
    try:
        asked = TermFinder((), recipe).scope().tree(Source(text, "--where"))
    except UsageError:
        return False
    return recipe.where is not None and asked.text == recipe.where.text


def effect_places(recipe: Recipe, asked: Names) -> list[int] | None:
    """Where these effects stand among those that the recipe absorbs. None if one is not there."""
    scope = TermFinder((), recipe).scope()
    scope.computed.update(recipe.computed)
    places = {frozenset(effect): place for place, effect in enumerate(recipe.absorb)}
    try:
        effects = [frozenset(scope.crossing(t, "--absorb")) for t in scope.columns.split(asked)]
        return sorted({places[effect] for effect in effects})
    except (UsageError, KeyError):
        return None
