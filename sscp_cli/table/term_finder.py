"""Finding a table's variables by name, or by what a term means."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

from sscp_cli.core.errors import UsageError
from sscp_cli.language.names import Finder
from sscp_cli.language.parser import parse
from sscp_cli.language.scope import Scope
from sscp_cli.language.terms import Meaning, column_term
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import Node, spelled
from sscp_cli.table.recipe import Recipe


class TermFinder(Finder):
    """A set of names in which a term is also found by its meaning, however it is spelled."""

    def __init__(self, known: Iterable[str], recipe: Recipe) -> None:
        super().__init__(known)
        self.recipe = recipe

    @cached_property
    def listed(self) -> list[str]:
        """Wildcards and ranges pass over levels, and over terms that have no name of their own."""
        unnamed = {term.label for term in self.recipe.terms if spelled(term.label) != term.label}
        return [n for n in self.known if n not in unnamed and not self.recipe.level_of(n)]

    @cached_property
    def _labels(self) -> dict[Meaning, str]:
        terms = [term for term in self.recipe.terms if term.label in self.known]
        plain = (column_term(name) for name in self.known if name not in self._term_labels)
        return {term.meaning: term.label for term in (*reversed(terms), *plain)}

    @cached_property
    def _term_labels(self) -> set[str]:
        return {term.label for term in self.recipe.terms}

    @cached_property
    def _columns(self) -> Finder:
        recipe = self.recipe
        others = (n for n in self.known if n not in self._term_labels and n not in recipe.computed)
        return Finder([*recipe.numeric_columns, *recipe.label_columns, *others])

    def scope(self) -> Scope:
        """The scope that the recipe's own terms were read in."""
        recipe = self.recipe
        texts = {name for _, expression in recipe.derived for name in expression.text_columns}
        scope = Scope(self._columns, texts)
        for name, expression in recipe.derived:
            node = _tree(expression.text)
            if name == f"factor({node.text})":
                scope.numeric.add(node.value if node.op == "column" else node.inside())
            elif name in recipe.classes:
                scope.named[name] = Node("factor", (node,), value=name)
        for term in recipe.terms:
            if spelled(term.label) == term.label:
                scope.named[term.label] = _tree(recipe.spelled(term.factors))
        return scope

    def get(self, name: str) -> str | None:
        if (found := super().get(name)) is not None or spelled(name) == name:
            return found
        if ":=" in name:
            return super().get(name.partition(":=")[0].strip()) if self._is_defined(name) else None
        scope = self.scope()
        try:
            term = scope.term(name, "")
        except UsageError:
            return None
        if not self._are_classes(scope):
            return None
        return self._labels.get(term.meaning)

    def _is_defined(self, definition: str) -> bool:
        """Whether `name := expression` is what the recipe has under that name."""
        name, _, text = (part.strip() for part in definition.partition(":="))
        scope = self.scope()
        try:
            if name in self.recipe.computed:
                node = scope.tree(SourceText(text, ""))
                return (
                    self.recipe.computed[name].text
                    == (node.args[0] if node.op == "factor" else node).text
                )
            return {*scope.term(text, "").factors} == {*self.recipe.factors_of(name)}
        except UsageError:
            return False

    def _are_classes(self, scope: Scope) -> bool:
        """Whether all that was asked for as a class is one here."""
        return {*scope.classes} <= {*self.recipe.classes, *self.recipe.by}


def _tree(text: str) -> Node:
    return parse(SourceText(text, "A saved term"), longest=len(text))
