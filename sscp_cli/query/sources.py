"""The groups of a saved table that went into an analysis, before they were joined."""

from __future__ import annotations

from dataclasses import dataclass

from sscp_cli.core.groups import Key
from sscp_cli.query.derivation import Derivation, complete_for, derivation_of
from sscp_cli.query.derive import by_keys_of
from sscp_cli.query.filtering import under_filter
from sscp_cli.table.table import Table


@dataclass(frozen=True, eq=False)
class SourceGroups:
    """The chosen groups, as a `table` in the saved variables, with any folds still apart.

    `derivation` makes the analysis's variables in each of them. Its `names` may include levels
    that the analysis lacks, since they have no rows. `owners` has the BY key, in the analysis, of
    the group that each was added to.
    """

    table: Table
    derivation: Derivation
    owners: list[Key]


def source_groups(saved: Table, analysed: Table) -> SourceGroups:
    """The part of a `saved` table from which the `analysed` one was derived."""
    recipe = analysed.recipe
    labels = [*dict.fromkeys(map(recipe.owner_of, analysed.names))]
    table = complete_for(under_filter(saved, recipe.where), recipe, labels)
    return SourceGroups(table, derivation_of(table, recipe, labels), by_keys_of(table, recipe))
