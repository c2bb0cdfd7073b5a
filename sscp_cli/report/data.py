"""Result tables as CSV and JSON, with every digit."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from sscp_cli.core.errors import visible
from sscp_cli.results.tidy import TidyTable
from sscp_cli.table.rectangle import csv_cell


def _plain(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return value + 0.0 if math.isfinite(value) else None  # the sum makes -0.0 into 0.0


def csv_lines(table: TidyTable, terminal: bool) -> Iterator[str]:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            return csv_cell(visible(value) if terminal else value)
        return "" if _plain(value) is None else repr(_plain(value))

    yield ",".join(map(cell, table.columns)) + "\n"
    for row in zip(*table.columns.values()):
        yield ",".join(map(cell, row)) + "\n"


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
