"""NumPy values and text as Arrow arrays, built from buffers: `pa.array` would import pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.dd import Array
from sscp_cli.table.rectangle import TextColumn


def _validity(present: Array) -> Any:
    return None if present.all() else pa.py_buffer(np.packbits(present, bitorder="little"))


def numbers(values: Array, present: Array | None = None) -> Any:
    """Null where a value is NaN, or not `present`."""
    values = np.ascontiguousarray(values)
    buffers = [_validity(values == values if present is None else present), pa.py_buffer(values)]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def texts(values: Sequence[str], large: bool = False) -> Any:
    """Of type string, or large_string if `large`."""
    distinct = {value: value.encode(errors="backslashreplace") for value in set(values)}
    encoded = [distinct[value] for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64 if large else np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string() if large else pa.string(), len(values), buffers)


def coded_texts(column: TextColumn) -> Any:
    """Of a dictionary type, which Parquet stores as plain strings."""
    return pa.DictionaryArray.from_arrays(numbers(column.codes), texts(column.texts.tolist()))
