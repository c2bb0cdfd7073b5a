"""Pseudo-observations in the place of rows, where a saved table's keys determine what is asked."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain
from operator import add
from typing import Any, TypeVar

from sscp_cli.core.block import Block, Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import Unanswerable, UsageError
from sscp_cli.core.spelling import TRUTH_NUMBERS
from sscp_cli.language.names import Finder, Names
from sscp_cli.language.scope import Scope
from sscp_cli.language.written import WrittenTerm
from sscp_cli.plan.advice import refusal
from sscp_cli.plan.from_table import TableQuery
from sscp_cli.plan.inputs import SavedTable
from sscp_cli.plan.planner import Plan
from sscp_cli.plan.rows import RowKeys, RowOption, Visitor, named_terms
from sscp_cli.plan.spec import ModelSpec
from sscp_cli.query.derive import effect_levels
from sscp_cli.query.keys import KeyExpressions
from sscp_cli.query.pseudo_observations import pseudo_observations, source_groups
from sscp_cli.table.recipe import Recipe

T = TypeVar("T")


class PseudoRows:
    """`Rows` that are a few weighted points for each group of a saved table.

    Every sum of products over whole groups, such as a cluster's score, is that of the real rows.
    """

    are_real = False

    def __init__(self, plan: Plan[Any], saved: SavedTable, option: RowOption) -> None:
        flag, keys, _ = option
        self.table, self.saved, self.flag = plan.table_of_rows, saved, flag
        definitions = named_terms(plan)
        self.keys = RowKeys.of(keys, flag, self._scope(keys, definitions), definitions)
        self.orders: Mapping[str, tuple[str, ...]] = dict(saved.table.recipe.orders)

    def _scope(self, keys: Names, definitions: Sequence[WrittenTerm]) -> Scope:
        """The table's scope, in which any other name is taken for a column that only rows have."""
        scope = TableQuery(self.saved.table, ModelSpec()).scope
        known, defined = scope.columns, {*(written.name for written in definitions), *TRUTH_NUMBERS}
        names = chain(*map(_names_in, WrittenTerm.each(keys, self.flag, known)))
        others = [name for name in names if not known.get(name) and name not in defined]
        scope.columns = Finder([*known.known, *others], exact=known.exact)
        return scope

    def total(self, visit: Visitor[T], variables: Collection[str], extended: bool) -> T:
        self._require_keys()
        self.saved.table.require(self.flag, "n", "means", "scale", "intercept")
        recipe, sources = self.table.recipe, source_groups(self.saved.table, self.table)
        expressions = KeyExpressions(sources.table.recipe, sources.table.sums.keys)
        levels = {
            n: expressions.levels_of(self.keys.recipe, n, self.flag) for n in self.keys.columns
        }
        effects = [effect_levels(expressions, recipe, effect) for effect in recipe.absorb]

        def visit_groups(block: Block, group_ids: Array) -> T:
            def in_rows(column: Coded) -> Coded:
                return Coded(column.codes[group_ids], column.levels)

            block = replace(block, absorbed=tuple(map(in_rows, effects)))
            return visit(block, {name: in_rows(column) for name, column in levels.items()})

        blocks = pseudo_observations(sources, variables, [*levels.values(), *effects], extended)
        return reduce(add, (visit_groups(block, group_ids) for block, group_ids in blocks))

    def _require_keys(self) -> None:
        """Refuse unless all rows of a group share each key, and a level of each absorbed effect."""
        saved, analysed = self.saved.table, self.table.recipe
        expressions = KeyExpressions(saved.recipe, saved.sums.keys)

        def lacking(recipe: Recipe, names: Iterable[str]) -> list[str]:
            absent = (name for name in names if not expressions.over_keys(recipe.tree_of(name)))
            return [*map(recipe.definition, absent)]

        keys = lacking(self.keys.recipe, self.keys.columns)
        effects = lacking(analysed, chain(*analysed.absorb))
        if not keys and not effects:
            return
        flag = self.flag if keys else f"{self.flag} beside the absorbed effect"
        by = dict.fromkeys([*map(saved.recipe.definition, saved.recipe.by), *keys, *effects])
        spec = ModelSpec(by=tuple(WrittenTerm.of(text, "--by") for text in by))
        error = refusal(Unanswerable(flag, keys or effects), self.saved, [spec])
        raise UsageError(f"{error}\nOr add --data with the files that the table was built from.")


def _names_in(written: WrittenTerm) -> Sequence[str]:
    """The names in a term. What does not parse, and calls no function, may be one odd name."""
    try:
        return written.tree.names()
    except UsageError:
        if written.name or "(" in written.text:
            return []
        return [written.text]
