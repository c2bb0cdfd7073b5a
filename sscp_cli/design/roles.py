"""From the names that were typed, and an input's columns, to a recipe and a request."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, takewhile

from sscp_cli.core.errors import DataError, UsageError, listing, note, quote
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.source import Request, check_named, suffix_note
from sscp_cli.language.centres import uncentred
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.language.scope import Scope
from sscp_cli.language.terms import Term
from sscp_cli.language.written import WrittenTerm
from sscp_cli.table.recipe import FEATURE, FOLD, PATTERN, Recipe
from sscp_cli.table.term_finder import TermFinder

# The kinds of column that become classes when they are predictors.
LEVELS = (Kind.TEXT, Kind.CATEGORY)
# `species=Adelie` is a level, while `educ==12` and `species='Adelie'` are tests.
LEVEL = re.compile(r"""([^=]+)=(?!=|'.*'|".*").*""", re.DOTALL)


@dataclass(frozen=True)
class Selection:
    """The roles of columns as the user typed them, before they are matched to an input.

    An analysis of raw data says what it needs: `responses`, and `predictors` if it names them. A
    predictor may be a text column, which becomes a class variable, one of its levels, or a term.
    `controls` are predictors that come on top of the default, and `aside` are the clusters.
    """

    vars: Names = None
    drop: Names = None
    weight: str | None = None
    freq: str | None = None
    by: Names = None
    classes: Names = None
    terms: Names = None
    folds: int = 0
    seed: int = 0
    missing: str = "listwise"
    sandwich: bool = False
    responses: tuple[WrittenTerm, ...] = ()
    predictors: tuple[WrittenTerm, ...] | None = None
    controls: tuple[WrittenTerm, ...] = ()
    aside: Names = None
    where: str | None = None
    absorb: Names = None
    # The effects that formulas absorb, on top of those in `absorb`.
    absorbed: tuple[WrittenTerm, ...] = ()
    # Whether a --class or --term that this model does not use is there for another model.
    one_of_several: bool = False

    @property
    def model_terms(self) -> tuple[WrittenTerm, ...]:
        return (*self.responses, *(self.predictors or ()), *self.controls)


class ColumnFinder(Finder):
    """The columns of an input. Also finds the svmlight features that no row has shown yet."""

    def __init__(self, columns: Mapping[str, Kind], where: str, open_ended: bool) -> None:
        super().__init__(columns, "column", where)
        self.kinds, self.open_ended = columns, open_ended
        self.vectors = {n: _elements(n, columns) for n in columns if columns[n] is Kind.VECTOR}

    @cached_property
    def listed(self) -> list[str]:
        """A wildcard or a range chooses among elements only if it fits no stored column."""
        return [name for name, kind in self.kinds.items() if kind is not Kind.ELEMENT]

    def _expanded(self, item: str, but: Collection[str | None]) -> list[str]:
        found = super()._expanded(item, but)
        if self.vectors and found == [item] and self.get(item) is None:
            return Finder(self.known).split(item, but)
        return found

    def get(self, name: str) -> str | None:
        feature = name.strip().lower()
        return feature if self.open_ended and FEATURE.fullmatch(feature) else super().get(name)


def _elements(vector: str, columns: Mapping[str, Kind]) -> list[str]:
    names = (f"{vector}_{place}" for place in count())
    return [*takewhile(lambda name: columns.get(name) is Kind.ELEMENT, names)]


def scope_of(columns: Mapping[str, Kind], where: str, open_ended: bool) -> Scope:
    texts = {name for name, kind in columns.items() if kind is Kind.TEXT}
    return Scope(ColumnFinder(columns, where, open_ended), texts)


class Roles:
    """The columns and terms that a selection names, gathered by role."""

    def __init__(self, selection: Selection, columns: Mapping[str, Kind], scope: Scope) -> None:
        self.columns, self.scope, finder = columns, scope, scope.columns
        self.named: list[str] = []
        self.terms: list[Term] = []
        predictors = [*(selection.predictors or ()), *selection.controls]
        texts = dict.fromkeys(as_list(selection.terms))
        added = [WrittenTerm.of(text, "--term", finder) for text in texts]
        self.by = self._labels(selection.by, "--by")
        scope.classes += self._labels(selection.classes, "--class")
        absorbed = (*WrittenTerm.each(selection.absorb, "--absorb", finder), *selection.absorbed)
        with scope.knowing(added):
            effects = [*map(scope.crossing, absorbed)]
        self.absorb = tuple({frozenset(effect): effect for effect in effects}.values())
        typed = finder.split_variables(selection.vars)
        variables = uncentred((WrittenTerm.of(text, "--vars", finder) for text in typed), {})
        scope.note_numbers([*added, *predictors])
        scope.note_names([*added, *variables, *selection.model_terms])
        # These are variables, whatever else is done with them.
        summed = (
            *variables,
            *selection.model_terms,
            *(added if selection.predictors is None else ()),
        )
        scope.numeric |= {written.name for written in summed if written.name}
        self.terms += map(scope.term, added)
        for written in variables:
            self._add_variable(written)
        for written in predictors:
            self._add_predictor(written)
        for written in selection.responses:
            self._add_response(written)
        # A named term that is used only inside factor() has become that class.
        self.terms = [term for term in self.terms if not self._is_named_class(term)]

    def _is_named_class(self, term: Term) -> bool:
        return term.label in self.scope.named and term.label in self.scope.classes

    def _labels(self, given: Names, flag: str) -> list[str]:
        typed = (WrittenTerm.of(text, flag) for text in self.scope.columns.split(given))
        return list(dict.fromkeys(map(self.scope.label, typed)))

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
        if Finder([*(term.label for term in self.terms), *scope.classes]).get(written.text):
            return
        term = scope.term(written)
        scope.classes += [f.column for f in term.factors if self.columns.get(f.column) in LEVELS]
        (first, *rest) = term.factors
        is_bare = not rest and first.text == first.column
        if is_bare and first.column in scope.classes:
            return
        if written.name or all(term.meaning != other.meaning for other in self.terms):
            self.terms.append(term)


def resolve(
    selection: Selection,
    columns: Mapping[str, Kind],
    where: str,
    open_ended: bool,
    several: bool,
    repeats: Mapping[str, Sequence[str]],
) -> Recipe:
    """With `several` inputs, --drop may name a column that only later ones have.

    `repeats` are the later columns of each name that stood more than once. --drop takes them too.
    """
    scope = scope_of(columns, where, open_ended)
    finder, roles = scope.columns, Roles(selection, columns, scope)
    named, classes = roles.named, scope.classes
    weight = selection.weight and scope.weight(selection.weight)
    freq = selection.freq and finder.one(selection.freq)
    dropped = [
        (finder.get(name) or name) if several else finder.one(name)
        for name in finder.split(selection.drop)
    ]
    dropped += [later for name in dropped for later in repeats.get(name, ())]
    clusters = _cluster_columns(selection.aside, scope)
    automatic = not selection.vars and selection.predictors is None
    if automatic:
        dropped += [name for name in clusters if name not in scope.computed]
        other = {*roles.by, *classes, *dropped, weight, freq}.union(*roles.absorb)
        named = _by_default(columns, named, other, where)
    elif selection.predictors is not None:
        order = {name: i for i, name in enumerate(columns)}
        named.sort(key=lambda name: order.get(name, len(order)))
    responses = {finder.get(written.text) for written in selection.responses}
    if selection.missing != "pairwise":
        classes += [n for n in named if columns.get(n) is Kind.CATEGORY and n not in responses]
    left_out = {*classes, *dropped}.union(*map(finder.elements, dropped))
    recipe = Recipe(
        variables=tuple(name for name in dict.fromkeys(named) if name not in left_out),
        classes=tuple(dict.fromkeys(classes)),
        terms=tuple(roles.terms),
        by=tuple(roles.by),
        weight=weight or None,
        freq=freq or None,
        folds=selection.folds,
        seed=selection.seed if selection.folds else 0,
        pairwise=selection.missing == "pairwise",
        automatic=automatic,
        features=automatic and open_ended,
        dropped=tuple(dropped) if automatic else (),
        derived=tuple(scope.computed.items()),
        where=None if selection.where is None else scope.condition(selection.where),
        patterns=selection.missing == "patterns",
        absorb=roles.absorb,
        required=clusters,
        sandwich=bool(selection.sandwich),
    )
    check_recipe(recipe, columns, where, open_ended)
    if repeats:
        typed = replace(recipe, variables=tuple(n for n in recipe.variables if n in roles.named))
        check_named(request_for(typed).columns, repeats, where)
    if automatic and (said := suffix_note(recipe.variables, repeats, where)):
        note(said)
    return _own_part(recipe, selection) if selection.one_of_several else recipe.pruned()


def note_vectors(unused: Sequence[str], where: str) -> None:
    if unused:
        note(
            f"{where}: vectors are left out unless named: {listing(unused, 40)}. "
            "To use one, name it in --vars, -x, -y or a formula."
        )


def _cluster_columns(cluster: Names, scope: Scope) -> tuple[str, ...]:
    """The columns, computed or not, that are named alone or crossed. A row needs them all."""
    names: list[str] = []
    for written in WrittenTerm.each(cluster, "--cluster", scope.columns):
        with suppress(UsageError):  # --data may have it, or else the second pass refuses it
            names += scope.crossing(written)
    return tuple(dict.fromkeys(names))


def _own_part(recipe: Recipe, selection: Selection) -> Recipe:
    labels = [*recipe.variables, *recipe.classes, *(term.label for term in recipe.terms)]
    finder = TermFinder(labels, recipe)
    terms = selection.model_terms
    return recipe.only({finder.label_of(term) or recipe.owner_of(term.text) for term in terms})


def _by_default(
    columns: Mapping[str, Kind], named: list[str], other: set[str | None], where: str
) -> list[str]:
    """The named columns, and every numeric one that has no other role."""
    free = {name: kind for name, kind in columns.items() if name not in other or name in named}
    unnamed = {name: kind for name, kind in free.items() if name not in named}
    if text := [name for name, kind in unnamed.items() if kind is Kind.TEXT]:
        note(f"{where}: not numeric, so left out: {listing(text, 40)}.")
    if durations := [name for name, kind in unnamed.items() if kind is Kind.DURATION]:
        note(f"{where}: durations are left out unless named: {listing(durations, 40)}.")
    vectors = (name for name, kind in unnamed.items() if kind is Kind.VECTOR)
    note_vectors([name for name in vectors if f"{name}_0" not in named], where)
    left_out = (Kind.TEXT, Kind.DURATION, Kind.INDEX, Kind.VECTOR, Kind.ELEMENT)
    return [name for name in free if unnamed.get(name) not in left_out]


def check_recipe(recipe: Recipe, columns: Mapping[str, Kind], where: str, open_ended: bool) -> None:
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
    _check_options(recipe, open_ended or Kind.FEATURE in columns.values())
    for term in recipe.terms:
        _check_term(term, recipe)
    names = [*recipe.keys, *recipe.variables, *(term.label for term in recipe.terms)]
    for name, times in Counter(names).items():
        if times > 1:
            remedy = "Use it in one role only."
            if name in (FOLD, PATTERN):
                remedy = "Rename that column."
            elif name in recipe.by:
                remedy += f" Or give the key a name of its own, as in 'key := {name}'."
            raise UsageError(f"{quote(name)} would name two columns of the table.\n{remedy}")
    for name in recipe.variables:
        if recipe.level_of(name):
            raise UsageError(f"Column {quote(name)} is named like a level.\nRename or --drop it.")


def _check_options(recipe: Recipe, sparse: bool) -> None:
    if recipe.folds < 0 or recipe.folds == 1:
        raise UsageError("--folds needs at least 2.")
    if recipe.pairwise and (recipe.classes or sparse):
        raise UsageError("--missing pairwise takes dense numeric columns only, and no --class.")
    if recipe.patterns and sparse:
        raise UsageError(
            "--missing patterns takes dense columns only.\nLeave it out for sparse data."
        )
    if recipe.absorb and (recipe.folds or recipe.keeps_incomplete_rows):
        other = "--folds and --cv" if recipe.folds else f"--missing {recipe.missing}"
        raise UsageError(
            f"--absorb cannot go with {other}, since the answer would not be exact.\n"
            "Leave one out. An effect with few levels can be a --class instead."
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


def request_for(recipe: Recipe) -> Request:
    """The columns and rows that a pass must read for this recipe."""
    where = recipe.where.numeric_tree if recipe.where else None
    return Request(
        recipe.numeric_columns,
        recipe.label_columns,
        scale=_chunk_scale(recipe),
        where=where,
        vectors=recipe.vectors,
    )


def _chunk_scale(recipe: Recipe) -> int:
    """Larger chunks where each leaves many groups, levels or columns to merge."""
    if len(recipe.variables) > 200:
        return 4
    return 2 if recipe.by or recipe.classes or recipe.patterns else 1


def joint_request(recipes: Sequence[Recipe]) -> Request:
    """The columns of all of these recipes, under the filter of the first."""
    requests = [*map(request_for, recipes)]
    return replace(
        requests[0],
        numbers=tuple(dict.fromkeys(name for own in requests for name in own.numbers)),
        labels=tuple(dict.fromkeys(name for own in requests for name in own.labels)),
        vectors=tuple(dict.fromkeys(vector for own in requests for vector in own.vectors)),
        scale=max(own.scale for own in requests),
    )


def without(recipe: Recipe, names: frozenset[str]) -> Recipe:
    return replace(recipe, variables=tuple(n for n in recipe.variables if n not in names))
