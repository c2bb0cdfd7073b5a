"""The one step from a table to the table that a question needs."""

from __future__ import annotations

from dataclasses import replace

from sscp_cli.query.derive import derive_sums
from sscp_cli.query.filtering import filter_groups
from sscp_cli.query.planning import QueryPlan
from sscp_cli.query.question import Question
from sscp_cli.table.limits import Limits
from sscp_cli.table.table import Table


def answered(table: Table, question: Question, limits: Limits) -> Table:
    """What a build with the question's options would have given. Raises `Unanswerable`."""
    plan, built = QueryPlan(table, question), table.recipe
    if question.where is not None:
        table = filter_groups(table, question.where, plan.scope)
    recipe = replace(plan.recipe, where=table.recipe.where)
    table = table.absorbing([i for i, own in enumerate(built.absorb) if own in recipe.absorb])
    same_rows = (recipe.where, recipe.by) == (built.where, built.by)
    if same_rows and plan.labels is None and recipe.absorb == table.recipe.absorb:
        return table
    return replace(derive_sums(table, recipe, plan.labels, limits), is_slice=True)
