"""The input of an analysis: one table, whether it was given, saved, or summed just now."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from sscp_cli.api.advice import warn_of_lost_rows
from sscp_cli.api.inputs import dataset_of, only_rectangle, paths_in
from sscp_cli.api.options import Analysing, checked, limits_of, pick, read_options
from sscp_cli.api.rolling import Rolling, refuse_with_windows
from sscp_cli.api.saved_tables import SavedTable, check_options, table_for
from sscp_cli.api.specification import ModelArguments, Specification, selection_of
from sscp_cli.core.errors import UsageError, quote, warn
from sscp_cli.files.input import Input
from sscp_cli.files.listing import expand
from sscp_cli.formats.detect_saved import is_saved
from sscp_cli.language.names import Finder, Names
from sscp_cli.language.written import WrittenTerm
from sscp_cli.models.samples import Sample, absorbed_samples, samples_of
from sscp_cli.models.term_options import TermOptions
from sscp_cli.models.variables import Variables, reference_items
from sscp_cli.store.load import table_from
from sscp_cli.table.read_options import InputReading
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import finder_of

if TYPE_CHECKING:
    from sscp_cli.engine.settings import Settings
    from sscp_cli.formats.dataset import Dataset

DEFAULT_FOLDS = 10


class RawData(NamedTuple):
    """The rows that an analysis was given in place of a table: files, or an object in memory."""

    inputs: list[Input] | None
    in_memory: Any = None


@dataclass(frozen=True, eq=False)
class AnalysisInput:
    """The table that one model is fitted from, and the model's terms as that table names them."""

    table: Table
    model: Specification[str]
    variables: Variables
    options: Mapping[str, Any]
    term_options: TermOptions
    raw: RawData | None
    # The items of --reference that are about a class in the model's terms.
    references: tuple[str, ...] = ()
    # What `table` was derived from, unless that is `raw`. See `SavedTable.sources_of`.
    saved: SavedTable | None = None
    # If the table's groups are the overlapping windows of --rolling, their span.
    window: str = ""

    def samples(self, pool: bool, within: bool, cv: bool = False) -> list[Sample]:
        if not self.window:
            return self._samples(pool, within, cv)
        if cv and not self.table.recipe.folds and not self.table.recipe.absorb:
            raise UsageError("--cv with --rolling needs folds.\nSum the data with --folds 10.")
        # Any pooling came before the windows.
        return [replace(own, window=self.window) for own in self._samples(False, within, cv)]

    def _samples(self, pool: bool, within: bool, cv: bool) -> list[Sample]:
        if not self.table.recipe.absorb:
            return samples_of(self.table, pool, within, cv)
        from sscp_cli.engine.cores import default_threads, serial_blas

        working = getattr(self.options.get("progress"), "working", None)
        threads = self.options.get("threads") or default_threads()
        with serial_blas():
            return absorbed_samples(self.table, pool, within, cv, working, threads)

    def is_one_sample(self, pool: bool, within: bool, cv: bool) -> bool:
        """Whether all the groups are analysed together."""
        return not self.window and (pool or within or (cv and not self.table.recipe.folds))

    def second_pass(self, data: Any, flag: str, *outputs: str | None) -> tuple[Dataset, Settings]:
        """The rows again: `data`, or the raw data that the table was just built from."""
        from sscp_cli.engine.settings import Settings
        from sscp_cli.formats.dataset import Dataset

        refuse_with_windows(self.options, flag)
        reading = read_options(self.options, self.table.reading)
        settings = pick(Settings, self.options)
        if data is not None:
            return dataset_of(data, reading, *outputs), settings
        if self.raw is None:
            raise UsageError(
                f"{flag} needs the rows themselves, and cannot come from the matrix alone.\n"
                "Add --data with the files that the table was built from."
            )
        return Dataset(self.raw.inputs or [], reading, self.raw.in_memory), settings


def analysis_inputs(
    source: Any,
    options: Mapping[str, Any],
    models: Sequence[ModelArguments],
    *,
    reference: Names = None,
    pool: bool = False,
    within: bool = False,
    again: bool = False,
    cv: bool = False,
) -> list[AnalysisInput]:
    """An input for each model. Raw data are read once for all of them.

    `again` keeps a pipe for rereading. With `cv`, raw data that have no groups are given folds.
    With `within`, the groups stay apart but are analysed together.
    """
    options = checked(options, Analysing)
    rolling = Rolling.of(options, within)
    opened = _opened(source, options)
    raw = opened if isinstance(opened, RawData) else None
    if isinstance(opened, RawData):
        if cv and not options.keys() & {"folds", "by"}:
            options["folds"] = DEFAULT_FOLDS
        found = _summed(_dataset(opened, options, again), options, models)
    else:
        if cv and not opened.table.recipe.folds:  # the groups are the folds
            models = [replace(model, other_keys=None) for model in models]
        found = [table_for(model, *opened, options, pool and not cv, models) for model in models]
    references = _references(reference, [table for _, table in found])
    inputs = [
        _input(table, written, references, options, TermOptions(optional=len(models) > 1), raw)
        for written, table in found
    ]
    _warn_of_idle_references(references, inputs)
    if rolling:
        inputs = [_in_windows(given, rolling, pool) for given in inputs]
    inputs = [
        _centred(given, written, given.is_one_sample(pool, within, cv))
        for given, (written, _) in zip(inputs, found)
    ]
    saved = None if isinstance(opened, RawData) else opened
    return [replace(given, saved=saved) for given in inputs]


def analysis_input(
    source: Any, options: Mapping[str, Any], model: ModelArguments, **how: Any
) -> AnalysisInput:
    """`analysis_inputs`, for one model."""
    return analysis_inputs(source, options, [model], **how)[0]


def whole_table(source: Any, options: Mapping[str, Any]) -> tuple[Table, list[InputReading]]:
    """Every variable, with any patterns of missing values still apart, and how it was read."""
    options = checked(options, Analysing)
    opened = _opened(source, options)
    if isinstance(opened, RawData):
        dataset = _dataset(opened, options, again=False)
        readings = list(dataset.readings())
        return _summed(dataset, options, [ModelArguments()])[0][1], readings
    table, name = opened
    kept = [InputReading(name, table.reading)] if table.reading else []
    return table_for(ModelArguments(), table, name, options)[1], kept


def _opened(source: Any, options: Mapping[str, Any]) -> RawData | SavedTable:
    if isinstance(source, Table):
        table, name = source, "The table"
        if "n" in options:
            warn("n is not used: the table is already loaded. Give n to load().")
    else:
        inputs = None if (paths := paths_in(source)) is None else expand(paths)
        if inputs and len(inputs) == 1 and is_saved(inputs[0]):
            table, name = table_from(only_rectangle(inputs[0]), options.get("n")), inputs[0].name
        else:
            from sscp_cli.api.matrix_input import matrix_in

            if not (matrix := matrix_in(inputs, source, options)):
                return RawData(inputs, source if inputs is None else None)
            table, name = matrix
            options = {key: value for key, value in options.items() if key != "matrix"}
    if options.get("matrix"):
        raise UsageError(f"{name} is a table of sums, not a plain matrix.\nLeave out --matrix.")
    check_options(table, name, options)
    return SavedTable(table, name)


def _dataset(raw: RawData, options: Mapping[str, Any], again: bool) -> Dataset:
    from sscp_cli.api.tables import open_data

    for item in raw.inputs or ():
        if again and item.size is None:
            item.spool()
    return open_data(raw.inputs, raw.in_memory, options)


def _summed(
    dataset: Dataset, options: Mapping[str, Any], models: Sequence[ModelArguments]
) -> list[tuple[Specification[WrittenTerm], Table]]:
    from sscp_cli.api.tables import build_from

    if rolling := Rolling.of(options):
        options = rolling.build_options(options)
    written = [model.among(dataset, options) for model in models]
    selections = [
        replace(selection_of([terms], options), aside=model.aside, one_of_several=len(models) > 1)
        for model, terms in zip(models, written)
    ]
    return list(zip(written, build_from(dataset, selections, options)))


def _in_windows(given: AnalysisInput, rolling: Rolling, pool: bool) -> AnalysisInput:
    table, span = rolling.windows_of(given.table, pool, given.options)
    return replace(given, table=table, window=span)


def _centred(given: AnalysisInput, summed: Specification[WrittenTerm], pool: bool) -> AnalysisInput:
    """With the model's centred terms in the place of the parts that were summed for them."""
    if (written := summed.centred) is None:
        return given
    from sscp_cli.query.centring import centred
    from sscp_cli.query.question import Question

    question = Question(written.responses, written.predictors, written.extras)
    table = centred(given.table, question, given.model.terms, pool, limits_of(given.options))
    finder, variables = finder_of(table), Variables(table)
    variables.reference.update(given.variables.reference)
    variables.note_indicators(written.terms)
    model = written.mapped(lambda term: finder.label_of(term) or term.text)
    return replace(given, table=table, model=model, variables=variables)


def _references(reference: Names, tables: Sequence[Table]) -> list[str]:
    """The items of --reference. A level of any of the tables may hold commas."""
    if not reference:
        return []
    names = [name for table in tables for name in table.names]
    levels = [name.partition("=")[2] for name in names if "=" in name]
    return reference_items(reference, Finder([*names, *levels]))


def _warn_of_idle_references(references: Sequence[str], inputs: Sequence[AnalysisInput]) -> None:
    for text in references:
        if not any(text in given.references for given in inputs):
            warn(f"--reference {quote(text)} cannot be honoured: no term has that class.")


def _input(
    table: Table,
    written: Specification[WrittenTerm],
    references: Sequence[str],
    options: Mapping[str, Any],
    term_options: TermOptions,
    raw: RawData | None,
) -> AnalysisInput:
    """Takes the patterns that are complete in the model's variables, or warns of lost rows."""
    finder, everything = finder_of(table), Variables(table)
    model = written.mapped(lambda term: finder.label_of(term) or term.text)
    used = table.names if model.predictors is None else everything.find(model.terms)
    warn_of_lost_rows(table, used)
    table = table.complete_in(used)
    variables = Variables(table) if everything.recipe.patterns else everything
    variables.note_indicators(written.terms)

    classes, applied = everything.classes_in(None if model.predictors is None else used), []
    chosen = term_options.suiting(
        "--reference", references, lambda text: (text, *everything.reference_level(text))
    )
    for text, name, level in chosen:
        if name in classes:
            variables.reference.update([variables.reference_level(f"{name}={level}")])
            applied.append(text)
    return AnalysisInput(table, model, variables, options, term_options, raw, tuple(applied))
