"""What an analysis was given: a table, a saved one, or raw data to sum on the fly."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sscp_cli.api.inputs import dataset_of, only_rectangle, paths_in
from sscp_cli.api.options import Analysing, checked, listed, pick, read_options
from sscp_cli.api.recipe_check import require_agreement
from sscp_cli.core.errors import UsageError
from sscp_cli.core.names import Names
from sscp_cli.core.table import Table
from sscp_cli.core.terms import TermFinder
from sscp_cli.files.listing import expand
from sscp_cli.formats.detect_saved import is_saved
from sscp_cli.store.load import table_from

if TYPE_CHECKING:
    from sscp_cli.engine.settings import Settings
    from sscp_cli.formats.dataset import Dataset


class AnalysisInput:
    """What an analysis was given, as a table: a saved one, or raw data summed on the fly.

    `needs` are the `Selection` fields for raw data. `again` keeps a pipe for rereading. `table` is
    `whole` without the variables in --drop.
    """

    def __init__(
        self,
        source: Any,
        options: Mapping[str, Any],
        needs: Mapping[str, Any],
        again: bool = False,
    ) -> None:
        self.options = checked(options, Analysing)
        self.source, self.raw, needs = source, False, listed(needs)
        if needs.get("predictors") == []:
            raise UsageError("The list of variables is empty.\nName some, or pass None for all.")
        paths = paths_in(source)
        self.inputs = None if paths is None else expand(paths)
        if isinstance(source, Table):
            self.table, name = source, "The table"
        elif self.inputs and len(self.inputs) == 1 and is_saved(self.inputs[0]):
            self.table = table_from(only_rectangle(self.inputs[0]), self.options.get("n"))
            name = self.inputs[0].name
        else:
            from sscp_cli.api.tables import build_from

            for item in self.inputs or () if again else ():
                if item.size is None:
                    item.spool()
            self.table, self.raw = build_from(self.inputs, source, self.options | needs), True
            self.whole = self.table
            return
        require_agreement(self.table, self.options | {"drop": None}, name)
        late = {*read_options(self.options).na} - {*self.table.reading.get("na", ())}
        if late and not self.table.origin:
            raise UsageError(
                f"{name} is already summed, so --na comes too late.\nGive it to build."
            )
        self.whole, self.table = self.table, _without(self.table, self.options.get("drop"))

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


def _without(table: Table, drop: Names) -> Table:
    if not drop:
        return table
    recipe = table.recipe
    finder = TermFinder(
        [*table.names, *(t.label for t in recipe.effects), *recipe.dropped], recipe.terms
    )
    gone = set(finder.many(drop))
    if not (kept := [name for name in table.names if not {name, recipe.owner_of(name)} & gone]):
        raise UsageError("--drop leaves no variable.\nName fewer.")
    return replace(table, groups=table.groups.align(kept))
