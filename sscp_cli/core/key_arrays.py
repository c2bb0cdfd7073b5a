"""A key's column as an Arrow array of the type that its kind stands for."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.keys import KeyColumn, KeyKind
from sscp_cli.core.levels import from_integers

_TYPES = {
    KeyKind.BOOLEAN: pa.bool_(),
    KeyKind.INTEGER: pa.int64(),
    KeyKind.NUMBER: pa.float64(),
    KeyKind.DATE: pa.date32(),
}
_ZONE = re.compile(r":[0-9.]+(?:Z|[-+][0-9]{4})$")
_NANOSECONDS = re.compile(r"\.[0-9]{7}")


def key_array(column: KeyColumn) -> Any:
    """The column as an Arrow array: bool, int64, float64, date32, timestamp or a dictionary.

    Times that have zones are instants in UTC. The levels are a dictionary of text, in their sorted
    order, unless each is a value of its own in the kind's type.

    >>> key_array(KeyColumn.of("year", ["2024", "1999", "2024"])).to_pylist()
    [2024, 1999, 2024]
    """
    column = column.compact()
    texts = _strings(column.levels)
    if (values := _parse(texts, column)) is not None:
        return values.take(from_integers(column.codes))
    order = np.argsort(
        KeyColumn(column.name, np.arange(len(texts)), column.levels, column.order).ranks()
    )
    indices = from_integers(np.argsort(order)[column.codes]).cast(pa.int32())
    dictionary = texts.take(from_integers(order))
    return pa.DictionaryArray.from_arrays(indices, dictionary, ordered=bool(column.order))


def _parse(texts: Any, column: KeyColumn) -> Any:
    """The levels in the type of the column's kind, or None if they do not stay distinct in it."""
    if column.kind is KeyKind.TEXT:
        return None
    try:
        values = texts.cast(_TYPES.get(column.kind) or _timestamp_type(column.levels))
    except pa.ArrowInvalid:
        return None
    return values if len(values.unique()) == len(values) else None


def _timestamp_type(levels: Sequence[str]) -> Any:
    unit = "ns" if _NANOSECONDS.search("\n".join(levels)) else "us"
    return pa.timestamp(unit, "UTC" if levels and _ZONE.search(levels[0]) else None)


def _strings(texts: Sequence[str]) -> Any:
    # Not `pa.array`, which imports pandas where that is installed.
    cells = [*map(str.encode, texts)]
    offsets = np.cumsum([0, *map(len, cells)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(cells))]
    return pa.Array.from_buffers(pa.large_string(), len(cells), buffers).cast(pa.string())
