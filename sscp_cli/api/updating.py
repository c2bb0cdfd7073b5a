"""`update`: adding to a saved table whatever data its ledger has not seen."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

from sscp_cli.api.advice import require_formula
from sscp_cli.api.inputs import Path, data_inputs, only_rectangle, paths_in
from sscp_cli.api.options import Summing, check_choices, checked, listed, pick, read_options
from sscp_cli.api.recipe_check import require_agreement
from sscp_cli.api.specification import ModelArguments, build_selection
from sscp_cli.api.tables import checked_target, write
from sscp_cli.core.errors import DataError, InputChanged, NoRows, UsageError, note, tell, visible
from sscp_cli.engine.settings import Settings
from sscp_cli.files.failures import changed_while_read
from sscp_cli.files.input import Input
from sscp_cli.files.lakes import Lakes
from sscp_cli.formats.detect_saved import is_saved
from sscp_cli.language.names import Names, as_list
from sscp_cli.ledger.planning import Planner
from sscp_cli.ledger.update import Plan
from sscp_cli.store.atomic import locked
from sscp_cli.store.load import table_from
from sscp_cli.table.entry import Entry
from sscp_cli.table.limits import Limits
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.table import Table, check_range

if TYPE_CHECKING:
    from sscp_cli.formats.dataset import Dataset

# A log may be rotated in the middle of a run, which then starts again.
ATTEMPTS = 3


class Updated(NamedTuple):
    """The table after an update, and the numbers of files and rows that the update added."""

    table: Table | None
    files: int = 0
    rows: int = 0


def update(
    state: Path,
    data: Path | Sequence[Path],
    *,
    vars: Names = None,
    type: str | None = None,
    final: bool = False,
    on_changed: str | None = None,
    formula: Names = None,
    **options: Unpack[Summing],
) -> Table | None:
    """Create or add to the table at `state`, from whatever of `data` its ledger has not seen.

    Returns None while there is no state and no row. `final` counts a last line that has no
    line end. `on_changed` says what to do with a file that may repeat counted rows: "error",
    "skip" it, or "add" it as new.
    """
    return run_update(state, data, vars, type, final, on_changed, formula, **options).table


def run_update(
    state: Path,
    data: Path | Sequence[Path],
    vars: Names,
    type: str | None,
    final: bool,
    on_changed: str | None,
    formula: Names,
    **options: Unpack[Summing],
) -> Updated:
    given = checked(options, Summing) | listed({"vars": vars, "formula": formula})
    check_choices(on_changed=on_changed)
    target, paths = os.fspath(state), paths_in(data)
    if paths is None or target == "-" or type not in (None, "both", "csscp"):
        raise UsageError(
            "update takes data files, and keeps its state in a file of --type both or csscp."
        )
    checked_target(target, "both")
    with locked(target):
        old, layout = _load_state(target, given)
        reading = read_options(given, old.reading if old else None)
        if reading.nrows:
            raise UsageError(
                "update reads files to their ends, so it cannot go with --nrows.\n"
                "Build a table of each file with --nrows, and merge them."
            )
        used = (*old.recipe.label_columns, *old.recipe.numeric_columns) if old else ()
        planner = Planner(reading, used, final, on_changed or "error")
        result = _attempted(old, paths, target, planner, given)
        if result.table is None:
            note(f"There are no rows yet, so {visible(target)} is not created.")
        elif result.table is not old:
            write(result.table, target, type or layout)
        return result


def _load_state(path: str, options: Mapping[str, Any]) -> tuple[Table | None, str]:
    """The table, if there is one yet, and the layout that it is saved in."""
    if not os.path.isfile(path):
        return None, "both"
    item = Input.at(path)
    if item.size and not is_saved(item):  # a slip such as `update *.csv` must not cost a data file
        raise UsageError(f"{item.name} exists, and is no saved table.\nName another file.")
    rectangle = only_rectangle(item)
    table = table_from(rectangle)
    if table.origin:
        raise DataError(
            f"{item.name} holds an imported table, whose inputs no ledger lists.\n"
            "Update a new state, and merge the two when needed."
        )
    if table.altered:
        raise DataError(
            f"{item.name} fails its checksum, so nothing is added to it.\n"
            "Restore it from a copy, or remove it and update builds it again from the data."
        )
    require_agreement(table, options, item.name)
    for formula in as_list(options.get("formula")):
        require_formula(table, ModelArguments(formula=formula).within(table), item.name)
    return table, "both" if any(labels[-2] == "SSCP" for labels in rectangle.labels) else "csscp"


def _attempted(
    old: Table | None, paths: list[str], target: str, planner: Planner, options: Mapping[str, Any]
) -> Updated:
    attempts = ATTEMPTS
    while True:
        lakes, attempts = Lakes(), attempts - 1
        inputs = data_inputs(paths, target, True, lakes)
        try:
            plan = planner.plan(old.ledger if old else (), inputs, lakes.delta.values())
            for message in plan.messages:
                tell(message)
            return _carried_out(old, plan, planner.options, options)
        except InputChanged:
            if not attempts or not all(item.stamp for item in inputs):
                raise


def _carried_out(
    old: Table | None, plan: Plan, reading: ReadOptions, options: Mapping[str, Any]
) -> Updated:
    """The table is `old` itself if there is nothing to record."""
    if not plan.fresh:
        same = old is None or tuple(plan.entries) == old.ledger
        return Updated(old if same or old is None else replace(old, ledger=tuple(plan.entries)))

    from sscp_cli.engine.build import build
    from sscp_cli.formats.dataset import Dataset

    dataset, settings = Dataset([f.item for f in plan.fresh], reading), pick(Settings, options)
    if old is not None:
        table = _added(old, dataset, settings)
    else:
        try:
            if not dataset.columns:
                return Updated(None)
            (table,) = build(dataset, [build_selection(dataset, options)], settings)
        except NoRows:
            return Updated(None)
    ledger = _with_counts(plan, table.ledger)
    return Updated(replace(table, ledger=ledger), len(plan.fresh), table.counts.used)


def _added(old: Table, dataset: Dataset, settings: Settings) -> Table:
    """The sum of the old table and the new rows, with a ledger of the new rows alone."""
    from sscp_cli.design.review import note_alike_levels
    from sscp_cli.design.saved_recipe import read_as_saved
    from sscp_cli.engine.build import accumulate
    from sscp_cli.kernels.moments import add
    from sscp_cli.store.combine import summed_effects
    from sscp_cli.store.respell import warn_of_retyped_levels
    from sscp_cli.table.saved_levels import table_levels

    if settings.precision == "auto" or not old.extended:
        settings = replace(settings, precision="extended" if old.extended else "double")
    levels = table_levels(old)
    read_as_saved(dataset, old.recipe, levels)
    groups, _, read, effects = accumulate(dataset, [old.recipe], settings, fresh=False)[0]
    limits = Limits(settings.max_columns, settings.max_cells, pattern=old.recipe.pattern_place)
    if groups is not None:
        fresh = replace(old, groups=groups, effects=effects)
        warn_of_retyped_levels(levels, table_levels(fresh))
        names = {*old.names, *groups.stack.names}
        limits.check_keys({*old.groups, *groups}, len(names))
        groups = old.recipe.arranged(add(old.groups, groups), names)
        check_range(groups.stack)
    table = Table(groups or old.groups, old.recipe, read, dataset.options.saved())
    table = replace(table, effects=summed_effects(old.effects, effects, table.names, limits))
    if _level_counts(table) != _level_counts(old):
        note_alike_levels(table)
    return table


def _level_counts(table: Table) -> list[int]:
    absorbed = (len(own.levels) for sums in table.effects.values() for own in sums.effects)
    return [len(table.names), len(table.groups), sum(absorbed)]


def _with_counts(plan: Plan, read: Sequence[Entry]) -> tuple[Entry, ...]:
    """The planned ledger with the new rows' counts, if what was read is what was examined."""
    ledger = plan.entries
    for (item, place, digest), entry in zip(plan.fresh, read, strict=True):
        if digest and entry.digest != digest:
            raise changed_while_read(item.name)
        ledger[place] = replace(ledger[place], counts=ledger[place].counts + entry.counts)
    return tuple(ledger)
