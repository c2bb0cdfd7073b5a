"""One run of `update`, between reading the state and writing it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sscp_cli.api.options import pick, read_options
from sscp_cli.api.recipe_check import require_agreement
from sscp_cli.core.errors import DataError, NoRows, visible
from sscp_cli.core.limits import Limits
from sscp_cli.core.table import Entry, Table, check_range
from sscp_cli.engine.settings import Settings
from sscp_cli.files.input import Input
from sscp_cli.ledger.update import Survey


def updated(
    old: Table | None, inputs: Sequence[Input], options: Mapping[str, Any], final: bool, state: str
) -> Table | None:
    """`old` itself if there is nothing to record."""
    if old is not None:
        if old.origin:
            raise DataError(
                f"{visible(state)} holds an imported table, whose inputs no ledger lists.\n"
                "Update a new state, and merge the two when needed."
            )
        require_agreement(old, options, visible(state))
    reading = read_options(options, old.reading if old else None)
    survey = Survey(old.ledger if old else (), reading, final)
    survey.look_at(inputs)
    if not survey.fresh:
        return (
            old
            if old is None or tuple(survey.ledger) == old.ledger
            else replace(old, ledger=tuple(survey.ledger))
        )

    from sscp_cli.design.review import note_alike_levels
    from sscp_cli.design.roles import Selection
    from sscp_cli.engine.build import accumulate, build, stored_options
    from sscp_cli.formats.dataset import Dataset

    dataset = Dataset([fresh.item for fresh in survey.fresh], reading)
    settings = pick(Settings, options)
    if old is None:
        try:
            table = build(dataset, pick(Selection, options), settings)
        except NoRows:
            return None
        return replace(table, ledger=_counted(survey, table.ledger))
    if settings.precision == "auto" or not old.extended:
        settings = replace(settings, precision="extended" if old.extended else "double")
    groups, _, read = accumulate(dataset, old.recipe, settings, fresh=False)
    if groups is not None:
        names = old.recipe.order({*old.names, *groups.stack.names})
        Limits(settings.max_columns, settings.max_cells).check(
            len({*old.groups, *groups}), len(names)
        )
        groups = (old.groups + groups).align(names).sorted()
        check_range(groups.stack)
    table = Table(groups or old.groups, old.recipe, _counted(survey, read), stored_options(reading))
    if (table.names, table.groups.labels) != (old.names, old.groups.labels):
        note_alike_levels(table)
    return table


def _counted(survey: Survey, read: Sequence[Entry]) -> tuple[Entry, ...]:
    """The survey's ledger with the new rows' counts, if what was read is what was surveyed."""
    ledger = survey.ledger
    for (item, place, digest), entry in zip(survey.fresh, read, strict=True):
        if digest and entry.digest != digest:
            raise DataError(f"{item.name} changed while it was read.\nRun again.")
        ledger[place] = replace(ledger[place], counts=ledger[place].counts + entry.counts)
    return tuple(ledger)
