"""An expression as a recipe keeps it."""

from __future__ import annotations

from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from sscp_cli.language.parser import LONGEST, parse
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import Node
from sscp_cli.language.types import NUMBER, Typer

# Backticks and named terms can make the standard spelling longer than what was typed.
LONGEST_KEPT = 10 * LONGEST


class Expression(NamedTuple):
    """A function of one row: its standard spelling, and which of its columns hold text."""

    text: str
    text_columns: tuple[str, ...] = ()

    @staticmethod
    def of(
        node: Node, source: SourceText, text_columns: Collection[str], wanted: str | None = None
    ) -> Expression:
        """From a tree that was just parsed, so that errors point into what was typed."""
        typer = Typer(source, text_columns)
        labels = typer.typed(node, wanted or typer.type_of(node)).names("label")
        return Expression(node.text, tuple(name for name in labels if name in text_columns))

    @property
    def written(self) -> Node:
        """The tree as it would be typed, with no types marked."""
        return _parsed(self.text)

    @property
    def type(self) -> str:
        return _typed(self, None)[0]

    @property
    def tree(self) -> Node:
        """The tree, giving a value of its own type."""
        tree = _typed(self, None)[1]
        if tree.op == "column":  # it is computed only to be levels, which keep every digit
            return Node("digits", (tree, Node("label", value=tree.value)))
        return tree

    @property
    def operations(self) -> set[str]:
        """The operators, functions and kinds of leaf in its typed tree."""
        return {node.op for node in self.tree.walk()}

    @property
    def numeric_tree(self) -> Node:
        """The tree, giving a number or a test."""
        return _typed(self, NUMBER)[1]


@lru_cache(maxsize=4096)
def _parsed(text: str) -> Node:
    return parse(SourceText(text, "The saved expression"), longest=LONGEST_KEPT)


@lru_cache(maxsize=4096)
def _typed(expression: Expression, wanted: str | None) -> tuple[str, Node]:
    source = SourceText(expression.text, "The saved expression")
    node, typer = _parsed(expression.text), Typer(source, expression.text_columns)
    wanted = wanted or typer.type_of(node)
    return wanted, typer.typed(node, wanted)
