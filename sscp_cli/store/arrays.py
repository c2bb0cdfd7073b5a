"""NumPy values and text as Arrow arrays, built from buffers: `pa.array` would import pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.dd import Array
from sscp_cli.core.levels import from_texts
from sscp_cli.table.rectangle import TextColumn


def _validity(present: Array) -> Any:
    return None if present.all() else pa.py_buffer(np.packbits(present, bitorder="little"))


def numbers(values: Array, present: Array | None = None) -> Any:
    """Null where a value is NaN, or not `present`."""
    values = np.ascontiguousarray(values)
    buffers = [_validity(values == values if present is None else present), pa.py_buffer(values)]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def texts(values: Sequence[str], large: bool = False) -> Any:
    """Valid UTF-8, as a file needs it: of type string, or large_string if `large`."""
    return from_texts(values, large, errors="backslashreplace")


def coded_texts(column: TextColumn) -> Any:
    """Of a dictionary type, which Parquet stores as plain strings."""
    return pa.DictionaryArray.from_arrays(numbers(column.codes), texts(column.texts.tolist()))
