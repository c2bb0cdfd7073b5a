"""A result table as an Arrow table, in which each column has one type, and as Parquet."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.dd import Array
from sscp_cli.core.key_arrays import key_array
from sscp_cli.core.keys import KeyColumn
from sscp_cli.results.answer import Answer
from sscp_cli.results.tidy import TidyTable
from sscp_cli.store.arrays import numbers, texts

ROW_GROUP = 1 << 18


def arrow_table(table: TidyTable) -> Any:
    """NaN becomes null, so a column of counts or of text keeps its type when some are missing."""
    return pa.Table.from_arrays([*map(_array, table.arrays.values())], list(table.arrays))


def write_parquet(result: Answer, name: str, stream: Any) -> None:
    """Write one table, in which each key has its own type."""
    import pyarrow.parquet as pq

    labels, pieces = result.labelled(name)
    tables = [*map(arrow_table, pieces)]
    are_alike = all(table.schema == tables[0].schema for table in tables)
    table = pa.concat_tables(tables) if are_alike else arrow_table(TidyTable.stack(pieces))
    for column in reversed(labels):
        table = table.add_column(0, column.name, key_array(column))
    repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    pq.write_table(
        table,
        stream,
        row_group_size=ROW_GROUP,
        use_dictionary=repeating,
        write_statistics=repeating,
        compression="none",  # the digits of estimates do not compress
    )


def _array(values: Array) -> Any:
    if values.dtype.kind in "fi":
        return numbers(values.astype(values.dtype.kind + "8", copy=False))
    cells = values.tolist()
    column = KeyColumn.of("", cells)
    if {*map(type, column.levels)} == {str}:
        return texts(column.levels).take(numbers(np.asarray(column.codes)))
    return _mixed(cells)


def _mixed(values: Sequence[Any]) -> Any:
    cells = [value if value == value else None for value in values]
    present = [cell for cell in cells if cell is not None]
    if any(isinstance(cell, str) for cell in present):
        return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
    if present and all(isinstance(cell, Integral) for cell in present):
        return pa.array(cells)
    return pa.array([None if cell is None else float(cell) for cell in cells], pa.float64())
