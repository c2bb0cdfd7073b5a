"""Expressions of a table's summed classes, which have one value at each level in each group."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import DataError, Unanswerable
from sscp_cli.core.keys import KeyColumn, Keys, inferred_kind
from sscp_cli.language.tree import Node
from sscp_cli.query.keys import KeyExpressions
from sscp_cli.table.saved_levels import levels_in
from sscp_cli.table.table import Table

# What may have a value although a class has none, so that patterns would count other rows.
_TAKE_MISSING = {"missing", "coalesce", "if", "and", "or"}
Levels = Mapping[str, str]


def text_classes(table: Table) -> set[str]:
    """The columns among a table's classes whose levels are no numbers, nor labels of numbers."""
    recipe = table.recipe
    names = [n for n in recipe.classes if n not in recipe.computed and not recipe.value_labels(n)]
    levels = levels_in(replace(recipe, by=()), Keys.none(), table.names, ()) if names else {}
    return {name for name in names if not inferred_kind(levels.get(name, ())).is_numeric}


class ClassExpressions:
    """Whatever can be computed from a table's classes, and from its keys beside them."""

    def __init__(self, table: Table) -> None:
        self.recipe, self.keys = table.recipe, table.sums.keys
        self._by = self.recipe.by[:-1] if self.recipe.rolling else self.recipe.by
        self._all = self._over((*self._by, *self.recipe.classes), Keys.none())

    def _over(self, names: Sequence[str], keys: Keys) -> KeyExpressions:
        return KeyExpressions(replace(self.recipe, by=tuple(names), rolling=False), keys)

    def classes_of(self, node: Node) -> set[str]:
        """The classes in a tree, if classes and keys determine it. Otherwise an empty set."""
        if not self.recipe.classes or node.centres or not self._all.over_keys(node):
            return set()
        if self.recipe.patterns and any(part.op in _TAKE_MISSING for part in node.walk()):
            return set()
        return self._all.used_by(node) & {*self.recipe.classes}

    def uses_keys(self, node: Node) -> bool:
        return not self._all.used_by(node).isdisjoint(self._by)

    def of_cells(self, levels: Sequence[Levels], places: Array, groups: Array) -> KeyExpressions:
        """Expressions with a row for each cell: the `levels` at its place, in one of the groups."""
        classes: Collection[str] = levels[0].keys()
        columns = [*self.keys.take(groups).columns[: len(self._by)]]
        columns += (KeyColumn.of(n, [cell[n] for cell in levels]).take(places) for n in classes)
        return self._over((*self._by, *classes), Keys(tuple(columns), len(places)))

    def numbers(self, node: Node, levels: Sequence[Levels]) -> DD:
        """A tree's value at each of these levels x each group; or x one, if no key is in it."""
        shape = len(levels), len(self.keys) if self.uses_keys(node) else 1
        cells = self.of_cells(levels, *np.indices(shape).reshape(2, -1))
        tree = cells.over_keys(node)
        assert tree is not None
        try:
            return cells.multipliers(tree).map(lambda values: values.reshape(shape))
        except DataError:  # only the rows can leave out a level at which it has no value
            raise Unanswerable("-x", [node.text]) from None
