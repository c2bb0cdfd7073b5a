"""A model's specification: its terms by role, from -y and -x or from a formula."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from sscp_cli.api.options import listed, pick
from sscp_cli.core.errors import UsageError
from sscp_cli.formats.frame import Kind
from sscp_cli.language.centres import uncentred
from sscp_cli.language.formula import Formula, parse_formula
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.language.parser import any_column
from sscp_cli.language.tokens import SourceText, Token
from sscp_cli.language.tree import Node
from sscp_cli.language.written import WrittenTerm
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import finder_of

if TYPE_CHECKING:
    from sscp_cli.design.roles import Selection
    from sscp_cli.formats.dataset import Dataset

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Specification(Generic[T]):
    """The terms of one model, by role: first as they were written, then as a table's labels.

    `predictors` is None for all the variables that have no other role, and `controls` come on top
    of them. A correlation's `partners` are the variables that the others are set against.

    Terms with center() cannot be summed. The products that they are made of stand in their place,
    and `centred` is the model as it was asked for.
    """

    responses: tuple[T, ...] = ()
    predictors: tuple[T, ...] | None = None
    controls: tuple[T, ...] = ()
    endogenous: tuple[T, ...] = ()
    instruments: tuple[T, ...] = ()
    partners: tuple[T, ...] = ()
    absorbed: tuple[WrittenTerm, ...] = ()
    intercept: bool = True
    formula: str | None = None
    centred: Specification[WrittenTerm] | None = None

    @property
    def extras(self) -> tuple[T, ...]:
        """The terms that are summed on top of the responses and predictors."""
        return (*self.controls, *self.endogenous, *self.instruments, *self.partners)

    @property
    def terms(self) -> tuple[T, ...]:
        """Every term that is asked for by name."""
        return (*self.responses, *(self.predictors or ()), *self.extras)

    @property
    def regressors(self) -> tuple[T, ...] | None:
        """The terms that may have a coefficient; None if any variable may."""
        if self.predictors is None:
            return None
        return (*self.predictors, *self.controls, *self.endogenous)

    def mapped(self, convert: Callable[[T], U]) -> Specification[U]:
        return Specification(
            responses=tuple(map(convert, self.responses)),
            predictors=None if self.predictors is None else tuple(map(convert, self.predictors)),
            controls=tuple(map(convert, self.controls)),
            endogenous=tuple(map(convert, self.endogenous)),
            instruments=tuple(map(convert, self.instruments)),
            partners=tuple(map(convert, self.partners)),
            absorbed=self.absorbed,
            intercept=self.intercept,
            formula=self.formula,
        )


@dataclass(frozen=True)
class ModelArguments:
    """The arguments that name one model's terms. What they mean depends on the columns.

    `aside` are columns with another use, such as clusters, and so no default predictors.
    The keys of a table that are used by `other_keys` make no default groups.
    """

    y: Names = None
    x: Names = None
    formula: str | None = None
    controls: Names = None
    endogenous: Names = None
    instruments: Names = None
    partners: Names = None
    aside: Names = None
    other_keys: Names = None
    intercept: bool = True

    def __post_init__(self) -> None:
        if self.x is not None and not as_list(self.x):
            raise UsageError("The list of variables is empty.\nName some, or pass None for all.")

    @staticmethod
    def each(formula: Names = None, **others: Any) -> list[ModelArguments]:
        """A model for each formula, or the one that -y and -x name."""
        formulas: list[str | None] = list(dict.fromkeys(as_list(formula)))
        lists = listed(others)
        if formulas and (lists.get("y") or lists.get("x")):
            raise UsageError("--formula says what -y and -x do.\nGive the one or the others.")
        return [ModelArguments(formula=text, **lists) for text in formulas or [None]]

    @staticmethod
    def one(formula: Names = None, **others: Any) -> ModelArguments:
        first, *more = ModelArguments.each(formula, **others)
        if more:
            raise UsageError("Only reg fits several formulas at once.\nGive one.")
        return first

    def among(self, dataset: Dataset, options: Mapping[str, Any]) -> Specification[WrittenTerm]:
        """With formulas, wildcards and ranges written out in the columns of raw data."""
        from sscp_cli.design.roles import note_vectors, scope_of

        scope = scope_of(dataset.columns, dataset.first.name, dataset.first.open_ended)
        columns = scope.columns
        listed_terms = self._listed(columns, columns)
        if self.formula is None:
            return _summable(listed_terms)
        roles = [options.get(role) for role in ("weight", "freq", "by", "drop", "absorb")]
        roles += [self.aside, self.instruments]
        taken = {columns.get(name) for role in roles for name in columns.split(role)}
        usable = (Kind.NUMBER, Kind.TEXT, Kind.DURATION, Kind.CATEGORY, Kind.FEATURE)
        free = [n for n, kind in dataset.columns.items() if kind in usable and n not in taken]
        lookup = scope.lookup(SourceText(self.formula, "--formula"), _defined(options, columns))
        formula = parse_formula(self.formula, lookup, columns, free)
        model = _with_formula(listed_terms, formula)
        if formula.has_dot:
            used = {term.text for term in model.terms}
            unused = [
                n for n, own in columns.vectors.items() if n not in taken and not used & {*own}
            ]
            note_vectors(unused, dataset.first.name)
        return model

    def within(self, table: Table) -> Specification[WrittenTerm]:
        """The same in the variables of a table."""
        recipe, finder = table.recipe, finder_of(table)
        listed_terms = self._listed(finder, finder.columns)
        if self.formula is None:
            return _summable(listed_terms)
        terms = {term.label for term in recipe.terms}
        free = [n for n in finder.listed if n not in terms and n not in recipe.computed]

        def lookup(token: Token) -> Node:
            return any_column(token._replace(text=finder.columns.get(token.text) or token.text))

        formula = parse_formula(self.formula, lookup, finder.columns, free)
        return _with_formula(listed_terms, formula)

    def _listed(self, known: Finder, columns: Finder) -> Specification[WrittenTerm]:
        """Wildcards choose among the `known` names; in -x they pass over the responses."""

        def written(
            given: Names, flag: str, but: Sequence[str | None] = ()
        ) -> tuple[WrittenTerm, ...]:
            return tuple(
                WrittenTerm.of(text, flag, columns) for text in known.split_variables(given, but)
            )

        responses = written(self.y, "-y")
        taken = [known.get(term.text) for term in responses]
        return Specification(
            responses=responses,
            predictors=written(self.x, "-x", taken) if self.x else None,
            controls=written(self.controls, "-x"),
            endogenous=written(self.endogenous, "-x"),
            instruments=written(self.instruments, "-x"),
            partners=written(self.partners, "-x"),
            intercept=self.intercept,
            formula=self.formula,
        )


def _defined(options: Mapping[str, Any], columns: Finder) -> set[str]:
    """The names that --by, --class and --term give with `:=`."""
    texts = [*columns.split(options.get("by")), *columns.split(options.get("classes"))]
    texts += as_list(options.get("terms"))
    return {WrittenTerm.of(text, "", columns).name for text in texts} - {""}


def _with_formula(
    listed_terms: Specification[WrittenTerm], formula: Formula
) -> Specification[WrittenTerm]:
    model = replace(
        listed_terms,
        responses=formula.responses,
        predictors=formula.predictors,
        intercept=listed_terms.intercept and formula.intercept,
        absorbed=formula.absorbed,
        endogenous=formula.endogenous or listed_terms.endogenous,
        instruments=formula.instruments or listed_terms.instruments,
    )
    return _summable(model)


def _summable(model: Specification[WrittenTerm]) -> Specification[WrittenTerm]:
    """With the parts of any centred terms in their place."""
    parts = partial(uncentred, named={})
    summed = replace(
        model,
        predictors=None if model.predictors is None else parts(model.predictors),
        controls=parts(model.controls),
        endogenous=parts(model.endogenous),
        instruments=parts(model.instruments),
        partners=parts(model.partners),
        responses=parts(model.responses),
    )
    return model if summed == model else replace(summed, centred=model)


def selection_of(
    models: Sequence[Specification[WrittenTerm]], options: Mapping[str, Any]
) -> Selection:
    """What must be summed for all of these models."""
    from sscp_cli.design.roles import Selection

    named = [model.predictors for model in models if model.predictors is not None]
    return replace(
        pick(Selection, options),
        responses=tuple(term for model in models for term in model.responses),
        predictors=tuple(term for terms in named for term in terms) if named else None,
        controls=tuple(term for model in models for term in model.extras),
        absorbed=tuple(term for model in models for term in model.absorbed),
    )


def build_selection(dataset: Dataset, options: Mapping[str, Any]) -> Selection:
    """The selection of a build, with whatever its formulas need."""
    formulas = as_list(options.get("formula"))
    models = [ModelArguments(formula=text).among(dataset, options) for text in formulas]
    return selection_of(models, options)
