"""`update`: adding to a saved table whatever data its ledger has not seen."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Literal, NamedTuple, overload

from sscp_cli.api.new_rows import find_unreadable, with_new_rows
from sscp_cli.api.tables import AddableTable, checked_target, write
from sscp_cli.core.errors import (
    DataError,
    InputChanged,
    SscpError,
    UsageError,
    counted,
    note,
    tell,
    visible,
    warn,
)
from sscp_cli.engine.settings import Settings
from sscp_cli.files.failures import changed_while_read
from sscp_cli.files.input import Input, local_path
from sscp_cli.files.lakes import Lakes
from sscp_cli.files.paths import OnError, refuse
from sscp_cli.formats.detect_saved import is_saved
from sscp_cli.formats.streams import closes_streams
from sscp_cli.language.names import as_list
from sscp_cli.language.written import WrittenTerm
from sscp_cli.ledger.planning import Planner
from sscp_cli.ledger.update import UpdatePlan, Verdict
from sscp_cli.plan.advice import require_formula
from sscp_cli.plan.agreement import require_agreement
from sscp_cli.plan.inputs import Path, SavedTable, data_inputs, only_rectangle, paths_in
from sscp_cli.plan.lake import filtered_inputs, named_terms_in, unless_ruled_out
from sscp_cli.plan.lost_rows import warn_if_most_are_lost
from sscp_cli.plan.options import TableOptions
from sscp_cli.plan.spec import parse_for_table
from sscp_cli.store.atomic import locked
from sscp_cli.store.load import table_from
from sscp_cli.table.entry import Entry
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.table import Table

# A log may be rotated in the middle of a run, which then starts again.
ATTEMPTS = 3


class Updated(NamedTuple):
    """The table after an update, and the numbers of files and rows that the update added.

    `failures` are the errors of the inputs that were left for the next run.
    """

    table: Table | None
    files: int = 0
    rows: int = 0
    verdicts: Sequence[Verdict] = ()
    failures: Sequence[SscpError] = ()


@dataclass(kw_only=True)
class UpdateOptions(TableOptions):
    """The options of `update`, but for `dry_run`."""

    type: str | None = None
    final: bool = False
    on_changed: str | None = None
    keep_going: bool = False
    cache: None = field(default=None, init=False)


@overload
def update(
    state: Path,
    data: Path | Sequence[Path],
    *,
    dry_run: Literal[False] = False,
    **options: Any,
) -> AddableTable | None: ...


@overload
def update(
    state: Path, data: Path | Sequence[Path], *, dry_run: Literal[True], **options: Any
) -> list[Verdict]: ...


def update(
    state: Path, data: Path | Sequence[Path], *, dry_run: bool = False, **options: Any
) -> AddableTable | list[Verdict] | None:
    """Create or add to the table at `state`, from whatever of `data` its ledger has not seen.

    Returns None while there is no state and no row. `final` counts a last line that has no
    line end. `on_changed` says what to do with a file that may repeat counted rows: "error",
    "skip" it, or "add" it as new. With `keep_going`, the files that can be added are saved before
    the others' errors are raised. `dry_run` writes nothing, and returns each input's name,
    decision and reason.
    """
    result = run_update(state, data, dry_run, UpdateOptions.of(options))
    if dry_run:
        return list(result.verdicts)
    return None if result.table is None else AddableTable.of(result.table)


@closes_streams
def run_update(
    state: Path, data: Path | Sequence[Path], dry_run: bool, options: UpdateOptions
) -> Updated:
    target, paths, type = os.fspath(state), paths_in(data), options.type
    if paths is None or target == "-" or type not in (None, "both", "csscp"):
        raise UsageError(
            "update takes data files, and keeps its state in a file of --type both or csscp."
        )
    if not dry_run:
        checked_target(target, "both")
    with contextlib.nullcontext() if dry_run else locked(target):
        old, layout = _load_state(target, options)
        planner = _planner(old, options, dry_run)
        result = _attempt(old, paths, target, planner, options, dry_run)
        if dry_run:
            return result
        if result.table is None:
            _say_not_created(target, options)
        elif result.table is not old:
            write(result.table, target, type or layout)
    if result.failures:
        raise _left_out(result)
    return result


def _planner(old: Table | None, options: UpdateOptions, dry_run: bool) -> Planner:
    """What decides, by these options, which inputs are new."""
    reading = options.reading(old.reading if old else None)
    if reading.nrows:
        raise UsageError(
            "update reads files to their ends, so it cannot go with --nrows.\n"
            "Build a table of each file with --nrows, and merge them."
        )
    return Planner(
        reading,
        used_columns=(*old.recipe.label_columns, *old.recipe.numeric_columns) if old else (),
        final=bool(options.final),
        on_changed=options.on_changed or "error",
        keep_going=options.keep_going or dry_run,
    )


def _say_not_created(target: str, options: UpdateOptions) -> None:
    message = f"There are no rows yet, so {visible(target)} is not created."
    running = {field.name for field in fields(Settings)} - {"precision"}
    running |= {"type", "final", "on_changed", "keep_going"}
    if any(value != "auto" for name, value in options.given().items() if name not in running):
        warn(f"{message} Its options are not kept either: give them again until it is.")
    else:
        note(message)


def _left_out(result: Updated) -> DataError:
    added = f"{counted(result.rows, 'row')} from {counted(result.files, 'other file')}"
    summary = f"Added {added}. What is named above is tried again by the next run."
    return DataError("\n".join([*map(str, result.failures), summary]))


def _load_state(path: str, options: UpdateOptions) -> tuple[Table | None, str]:
    """The table, if there is one yet, and the layout that it is saved in."""
    item = Input.at(path) if Input.find(local_path(path)) else None
    if item is None:
        return None, "both"
    if item.size and not is_saved(item):  # a slip such as `update *.csv` must not cost a data file
        raise UsageError(f"{item.name} exists, and is no saved table.\nName another file.")
    rectangle = only_rectangle(item)
    table = table_from(rectangle)
    if table.origin:
        raise DataError(
            f"{item.name} holds an imported table, whose inputs no ledger lists.\n"
            "Update a new state, and merge the two when needed."
        )
    if table.is_slice:
        raise DataError(
            f"{item.name} is a slice of another table, so nothing is added to it.\n"
            "Update the whole table, and slice it again with sscp convert."
        )
    if table.altered:
        raise DataError(
            f"{item.name} fails its checksum, so nothing is added to it.\n"
            "Restore it from a copy, or remove it and update builds it again from the data."
        )
    saved = SavedTable(table, item.name)
    require_agreement(saved, options, options.vars)
    for formula in as_list(options.formula):
        require_formula(saved, parse_for_table(TableOptions(), formula, table))
    return table, "both" if rectangle.text.columns[-2].equals("SSCP").any() else "csscp"


def _attempt(
    old: Table | None,
    paths: list[str],
    target: str,
    planner: Planner,
    options: UpdateOptions,
    dry_run: bool,
) -> Updated:
    """List the inputs and make the plan, and unless it is a `dry_run`, carry that out."""
    attempts, (where, terms) = ATTEMPTS, _filter_of(old, options)
    unreachable: list[DataError] = []
    report: OnError = (lambda error, _: unreachable.append(error)) if planner.keep_going else refuse
    on_error = unless_ruled_out(where, planner.options, terms, report)
    while True:
        lakes, attempts = Lakes(), attempts - 1
        unreachable.clear()
        inputs = data_inputs(paths, target, True, lakes, on_error)
        if old is not None:
            _spell_partitions_as_saved(old, lakes, inputs)
        inputs = [*filtered_inputs(inputs, where, planner.options, terms)]
        planner = replace(planner, withdrawn=lakes.markers.withdrawn)
        plan_without = partial(
            planner.plan, old.ledger if old else (), inputs, lakes.delta.values()
        )
        try:
            if dry_run:
                return _report_plan(old, plan_without({}), unreachable)
            result = _carry_out(old, plan_without, planner, options)
            return result._replace(failures=[*unreachable, *result.failures])
        except InputChanged:
            if not attempts or not all(item.stamp for item in inputs):
                raise


def _filter_of(old: Table | None, options: UpdateOptions) -> tuple[str | None, list[WrittenTerm]]:
    """The table's filter, or that of the first run with the named terms that it may use."""
    if old is None:
        return options.where, named_terms_in(options)
    return old.recipe.where.text if old.recipe.where else None, []


def _spell_partitions_as_saved(old: Table, lakes: Lakes, inputs: Sequence[Input]) -> None:
    from sscp_cli.table.saved_levels import table_levels

    levels = table_levels(old) if lakes.delta else {}
    for table in lakes.delta.values():
        table.spell_as_saved(levels, inputs)


def _report_plan(old: Table | None, plan: UpdatePlan, unreachable: Sequence[DataError]) -> Updated:
    for error in unreachable:
        warn(str(error))
    for message in plan.messages:
        tell(message)
    verdicts = list(plan.verdicts.values())
    for key in sorted(plan.failures.keys() - plan.verdicts.keys()):
        warn(str(plan.failures[key]))
    return Updated(old, verdicts=verdicts)


def _carry_out(
    old: Table | None,
    plan_without: Callable[[Mapping[str, SscpError]], UpdatePlan],
    planner: Planner,
    options: UpdateOptions,
) -> Updated:
    """With `keep_going`, the plan is made again without the files whose rows turn out bad."""
    read = partial(with_new_rows, reading=planner.options, options=options)
    unreadable: dict[str, SscpError] = {}
    while True:
        plan = plan_without(unreadable)
        items = [fresh.item for fresh in plan.fresh]
        try:
            table = read(old, items)
        except SscpError as error:
            if isinstance(error, InputChanged) or not planner.keep_going:
                raise
            if not (found := find_unreadable(old, items, read)):
                raise
            unreadable |= found
            continue
        for message in plan.messages:
            tell(message)
        result = _record(old, table, plan, planner.options)
        return result._replace(failures=list(plan.failures.values()))


def _record(
    old: Table | None, table: Table | None, plan: UpdatePlan, reading: ReadOptions
) -> Updated:
    """The table is `old` itself if there is nothing to record."""
    if table is not None:
        warn_if_most_are_lost(table)  # whose ledger has only the new rows
        ledger = _with_counts(plan, table.ledger)
        return Updated(replace(table, ledger=ledger), len(plan.fresh), table.counts.used)
    if old is None:
        return Updated(None)
    if reading != ReadOptions.of({}, old.reading):
        old = replace(old, reading=reading.saved())
    ledger = tuple(plan.entries)
    return Updated(old if ledger == old.ledger else replace(old, ledger=ledger))


def _with_counts(plan: UpdatePlan, read: Sequence[Entry]) -> tuple[Entry, ...]:
    """The planned ledger with the new rows' counts, if what was read is what was examined."""
    ledger = plan.entries
    for (item, place, digest), entry in zip(plan.fresh, read, strict=True):
        if digest and entry.digest != digest:
            raise changed_while_read(item.name)
        ledger[place] = replace(ledger[place], counts=ledger[place].counts + entry.counts)
    return tuple(ledger)
