"""Expressions of a table's keys, evaluated on a frame that has a row for each group."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import DD
from sscp_cli.core.errors import Unanswerable, quote, tell
from sscp_cli.core.keys import TRUTH_NUMBERS, KeyColumn, Keys
from sscp_cli.design.evaluate import Evaluator
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.levels import TypedText
from sscp_cli.formats.text.cells import parse_levels
from sscp_cli.language.expression import NUMBER, Expression
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import Node
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.recipe import Recipe


class KeyExpressions:
    """The BY values of some groups, and whatever can be computed from them alone."""

    def __init__(self, recipe: Recipe, keys: Keys) -> None:
        self.recipe, self.keys = recipe, keys
        constant = recipe.by[:-1] if recipe.rolling else recipe.by
        self._by_definition = {recipe.tree_of(name).text: name for name in constant}

    @cached_property
    def _frame(self) -> Frame:
        by, orders = self.recipe.by, dict(self.recipe.orders)

        def place(row: int) -> str:
            return f"Group {quote(', '.join(f'{n}={v}' for n, v in zip(by, self.keys[row])))}"

        return Frame(
            len(self.keys),
            place,
            labels={name: _as_coded(column) for name, column in zip(by, self.keys.columns)},
            level_orders=orders,
            value_labels={n: dict(zip(codes, orders[n])) for n, codes in self.recipe.level_numbers},
        )

    @cached_property
    def text_keys(self) -> set[str]:
        """The keys with a value that is no number."""
        columns = zip(self.recipe.by, self.keys.columns)
        return {name for name, column in columns if not column.kind.is_numeric}

    def over_keys(self, node: Node) -> Node | None:
        """The same tree with keys for its columns. None if they do not determine it."""
        if node.text in self._by_definition:
            return Node("column", value=self._by_definition[node.text])
        args = [arg for arg in map(self.over_keys, node.args) if arg]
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

    def levels_of(self, recipe: Recipe, name: str, flag: str) -> Coded:
        """Each group's level of a column of another recipe. Raises `Unanswerable` for `flag`."""
        tree = self.grouping(recipe.tree_of(name))
        if tree is None:
            raise Unanswerable(flag, [name])
        return self.levels(tree)

    def by_keys(self, recipe: Recipe) -> Keys:
        """Each group's values of the BY variables of another recipe."""
        columns = []
        for name in recipe.by:
            codes, levels = self.levels_of(recipe, name, "--by")
            columns.append(KeyColumn.of(name, levels).take(codes))
        return recipe.with_orders(Keys(tuple(columns), len(self.keys)))

    def _expression(self, node: Node, wanted: str | None) -> Expression:
        return Expression.of(node, SourceText(node.text, "In the keys"), self.text_keys, wanted)

    def _evaluator(self, tree: Node) -> Evaluator:
        frame, options = self._frame, ReadOptions(decimal=".")
        for name in {*tree.names("column")} - frame.numbers.keys():
            labelled = frame.value_labels.get(name, {})
            numbers = {level: number for number, level in labelled.items()} | TRUTH_NUMBERS
            codes, levels = frame.labels[name]
            column = Coded(codes, [numbers.get(level, level) for level in levels])
            frame.numbers[name] = parse_levels(column, name, frame, options)
        return Evaluator(frame, options)

    def _tell(self) -> None:
        while self._frame.notes:
            tell(self._frame.notes.pop(0))


def _as_coded(column: KeyColumn) -> Coded:
    compact = column.compact()
    levels = TypedText(compact.levels) if column.is_typed_text else list(compact.levels)
    return Coded(compact.codes, levels)
