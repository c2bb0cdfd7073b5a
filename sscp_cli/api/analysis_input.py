"""What an analysis was given: a table, a saved one, or raw data to sum on the fly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sscp_cli.api.advice import lacks_effects, require_terms, warn_of_lost_rows
from sscp_cli.api.inputs import dataset_of, only_rectangle, paths_in
from sscp_cli.api.options import Analysing, checked, pick, read_options
from sscp_cli.api.recipe_check import effect_places, require_agreement
from sscp_cli.api.wanted import Wanted, selection_of
from sscp_cli.core.errors import UsageError, warn
from sscp_cli.files.listing import expand
from sscp_cli.formats.detect_saved import is_saved
from sscp_cli.language.names import Names
from sscp_cli.models.samples import Sample, absorbed_samples, samples_of
from sscp_cli.models.variables import Variables
from sscp_cli.store.load import table_from
from sscp_cli.table.table import Table
from sscp_cli.table.term_finder import TermFinder

if TYPE_CHECKING:
    from sscp_cli.engine.settings import Settings
    from sscp_cli.formats.dataset import Dataset

DEFAULT_FOLDS = 10


class Given:
    """The source and options of an analysis: a table, a saved one, or raw data.

    `again` keeps a pipe for rereading. With `cv`, raw data that have no groups are given folds.
    """

    def __init__(
        self, source: Any, options: Mapping[str, Any], again: bool = False, cv: bool = False
    ) -> None:
        self.options, self.source, self.again = checked(options, Analysing), source, again
        paths = paths_in(source)
        self.inputs = None if paths is None else expand(paths)
        self.raw = not isinstance(source, Table) and not (
            self.inputs and len(self.inputs) == 1 and is_saved(self.inputs[0])
        )
        if cv and self.raw and not self.options.keys() & {"folds", "by"}:
            self.options["folds"] = DEFAULT_FOLDS

    def table(self) -> Table:
        """Every variable, with any patterns of missing values still apart."""
        built = self._tables([Wanted()])[0][1]
        return built if self.raw else _without(built, self.options.get("drop"))

    def for_models(self, models: Sequence[Wanted]) -> list[AnalysisInput]:
        """Raw data are read once for all of them."""
        return [AnalysisInput(self, wanted, table) for wanted, table in self._tables(models)]

    def for_model(self, wanted: Wanted) -> AnalysisInput:
        return self.for_models([wanted])[0]

    def _tables(self, models: Sequence[Wanted]) -> list[tuple[Wanted, Table]]:
        return self._built(models) if self.raw else self._loaded(models)

    def _built(self, models: Sequence[Wanted]) -> list[tuple[Wanted, Table]]:
        from sscp_cli.api.tables import build_from, open_data

        for item in self.inputs or () if self.again else ():
            if item.size is None:
                item.spool()
        dataset = open_data(self.inputs, self.source, self.options)
        models = [wanted.among(dataset, self.options) for wanted in models]
        selections = [selection_of([wanted], self.options) for wanted in models]
        selections = [replace(own, one_of_several=len(models) > 1) for own in selections]
        return list(zip(models, build_from(dataset, selections, self.options)))

    def _loaded(self, models: Sequence[Wanted]) -> list[tuple[Wanted, Table]]:
        table, name = self.source, "The table"
        if self.inputs:
            table = table_from(only_rectangle(self.inputs[0]), self.options.get("n"))
            name = self.inputs[0].name
        require_agreement(table, self.options | {"drop": None}, name)
        late = {*read_options(self.options).na} - {*table.reading.get("na", ())}
        if late and not table.origin:
            raise UsageError(
                f"{name} is already summed, so --na comes too late.\nGive it to build."
            )
        models = [wanted.within(_without(table, self.options.get("drop"))) for wanted in models]
        for wanted in models:
            require_terms(table, wanted, name)
        return [(wanted, _with_effects(table, wanted, self.options, name)) for wanted in models]


class AnalysisInput:
    """The table that one model is fitted from, and the terms that are `wanted` of it.

    `built` is the table as it was given. `whole` is the one that the rows must add up to in a
    second pass, and `table` is that without the variables in --drop.
    """

    def __init__(self, given: Given, wanted: Wanted, built: Table) -> None:
        self.options, self.source, self.inputs = given.options, given.source, given.inputs
        self.raw, self.wanted, self.built, self.whole = given.raw, wanted, built, built
        self.table = built if given.raw else _without(built, self.options.get("drop"))
        self._choose_rows()

    def _choose_rows(self) -> None:
        """Take the patterns that are complete in the wanted variables, or warn of lost rows."""
        used = list(self.table.names)
        if self.wanted.predictors is not None:
            used = Variables(self.table).find(self.wanted.named)
        warn_of_lost_rows(self.built, used)
        if self.table.recipe.patterns:
            self.whole = self.table = self.table.complete_in(used)

    def samples(self, pool: bool, within: bool, cv: bool = False) -> list[Sample]:
        if not self.table.recipe.absorb:
            return samples_of(self.table, pool, within, cv)
        from sscp_cli.engine.cores import default_threads, serial_blas

        working = getattr(self.options.get("progress"), "working", None)
        threads = self.options.get("threads") or default_threads()
        with serial_blas():
            return absorbed_samples(self.table, pool, within, cv, working, threads)

    def variables(self, reference: Names = None) -> Variables:
        """A reference level may be given for a class that this model's rows do not need."""
        if not (reference and self.built.recipe.patterns):
            return Variables(self.table, reference)
        levels = Variables(self.built, reference).reference
        return Variables(
            self.table, {k: v for k, v in levels.items() if k in self.table.recipe.classes}
        )

    def second_pass(self, data: Any, flag: str, *outputs: str | None) -> tuple[Dataset, Settings]:
        """The rows again: `data`, or the raw data that the table was just built from."""
        from sscp_cli.engine.settings import Settings
        from sscp_cli.formats.dataset import Dataset

        reading = read_options(self.options, self.table.reading)
        settings = pick(Settings, self.options)
        if data is not None:
            return dataset_of(data, reading, *outputs), settings
        if not self.raw:
            raise UsageError(
                f"{flag} needs the rows themselves, and cannot come from the matrix alone.\n"
                "Add --data with the files that the table was built from."
            )
        inputs = self.inputs or []
        return Dataset(inputs, reading, None if inputs else self.source), settings


def _with_effects(table: Table, wanted: Wanted, options: Mapping[str, Any], name: str) -> Table:
    """A formula absorbs the effects that it names, which may be only some of the table's."""
    if wanted.formula is None or options.get("absorb"):
        require_agreement(table, {"absorb": wanted.absorbed}, name)
        return table
    places = effect_places(table.recipe, wanted.absorbed)
    if places is None:
        raise lacks_effects(table, wanted, name)
    if table.recipe.absorb and not places:
        warn(
            f"The formula has no part after |, so no effect is absorbed. "
            f"To absorb those of the table, add | {' + '.join(table.recipe.absorbed)}."
        )
    return table.absorbing(places)


def _without(table: Table, drop: Names) -> Table:
    if not drop:
        return table
    recipe = table.recipe
    finder = TermFinder(
        [*table.names, *(t.label for t in recipe.class_terms), *recipe.dropped], recipe
    )
    gone = set(finder.many(drop))
    if not (kept := [name for name in table.names if not {name, recipe.owner_of(name)} & gone]):
        raise UsageError("--drop leaves no variable.\nName fewer.")
    return table.with_groups(table.groups.align(kept))
