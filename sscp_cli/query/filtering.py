"""--where on a table: a test of keys picks groups."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np

from sscp_cli.core.errors import DataError, Unanswerable, UsageError, quote
from sscp_cli.language.expression import NUMBER, Expression
from sscp_cli.language.scope import Scope
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import Node
from sscp_cli.language.written import WrittenTerm
from sscp_cli.query.keys import KeyExpressions
from sscp_cli.table.shares import sliced_ledger
from sscp_cli.table.table import Table


def filter_groups(table: Table, where: str, scope: Scope) -> Table:
    """The groups that pass. The table's own filter may be repeated, and is added to."""
    earlier, tests = table.recipe.where, _new_tests(table, _tree(where, scope))
    if not tests:
        return table
    passes = _passes(table, tests)
    if not passes.any():
        raise DataError(
            f"No group of the table passes --where {quote(where)}.\n"
            "See the keys with sscp info, and put text in 'quotes'."
        )
    whole = _all_of([earlier.written, *tests] if earlier else tests)
    condition = Expression.of(whole, SourceText(whole.text, "--where"), scope.text_columns, NUMBER)
    return replace(
        table,
        sums=table.sums.take(np.flatnonzero(passes)),
        recipe=replace(table.recipe, where=condition),
        ledger=table.ledger if passes.all() else sliced_ledger(table, _all_of(tests).text),
        rows_left_out=_rows_left_out(table, ~passes),
    )


def under_filter(table: Table, where: Expression | None) -> Table:
    """The groups that `filter_groups` chose when it gave a table with this filter."""
    tests = _new_tests(table, where.written) if where else []
    if not tests:
        return table
    return table.with_sums(table.sums.take(np.flatnonzero(_passes(table, tests))))


def _new_tests(table: Table, where: Node) -> list[Node]:
    earlier = table.recipe.where
    met = {part.text for part in earlier.written.operands("and")} if earlier else set()
    return [part for part in where.operands("and") if part.text not in met]


def _passes(table: Table, tests: list[Node]) -> np.ndarray:
    keys = KeyExpressions(table.recipe, table.sums.keys, _all_of(tests))
    over_keys = keys.over_keys(_all_of(tests))
    if over_keys is None:
        raise Unanswerable("--where", [part.text for part in tests if not keys.over_keys(part)])
    return np.broadcast_to(np.abs(keys.numbers(over_keys).hi) > 0, len(table.sums))


def _tree(where: str, scope: Scope) -> Node:
    source = SourceText(where, "--where")
    names = WrittenTerm(where, source).tree.names()
    try:
        return scope.condition(where).written
    except UsageError:
        if all(scope.columns.get(name) or name in scope.named for name in names):
            raise
        raise Unanswerable("--where", [where]) from None


def _rows_left_out(table: Table, failed: np.ndarray) -> int | None:
    """The rows that a slice lacks. None where frequencies or pairwise gaps hide their number."""
    if table.rows_left_out is None or not failed.any():
        return table.rows_left_out
    sizes = table.sums.moments.n.reshape(len(table.sums), -1).max(axis=1)
    if (table.recipe.freq or table.recipe.pairwise) and sizes.sum() != table.rows_used:
        return None
    return table.rows_left_out + int(sizes[failed].sum())


def _all_of(tests: list[Node]) -> Node:
    return reduce(lambda left, right: Node("and", (left, right)), tests)
