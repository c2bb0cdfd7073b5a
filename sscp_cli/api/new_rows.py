"""Reading the rows that an update has found new, and adding them to its table."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sscp_cli.api.options import pick
from sscp_cli.api.specification import build_selection
from sscp_cli.core.errors import NoRows
from sscp_cli.engine.settings import Settings
from sscp_cli.files.input import Input
from sscp_cli.table.limits import Limits
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.table import Table, check_range

if TYPE_CHECKING:
    from sscp_cli.formats.dataset import Dataset

_UTC_TIME = re.compile(r"[-0-9]{10}[ T][:.0-9]+Z")


def with_new_rows(
    old: Table | None, items: Sequence[Input], reading: ReadOptions, options: Mapping[str, Any]
) -> Table | None:
    """The table with these inputs added, and with their ledger alone. None if there is no row."""
    if not items:
        return None

    from sscp_cli.engine.build import build
    from sscp_cli.formats.dataset import Dataset

    dataset, settings = Dataset(items, reading), pick(Settings, options)
    if old is not None:
        return _add_new_rows(old, dataset, settings)
    try:
        if not dataset.columns:
            return None
        return build(dataset, [build_selection(dataset, options)], settings)[0]
    except NoRows:
        return None


def _add_new_rows(old: Table, dataset: Dataset, settings: Settings) -> Table:
    """The sum of the old table and the new rows, with a ledger of the new rows alone."""
    from sscp_cli.design.review import note_alike_levels
    from sscp_cli.design.saved_recipe import read_as_saved
    from sscp_cli.engine.build import accumulate
    from sscp_cli.store.respell import warn_of_retyped_levels
    from sscp_cli.table.saved_levels import table_levels

    if settings.precision == "auto" or not old.extended:
        settings = replace(settings, precision="extended" if old.extended else "double")
    levels = table_levels(old)
    _spell_times_as_saved(dataset.inputs, levels)
    read_as_saved(dataset, old.recipe, levels)
    new, _, read = accumulate(dataset, [old.recipe], settings, fresh=False)[0]
    table = Table(old.sums, old.recipe, read, dataset.options.saved())
    if new is None:
        return table
    warn_of_retyped_levels(levels, table_levels(old.with_sums(new)))
    limits = Limits(settings.max_columns, settings.max_cells, pattern=old.recipe.pattern_place)
    names = old.recipe.order({*old.names, *new.names})
    limits.check_keys(old.sums.keys.union(new.keys)[0], len(names))  # before the sums are widened
    table = table.with_sums(old.recipe.arrange(old.sums.align(names).add(new, limits), names))
    check_range(table.sums.moments)
    if _level_counts(table) != _level_counts(old):
        note_alike_levels(table)
    return table


def _level_counts(table: Table) -> list[int]:
    groups = range(len(table.sums) if table.recipe.absorb else 0)
    absorbed = (len(levels) for i in groups for levels, _ in table.sums.level_sums(i).effects)
    return [len(table.names), len(table.sums), sum(absorbed)]


def _spell_times_as_saved(inputs: Sequence[Input], levels: Mapping[str, Sequence[str]]) -> None:
    """Version 1.1 left the Z off a Delta table's times, once its log held a removal."""
    for item in (item for item in inputs if item.delta):
        for name, value in item.keys.items():
            saved = levels.get(name, ())
            if value and len(saved) and _UTC_TIME.fullmatch(value) and not saved[0].endswith("Z"):
                item.keys[name] = value.removesuffix("Z")
