"""A slice of a table: some of its groups or variables, or its groups joined, as a table to keep."""

from __future__ import annotations

from dataclasses import replace

from sscp_cli.api.saved_tables import table_for
from sscp_cli.api.specification import ModelArguments
from sscp_cli.core.errors import UsageError
from sscp_cli.language.names import Names
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import finder_of


def sliced(table: Table, name: str, where: str | None, by: Names, pool: bool, vars: Names) -> Table:
    """The table itself if nothing is asked that changes it."""
    options = {"where": where, "by": by or None}
    written, found = table_for(ModelArguments.one(x=vars or None), table, name, options, pool)
    if written.centred:
        raise UsageError(
            "center() depends on the rows that are analysed, so no table keeps it.\n"
            "Keep the variable itself, and centre it in the analysis."
        )
    if written.predictors is None:
        return found
    finder = finder_of(found)
    labels = [finder.label_of(term) or finder.one(term.text) for term in written.predictors]
    return _with_only(found, {*map(found.recipe.owner_of, labels)})


def _with_only(table: Table, labels: set[str]) -> Table:
    """These variables and terms, with the classes that they need, on the same rows."""
    old = table.recipe
    recipe = replace(old.only(labels), features=False)
    kept = {*labels, *recipe.classes}
    names = [name for name in table.names if old.owner_of(name) in kept]
    if len(names) == len(table.names) and not table.is_slice:
        return table
    if not old.keeps_incomplete_rows:
        # The rows that lacked a variable stay out, so a second pass must still look at it.
        in_use = {*recipe.numeric_columns, *recipe.label_columns}
        gone = [name for name in (*old.numeric_columns, *old.label_columns) if name not in in_use]
        lacked = [name for name in dict.fromkeys(gone) if name in table.counts.missing]
        recipe = replace(recipe, required=(*recipe.required, *lacked))
    narrow = table.with_sums(table.sums.align(names))
    return replace(narrow, recipe=recipe, is_slice=True)
