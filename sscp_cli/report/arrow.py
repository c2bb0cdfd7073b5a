"""A result table as an Arrow table, in which each column has one type."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import pyarrow as pa

from sscp_cli.results.tidy import TidyTable


def arrow_table(table: TidyTable) -> Any:
    return pa.table({name: _array(values) for name, values in table.columns.items()})


def _array(values: Sequence[Any]) -> Any:
    """NaN becomes null, so a column of counts or of text keeps its type when some are missing."""
    cells = [value if value == value else None for value in values]
    present = [cell for cell in cells if cell is not None]
    if any(isinstance(cell, str) for cell in present):
        return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
    if present and all(isinstance(cell, Integral) for cell in present):
        return pa.array(cells)
    return pa.array([None if cell is None else float(cell) for cell in cells], pa.float64())
