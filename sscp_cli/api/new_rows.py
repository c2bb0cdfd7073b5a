"""Reading the rows that an update has found new, and adding them to its table."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sscp_cli.core.errors import DataError, InputChanged, NoRows, SscpError, UsageError
from sscp_cli.engine.settings import Settings
from sscp_cli.files.input import Input
from sscp_cli.language.names import as_list
from sscp_cli.plan.options import TableOptions
from sscp_cli.plan.spec import parse_for_build
from sscp_cli.table.limits import Limits, uses_every_column
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.table import Table, check_range

if TYPE_CHECKING:
    from sscp_cli.formats.dataset import Dataset

_UTC_TIME = re.compile(r"[-0-9]{10}[ T][:.0-9]+Z")
Reader = Callable[[Table | None, Sequence[Input]], Table | None]


def with_new_rows(
    old: Table | None, items: Sequence[Input], reading: ReadOptions, options: TableOptions
) -> Table | None:
    """The table with these inputs added, and with their ledger alone. None if there is no row."""
    if not items:
        return None

    from sscp_cli.formats.dataset import Dataset
    from sscp_cli.plan.from_data import build_tables
    from sscp_cli.plan.lake import allow_absent_columns, with_new_columns

    takes_all = old is None and uses_every_column(options.given(), as_list(options.formula))
    reading = replace(reading, every_column=takes_all)
    dataset, settings = Dataset(items, reading), options.settings
    if old is not None:
        return _add_new_rows(with_new_columns(old, dataset), dataset, settings)
    try:
        if not dataset.columns:
            return None
        allow_absent_columns(dataset, options)
        return build_tables(
            dataset, [parse_for_build(options, dataset)], options, allow_duplicates=True
        )[0]
    except NoRows:
        return None


def _add_new_rows(old: Table, dataset: Dataset, settings: Settings) -> Table:
    """The sum of the old table and the new rows, with a ledger of the new rows alone."""
    from sscp_cli.design.column_types import with_level_types
    from sscp_cli.design.columns import read_as_saved
    from sscp_cli.design.review import note_alike_levels
    from sscp_cli.engine.build import accumulate
    from sscp_cli.store.respell import warn_of_retyped_levels
    from sscp_cli.table.key_types import join_types
    from sscp_cli.table.saved_levels import table_levels

    if settings.precision == "auto" or not old.extended:
        settings = replace(settings, precision="extended" if old.extended else "double")
    levels = table_levels(old)
    _spell_times_as_saved(dataset.inputs, levels)
    read_as_saved(dataset, old.recipe, levels)
    new, _, read = accumulate(dataset, [old.recipe], settings, is_new_table=False)[0]
    table = Table(old.sums, old.recipe, read, dataset.options.saved())
    if new is None:
        return table
    warn_of_retyped_levels(levels, table_levels(old.with_sums(new)))
    limits = Limits(settings.max_columns, settings.max_cells, pattern=old.recipe.pattern_place)
    names = old.recipe.order({*old.names, *new.names})
    limits.check_keys(old.sums.keys.union(new.keys)[0], len(names))  # before the sums are widened
    sums, recipe = old.sums.align(names).add(new, limits), old.recipe
    if recipe.types:
        found = with_level_types(recipe, dataset)
        recipe = join_types(recipe, found, dataset.name).widen_key_kinds(sums.keys)
    table = replace(table, sums=recipe.arrange(sums, names), recipe=recipe)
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


def find_unreadable(
    table: Table | None, items: Sequence[Input], read: Reader
) -> dict[str, SscpError]:
    """The error of each input that cannot be added to the table and the inputs before it.

    A part that fails is halved. If a first run fails on every input by the same wrong request, the
    inputs are not at fault and none is returned.
    """
    errors: dict[str, SscpError] = {}
    parts, is_first = _halves(items), table is None
    while parts:
        part = parts.pop()
        try:
            table = read(table, part) or table
        except InputChanged:
            raise
        except SscpError as error:
            if len(part) == 1:
                errors[part[0].path] = error
            else:
                parts += _halves(part)
    if is_first and table is None and all(isinstance(e, UsageError) for e in errors.values()):
        return {}
    return {
        item.path: _name_input(item, errors[item.path]) for item in items if item.path in errors
    }


def _halves(items: Sequence[Input]) -> list[Sequence[Input]]:
    """The second first, as a stack takes them."""
    middle = len(items) // 2
    return [half for half in (items[middle:], items[:middle]) if half]


def _name_input(item: Input, error: SscpError) -> SscpError:
    return error if item.name in str(error) else DataError(f"{item.name}: {error}")
