"""Whether an input is a plain correlation or covariance matrix, and its table if so."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sscp_cli.core.errors import DataError, UsageError, empty_input, warn
from sscp_cli.core.remedy import Remedy
from sscp_cli.files.input import Input
from sscp_cli.formats.open import format_of
from sscp_cli.formats.plain_matrix.cells import Grid
from sscp_cli.formats.plain_matrix.grid import grid_of_input, grid_of_object
from sscp_cli.plan.options import AnalysisOptions
from sscp_cli.store.load import table_from
from sscp_cli.table.option_kinds import check_among, flag_of
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.table import Table

if TYPE_CHECKING:
    from sscp_cli.formats.plain_matrix.parts import PlainMatrix

# Ways of reading rows of data that mean nothing for a matrix.
_FOR_ROWS = ("nrows", "skip_after_header", "quote", "escape", "na_level", "on_bad")


def matrix_table(
    inputs: Sequence[Input] | None, data: Any, options: AnalysisOptions
) -> tuple[Table, str] | None:
    """The table of a matrix and what messages call it, or None for rows of data."""
    kind, n, reading = options.matrix, options.n, options.reading()
    if kind:
        check_among("matrix", kind, ("corr", "cov"))
        if inputs is not None and len(inputs) != 1:
            raise UsageError("--matrix takes one file.\nName only the matrix.")
    name, grid = _name(inputs), _grid(inputs, data, reading, bool(kind))
    if kind and not grid:
        raise empty_input(name)
    if grid:
        from sscp_cli.formats.plain_matrix.parts import PlainMatrix
        from sscp_cli.formats.plain_matrix.programs import program_reader
        from sscp_cli.formats.plain_matrix.values import looks_like_a_matrix

        read = program_reader(grid)
        matrix = read(grid, name) if read else PlainMatrix.of(grid)
        if read or kind or (n and looks_like_a_matrix(matrix)):
            return _table(matrix, name, options), name
        if looks_like_a_matrix(matrix):
            _warn_of_matrix(name, "give")
    if n:
        warn(
            "--n is not used: the input is read as rows of data, which are counted. "
            f"If it is a matrix, add {_either_matrix()}"
        )
    return None


def warn_if_matrix(inputs: Sequence[Input] | None, data: Any, reading: ReadOptions) -> None:
    """Warn of a matrix that is given to a command that only reads rows."""
    if grid := _grid(inputs, data, reading, asked=False):
        from sscp_cli.formats.plain_matrix.parts import PlainMatrix
        from sscp_cli.formats.plain_matrix.programs import program_reader
        from sscp_cli.formats.plain_matrix.values import is_cross_table, looks_like_a_matrix

        matrix = PlainMatrix.of(grid)
        if program_reader(grid) or (looks_like_a_matrix(matrix) and not is_cross_table(matrix)):
            _warn_of_matrix(_name(inputs), "it needs no build: name it in an analysis, and give")


def _table(matrix: PlainMatrix, name: str, options: AnalysisOptions) -> Table:
    from sscp_cli.formats.plain_matrix.values import matrix_rectangle

    reading, n = options.reading(), options.n
    _refuse_row_options(name, reading, bool(matrix.header))
    rectangle = matrix_rectangle(matrix, name, options.matrix, reading)
    rows = zip(rectangle.labels, rectangle.values)
    repeats_count = any(label[0] == "N" and (values == n).all() for label, values in rows)
    return table_from(rectangle, None if repeats_count else n)


def _name(inputs: Sequence[Input] | None) -> str:
    return inputs[0].name if inputs else "The matrix"


def _warn_of_matrix(name: str, advice: str) -> None:
    warn(
        f"{name} looks like a correlation or covariance matrix, but is read as rows of "
        f"data. If it is one, {advice} {_either_matrix()} with --n."
    )


def _either_matrix() -> str:
    return f"{Remedy('--matrix', 'corr')} or {Remedy('--matrix', 'cov')}"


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
    reading = replace(reading, every_column=True)  # so that one too wide is not gone through
    if inputs and len(inputs) == 1:
        format_of(inputs[0], reading)  # whose error a pipe could not raise a second time
    try:
        if inputs is None:
            grid = grid_of_object(data, reading, asked)
        else:
            grid = grid_of_input(inputs[0], reading, asked) if len(inputs) == 1 else []
    except DataError:
        if asked:
            raise
        return []  # the reader of rows says what is wrong
    return [["" if cell in reading.na else cell for cell in row] for row in grid]
