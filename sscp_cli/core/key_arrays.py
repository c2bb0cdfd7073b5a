"""A key's column as an Arrow array of the type that its kind stands for."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.dd import Array
from sscp_cli.core.keys import KeyColumn, KeyKind
from sscp_cli.core.levels import from_integers, from_texts

_TYPES = {
    KeyKind.BOOLEAN: pa.bool_(),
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
    if (integers := _integers(column)) is not None:
        return from_integers(integers[column.codes])
    texts = from_texts(column.levels, large=False)
    if (values := _parse(texts, column)) is not None:
        return values.take(from_integers(column.codes))
    order = np.argsort(
        KeyColumn(column.name, np.arange(len(texts)), column.levels, column.order).ranks()
    )
    indices = from_integers(np.argsort(order)[column.codes]).cast(pa.int32())
    dictionary = texts.take(from_integers(order))
    return pa.DictionaryArray.from_arrays(indices, dictionary, ordered=bool(column.order))


def _integers(column: KeyColumn) -> Array | None:
    """The levels of a key of distinct integers. Arrow's casts take longer than this to import."""
    if column.kind is not KeyKind.INTEGER:
        return None
    try:
        values = np.fromiter(map(int, column.levels), np.int64, len(column.levels))
    except (ValueError, OverflowError):
        return None
    return values if np.diff(np.sort(values)).all() else None


def _parse(texts: Any, column: KeyColumn) -> Any:
    """The levels in the type of the column's kind, or None if they do not stay distinct in it."""
    if column.kind in (KeyKind.TEXT, KeyKind.INTEGER):
        return None
    try:
        values = texts.cast(_TYPES.get(column.kind) or _timestamp_type(column.levels))
    except pa.ArrowInvalid:
        return None
    return values if len(values.unique()) == len(values) else None


def _timestamp_type(levels: Sequence[str]) -> Any:
    unit = "ns" if _NANOSECONDS.search("\n".join(levels)) else "us"
    return pa.timestamp(unit, "UTC" if levels and _ZONE.search(levels[0]) else None)
