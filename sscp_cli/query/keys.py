"""The keys of a table's groups as columns, with a row for each group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD
from sscp_cli.core.errors import quote, tell
from sscp_cli.core.groups import Key, level_order
from sscp_cli.core.spelling import cell_level
from sscp_cli.design.evaluate import Evaluator
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.levels import TypedText
from sscp_cli.formats.text.cells import parse_levels
from sscp_cli.language.expression import NUMBER, Expression
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import Node
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.recipe import Recipe

_TRUTHS = {"true": "1", "false": "0"}


class Keys:
    """The BY values of some groups, and whatever can be computed from them alone."""

    def __init__(self, recipe: Recipe, groups: Sequence[Key]) -> None:
        self.recipe, self.groups = recipe, groups
        constant = recipe.by[:-1] if recipe.rolling else recipe.by
        self._by_definition = {recipe.tree_of(name).text: name for name in constant}

    @cached_property
    def _frame(self) -> Frame:
        by, orders = self.recipe.by, dict(self.recipe.orders)

        def place(row: int) -> str:
            return f"Group {quote(', '.join(f'{n}={v}' for n, v in zip(by, self.groups[row])))}"

        return Frame(
            len(self.groups),
            place,
            labels={name: _coded([key[i] for key in self.groups]) for i, name in enumerate(by)},
            level_orders=orders,
            value_labels={n: dict(zip(own, orders[n])) for n, own in self.recipe.level_numbers},
        )

    @cached_property
    def text_keys(self) -> set[str]:
        """The keys with a value that is no number."""
        return {
            name
            for name, (_, levels) in self._frame.labels.items()
            if any(level_order(_TRUTHS.get(level, level))[0] for level in levels)
        }

    def over_keys(self, node: Node) -> Node | None:
        """The same tree with keys for its columns. None if they do not determine it."""
        if node.text in self._by_definition:
            return Node("column", value=self._by_definition[node.text])
        args = [own for own in map(self.over_keys, node.args) if own]
        if node.op == "column" or len(args) < len(node.args):
            return None
        return replace(node, args=tuple(args))

    def grouping(self, node: Node) -> Node | None:
        """`over_keys`, for what names the groups. The end of a window does only that."""
        if self.recipe.rolling and node.text == self.recipe.tree_of(self.recipe.by[-1]).text:
            return Node("column", value=self.recipe.by[-1])
        return self.over_keys(node)

    def used_by(self, node: Node) -> set[str]:
        """The keys that appear anywhere in a tree."""
        return {self._by_definition[n.text] for n in node.walk() if n.text in self._by_definition}

    def numbers(self, node: Node) -> DD:
        """The value in each group of a tree that is `over_keys`; one value if it is constant."""
        tree = self._expression(node, NUMBER).numeric_tree
        values = self._evaluator(tree).number(node.text, tree, extended=True)
        self._tell()
        return values if node.names() else values[:1]

    def levels(self, node: Node) -> Coded:
        """The level in each group of a tree that is `over_keys`."""
        if node.op == "column":
            return self._frame.labels[node.value]
        expression = self._expression(node, None)
        levels = self._evaluator(expression.tree).levels(node.text, expression)
        self._tell()
        return levels

    def _expression(self, node: Node, wanted: str | None) -> Expression:
        return Expression.of(node, SourceText(node.text, "In the keys"), self.text_keys, wanted)

    def _evaluator(self, tree: Node) -> Evaluator:
        frame, options = self._frame, ReadOptions(decimal=".")
        for name in {*tree.names("column")} - frame.numbers.keys():
            numbers = {level: n for n, level in frame.value_labels.get(name, {}).items()} | _TRUTHS
            codes, levels = frame.labels[name]
            column = Coded(codes, [numbers.get(level, level) for level in levels])
            frame.numbers[name] = parse_levels(column, name, frame, options)
        return Evaluator(frame, options)

    def _tell(self) -> None:
        while self._frame.notes:
            tell(self._frame.notes.pop(0))


def _coded(values: Sequence[str]) -> Coded:
    places: dict[str, int] = {}
    codes = np.array([places.setdefault(value, len(places)) for value in values], np.intp)
    # No cell is read as the level 2.0, so a key that has it was typed as text.
    is_typed = any(cell_level(level) != level for level in places)
    return Coded(codes, TypedText(places) if is_typed else list(places))
