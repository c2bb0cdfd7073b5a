"""The rows and columns of arrays, series and frames in memory, whatever library made them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np

from sscp_cli.core.errors import DataError, UsageError
from sscp_cli.formats.python_data import Realigned, is_sparse, library_of, native_array, native_data
from sscp_cli.formats.width import MOST_NAMED

# The rows that are looked at to tell whether a column holds vectors.
SAMPLE_ROWS = 1000


def is_unnamed(data: Any) -> bool:
    """Whether it is a matrix whose columns are known only by their places."""
    return is_sparse(data) or (isinstance(data, np.ndarray) and not data.dtype.names)


def as_matrix(data: Any) -> Any:
    """`native_data`, with a series or a 1-D array as one column."""
    data = native_data(data)
    if library_of(data) == "duckdb" or len(getattr(data, "shape", ())) != 1:
        return data
    if hasattr(data, "to_frame"):
        return data.to_frame(data.name or "f1")
    return data.reshape(-1, 1) if is_unnamed(data) else data


def row_count(data: Any) -> int | None:
    """None unless the data are all in memory, as one matrix or frame."""
    if isinstance(data, Mapping) and not is_sparse(data):
        first = next(iter(data.values()), None)
        if is_sparse(first):
            return row_count(first)
        return len(first) if isinstance(first, Sized) else None
    if library_of(data) == "duckdb":  # the shape of a relation costs a query
        return None
    shape: Sequence[Any] = getattr(data, "shape", ())
    is_table = len(shape) == 2 or (isinstance(data, np.ndarray) and shape and data.dtype.names)
    return shape[0] if is_table and isinstance(shape[0], int) else None


def numeric_width(data: Any) -> int:
    """The number of numeric columns of a matrix or a pandas frame, and 0 for anything else."""
    if is_unnamed(data):
        return int(data.shape[1]) if data.dtype.kind in "biuf" else 0
    return sum(dtype.kind in "biuf" for dtype in data.dtypes) if hasattr(data, "iloc") else 0


def column_names_of(data: Any, names: Sequence[str]) -> tuple[str, ...]:
    """`names` are for the columns of an unnamed matrix."""
    if is_unnamed(data):
        from sscp_cli.formats.matrices import column_names

        return column_names(data.shape[1], names) if data.shape[1] <= MOST_NAMED else ()
    if isinstance(data, np.ndarray):
        return tuple(data.dtype.names or ())
    labels = data if isinstance(data, Mapping) else getattr(data, "column_names", None)
    return tuple(map(str, getattr(data, "columns", ()) if labels is None else labels))


def as_columns(value: Any, keyword: str) -> list[tuple[str, Any]]:
    """Each column with its own name, which is empty unless it has one in text."""
    value = value.toarray() if is_sparse(value) else native_array(value, keyword)
    if hasattr(value, "column_names"):
        labelled = [*zip(value.column_names, value.columns)]
    elif hasattr(value, "get_columns"):
        labelled = [*zip(value.columns, value.get_columns())]
    elif hasattr(value, "columns"):
        labelled = [*value.items()]
    elif hasattr(value, "to_frame") or hasattr(value, "to_pylist") or hasattr(value, "codes"):
        labelled = [(getattr(value, "name", ""), value)]
    else:
        labelled = [("", column) for column in _array_of(value, keyword).T]
    return [(label if isinstance(label, str) else "", column) for label, column in labelled]


def _array_of(value: Any, keyword: str) -> Any:
    """Rows x columns. Items of a list keep their types, so that NaN among text stays missing."""
    is_list = isinstance(value, list | tuple)
    array = value if np.ma.isMaskedArray(value) else np.asarray(value, object if is_list else None)
    if array.ndim not in (1, 2) or not array.size:
        raise UsageError(f"{keyword} has the shape {array.shape}.\nGive a row for each row.")
    return array.reshape(len(array), -1)


def check_aligned(data: Any, values: Mapping[str, Any]) -> None:
    """Rows are paired by position, so refuse other lengths, and pandas indexes that differ."""
    rows = row_count(data)
    values = {keyword: native_array(value, keyword) for keyword, value in values.items()}
    for keyword, value in values.items():
        if (column := value.shape[0] if hasattr(value, "shape") else len(value)) != rows:
            raise DataError(
                f"{keyword} has {column:,} rows and the data have {rows:,}.\nGive one for each row."
            )
        if isinstance(data, Realigned) and not hasattr(value, "iloc"):
            raise DataError(
                f"The columns were aligned by their indexes, and {keyword} has none.\n"
                "Give it as a series too, or put the columns in one data frame."
            )
    everything = [("the data", data), *values.items()]
    if isinstance(data, Mapping):
        everything += [("the data", column) for column in data.values()]
    indexes = [(name, column.index) for name, column in everything if hasattr(column, "iloc")]
    for name, index in indexes[1:]:
        if name != indexes[0][0] and not index.equals(indexes[0][1]):
            raise DataError(
                f"The indexes of {name} and {indexes[0][0]} differ, so their rows may not match.\n"
                "Align them with .loc, or pair them by position with .to_numpy()."
            )


def _arrow_column(values: Any) -> Any:
    from sscp_cli.formats.data_frames import stream_of

    return stream_of({"values": values}, ()).read_all().column(0).combine_chunks()


def holds_labels(values: Any) -> bool:
    """Whether a column is text or categorical."""
    import pyarrow as pa

    type_ = _arrow_column(values).type
    tests = (pa.types.is_dictionary, pa.types.is_string, pa.types.is_large_string)
    return any(test(type_) for test in (*tests, pa.types.is_string_view))


def holds_only_vectors(data: Any) -> bool:
    """Whether every column of a frame or a dict is a column of vectors."""
    if isinstance(data, Mapping) and not is_sparse(data):
        columns = [*data.values()]
    elif library_of(data) and hasattr(data, "columns"):
        columns = [values for _, values in as_columns(data, "data")]
    else:
        return False
    return bool(columns) and all(map(_holds_vectors, columns))


def _holds_vectors(values: Any) -> bool:
    import pyarrow as pa

    if len(shape := getattr(values, "shape", ())) > 1:
        return len(shape) == 2
    if not (shape or isinstance(values, list | tuple | pa.Array | pa.ChunkedArray)):
        return False
    from sscp_cli.formats.data_frames import stream_of
    from sscp_cli.formats.frame import Kind
    from sscp_cli.formats.plain import kind_of_field

    sample = getattr(values, "iloc", values)[:SAMPLE_ROWS]
    return kind_of_field(stream_of({"values": sample}, ()).schema.field(0)) is Kind.VECTOR


def is_part_of(data: Any, value: Any) -> bool:
    """Whether `value` is some columns of the pandas frame `data`, with all their rows or none."""
    if not all(hasattr(frame, "iloc") and hasattr(frame, "columns") for frame in (data, value)):
        return False
    labels = [*value.columns]
    return {*labels} <= {*data.columns} and (value.empty or value.equals(data[labels]))


def labels_by_level(values: Any) -> dict[str, Any]:
    """The distinct values of a column, each under the text of its level."""
    from sscp_cli.formats.arrow_columns import to_labels

    column = _arrow_column(values)
    found = column.dictionary if hasattr(column, "dictionary") else column.unique()
    codes, levels = to_labels(found, ())
    return {levels[code]: label for code, label in zip(codes, found.to_pylist()) if code >= 0}
