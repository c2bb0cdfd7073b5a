"""The resolver: which columns, classes and terms a `ModelSpec` names, among data or a table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping

from sscp_cli.core.errors import DataError, UsageError, listing, quote
from sscp_cli.core.remedy import Remedy
from sscp_cli.formats.frame import Kind
from sscp_cli.language.names import Finder
from sscp_cli.language.scope import Scope
from sscp_cli.language.terms import Term
from sscp_cli.language.written import WrittenTerm, renamed_key
from sscp_cli.plan.conflicts import check_summable
from sscp_cli.plan.spec import ModelSpec
from sscp_cli.table.recipe import FOLD, PATTERN, Recipe

# The kinds of column that become classes when they are predictors.
LEVELS = (Kind.TEXT, Kind.CATEGORY)


# `species=Adelie` is a level, while `educ==12` and `species='Adelie'` are tests.
LEVEL = re.compile(r"""([^=]+)=(?!=|'.*'|".*").*""", re.DOTALL)


class Resolver:
    """The columns and terms that a specification names, gathered by role.

    `named` are its plain variables, `terms` its computed ones, and `by` and `absorb` its groups and
    effects. Its classes and computed columns are added to the `scope`. A text predictor is a class.
    """

    def __init__(self, spec: ModelSpec, columns: Mapping[str, Kind], scope: Scope) -> None:
        self.columns, self.scope = columns, scope
        self.named: list[str] = []
        self.terms: list[Term] = []
        predictors = [*(spec.x or ()), *spec.extra_terms]
        self.by = list(dict.fromkeys(map(scope.label, spec.by)))
        scope.classes += list(dict.fromkeys(map(scope.label, spec.classes)))
        with scope.define_temporarily(spec.terms):
            effects = [*map(scope.crossing, spec.effects)]
            self.grouping_keys = list(dict.fromkeys(map(scope.label, spec.grouping_keys)))
        self.absorb = tuple({frozenset(effect): effect for effect in effects}.values())
        scope.note_numbers([*spec.terms, *predictors])
        scope.note_names([*spec.terms, *spec.vars, *spec.model_terms])
        # These are variables, whatever else is done with them.
        summed = (*spec.vars, *spec.model_terms, *(spec.terms if spec.x is None else ()))
        scope.numeric |= {written.name for written in summed if written.name}
        self.terms += map(scope.term, spec.terms)
        for written in spec.vars:
            self._add_variable(written)
        for written in predictors:
            self._add_predictor(written)
        for written in spec.y:
            self._add_response(written)
        # A named term that is used only inside factor() has become that class.
        self.terms = [term for term in self.terms if not self._is_named_class(term)]

    def _is_named_class(self, term: Term) -> bool:
        return term.label in self.scope.named and term.label in self.scope.classes

    def _add_predictor(self, written: WrittenTerm) -> None:
        column = self.scope.columns.get(written.text)
        if column and self.columns.get(column) in LEVELS:
            self.scope.classes.append(column)
        else:
            self._add_response(written)

    def _add_response(self, written: WrittenTerm) -> None:
        """A variable, a term, or a level such as `species=Adelie`."""
        level = None if self.scope.columns.get(written.text) else LEVEL.fullmatch(written.text)
        if level and (column := self._class_named(level[1])):
            self.scope.classes.append(column)
        else:
            self._add_variable(written)

    def _class_named(self, text: str) -> str | None:
        return text if text in self.scope.classes else self.scope.columns.get(text)

    def _add_variable(self, written: WrittenTerm) -> None:
        scope = self.scope
        if column := scope.columns.get(written.text):
            self.named.append(column)
            return
        known = Finder([*(term.label for term in self.terms), *scope.classes]).get(written.text)
        if known and not scope.tells_apart(written.text, known):
            return
        term = scope.term(written)
        scope.classes += [f.column for f in term.factors if self.columns.get(f.column) in LEVELS]
        (first, *rest) = term.factors
        is_bare = not rest and first.text == first.column
        if is_bare and first.column in scope.classes:
            return
        if written.name or all(term.meaning != other.meaning for other in self.terms):
            self.terms.append(term)


def check_recipe(recipe: Recipe, columns: Mapping[str, Kind], where: str, open_ended: bool) -> None:
    """Refuse a recipe that makes no table, or one whose names would be ambiguous."""
    if not (recipe.variables or recipe.classes or recipe.terms or recipe.features):
        if vectors := [name for name, kind in columns.items() if kind is Kind.VECTOR]:
            raise DataError(
                f"{where} has no numeric column to use, but has vectors in {listing(vectors)}.\n"
                "Name one in --vars, -x, -y or a formula."
            )
        raise DataError(
            f"{where} has no numeric column to use; its columns are {listing(columns)}.\n"
            "If some hold numbers, see --delimiter, --decimal, --skip and --na; for text, --class."
        )
    if recipe.folds < 0 or recipe.folds == 1:
        raise UsageError("--folds needs at least 2.")
    is_sparse = open_ended or Kind.FEATURE in columns.values()
    check_summable(recipe, is_sparse)
    for term in recipe.terms:
        _check_term(term, recipe)
    _check_names(recipe, columns)


def _check_names(recipe: Recipe, columns: Iterable[str]) -> None:
    names = [*recipe.keys, *recipe.variables, *(term.label for term in recipe.terms)]
    for name, times in Counter(names).items():
        if times > 1:
            remedy = "Use it in one role only."
            if name in (FOLD, PATTERN):
                remedy = "Rename that column."
            elif name in recipe.by:
                renamed = Remedy("--by", renamed_key(recipe.tree_of(name), [*names, *columns]))
                remedy += f" Or give the key a name of its own, as in {renamed}"
            raise UsageError(f"{quote(name)} would name two columns of the table.\n{remedy}")
    for name in recipe.variables:
        if recipe.level_of(name):
            raise UsageError(
                f"Column {quote(name)} is named like a level.\n"
                f"Rename it, or pass {Remedy('--drop', name)}"
            )


def _check_term(term: Term, recipe: Recipe) -> None:
    used = recipe.classes_in(term)
    transformed = any(f.column in used and f.text != f.column for f in term.factors)
    if transformed or len({*used}) < len(used) or _hides_a_class(term, recipe):
        raise UsageError(
            f"The term {quote(term.label)}: a class variable can only multiply, once.\n"
            "Put the rest in parentheses, as in g*(x/10)."
        )
    if len(term.factors) == 1 and used:
        raise UsageError(f"--term {quote(term.label)} is a class variable.\nGive it to --class.")


def _hides_a_class(term: Term, recipe: Recipe) -> bool:
    """Whether, as in g*x/10, a class would be multiplied as if it were a number."""
    trees = (recipe.computed[f.column].tree for f in term.factors if f.column in recipe.computed)
    products = (node for tree in trees for node in tree.walk() if node.op == "*")
    return any(a.op == "column" and a.value in recipe.classes for n in products for a in n.args)
