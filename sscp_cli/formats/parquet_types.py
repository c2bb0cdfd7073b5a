"""The types of Parquet that Arrow's reader does not hand on as they are meant."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.formats.objects import MEANING
from sscp_cli.formats.plain import PARQUET_INTERVAL

# For the logical types that Arrow may hand on as bare bytes: those bytes, and what they mean.
_BYTES = {"INTERVAL": (pa.binary(12), PARQUET_INTERVAL), "UUID": (pa.binary(16), "arrow.uuid")}


def columns_stored_as(stored: str, types: Any, schema: Any, metadata: Any) -> list[str]:
    """The columns that Parquet stores or marks as this, among those of these Arrow `types`."""
    candidates = {name for name, type_ in zip(schema.names, schema.types) if type_ in types}
    columns = map(metadata.schema.column, range(metadata.num_columns) if candidates else ())
    return [
        column.path
        for column in columns
        if column.path in candidates
        and stored in (column.physical_type, column.converted_type, column.logical_type.type)
    ]


def meanings_of_bytes(schema: Any, metadata: Any) -> dict[str, str]:
    """What each column of intervals or UUIDs means, where the schema does not say."""
    return {
        name: meaning
        for stored, (type_, meaning) in _BYTES.items()
        for name in columns_stored_as(stored, {type_}, schema, metadata)
    }


def int96_columns(schema: Any, metadata: Any) -> list[str]:
    """The timestamps of Spark, Hive and Impala."""
    types = {type_ for type_ in schema.types if isinstance(type_, pa.TimestampType)}
    return columns_stored_as("INT96", types, schema, metadata)


def with_meanings(schema: Any, meanings: Mapping[str, str]) -> Any:
    """The schema, with these columns of bytes marked as what they are."""
    if not meanings:
        return schema
    marked = (
        f.with_metadata({MEANING: meanings[f.name]}) if f.name in meanings else f for f in schema
    )
    return pa.schema(marked, schema.metadata)


def with_nanoseconds(batch: Any, finer: Any) -> Any:
    """A batch whose INT96 columns, read in microseconds, gain any further digits that they have.

    `finer` has them in nanoseconds, which wrap outside the years 1677 to 2262.
    """
    for name in finer.column_names:
        nanoseconds = finer[name].combine_chunks()
        place = batch.schema.get_field_index(name)
        coarse, fine = _ticks(batch.column(place)), _ticks(nanoseconds)
        if (fine != coarse * 1000).any() and (fine // 1000 == coarse).all():
            batch = batch.set_column(place, name, nanoseconds)
    return batch


def _ticks(times: Any) -> Any:
    present = times.drop_null()
    return np.frombuffer(present.buffers()[1] or b"", np.int64, len(present), 8 * present.offset)
