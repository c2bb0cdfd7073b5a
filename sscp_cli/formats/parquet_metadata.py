"""What a Parquet footer says of each column, and whether it describes the whole file.

It also names the types that Arrow's reader does not hand on as they are meant.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sscp_cli.files.input import Input
from sscp_cli.formats.objects import MEANING
from sscp_cli.formats.plain import PARQUET_INTERVAL
from sscp_cli.kernels.words import holds_word

_SEAM = b"\0PAR1PAR1"
_WINDOW = 1 << 22
LARGE_DICTIONARY = 1 << 17  # in stored bytes

# For the logical types that Arrow may hand on as bare bytes: those bytes, and what they mean.
_BYTES = {"INTERVAL": (pa.binary(12), PARQUET_INTERVAL), "UUID": (pa.binary(16), "arrow.uuid")}


def column_metadata(metadata: Any, group: int, column: int, empty: Any = None) -> Any:
    """The footer's entry for one column of a row group, or None if it is damaged.

    Asking PyArrow for a damaged entry aborts the process, while reading the column raises. So the
    column is first read from an empty file, which gets as far as its offsets if the entry is sound.
    Many calls may share that file.
    """
    empty = empty or _empty_file(metadata)
    try:
        next(
            empty.reader.iter_batches(
                1, row_groups=[group], column_indices=[column], use_threads=False
            ),
            None,
        )
    except (OSError, pa.ArrowException) as error:
        if "Invalid column metadata" in str(error):
            return metadata.row_group(group).column(column)
    return None


def _empty_file(metadata: Any) -> Any:
    return pq.ParquetFile(pa.BufferReader(b""), metadata=metadata, pre_buffer=False)


def large_dictionaries(metadata: Any, group: int, names: Collection[str]) -> set[str]:
    """Of these columns of a row group, those that are quicker to read as plain text.

    Arrow hashes the whole dictionary again for each batch.
    """
    texts = (j for j in range(metadata.num_columns) if metadata.schema.column(j).path in names)
    return {
        column.path_in_schema
        for column in (column_metadata(metadata, group, j) for j in texts)
        if column
        and column.has_dictionary_page
        and column.data_page_offset - column.dictionary_page_offset > LARGE_DICTIONARY
    }


def column_bounds(metadata: Any, group: int, name: str) -> tuple[Any, Any] | None:
    """The least and greatest value of a column in a row group, if the footer has them."""
    schema = metadata.schema
    places = [j for j in range(metadata.num_columns) if schema.column(j).path == name]
    return _bounds(column_metadata(metadata, group, places[0])) if len(places) == 1 else None


def first_bounds(metadata: Any, names: Collection[str]) -> dict[str, tuple[Any, Any] | None]:
    """`column_bounds` of many columns, in the first row group."""
    empty, paths = _empty_file(metadata), (column.path for column in metadata.schema)
    return {
        path: _bounds(column_metadata(metadata, 0, place, empty))
        for place, path in enumerate(paths)
        if path in names
    }


def _bounds(column: Any) -> tuple[Any, Any] | None:
    try:
        found = column and column.statistics
        ends = (found.min, found.max) if found is not None and found.has_min_max else None
    except (ValueError, OverflowError, pa.ArrowException):
        return None
    return None if ends is None or isinstance(ends[0], bytes) else ends


def has_seam(source: Input, metadata: Any) -> bool:
    """Whether `cat` has joined several files, whose last footer would be applied to the first."""
    if source.held is not None and source.seekable:
        return _is_among(source.held)
    size = source.size or 0
    last = None
    if metadata.num_row_groups and metadata.num_columns:
        last = column_metadata(metadata, metadata.num_row_groups - 1, metadata.num_columns - 1)
    if last is None:
        return any(_holds_seam(source, end) for end in range(size, 0, -_WINDOW))
    described = (last.dictionary_page_offset or last.data_page_offset) + last.total_compressed_size
    unexplained = size - described - metadata.serialized_size - 8
    return unexplained >= 12 and _holds_seam(source, unexplained)


def _holds_seam(source: Input, end: int) -> bool:
    start = max(end - _WINDOW, 0)
    with source.open(start) as stream:
        return _SEAM in stream.read(end - start + len(_SEAM))


def _is_among(data: bytes) -> bool:
    """Whether a seam is in these bytes. Searching them by fours is much faster than `in`.

    The magic number twice over always covers an aligned word, which is one of its four rotations.
    """
    rotations = b"".join(_SEAM[turn : turn + 4] for turn in range(1, 5))
    return holds_word(memoryview(data)[4:-4], rotations) and _SEAM in data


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
    """The names of the columns of INT96 timestamps, which Spark, Hive and Impala write."""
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
