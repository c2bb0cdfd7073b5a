"""Data to a table, in one pass."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from sscp_cli import kernels
from sscp_cli.core.counts import Counts
from sscp_cli.core.errors import DataError, listing, note, tell, warn
from sscp_cli.core.grouping import unpack_levels
from sscp_cli.core.sums import Sums
from sscp_cli.design.column_types import with_level_types
from sscp_cli.design.columns import (
    case_twins_in,
    drop_variables,
    durations_in,
    joint_request,
    note_text,
    vectors_in,
)
from sscp_cli.design.matrix import Designer
from sscp_cli.design.review import (
    explain_no_rows,
    note_missing_codes,
    report_counts,
    warn_of_commas_in_na,
    warn_of_unused_inputs,
)
from sscp_cli.engine.cores import serial_blas
from sscp_cli.engine.precision import needs_extended
from sscp_cli.engine.scan import Scan
from sscp_cli.engine.settings import Settings
from sscp_cli.engine.subtotal import Job, Jobs, Subtotal, Subtotals, Tally
from sscp_cli.files.digest import seal, whole_checks, with_digests
from sscp_cli.files.failures import changed_while_read
from sscp_cli.files.input import Input
from sscp_cli.formats.changed_columns import (
    naming_other_types,
    report_absent_columns,
    warn_of_other_types,
)
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Frame, Kind
from sscp_cli.table.entry import Entry
from sscp_cli.table.limits import Limits
from sscp_cli.table.recipe import FEATURE, Recipe
from sscp_cli.table.table import Table, check_range

LARGE_BUILD = 20_000_000
MOST_ROWS_WITH_TOTAL = 10_000


class Built(NamedTuple):
    """The result of a pass: the sums, the recipe as it turned out, and ledger entries.

    `sums` is None if no row was usable.
    """

    sums: Sums | None
    recipe: Recipe
    ledger: tuple[Entry, ...]


def build(
    dataset: Dataset, recipes: Sequence[Recipe], settings: Settings, missing: str = "patterns"
) -> list[Table]:
    """A table for each recipe, all from one pass. `missing` is as for `accumulate`."""
    recipes = [_with_column_types(recipe, dataset) for recipe in recipes]
    tables = []
    for sums, recipe, ledger in accumulate(
        dataset, recipes, settings, is_new_table=True, missing=missing
    ):
        if sums is None:
            counts = sum((entry.counts for entry in ledger), Counts())
            raise explain_no_rows(dataset.name, counts, recipe, _unless_sparse(missing, dataset))
        tables.append(Table(sums, recipe, ledger, dataset.options.saved()))
    return tables


def _with_column_types(recipe: Recipe, dataset: Dataset) -> Recipe:
    """The recipe, with what the input says of its durations, vectors and columns of levels."""
    durations, vectors = durations_in(recipe, dataset.columns), vectors_in(recipe, dataset)
    twins = case_twins_in(recipe, dataset.columns)
    recipe = replace(recipe, durations=durations, vectors=vectors, case_twins=twins)
    return with_level_types(recipe, dataset)


def accumulate(
    dataset: Dataset,
    recipes: Sequence[Recipe],
    settings: Settings,
    is_new_table: bool,
    missing: str = "patterns",
) -> list[Built]:
    """The sums of the data under each recipe, all from one pass.

    Unless it `is_new_table`, a recipe is a saved table's, and keeps every one of its variables.
    Several recipes share their filter, and each names its variables. `missing` is the value of
    --missing to advise for rows that are lost, if one would serve the job.
    """
    designers = [_designer_of(recipe, dataset, settings, is_new_table) for recipe in recipes]
    run = _scan_for(designers, dataset, settings, is_new_table)
    report_absent_columns(dataset, {*run.request.columns, *dict(run.request.vectors)})
    with naming_other_types(dataset):
        if (results := _total_of(run, designers)) is None:
            return [Built(None, recipe, ()) for recipe in recipes]
        _note_if_slow(results.rows * len(run.request.columns))
        warn_of_other_types(dataset, {i: t.types for i, t in results.each[0].tallies.items()})
        return [
            _finish_build(result, dataset, settings, is_new_table, missing)
            for result in results.each
        ]


def _total_of(run: Scan, designers: Sequence[Designer]) -> Subtotals | None:
    doubt, rows = None, 0
    for frame in islice(run.preview(), 1):
        warn_of_commas_in_na(run.dataset.options)
        note_missing_codes(frame, run.dataset.options.na)
        doubt, rows = _doubt_totals(frame, run), frame.rows
    jobs = Jobs(tuple(_job_of(designer, run, len(designers) == 1) for designer in designers))
    if run.settings.cache is None:
        results = run.total(jobs)
    else:
        from sscp_cli.engine.cached import cached_total

        results = cached_total(run, jobs, os.fspath(run.settings.cache))
    if doubt and results and results.rows == rows:
        warn(doubt)
    return results


def _doubt_totals(frame: Frame, run: Scan) -> str | None:
    """The warning of a row of totals, should this first frame prove to be the only one.

    The reader of delimited text looks for those itself.
    """
    dataset = run.dataset
    is_exempt = dataset.first.columns_are_text or dataset.options.footer == 0
    if is_exempt or len(dataset.inputs) > 1 or frame.rows > MOST_ROWS_WITH_TOTAL:
        return None
    from sscp_cli.design.typed_totals import doubt_last_row

    return doubt_last_row(frame)


def _designer_of(
    recipe: Recipe, dataset: Dataset, settings: Settings, is_new_table: bool
) -> Designer:
    limits = Limits(settings.max_columns, settings.max_cells).for_recipe(recipe)
    limits.check(max(recipe.folds, 1), len(recipe.variables) + len(recipe.terms))
    if recipe.sandwich:
        limits.check_sandwich(recipe)
    optional = (
        _optional_variables(recipe, dataset) if is_new_table and recipe.automatic else frozenset()
    )
    return Designer(recipe, dataset.options, limits, optional=optional)


def _optional_variables(recipe: Recipe, dataset: Dataset) -> frozenset[str]:
    """The variables that nothing else in the recipe needs, and that may prove to be empty."""
    needed = {*drop_variables(recipe, frozenset(recipe.variables)).numeric_columns}
    return frozenset(
        name
        for name in recipe.variables
        if name not in needed and dataset.columns[name] in (Kind.NUMBER, Kind.EMPTY)
    )


def _scan_for(
    designers: Sequence[Designer], dataset: Dataset, settings: Settings, is_new_table: bool
) -> Scan:
    recipe, optional = designers[0].recipe, designers[0].optional
    request = replace(
        joint_request([designer.recipe for designer in designers]),
        tentative=frozenset(name for name in optional if dataset.columns[name] is Kind.EMPTY),
        optional=optional,
        by_default=recipe.automatic,
    )
    if not recipe.automatic or (is_new_table and dataset.options.union_by_name):
        return Scan(dataset, request, settings)
    expected = frozenset((*request.columns, *recipe.dropped, *dataset.schema.identifiers))
    return Scan(dataset, request, settings, expected, is_new_table)


def _job_of(designer: Designer, run: Scan, is_alone: bool) -> Job:
    settings = run.settings
    extended = settings.precision == "extended" or (
        settings.precision == "auto" and needs_extended(run.preview(), _listwise(designer))
    )
    gather = 0 if settings.block_rows else run.request.rows / 3
    return Job(
        designer=replace(designer, extended=extended, consumes=is_alone),
        method=settings.method,
        block_rows=settings.block_rows,
        gather=math.inf if settings.method == "whole" else gather,
        in_place=not settings.scheduler,
    )


def _finish_build(
    result: Subtotal, dataset: Dataset, settings: Settings, is_new_table: bool, missing: str
) -> Built:
    recipe, limits = result.job.designer.recipe, result.job.designer.limits
    with serial_blas():
        sums = result.running.total(result.job.summer)
    empty = _report_columns(result, dataset)
    ledger = _entries(dataset, result.tallies, empty)
    _check_versions(dataset, ledger, bool(settings.scheduler))
    recipe = drop_variables(recipe, empty)
    if sums is not None or not is_new_table:
        missing = _unless_sparse(missing, dataset)
        report_counts(sum((entry.counts for entry in ledger), Counts()), recipe, missing)
        inputs = zip((item.name for item in dataset.inputs), (entry.counts for entry in ledger))
        warn_of_unused_inputs(
            inputs, replace(recipe, automatic=recipe.automatic and is_new_table), missing
        )
    if sums is None:
        return Built(None, recipe, ledger)
    names = {*sums.names, *_unseen_features(sums.names, recipe, limits)} - empty
    if not names:
        raise DataError(
            f"{dataset.name} has no numeric column with a value.\nCheck --delimiter and --na."
        )
    recipe = recipe.widen_key_kinds(sums.keys)
    sums = recipe.arrange(sums, names)
    sums = sums.with_keys(unpack_levels(sums.keys))
    check_range(sums.moments)
    sums.check_parts(limits)
    return Built(sums, recipe, ledger)


def _unless_sparse(missing: str, dataset: Dataset) -> str:
    """A value of --missing, or none if the data are sparse, and so take none."""
    is_sparse = dataset.schema.open_ended or Kind.FEATURE in dataset.columns.values()
    return "" if is_sparse else missing


def _listwise(designer: Designer) -> Designer:
    """The zeros that a pattern holds for missing values would hide collinearity."""
    limits = replace(designer.limits, pattern=None)
    return replace(designer, recipe=replace(designer.recipe, patterns=False), limits=limits)


def _note_if_slow(cells: int) -> None:
    if cells >= LARGE_BUILD and kernels.native is None and not kernels.is_turned_off():
        note(
            "This would be up to three times as fast with sscp's compiled kernels, which were not "
            "built. Install a C compiler and Python's headers, then install sscp again."
        )


def _report_columns(result: Subtotal, dataset: Dataset) -> frozenset[str]:
    """Show the pass's notes, and return the columns that never held a number."""
    for message in result.notes:
        tell(message)
    for name, message in result.text.items():
        if name not in result.all_missing and dataset.options.on_bad != "skip":
            raise DataError(message)
    if not result.rows:
        return frozenset()
    late = [name for name in dataset.columns if name in result.all_missing]
    note_text([name for name in late if name in result.text], dataset.first.name)
    if blank := [name for name in late if name not in result.text]:
        note(f"{dataset.first.name}: empty throughout, so left out: {listing(blank, 40)}.")
    return result.all_missing


def _unseen_features(names: Sequence[str], recipe: Recipe, limits: Limits) -> list[str]:
    """A feature below the highest index is a column of zeros if no row has it."""
    if not recipe.features:
        return []
    highest = max((int(found[1]) for n in names if (found := FEATURE.fullmatch(n))), default=0)
    limits.check(1, highest)
    return [name for i in range(highest) if (name := f"f{i + 1}") not in recipe.set_aside]


def _entries(
    dataset: Dataset, tallies: dict[int, Tally], empty: frozenset[str]
) -> tuple[Entry, ...]:
    entries = []
    for owner, (counts, checks, size, entry, _) in sorted(tallies.items()):
        counts = replace(
            counts, missing={k: v for k, v in counts.missing.items() if k not in empty}
        )
        if entry is None:
            entry = Entry("(in memory)")
        elif not entry.digest:
            entry = with_digests(entry, dataset.inputs[owner], [checks], size)
        version = dataset.inputs[owner].version if dataset.inputs else None
        entries.append(replace(entry, counts=counts, inode=version.inode if version else 0))
    return tuple(entries)


def _check_versions(dataset: Dataset, entries: Sequence[Entry], on_cluster: bool) -> None:
    """Make sure that text which grew during the pass still starts with the bytes that were read."""
    for item, entry in zip(dataset.inputs, entries):
        if on_cluster and not item.remote:
            item.check_unchanged()  # workers cannot tell a copy of a file from its successor
        if not (item.version and entry.head) or item.end is not None:
            continue
        now = Input.find(item.path)
        if now and now.stamp != item.stamp:
            found, size = whole_checks(replace(item), entry.size)
            if seal(found, size, item.keys) != entry.digest:
                raise changed_while_read(item.name)
