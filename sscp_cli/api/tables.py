"""Making, combining, saving and loading tables."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from sscp_cli.api.arrays import ArrayArguments
from sscp_cli.core.errors import UsageError, visible
from sscp_cli.files.listing import expand
from sscp_cli.formats.streams import closes_streams
from sscp_cli.language.names import Names
from sscp_cli.plan.inputs import (
    Path,
    RawData,
    SavedTable,
    data_inputs,
    named_tables,
    only_rectangle,
    paths_in,
)
from sscp_cli.plan.lake import named_terms_in, unless_ruled_out
from sscp_cli.plan.lost_rows import warn_if_most_are_lost
from sscp_cli.plan.options import TableOptions, VarsOptions, check_choices
from sscp_cli.plan.spec import parse_for_build
from sscp_cli.store.load import table_from
from sscp_cli.table.limits import MAX_CELLS, MAX_COLUMNS, Limits
from sscp_cli.table.shares import with_fingerprint
from sscp_cli.table.table import Table

if TYPE_CHECKING:
    from sscp_cli.models.fits.model import Model


class AddableTable(Table):
    """A `Table` as the API hands it out: `+` is `merge`, and `-` is `subtract`."""

    @staticmethod
    def of(table: Table) -> AddableTable:
        if isinstance(table, AddableTable):
            return table
        return AddableTable(**{field.name: getattr(table, field.name) for field in fields(table)})

    def __add__(self, other: Table) -> AddableTable:
        return merge([self, other]) if isinstance(other, Table) else NotImplemented

    def __radd__(self, other: Table | int) -> AddableTable:
        """`sum` starts from 0."""
        if isinstance(other, Table):
            return merge([other, self])
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: Table) -> AddableTable:
        return subtract(self, other) if isinstance(other, Table) else NotImplemented


@closes_streams
def build(
    data: Any,
    *,
    vars: Names = None,
    formula: Names = None,
    output: Path | None = None,
    type: str = "both",
    allow_duplicates: bool = False,
    **options: Any,
) -> AddableTable:
    """Read `data` once into a table, and save it too if `output` is given.

    `data` is a path, glob, folder or list of them; an Arrow table or stream; a data frame; a dict
    of columns; a 2-D array; or a SciPy sparse matrix. With a `formula`, or several, the table
    has just what they need. With a `cache` folder, only new and changed files are read.
    The other keywords are those of `TableOptions`: the flags of `sscp build`.
    """
    from sscp_cli.plan.from_data import build_tables, open_dataset
    from sscp_cli.plan.matrix_input import warn_if_matrix

    call = ArrayArguments(data, {"vars": vars, "formula": formula, **options}, TableOptions)
    with call.explaining_values():
        given = TableOptions.of(call.keywords)
        target, paths = checked_target(output, type), paths_in(call.data)
        on_error = unless_ruled_out(given.where, given.reading(), named_terms_in(given))
        source = RawData(None, call.data)
        if paths is not None:
            source = RawData(data_inputs(paths, target, on_error=on_error))
        warn_if_matrix(*source, given.reading())
        dataset = open_dataset(source, given, allow_duplicates)
        (table,) = build_tables(dataset, [parse_for_build(given, dataset)], given, allow_duplicates)
    warn_if_most_are_lost(table)
    table = with_fingerprint(table)
    if target is not None:
        save(table, target, type=type)
    return AddableTable.of(table)


def load(path: Path, *, n: float | None = None) -> AddableTable:
    """A saved table, ours or SAS's. `n` stands in for a missing N row."""
    check_choices(n=n)
    inputs = expand([os.fspath(path)])
    if len(inputs) > 1:
        raise UsageError(
            f"{len(inputs):,} files match, but one table is needed.\nAdd them with sscp merge."
        )
    return AddableTable.of(table_from(only_rectangle(inputs[0]), n))


def save(item: Table | Model, path: Path, *, type: str = "both") -> None:
    """Write a table or a model atomically: Parquet or CSV by extension, or `-` for stdout."""
    from sscp_cli.store.atomic import locked

    with locked(checked_target(path, type) or "-"):
        write(item, path, type)


def write(item: Table | Model, path: Path, type: str) -> None:
    """`save` for a caller that holds the lock."""
    from sscp_cli.store.writers import write_rectangle

    if isinstance(item, Table):
        from sscp_cli.store.table_out import table_rectangle

        write_rectangle(table_rectangle(item, type), os.fspath(path))
    else:
        from sscp_cli.models.fits.saved import model_rectangle

        write_rectangle(model_rectangle(item), os.fspath(path))


def checked_target(output: Path | None, type: str) -> str | None:
    from sscp_cli.store.writers import check_target

    check_choices(type=type)
    if output is None:
        return None
    check_target(os.fspath(output))
    return os.fspath(output)


def _save_if_asked(table: Table, target: str | None, type: str) -> AddableTable:
    if target is not None:
        write(table, target, type)
    return AddableTable.of(table)


def merge(
    tables: Iterable[Table | Path] | Path,
    *,
    output: Path | None = None,
    type: str = "both",
    common: bool = False,
    allow_duplicates: bool = False,
    mix_filters: bool = False,
    n: float | None = None,
    max_columns: int | None = None,
    max_cells: int | None = None,
) -> AddableTable:
    """The sum of tables, read one at a time. `output` may be one of them."""
    from sscp_cli.design.review import note_alike_levels
    from sscp_cli.ledger.overlap import check_repeats, warn_of_lost_inputs
    from sscp_cli.store import combine
    from sscp_cli.store.atomic import locked

    target = checked_target(output, type)
    limits = Limits(max_columns or MAX_COLUMNS, max_cells or MAX_CELLS)
    with locked(target or "-"):
        passed_over: list[Table] = []
        total = combine.merge(
            named_tables(tables, n, target, passed_over),
            common,
            allow_duplicates,
            limits,
            mix_filters,
        )
        note_alike_levels(total)
        if not allow_duplicates:
            check_repeats(total.ledger, merging=True)
        for old in passed_over:
            warn_of_lost_inputs(old.ledger, total.ledger, target or "")
        return _save_if_asked(total, target, type)


def convert(
    table: Table | Path,
    *,
    output: Path | None = None,
    type: str = "both",
    where: str | None = None,
    by: Names = None,
    pool: bool = False,
    vars: Names = None,
    n: float | None = None,
) -> AddableTable:
    """A table, or the slice of it that `where`, `by`, `pool` and `vars` ask for.

    It is saved too if `output` is given, which may be the table's own file.
    """
    from sscp_cli.store.atomic import locked

    target = checked_target(output, type)
    with locked(target or "-"):
        found = table if isinstance(table, Table) else load(table, n=n)
        if where is not None or by or pool or vars:
            from sscp_cli.plan.from_table import slice_table

            name = "The table" if found is table or table == "-" else visible(str(table))
            options = VarsOptions(vars or None, where=where, by=by or None, pool=pool)
            found = slice_table(SavedTable(found, name), options)
        return _save_if_asked(found, target, type)


def subtract(
    total: Table | Path,
    parts: Iterable[Table | Path] | Table | Path,
    *,
    output: Path | None = None,
    type: str = "both",
    common: bool = False,
    force: bool = False,
    n: float | None = None,
) -> AddableTable:
    """`total` without the rows of `parts`. `force` goes on where the ledger does not list them."""
    from sscp_cli.store.atomic import locked
    from sscp_cli.store.subtract import subtract as difference

    target = checked_target(output, type)
    with locked(target or "-"):
        whole = total if isinstance(total, Table) else load(total, n=n)
        return _save_if_asked(
            difference(whole, named_tables(parts, n), common, force), target, type
        )
