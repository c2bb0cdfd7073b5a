"""Result tables as CSV and JSON, with every digit."""

import json
import math
from collections.abc import Iterator, Mapping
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
    step = CELLS_AT_A_TIME // max(len(table.arrays), 1) + 1
    for start in range(0, len(table), step):
        columns = (array[start : start + step] for array in table.arrays.values())
        cells = (_numbers(a) if a.dtype.kind in "fi" else map(cell, a.tolist()) for a in columns)
        yield "\n".join(map(delimiter.join, zip(*cells))) + "\n"


def _numbers(values: Array) -> list[str]:
    cells = np.array([*map(repr, (values + 0).tolist())], object)  # the sum makes -0.0 into 0.0
    cells[~np.isfinite(values)] = ""
    return list(cells.tolist())


def json_lines(tables: Mapping[str, TidyTable]) -> Iterator[str]:
    """One object, with a line for each row."""
    yield "{"
    for index, (name, table) in enumerate(tables.items()):
        yield f"{',' if index else ''}\n  {json.dumps(name)}: ["
        for number, row in enumerate(zip(*table.columns.values())):
            text = json.dumps(dict(zip(table.columns, map(_plain, row))))
            yield f"{',' if number else ''}\n    {text}"
        yield "\n  ]"
    yield "\n}\n"
