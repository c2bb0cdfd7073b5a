"""From an analysis's options and its input to a plan for each model: a table, and its terms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from sscp_cli.core.errors import UsageError, listing, quote, warn
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.language.tree import spelled
from sscp_cli.language.written import WrittenTerm
from sscp_cli.plan.agreement import refuse_row_options
from sscp_cli.plan.inputs import RawData, SavedTable, open_source
from sscp_cli.plan.lost_rows import report_lost_rows
from sscp_cli.plan.options import DEFAULT_FOLDS, AnalysisOptions
from sscp_cli.plan.spec import ModelSpec, parse_for_data, parse_for_table
from sscp_cli.plan.variables import TermOptions, Variables
from sscp_cli.table.limits import Limits
from sscp_cli.table.read_options import InputReading
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder, finder_of

if TYPE_CHECKING:
    from sscp_cli.formats.dataset import Dataset
    from sscp_cli.query.window_rows import WindowRows

OptionsT = TypeVar("OptionsT", bound=AnalysisOptions)
OptionsT_co = TypeVar("OptionsT_co", bound=AnalysisOptions, covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Generic[OptionsT_co]):
    """The table that one model is fitted from, whether it was given, derived or summed just now.

    `options` are those of the analysis, with every term named as this table names it.
    """

    table: Table
    options: OptionsT_co
    spec: ModelSpec
    variables: Variables
    source: RawData | SavedTable
    term_options: TermOptions = field(default_factory=TermOptions)
    # If the table's groups are the overlapping windows of --rolling: their span, and, in the plan
    # of a whole table, the table that they were made from.
    window: str = ""
    before_windows: Table | None = None
    # Which rows are in each window, if the analysis goes through them.
    window_rows: WindowRows | None = None
    # How each input is read. Only the plan of a whole table has this.
    readings: Sequence[InputReading] = ()

    @property
    def table_of_rows(self) -> Table:
        """The table that the rows add up to, each of them once."""
        return self.window_rows.table if self.window_rows else self.table

    def groups(self, is_pooled: bool) -> tuple[str, ...]:
        """The table's keys whose groups each get a result. Those of random effects do not."""
        if is_pooled or not self.spec.grouping_keys:
            return () if is_pooled else self.table.recipe.by
        from sscp_cli.plan.groupings import by_variables

        return by_variables(self.table, self.spec)


def plan_models(given: Any, options: OptionsT) -> list[Plan[OptionsT]]:
    """A plan for each formula, or for the one model. Raw data are read once for all of them."""
    source = _open(given, options)
    if isinstance(source, RawData):
        found = _sum_models(_open_dataset(source, options), options)
    else:
        found = _derive_models(source, options, pool=options.pool and not options.cv)
    references = _reference_items(options, [table for _, table in found])
    plans, honoured = [], set[str]()
    for spec, table in found:
        term_options = TermOptions(optional=len(found) > 1)
        plan = Plan(
            table, _name_terms(options, spec, table), spec, Variables(table), source, term_options
        )
        plan, chosen = _choose_rows_and_references(plan, references)
        plans.append(plan)
        honoured.update(chosen)
    for text in references:
        if text not in honoured:
            warn(f"--reference {quote(text)} cannot be honoured: no term has that class.")
    return [_centre(_roll(plan)) for plan in plans]


def plan_whole_table(given: Any, options: OptionsT) -> Plan[OptionsT]:
    """The plan to describe every variable, with any patterns of missing values still apart."""
    source = _open(given, options)
    if isinstance(source, RawData):
        dataset = _open_dataset(source, options)
        readings = list(dataset.readings())
        ((spec, table),) = _sum_models(dataset, options)
    else:
        readings = [InputReading(source.name, source.table.reading)] if source.table.reading else []
        ((spec, table),) = _derive_models(source, options, pool=False, is_whole=True)
    plan = _roll(Plan(table, options, spec, Variables(table), source, readings=readings))
    return replace(plan, before_windows=table) if plan.window else plan


def _open(given: Any, options: AnalysisOptions) -> RawData | SavedTable:
    if options.rolling:
        options.window_length()  # which refuses a bad one before any row is read
    source = open_source(given, options)
    if isinstance(source, SavedTable):
        refuse_row_options(source, options)
    return source


def _open_dataset(source: RawData, options: AnalysisOptions) -> Dataset:
    from sscp_cli.plan.from_data import open_dataset

    for item in source.inputs or ():
        if options.rereads and item.size is None:
            item.spool()
    return open_dataset(source, options)


def _sum_models(dataset: Dataset, options: AnalysisOptions) -> list[tuple[ModelSpec, Table]]:
    """Each model's specification and table, from one pass over the rows."""
    from sscp_cli.plan.from_data import build_tables

    if options.cv and options.folds is None and options.by is None:
        options = options.with_values(folds=DEFAULT_FOLDS)
    if options.rolling:
        options = options.with_values(by=[options.rolling.strip(), *as_list(options.by)])
    specs = [parse_for_data(options, formula, dataset) for formula in options.formulas]
    if options.rolling:
        specs = [*map(_with_rolling_flag, specs)]
    return list(zip(specs, build_tables(dataset, specs, options)))


def _with_rolling_flag(spec: ModelSpec) -> ModelSpec:
    """The specification, in which an error about the first key names --rolling, which gave it."""
    first = (WrittenTerm.of(term.text, "--rolling") for term in spec.by[:1])
    return replace(spec, by=(*first, *spec.by[1:]))


def _derive_models(
    saved: SavedTable, options: AnalysisOptions, pool: bool, is_whole: bool = False
) -> list[tuple[ModelSpec, Table]]:
    """Each model's specification, and the table that a build for it would have given."""
    saved = saved._replace(table=_drop_variables(saved.table, options.drop))
    rolling = WrittenTerm.each(options.rolling, "--rolling", finder_of(saved.table).columns)
    specs = [
        replace(parse_for_table(options, formula, saved.table), rolling=rolling)
        for formula in options.formulas
    ]
    if options.within or (options.cv and not saved.table.recipe.folds):
        # The groups are absorbed, or are the folds, so they stay whatever else uses their keys.
        specs = [replace(spec, keys={}) for spec in specs]
    if specs[1:] and (groupings := tuple(t.grouping for spec in specs for t in spec.random)):
        # A key that has random effects in one model makes no groups in the others.
        specs = [replace(spec, keys={"random": groupings}) for spec in specs]
    among = () if is_whole else specs
    return [(spec, _derive_table(saved, spec, pool, options.limits, among)) for spec in specs]


def _derive_table(
    saved: SavedTable, spec: ModelSpec, pool: bool, limits: Limits, among: Sequence[ModelSpec]
) -> Table:
    """The table for one of the models, which as a rule is the saved table itself."""
    table, recipe = saved.table, saved.table.recipe
    loses_effects = recipe.absorb and not spec.keeps_effects
    if loses_effects and not (spec.effects or spec.random or "random" in spec.keys):
        effects = (
            "*".join(c if c in recipe.computed else spelled(c) for c in e) for e in recipe.absorb
        )
        warn(
            f"The formula has no part after |, so no effect is absorbed. "
            f"To absorb those of the table, add | {' + '.join(effects)} to it."
        )
    asks = (
        spec.by,
        spec.rolling,
        spec.classes,
        spec.terms,
        spec.effects,
        spec.random,
        loses_effects,
    )
    is_asked = spec.where is not None or any(asks) or (spec.key_terms and recipe.by)
    if not is_asked and all(map(finder_of(table).label_of, spec.model_terms)):
        return table
    from sscp_cli.plan.from_table import query_table

    return query_table(saved, spec, pool, limits, among)


def _drop_variables(table: Table, drop: Names) -> Table:
    """The same rows, without the variables in --drop."""
    if not drop:
        return table
    recipe = table.recipe
    gone = set(TermFinder([*finder_of(table).known, *recipe.dropped], recipe).many(drop, "--drop"))
    if not (kept := [name for name in table.names if not {name, recipe.owner_of(name)} & gone]):
        raise UsageError("--drop leaves no variable.\nName fewer.")
    return table.with_sums(table.sums.align(kept))


def _labels(terms: Iterable[WrittenTerm], table: Table) -> list[str]:
    """What the table calls these terms. One that it lacks keeps its text, for an error to quote."""
    finder = finder_of(table)
    return [finder.label_of(term) or term.text for term in terms]


def _name_terms(options: OptionsT, spec: ModelSpec, table: Table) -> OptionsT:
    """The options, with the terms of this specification as the table names them."""
    x = None if spec.x is None else _labels(spec.x, table)
    options = options.with_model(_labels(spec.y, table), x, spec.intercept)
    extras = {name: _labels(spec.extras[name], table) or None for name in options.TERM_OPTIONS}
    return options.with_values(**extras)


def _reference_items(options: AnalysisOptions, tables: Sequence[Table]) -> list[str]:
    """The items of --reference, from a dict or from lists. A table's level may hold commas."""
    if isinstance(options.reference, Mapping):
        return [f"{name}={level}" for name, level in options.reference.items()]
    if not options.reference:
        return []
    names = [name for table in tables for name in table.names]
    levels = [name.partition("=")[2] for name in names if "=" in name]
    return Finder([*names, *levels]).split(options.reference)


def _choose_rows_and_references(
    plan: Plan[OptionsT], references: Sequence[str]
) -> tuple[Plan[OptionsT], list[str]]:
    """The plan on the rows that are complete in its variables, and the references that it takes."""
    table, spec, everything = plan.table, plan.spec, plan.variables
    used = table.names if spec.x is None else everything.find(_labels(spec.model_terms, table))
    table = table.complete_in(used)
    report_lost_rows(table, used, several_responses=len(spec.y) > 1)
    variables = Variables(table) if everything.recipe.patterns else everything
    variables.note_indicators(spec.model_terms)
    classes, taken = everything.classes_in(None if spec.x is None else used), []
    chosen = plan.term_options.resolve_items(
        "--reference", references, lambda text: (text, *everything.reference_level(text))
    )
    for text, name, level in chosen:
        if name in classes:
            variables.reference.update([variables.reference_level(f"{name}={level}")])
            taken.append(text)
    return replace(plan, table=table, variables=variables), taken


def _roll(plan: Plan[OptionsT]) -> Plan[OptionsT]:
    """The plan on the windows of --rolling, along the table's first key. --pool drops others."""
    options, table, by = plan.options, plan.table, plan.table.recipe.by
    if not options.rolling:
        return plan
    from sscp_cli.engine.cores import default_threads
    from sscp_cli.query.derive import derive_sums
    from sscp_cli.query.windows import roll_windows

    if len(keys := Finder(by).split(options.rolling.strip())) > 1:
        raise UsageError(f"--rolling takes one key, not {listing(keys)}.\nGive the others to --by.")
    if options.pool and len(by) > 1:
        table = derive_sums(table, replace(table.recipe, by=by[:1]), None, options.limits)
    spec = plan.spec
    # A regression needs more rows than it has variables, and a correlation more than two.
    variables = len(table.names if spec.x is None else spec.model_terms) if spec.y else 2
    threads = options.threads or default_threads()
    windows, span, members = roll_windows(table, options.window_length(), variables, threads)
    plan = replace(plan, table=windows, options=options.with_values(pool=False), window=span)
    if not options.visits_rows:
        return plan
    from sscp_cli.query.window_rows import WindowRows

    return replace(plan, window_rows=WindowRows(table, members))


def _centre(plan: Plan[OptionsT]) -> Plan[OptionsT]:
    """The plan with its centred terms in the place of the parts that were summed for them."""
    options, spec = plan.options, plan.spec.centred
    if spec is None:
        return plan
    from sscp_cli.plan.from_table import centre_terms

    groups_are_folds = options.cv and not plan.table.recipe.folds
    pool = not plan.window and (options.joins_groups or groups_are_folds)
    parts = _labels(plan.spec.model_terms, plan.table)
    table = centre_terms(plan.table, spec, parts, plan.groups(pool), options.limits)
    variables = Variables(table)
    variables.reference.update(plan.variables.reference)
    variables.note_indicators(spec.model_terms)
    options = _name_terms(options, spec, table)
    rows = plan.window_rows.centred_as(plan.table, table) if plan.window_rows else None
    return replace(
        plan, table=table, options=options, spec=spec, variables=variables, window_rows=rows
    )
