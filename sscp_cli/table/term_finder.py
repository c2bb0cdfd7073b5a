"""Finding a table's variables by name, or by what a term means."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import cached_property

from sscp_cli.core.errors import UsageError
from sscp_cli.language.colons import with_stars
from sscp_cli.language.names import Finder, Names, element_names
from sscp_cli.language.parser import parse
from sscp_cli.language.scope import Scope, without_factor
from sscp_cli.language.terms import Meaning, Term, column_term
from sscp_cli.language.tokens import SourceText
from sscp_cli.language.tree import Node, is_plain_name
from sscp_cli.language.written import WrittenTerm
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table


class TermFinder(Finder):
    """A set of names in which a term is also found by its meaning, however it is spelled."""

    def __init__(self, known: Iterable[str], recipe: Recipe) -> None:
        super().__init__(known, exact=recipe.case_twins)
        self.recipe = recipe
        self.vectors = _vectors_among(self.known, recipe)

    def split(self, given: Names, but: Collection[str | None] = ()) -> list[str]:
        return self.split_variables(given, but)

    @cached_property
    def listed(self) -> list[str]:
        """Wildcards and ranges pass over levels, and over terms that have no name of their own."""
        unnamed = {term.label for term in self.recipe.terms if not is_plain_name(term.label)}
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
    def columns(self) -> Finder:
        """The columns of the data that the table's terms are made of."""
        recipe = self.recipe
        others = (n for n in self.known if n not in self._term_labels and n not in recipe.computed)
        finder = Finder([*recipe.numeric_columns, *recipe.label_columns, *others], exact=self.exact)
        finder.vectors = _vectors_among(finder.known, recipe)
        return finder

    def scope(self) -> Scope:
        """The scope that the recipe's own terms were read in."""
        recipe = self.recipe
        texts = {name for _, expression in recipe.derived for name in expression.text_columns}
        scope = Scope(self.columns, texts)
        for name, expression in recipe.derived:
            node = _tree(expression.text)
            if name == f"factor({node.text})":
                scope.numeric.add(node.value if node.op == "column" else node.inside())
            elif name in recipe.classes:
                scope.named[name] = Node("factor", (node,), value=name)
                if not {node.value, node.inside()} & {*recipe.classes}:
                    scope.class_names[node.text] = name
        for term in recipe.terms:
            if is_plain_name(term.label):
                node = _tree(recipe.spelled(term.factors))
                scope.named[term.label] = replace(node, is_whole=True)
        return scope

    def get(self, name: str) -> str | None:
        if (found := self.spelled_so(name)) is not None or is_plain_name(name):
            return found
        return self.label_of(WrittenTerm.of(with_stars(name), "", self.columns))

    def label_of(self, written: WrittenTerm) -> str | None:
        """The name here of a term that is spelled so, or that means the same."""
        if (found := self.spelled_so(written.text)) is not None:
            return found
        if is_plain_name(written.text):
            return None
        try:
            if written.name:
                return super().get(written.name) if self._is_defined(written) else None
            scope = self.scope()
            meaning = scope.term(written).meaning
        except UsageError:
            return None
        return self._labels.get(meaning) if self._are_classes(scope) else None

    def spelled_so(self, text: str) -> str | None:
        """`Finder.get`, except that in an expression another case may make another term."""
        found = super().get(text)
        if found is None or found == text.strip() or is_plain_name(found):
            return found
        if found not in self._term_labels and found not in self.recipe.computed:
            return found
        return None if self.scope().tells_apart(text, found) else found

    def _is_defined(self, definition: WrittenTerm) -> bool:
        """Whether `name := expression` is what the recipe has under that name."""
        name, scope = definition.name, self.scope()
        if name in self.recipe.computed:
            return self.recipe.computed[name].text == without_factor(scope.tree(definition)).text
        return scope.term(definition).meaning == Term(name, self.recipe.factors_of(name)).meaning

    def _are_classes(self, scope: Scope) -> bool:
        """Whether all that was asked for as a class is one here."""
        return {*scope.classes} <= {*self.recipe.classes, *self.recipe.by}


def _vectors_among(known: Collection[str], recipe: Recipe) -> dict[str, list[str]]:
    return {
        vector: [name for name in element_names(vector, length) if name in known]
        for vector, length in recipe.vectors
    }


def finder_of(table: Table) -> TermFinder:
    """Finds a table's variables and class terms."""
    classes = (term.label for term in table.recipe.class_terms)
    return TermFinder([*table.names, *classes], table.recipe)


def _tree(text: str) -> Node:
    return parse(SourceText(text, "A saved term"), longest=len(text))
