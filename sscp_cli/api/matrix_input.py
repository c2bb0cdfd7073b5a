"""Deciding whether the input of an analysis is a plain matrix, and not rows of data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from sscp_cli.api.options import read_options
from sscp_cli.api.saved_tables import SavedTable
from sscp_cli.core.errors import DataError, UsageError, warn
from sscp_cli.files.input import Input
from sscp_cli.formats.cell_grid import Grid, grid_of_input, grid_of_object
from sscp_cli.store.load import table_from
from sscp_cli.table.option_kinds import check_among, flag_of
from sscp_cli.table.read_options import ReadOptions

# Ways of reading rows of data that mean nothing for a matrix.
_FOR_ROWS = ("nrows", "skip_after_header", "quote", "escape", "na_level", "on_bad")


def matrix_in(
    inputs: Sequence[Input] | None, data: Any, options: Mapping[str, Any]
) -> SavedTable | None:
    """The table of a matrix in these files, or else in `data`. None for rows of data."""
    kind, n, reading = options.get("matrix"), options.get("n"), read_options(options)
    if kind:
        check_among("matrix", kind, ("corr", "cov"))
        if inputs is not None and len(inputs) != 1:
            raise UsageError("--matrix takes one file.\nName only the matrix.")
    name, grid = (
        inputs[0].name if inputs else "The matrix",
        _grid(inputs, data, reading, bool(kind)),
    )
    if grid or kind:
        from sscp_cli.store.plain_matrix import PlainMatrix

        matrix = PlainMatrix.of(grid, name)
        if kind or (n and matrix.repeats_names):
            _refuse_row_options(name, reading, bool(matrix.header))
            matrix.rows = [["" if c in reading.na else c for c in row] for row in matrix.rows]
            rectangle = matrix.rectangle(kind, reading.names or (), reading.decimal)
            return SavedTable(table_from(rectangle, n), name)
        if matrix.repeats_names:
            warn(
                f"{name} looks like a correlation or covariance matrix, but is read as rows of "
                "data. If it is one, give --matrix corr or --matrix cov, and --n."
            )
    if n:
        warn(
            "--n is not used: the input is read as rows of data, which are counted. "
            "If it is a matrix, add --matrix corr or --matrix cov."
        )
    return None


def _refuse_row_options(name: str, reading: ReadOptions, has_header: bool) -> None:
    if reading.header not in (None, has_header):
        flag, found = ("--no-header", "a header") if has_header else ("--header", "no header")
        raise UsageError(f"{name} is read as a matrix with {found}.\nLeave out {flag}.")
    for option in _FOR_ROWS:
        if getattr(reading, option) != getattr(ReadOptions(), option):
            flag = flag_of(option)
            raise UsageError(
                f"{name} is read as a matrix, and {flag} is for rows of data.\n"
                "Leave it out. --skip and --footer pass over lines around a matrix."
            )


def _grid(inputs: Sequence[Input] | None, data: Any, reading: ReadOptions, asked: bool) -> Grid:
    try:
        if inputs is None:
            return grid_of_object(data, reading, asked)
        return grid_of_input(inputs[0], reading, asked) if len(inputs) == 1 else []
    except DataError:
        if asked:
            raise
        return []  # the reader of rows says what is wrong
