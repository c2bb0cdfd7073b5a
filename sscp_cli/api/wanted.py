"""The variables that an analysis or a build asks for, from -y and -x or from formulas."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from sscp_cli.core.errors import UsageError
from sscp_cli.formats.frame import Kind
from sscp_cli.language.formula import Formula, parse_formula
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.language.parser import any_column
from sscp_cli.language.tokens import SourceText
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder

if TYPE_CHECKING:
    from sscp_cli.design.roles import Selection
    from sscp_cli.formats.dataset import Dataset

# A list of predictors that names none, where an empty list would mean all.
NO_PREDICTORS = ("",)
# The roles whose terms are summed on top of the predictors.
_EXTRA_ROLES = ("controls", "endogenous", "instruments", "partners")


@dataclass(frozen=True)
class Wanted:
    """The terms of one model, by role. `predictors` is None for all that have no other role.

    `controls` come on top of the predictors, and `aside` is kept out of the default ones.
    """

    responses: Names = None
    predictors: Names = None
    controls: Names = None
    aside: Names = None
    formula: str | None = None
    intercept: bool = True
    absorbed: Names = None
    endogenous: Names = None
    instruments: Names = None
    # For a correlation, the variables that the others are set against.
    partners: Names = None

    def __post_init__(self) -> None:
        if self.predictors is not None and not as_list(self.predictors):
            raise UsageError("The list of variables is empty.\nName some, or pass None for all.")

    @staticmethod
    def each(y: Names, x: Names, formula: Names, **more: Any) -> list[Wanted]:
        """A model for each formula, or the one that -y and -x name."""
        lists = {k: _once(value) for k, value in {"responses": y, "predictors": x, **more}.items()}
        formulas: list[str | None] = list(dict.fromkeys(as_list(formula)))
        if formulas and (lists["responses"] or lists["predictors"]):
            raise UsageError("--formula says what -y and -x do.\nGive the one or the others.")
        return [Wanted(formula=text, **lists) for text in formulas or [None]]

    @staticmethod
    def of(y: Names, x: Names, formula: Names, **more: Any) -> Wanted:
        first, *others = Wanted.each(y, x, formula, **more)
        if others:
            raise UsageError("Only reg fits several formulas at once.\nGive one.")
        return first

    def among(self, dataset: Dataset, options: Mapping[str, Any]) -> Wanted:
        """With formulas, wildcards and ranges written out in the columns of raw data."""
        from sscp_cli.design.roles import scope_of

        scope = scope_of(dataset.columns, dataset.first.name, dataset.first.open_ended)
        if self.formula is None:
            return self._expanded(scope.columns)
        for option, flag in (("by", "--by"), ("classes", "--class"), ("terms", "--term")):
            texts = options.get(option)
            for text in as_list(texts) if option == "terms" else scope.columns.split(texts):
                if ":=" in text:
                    scope.term(text, flag)
        roles = (
            *(options.get(role) for role in ("weight", "freq", "by", "drop", "absorb")),
            self.aside,
            self.instruments,
        )
        taken = {scope.columns.get(name) for role in roles for name in scope.columns.split(role)}
        usable = (Kind.NUMBER, Kind.TEXT, Kind.CATEGORY, Kind.FEATURE)
        free = [n for n, kind in dataset.columns.items() if kind in usable and n not in taken]
        lookup = scope.lookup(SourceText(self.formula, "--formula"), keep_names=True)
        return self._with(parse_formula(self.formula, lookup, free))

    def within(self, table: Table) -> Wanted:
        """The same in the variables of a table."""
        recipe, finder = table.recipe, finder_of(table)
        if self.formula is None:
            return self._expanded(finder)
        terms = {term.label for term in recipe.terms}
        free = [n for n in finder.listed if n not in terms and n not in recipe.computed]
        columns = finder.scope().columns

        def lookup(token: Any) -> Any:
            return any_column(token._replace(text=columns.get(token.text) or token.text))

        return self._with(parse_formula(self.formula, lookup, free))

    def _with(self, formula: Formula) -> Wanted:
        return replace(
            self,
            responses=formula.responses,
            predictors=formula.predictors or NO_PREDICTORS,
            intercept=self.intercept and formula.intercept,
            absorbed=formula.absorbed,
            endogenous=formula.endogenous or self.endogenous,
            instruments=formula.instruments or self.instruments,
        )

    def _expanded(self, finder: Finder) -> Wanted:
        """A wildcard among the predictors passes over the responses."""
        responses = finder.split(self.responses)
        taken = {*map(finder.get, responses)}
        predictors = self.predictors and (finder.split(self.predictors, taken) or NO_PREDICTORS)
        return replace(
            self,
            responses=responses,
            predictors=predictors,
            controls=finder.split(self.controls),
            endogenous=finder.split(self.endogenous),
            instruments=finder.split(self.instruments),
            partners=finder.split(self.partners),
        )

    @property
    def named(self) -> list[str]:
        """Every term that is asked for by name."""
        lists = [getattr(self, role) for role in ("responses", "predictors", *_EXTRA_ROLES)]
        return [name for names in lists for name in as_list(names) if name]


def _once(names: Any) -> Any:
    """A collection as a list, since an iterator can be read only once."""
    return names if names is None or isinstance(names, str | bool) else as_list(names)


def finder_of(table: Table) -> TermFinder:
    return TermFinder(
        [*table.names, *(term.label for term in table.recipe.class_terms)], table.recipe
    )


def selection_of(models: Sequence[Wanted], options: Mapping[str, Any]) -> Selection:
    """What must be summed for all of these models."""
    from sscp_cli.api.options import pick
    from sscp_cli.design.roles import Selection

    def gathered(*roles: str) -> list[str]:
        return [
            name for role in roles for model in models for name in as_list(getattr(model, role))
        ]

    lists = {role: gathered(role) for role in ("responses", "predictors", "aside")}
    lists["controls"] = gathered(*_EXTRA_ROLES)
    lists["absorb"] = [*as_list(options.get("absorb")), *gathered("absorbed")]
    by_formula = any(model.formula for model in models)
    return pick(Selection, {**options, **lists, "by_formula": by_formula})


def build_selection(dataset: Dataset, options: Mapping[str, Any]) -> Selection:
    """The selection of a build, with whatever its formulas need."""
    models = [Wanted(formula=f).among(dataset, options) for f in as_list(options.get("formula"))]
    return selection_of(models, options)
