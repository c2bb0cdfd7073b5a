"""What an analysis was given: a table, a saved one, or raw data to sum on the fly."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sscp_cli.api.advice import lacks_effects, require_terms, warn_of_lost_rows
from sscp_cli.api.inputs import dataset_of, only_rectangle, paths_in
from sscp_cli.api.options import Analysing, checked, pick, read_options
from sscp_cli.api.recipe_check import effect_places, require_agreement
from sscp_cli.api.wanted import Wanted, selection_of
from sscp_cli.core.errors import UsageError, listing, warn
from sscp_cli.core.names import Names
from sscp_cli.core.table import Table
from sscp_cli.core.term_finder import TermFinder
from sscp_cli.files.listing import expand
from sscp_cli.formats.detect_saved import is_saved
from sscp_cli.models.samples import Sample, absorbed_samples
from sscp_cli.models.variables import Variables
from sscp_cli.store.load import table_from

if TYPE_CHECKING:
    from sscp_cli.engine.settings import Settings
    from sscp_cli.formats.dataset import Dataset


class AnalysisInput:
    """What an analysis was given, as a table: a saved one, or raw data summed on the fly.

    `wanted` says which variables are needed, and `again` keeps a pipe for rereading. `whole` is
    the table that the rows must add up to, and `table` is that without the variables in --drop.
    """

    def __init__(
        self, source: Any, options: Mapping[str, Any], wanted: Wanted | None, again: bool = False
    ) -> None:
        self.options, self.source = checked(options, Analysing), source
        paths = paths_in(source)
        self.inputs = None if paths is None else expand(paths)
        self.raw = not isinstance(source, Table) and not (
            self.inputs and len(self.inputs) == 1 and is_saved(self.inputs[0])
        )
        self.wanted = wanted or Wanted()
        self.built = self._build(again) if self.raw else self._load()
        self.whole = self.built
        self.table = self.built if self.raw else _without(self.built, self.options.get("drop"))
        if wanted is not None:
            self._choose_rows()

    def _build(self, again: bool) -> Table:
        from sscp_cli.api.tables import build_from, open_data

        for item in self.inputs or () if again else ():
            if item.size is None:
                item.spool()
        dataset = open_data(self.inputs, self.source, self.options)
        self.wanted = self.wanted.among(dataset, self.options)
        return build_from(dataset, selection_of([self.wanted], self.options), self.options)

    def _load(self) -> Table:
        table: Table = self.source
        name = "The table"
        if self.inputs:
            table = table_from(only_rectangle(self.inputs[0]), self.options.get("n"))
            name = self.inputs[0].name
        require_agreement(table, self.options | {"drop": None}, name)
        late = {*read_options(self.options).na} - {*table.reading.get("na", ())}
        if late and not table.origin:
            raise UsageError(
                f"{name} is already summed, so --na comes too late.\nGive it to build."
            )
        self.wanted = self.wanted.within(_without(table, self.options.get("drop")))
        require_terms(table, self.wanted, name)
        return _with_effects(table, self.wanted, self.options, name)

    def _choose_rows(self) -> None:
        """Take the patterns that are complete in the wanted variables, or warn of lost rows."""
        used = list(self.table.names)
        if self.wanted.predictors is not None:
            used = Variables(self.table).find(self.wanted.named)
        warn_of_lost_rows(self.built, used)
        if self.table.recipe.patterns:
            self.whole = self.table = self.table.complete_in(used)

    def samples(self, pool: bool, within: bool, cv: bool = False) -> list[Sample]:
        working = getattr(self.options.get("progress"), "working", None)
        return absorbed_samples(self.table, pool, within, cv, working)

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
            f"The formula has no part after |, so {listing(table.recipe.absorbed)} is not "
            f"absorbed. To absorb it, add | {' + '.join(table.recipe.absorbed)}."
        )
    return table.absorbing(places)


def _without(table: Table, drop: Names) -> Table:
    if not drop:
        return table
    recipe = table.recipe
    finder = TermFinder([*table.names, *(t.label for t in recipe.effects), *recipe.dropped], recipe)
    gone = set(finder.many(drop))
    if not (kept := [name for name in table.names if not {name, recipe.owner_of(name)} & gone]):
        raise UsageError("--drop leaves no variable.\nName fewer.")
    return table.with_groups(table.groups.align(kept))
