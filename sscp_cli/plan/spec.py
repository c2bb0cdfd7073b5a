"""The specification of a model: its terms by role, parsed once from options or a formula."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, TypeAlias

from sscp_cli.core.errors import UsageError, listing, quote, warn
from sscp_cli.core.remedy import Remedy
from sscp_cli.formats.frame import Kind
from sscp_cli.language.centres import uncentred
from sscp_cli.language.formula import Formula, RandomTerm, parse_formula
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.language.parser import any_column
from sscp_cli.language.tokens import SourceText, Token
from sscp_cli.language.tree import Node
from sscp_cli.language.written import WrittenTerm
from sscp_cli.plan.options import SumOptions, TableOptions
from sscp_cli.table.option_kinds import flag_of
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import finder_of

if TYPE_CHECKING:
    from sscp_cli.formats.dataset import Dataset

Terms: TypeAlias = tuple[WrittenTerm, ...]
# The kinds of column that the dot of a formula stands for.
_IN_DOT = (Kind.NUMBER, Kind.TEXT, Kind.DURATION, Kind.CATEGORY, Kind.FEATURE)


@dataclass(frozen=True)
class ModelSpec:
    """What one model, or one table, is to be made of. A field has the name of its option.

    `x` is None for all the variables that have no other role. Terms with center() cannot be summed:
    the products that they are made of stand in their place, and `centred` is the model as written.

    >>> import sscp_cli
    >>> table = sscp_cli.build({"y": [1, 2, 4], "a": [0, 1, 3], "b": [1, 0, 2]})
    >>> spec = parse_for_table(SumOptions(), "y ~ a*b", table)
    >>> [term.text for term in spec.model_terms]
    ['y', 'a', 'b', 'a*b']
    """

    y: Terms = ()
    x: Terms | None = None
    # The terms that come on top of `x`, by their option, such as "partial" or "endog".
    extras: Mapping[str, Terms] = field(default_factory=dict)
    # The columns that put rows together without being variables, by their option, as "cluster".
    keys: Mapping[str, Terms] = field(default_factory=dict)
    vars: Terms = ()
    by: Terms = ()
    rolling: Terms = ()
    classes: Terms = ()
    terms: Terms = ()
    absorb: Terms = ()
    where: str | None = None
    formula: str | None = None
    # The effects that the formula absorbs, on top of those in `absorb`, and whether it keeps the
    # intercept.
    formula_effects: Terms = ()
    intercept: bool = True
    # The formula's random effects. Their slopes are among the `extras`, and their groupings are
    # among the `formula_effects`, or else are `grouping_keys`, which subdivide each BY group.
    random: tuple[RandomTerm, ...] = ()
    grouping_keys: Terms = ()
    centred: ModelSpec | None = None
    # The value of --robust, if the sums must serve it since no --data are given.
    robust: str = ""
    cv: bool = False

    @property
    def extra_terms(self) -> Terms:
        return tuple(chain(*self.extras.values()))

    @property
    def key_terms(self) -> Terms:
        return tuple(chain(*self.keys.values()))

    @property
    def model_terms(self) -> Terms:
        """Every term that the model asks for by name."""
        return (*self.y, *(self.x or ()), *self.extra_terms)

    @property
    def effects(self) -> Terms:
        """Every effect that is to be absorbed."""
        return (*self.absorb, *self.formula_effects)

    @property
    def keeps_effects(self) -> bool:
        """Whether a table's absorbed effects stay as they are. A formula names its own."""
        return not self.effects and self.formula is None

    def map_model(self, change: Callable[[Terms], Terms]) -> ModelSpec:
        """A copy in which the responses, the predictors and each of the extras are changed."""
        x = None if self.x is None else change(self.x)
        extras = {option: change(terms) for option, terms in self.extras.items()}
        return replace(self, y=change(self.y), x=x, extras=extras)


def parse_for_data(options: SumOptions, formula: str | None, dataset: Dataset) -> ModelSpec:
    """The specification, with its formula, wildcards and ranges written out in these columns."""
    return _with_random_effects(_parse_model(options, formula, dataset), options, dataset)


def _parse_model(options: SumOptions, formula: str | None, dataset: Dataset) -> ModelSpec:
    """That specification, before the sums for any random effects are chosen."""
    from sscp_cli.design.columns import note_text, note_vectors, scope_of

    scope = scope_of(dataset, options.classes)
    columns = scope.columns
    spec = _parse_options(options, columns, columns)
    if formula is None:
        return _summable(spec)
    others = (*spec.by, *spec.absorb, *spec.key_terms, *spec.extras.get("instruments", ()))
    taken = {columns.get(term.text) for term in others}
    for role in (options.weight, options.freq, options.drop):
        taken.update(map(columns.get, columns.split(role)))
    free = [n for n, kind in dataset.columns.items() if kind in _IN_DOT and n not in taken]
    codes = [name for name in free if name in dataset.schema.identifiers]
    defined = {term.name for term in (*spec.by, *spec.classes, *spec.terms)} - {""}
    lookup = scope.lookup(SourceText(formula, "--formula"), defined)
    parsed = parse_formula(formula, lookup, columns, [n for n in free if n not in codes])
    spec = _with_formula(spec, formula, parsed)
    if parsed.has_dot:
        used = {term.text for term in spec.model_terms}
        note_text([name for name in codes if name not in used], dataset.first.name)
        unused = (name for name, elements in columns.vectors.items() if used.isdisjoint(elements))
        note_vectors([name for name in unused if name not in taken], dataset.first.name)
    return spec


def parse_for_table(options: SumOptions, formula: str | None, table: Table) -> ModelSpec:
    """The specification, with its formula, wildcards and ranges written out in these variables."""
    recipe, finder = table.recipe, finder_of(table)
    spec = _parse_options(options, finder, finder.columns)
    if formula is None:
        return _summable(spec)
    labels = {term.label for term in recipe.terms}
    free = [n for n in finder.listed if n not in labels and n not in recipe.computed]

    def lookup(token: Token) -> Node:
        return any_column(token._replace(text=finder.columns.get(token.text) or token.text))

    spec = _with_formula(spec, formula, parse_formula(formula, lookup, finder.columns, free))
    return _with_random_effects(spec, options, table)


def _with_random_effects(
    spec: ModelSpec, options: SumOptions, source: Dataset | Table
) -> ModelSpec:
    """The specification, with the sums that its random effects need of this source."""
    is_mixed_model = options.RANDOM_EFFECTS and not isinstance(options, TableOptions)
    if is_mixed_model:
        spec = _as_mixed_model(spec)
    elif not spec.random:
        return spec
    if not options.RANDOM_EFFECTS:
        from sscp_cli.language.random_effects import refuse_in_formula

        refuse_in_formula(spec.random[0].grouping.source)
    from sscp_cli.plan.random_sums import sums_for

    variables = {term.text for term in (*spec.vars, *spec.model_terms)}
    sums = sums_for(spec.random, variables, options.weight, source)

    def with_sums(model: ModelSpec) -> ModelSpec:
        return replace(
            model,
            random=sums.terms,
            grouping_keys=sums.keys,
            formula_effects=(*model.formula_effects, *sums.effects),
            extras={**model.extras, "weight": sums.log_weights},
        )

    return replace(with_sums(spec), centred=spec.centred and with_sums(spec.centred))


def _as_mixed_model(spec: ModelSpec) -> ModelSpec:
    """The specification without any --class that only says that a grouping has levels."""
    if spec.formula_effects:
        raise UsageError(
            f"In {quote(spec.formula or '')}, the bar absorbs fixed effects, which mixed does not "
            "take.\nPut random effects in parentheses, as in (1 | g), and write fixed ones as "
            "factor(g)."
        )
    groupings = {column.text for term in spec.random for column in term.columns}
    groupings -= {name for term in spec.model_terms for name in term.tree.names()}
    return replace(spec, classes=tuple(term for term in spec.classes if term.text not in groupings))


def parse_for_build(options: TableOptions, dataset: Dataset) -> ModelSpec:
    """The specification of a table to keep: its `vars`, and whatever its formulas need."""
    from sscp_cli.design.columns import scope_of

    columns = scope_of(dataset, options.classes).columns
    models = [_parse_model(options, formula, dataset) for formula in as_list(options.formula)]
    _warn_of_sas_ranges(options.vars, "--vars", columns)
    typed = columns.split_variables(options.vars)
    spec = replace(
        _parse_options(options, columns, columns),
        vars=uncentred((WrittenTerm.of(text, "--vars", columns) for text in typed), {}),
        y=tuple(term for model in models for term in model.y),
        x=tuple(term for model in models for term in model.x or ()) if models else None,
        extras={"formula": tuple(term for model in models for term in model.extra_terms)},
        formula_effects=tuple(term for model in models for term in model.formula_effects),
        random=tuple(term for model in models for term in model.random),
    )
    return _with_random_effects(spec, options, dataset)


def _parse_options(options: SumOptions, variables: Finder, columns: Finder) -> ModelSpec:
    """The specification without any formula. Wildcards in a model choose among the `variables`."""

    def model_terms(given: Names, flag: str, but: Sequence[str | None] = ()) -> Terms:
        _warn_of_sas_ranges(given, flag, variables)
        texts = variables.split_variables(given, but)
        terms = tuple(WrittenTerm.of(text, flag, columns) for text in texts)
        for term in (term for term in terms if "|" in term.text and not variables.get(term.text)):
            from sscp_cli.language.random_effects import refuse_in_list

            refuse_in_list(term.source)
        return terms

    def labels(given: Names, flag: str, bare_names: Finder | None = None) -> Terms:
        _warn_of_sas_ranges(given, flag, columns)
        return tuple(WrittenTerm.of(text, flag, bare_names) for text in columns.split(given))

    y, x = options.model_terms()
    responses = model_terms(y, "-y")
    taken = [variables.get(term.text) for term in responses]
    added = dict.fromkeys(as_list(options.terms))
    return ModelSpec(
        y=responses,
        x=model_terms(x, options.VARIABLES_FLAG, but=taken) if x else None,
        extras={
            name: model_terms(getattr(options, name), flag_of(name.removesuffix("_vars")))
            for name in options.TERM_OPTIONS
        },
        keys={
            name: labels(getattr(options, name), flag_of(name), columns)
            for name in options.KEY_OPTIONS
        },
        by=labels(options.by, "--by"),
        classes=labels(options.classes, "--class"),
        terms=tuple(WrittenTerm.of(text, "--term", columns) for text in added),
        absorb=labels(options.absorb, "--absorb", columns),
        where=options.where,
        robust=options.robust_from_sums,
        cv="cv" in options.given(),
    )


def _warn_of_sas_ranges(given: Names, flag: str, names: Finder) -> None:
    """Warn of each item of a list that SAS would take for a range, and that is arithmetic here."""
    for text in (text for text in as_list(given) if "-" in text):
        items = [*names.items(text)]
        ranges = {item: found for item in items if (found := names.sas_range(item.strip()))}
        if ranges:
            remedy = Remedy(flag, ",".join(ranges.get(item, item) for item in items))
            warn(
                f"{flag}: {listing(ranges)} is read as arithmetic, and not as a range. For the "
                f"range, write {remedy} instead. If arithmetic is meant, put it inside I(...)."
            )


def _with_formula(spec: ModelSpec, text: str, formula: Formula) -> ModelSpec:
    slopes = tuple(slope for term in formula.random for slope in term.slopes)
    parts = {"endog": formula.endogenous, "instruments": formula.instruments, "slopes": slopes}
    spec = replace(
        spec,
        y=formula.responses,
        x=formula.predictors,
        extras={**spec.extras, **{option: terms for option, terms in parts.items() if terms}},
        formula=text,
        formula_effects=formula.absorbed,
        intercept=formula.intercept,
        random=formula.random,
    )
    return _summable(spec)


def _summable(spec: ModelSpec) -> ModelSpec:
    """The specification with the parts of any centred terms in their place."""
    summed = spec.map_model(partial(uncentred, named={}))
    return spec if summed == spec else replace(summed, centred=spec)
