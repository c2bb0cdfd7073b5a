"""`center(x)`: a linear change of variables, made once the means are known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from sscp_cli.core.errors import UsageError, listing, quote
from sscp_cli.core.sums import Sums
from sscp_cli.language.tree import Node
from sscp_cli.query.derivation import map_of
from sscp_cli.query.derive import derive_sums
from sscp_cli.query.planning import QueryPlan
from sscp_cli.query.question import Question, Unanswerable
from sscp_cli.table.limits import Limits
from sscp_cli.table.recipe import GroupMeans
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import finder_of


def centred(
    table: Table, question: Question, parts: Sequence[str], pool: bool, limits: Limits
) -> Table:
    """With the question's terms, from a listwise table of the `parts` that they are made of.

    Each group is centred at its own means, or with `pool` at those of all groups together.
    """
    if table.recipe.pairwise:
        raise UsageError(
            "center() needs one set of rows, and in a pairwise table each entry has its own.\n"
            "Use --missing patterns instead."
        )
    table.require("center()", "means", "intercept")
    plan, old = QueryPlan(table, question), table.recipe
    computed = tuple(plan.scope.computed.items())
    recipe = replace(plan.recipe, by=old.by, required=old.required, derived=computed)
    labels = plan.labels or []
    if question.predictors is None:
        named = {finder_of(table).label_of(term) for term in question.model_terms}
        labels = [n for n in labels if n in named or n not in parts or n in old.classes]
    nodes = {node.text: node for _, own in computed for node in own.written.centres}
    means = _means(table, [*nodes.values()], () if pool else old.by)
    try:
        return derive_sums(table, replace(recipe, means=means).pruned(), labels, limits)
    except Unanswerable as error:
        raise UsageError(
            f"The sums do not determine {listing(error.items)}.\n"
            "Write it as a product, such as g*center(x), in which a class only multiplies."
        ) from None


def _means(table: Table, centres: Sequence[Node], by: tuple[str, ...]) -> GroupMeans:
    """The weighted mean of what each call of center() is of, in each group of these keys."""
    texts = tuple(node.text for node in centres)
    try:
        linear = map_of(table, [node.args[0] for node in centres])
    except Unanswerable as error:
        raise UsageError(
            f"center() needs numbers, and {quote(error.items[0])} is a class here.\n"
            "Leave out center(), or centre a test, as in center(g == 'a')."
        ) from None
    stack = linear.moments(table.sums.moments.align(linear.sources), texts)
    groups = Sums.of(table.sums.keys, stack).regroup(table.sums.keys.select(by))
    return GroupMeans(
        by, texts, tuple(groups.keys), tuple(map(tuple, groups.moments.mean.tolist()))
    )
