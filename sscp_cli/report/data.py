"""Result tables as CSV and JSON, with every digit."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import visible
from sscp_cli.results.tidy import TidyTable
from sscp_cli.table.rectangle import csv_cell

CELLS_AT_A_TIME = 1 << 16


def _plain(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return value + 0.0 if math.isfinite(value) else None  # the sum makes -0.0 into 0.0


def csv_lines(table: TidyTable, terminal: bool, delimiter: str = ",") -> Iterator[str]:
    """The header, and then the rows, many lines at a time."""
    text_cell = cache(lambda text: csv_cell(visible(text) if terminal else text))

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return text_cell(value)
        return "" if _plain(value) is None else repr(_plain(value))

    yield delimiter.join(map(cell, table.arrays)) + "\n"
    for rows in _runs_of_rows(table, cell):
        yield "\n".join(map(delimiter.join, rows)) + "\n"


def json_lines(tables: Iterable[tuple[str, TidyTable]]) -> Iterator[str]:
    """One object, which has each table under its name, with a line for each row."""
    text_cell = cache(json.dumps)

    def cell(value: Any) -> str:
        return text_cell(value) if isinstance(value, str) else json.dumps(_plain(value))

    yield "{"
    for index, (name, table) in enumerate(tables):
        yield f"{',' if index else ''}\n  {json.dumps(name)}: ["
        members = (json.dumps(column).replace("%", "%%") + ": %s" for column in table.arrays)
        line = "\n    {" + ", ".join(members) + "}"
        for number, rows in enumerate(_runs_of_rows(table, cell)):
            yield ("," if number else "") + ",".join(map(line.__mod__, rows))
        yield "\n  ]"
    yield "\n}\n"


def _runs_of_rows(
    table: TidyTable, cell: Callable[[Any], str]
) -> Iterator[Iterator[tuple[str, ...]]]:
    """The text of each row's cells, many rows at a time. A finite number is its `repr`."""
    step = CELLS_AT_A_TIME // max(len(table.arrays), 1) + 1
    for start in range(0, len(table), step):
        yield zip(*(_cells(array[start : start + step], cell) for array in table.arrays.values()))


def _cells(values: Array, cell: Callable[[Any], str]) -> Iterable[str]:
    if values.dtype.kind not in "fi":
        return map(cell, values.tolist())
    cells = np.array([*map(repr, (values + 0).tolist())], object)  # the sum makes -0.0 into 0.0
    cells[~np.isfinite(values)] = cell(math.nan)
    return list(cells.tolist())
