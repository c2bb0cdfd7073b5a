"""The frames of pandas, polars, DuckDB and NumPy, and dicts of columns, as Arrow streams.

Each column is converted alone, so that one which Arrow has no type for spoils no other.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.errors import DataError, UsageError, counted, quote
from sscp_cli.formats.matrices import column_names
from sscp_cli.formats.objects import (
    DIGITS,
    MEANING,
    Converted,
    from_numpy,
    from_objects,
    unreadable_column,
)
from sscp_cli.formats.python_data import is_sparse, library_of, native_data

# From this many cells, it pays to convert the columns of a pandas frame side by side.
MANY_CELLS = 1_000_000
# DuckDB's types whose Arrow form is private or loses something, and what they mean as text.
_DUCKDB_AS_TEXT = {"bit": "", "time with time zone": ""}
_DUCKDB_AS_TEXT |= dict.fromkeys(("bignum", "varint", "uhugeint"), DIGITS)


def stream_of(frame: Any, names: Sequence[str]) -> Any:
    """A reader of record batches. `names` are for the columns of an array."""
    try:
        return _reader(native_data(frame), names)
    except (TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise UsageError(
            f"A {type(frame).__name__} cannot be read as data ({error}).\n"
            "Pass paths, an Arrow table or stream, a data frame or an iterator of them, a dict of "
            "columns, a 2-D array or a SciPy sparse matrix."
        ) from error


def _reader(frame: Any, names: Sequence[str]) -> Any:
    library = library_of(frame)
    if library == "duckdb" and hasattr(frame, "project"):
        return _duckdb_stream(frame)
    if library == "pandas" and hasattr(frame, "columns"):
        frame = _pandas_table(frame)
    elif library == "polars" and hasattr(frame, "columns"):
        frame = _table(frame.columns, [*map(_polars_column, frame.get_columns())])
    elif library == "numpy":
        frame = _array_columns(frame, names)
    elif library == "pyarrow" and hasattr(frame, "scanner"):
        frame = frame.scanner().to_reader()
    if isinstance(frame, Mapping):
        frame = _table([*map(_name, frame)], [*map(_column, frame.values())])
    elif not hasattr(frame, "__arrow_c_stream__"):
        frame = pa.table(frame)
    return pa.RecordBatchReader.from_stream(frame)


def _table(names: Sequence[str], columns: Sequence[Converted]) -> Any:
    for name, (array, _) in zip(names, columns):
        if len(array) != len(columns[0].array):
            raise DataError(
                f"Column {quote(name)} has {counted(len(array), 'row')} and {quote(names[0])} has "
                f"{len(columns[0].array):,}.\nGive a value for each row."
            )
    schema = pa.schema(map(Converted.field, columns, names))
    return pa.Table.from_arrays([column.array for column in columns], schema=schema)


def _name(label: Any) -> str:
    if isinstance(label, tuple):
        return str(tuple(map(_name, label)))
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _array_columns(array: Any, names: Sequence[str]) -> dict[str, Any]:
    if array.ndim == 1 and array.dtype.names:
        return {name: array[name] for name in array.dtype.names}
    if array.ndim != 2:
        raise ValueError(f"its shape is {array.shape}")
    return dict(zip(column_names(array.shape[1], names), array.T))


def _column(values: Any) -> Converted:
    if isinstance(values, np.ndarray):
        return from_numpy(values)
    if is_sparse(values):
        return from_numpy(values.toarray())
    if library_of(values) == "pandas":
        return _pandas_column(values)
    if library_of(values) == "polars":
        return _polars_column(values)
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return Converted(values)
    if hasattr(values, "__arrow_array__") or hasattr(values, "__arrow_c_array__"):
        return Converted(pa.array(values))
    return from_objects(list(values))


def _pandas_table(frame: Any) -> Any:
    """A pandas frame as an Arrow table.

    An index follows the columns, unless it is the rows' numbers and has no name.
    """
    names, series = [*map(_name, frame.columns)], [values for _, values in frame.items()]
    if type(frame.index).__name__ != "RangeIndex" or frame.index.name is not None:
        for i, label in enumerate(frame.index.names):
            is_free = label is not None and _name(label) not in names
            names.append(_name(label) if is_free else f"__index_level_{i}__")
            series.append(frame.index.get_level_values(i))
    if frame.size < MANY_CELLS:
        return _table(names, [*map(_pandas_column, series)])
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return _table(names, [*pool.map(_pandas_column, series)])


def _pandas_column(series: Any) -> Converted:
    if isinstance(series.dtype, np.dtype) or hasattr(series.dtype, "fill_value"):  # or sparse
        return from_numpy(np.asarray(series), nan_is_null=True)
    if series.dtype.name == "category":
        return _categorical(getattr(series, "array", series))
    try:
        return Converted(pa.array(series, from_pandas=True))
    except (pa.ArrowException, TypeError, ValueError):
        return from_objects(series.tolist())


def _categorical(values: Any) -> Converted:
    levels, meaning = _pandas_column(values.categories)
    levels = levels.combine_chunks() if isinstance(levels, pa.ChunkedArray) else levels
    codes = pa.array(values.codes, mask=values.codes < 0)
    return Converted(pa.DictionaryArray.from_arrays(codes, levels, ordered=values.ordered), meaning)


def _polars_column(series: Any) -> Converted:
    type_ = str(series.dtype)
    if type_ == "Object":
        return from_objects(series.to_list())
    if type_ in ("Int128", "UInt128"):
        return Converted(pa.chunked_array(series.cast(str)), DIGITS)
    try:
        return Converted(pa.chunked_array(series) if len(series) else series.to_arrow())
    except pa.ArrowException:
        return unreadable_column(f"values of type {type_}", len(series))


def _duckdb_stream(relation: Any) -> Any:
    """A DuckDB relation as a reader of record batches. An ENUM is ordered, as it is in SQL."""
    names, types = relation.columns, [type_.id for type_ in relation.types]
    if _DUCKDB_AS_TEXT.keys() & types:
        relation = relation.project(", ".join(_duckdb_projection(names, types)))
    reader = pa.RecordBatchReader.from_stream(relation)

    def describe_field(field: Any, type_: str) -> Any:
        if type_ == "enum" and pa.types.is_dictionary(field.type):
            return field.with_type(pa.dictionary(field.type.index_type, pa.string(), ordered=True))
        meaning = _DUCKDB_AS_TEXT.get(type_)
        return field.with_metadata({MEANING: meaning}) if meaning else field

    schema = pa.schema(map(describe_field, reader.schema, types))
    if schema.equals(reader.schema, check_metadata=True):
        return reader
    batches = (pa.RecordBatch.from_arrays(batch.columns, schema=schema) for batch in reader)
    return pa.RecordBatchReader.from_batches(schema, batches)


def _duckdb_projection(names: Sequence[str], types: Sequence[str]) -> Iterator[str]:
    for place, (name, type_) in enumerate(zip(names, types), 1):
        value = f"#{place}::VARCHAR" if type_ in _DUCKDB_AS_TEXT else f"#{place}"
        yield value + ' AS "' + name.replace('"', '""') + '"'
