"""From a table that is already summed to the one that a model needs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from sscp_cli.api.advice import lacks_effects, require_terms
from sscp_cli.api.options import read_options
from sscp_cli.api.recipe_check import effect_places, require_agreement, require_same_effects
from sscp_cli.api.specification import ModelArguments, Specification, finder_of
from sscp_cli.core.errors import UsageError, note, warn
from sscp_cli.language.names import Names
from sscp_cli.language.written import WrittenTerm
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder


def check_options(table: Table, name: str, options: Mapping[str, Any]) -> None:
    """Refuse the options that could act only on rows."""
    require_agreement(table, {**options, "drop": None}, name)
    late = {*read_options(options).na} - {*table.reading.get("na", ())}
    if late and not table.origin:
        raise UsageError(f"{name} is already summed, so --na comes too late.\nGive it to build.")
    if "cache" in options:
        note(f"{name} is already summed, so --cache is not used.")


def table_for(
    model: ModelArguments, table: Table, name: str, options: Mapping[str, Any]
) -> tuple[Specification[WrittenTerm], Table]:
    """A model's terms, and the table with its effects and without the variables in --drop."""
    kept = without(table, options.get("drop"))
    written = model.within(kept)
    require_terms(table, written, name)
    if written.formula is None or options.get("absorb"):
        require_same_effects(table, written.absorbed, name)
        return written, kept
    return written, _with_effects(kept, written, name)


def _with_effects(table: Table, written: Specification[WrittenTerm], name: str) -> Table:
    """A formula absorbs the effects that it names, which may be only some of the table's."""
    places = effect_places(table.recipe, written.absorbed)
    if places is None:
        raise lacks_effects(table, written, name)
    if table.recipe.absorb and not places:
        warn(
            f"The formula has no part after |, so no effect is absorbed. "
            f"To absorb those of the table, add | {' + '.join(table.recipe.absorbed)}."
        )
    return table.absorbing(places)


def without(table: Table, drop: Names) -> Table:
    """The same rows, without the variables in --drop."""
    if not drop:
        return table
    recipe = table.recipe
    gone = set(TermFinder([*finder_of(table).known, *recipe.dropped], recipe).many(drop))
    if not (kept := [name for name in table.names if not {name, recipe.owner_of(name)} & gone]):
        raise UsageError("--drop leaves no variable.\nName fewer.")
    return table.with_groups(table.groups.align(kept))
