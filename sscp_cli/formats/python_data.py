"""Python's many containers as the few that are read: arrays, series, frames and dicts of columns.

Each is taken as its own library means it. Where that cannot be known, it is refused.
"""

from __future__ import annotations

import importlib
import io
from collections.abc import Iterable, KeysView, Mapping, Sequence, Set, Sized
from functools import reduce
from itertools import chain
from numbers import Number
from typing import Any

import numpy as np

from sscp_cli.core.errors import DataError, UsageError, listing, quote, warn

_LIBRARIES = {"pandas", "polars", "duckdb", "numpy", "pyarrow", "xarray"}
# What marks an object that is more than its `__array__`: it has types, names or labels to keep.
_RICHER = ("__arrow_c_stream__", "__arrow_c_array__", "__arrow_array__", "iloc", "columns")
# The keys of `DataFrame.to_dict("split")`, and those that it may add, as "tight" does.
_SPLIT, _TIGHT = {"columns", "data"}, {"index", "index_names", "column_names"}
_BY_POSITION = "or pair them by position with .to_numpy()."


class Realigned(dict[Any, Any]):
    """Columns that were aligned by their labels, so that the order of their rows is new."""


def library_of(value: Any) -> str:
    """The library that an object's class, or a class that it extends, comes from."""
    modules = {type_.__module__.partition(".")[0].lstrip("_") for type_ in type(value).__mro__}
    return min(modules & _LIBRARIES, default="")


def is_sparse(value: Any) -> bool:
    return hasattr(type(value), "tocsr")


def is_dask_frame(value: Any) -> bool:
    return hasattr(type(value), "partitions") and hasattr(type(value), "groupby") and value.ndim > 1


def native_data(data: Any) -> Any:
    """The data as an array, a frame or a dict of columns. Paths and streams are left as they are.

    >>> native_data([{"a": 1, "b": 2}, {"b": 4}])
    {'a': [1, None], 'b': [2, 4]}
    """
    if isinstance(data, io.IOBase):
        raise UsageError("The data are an open file.\nPass its path, or read it into a data frame.")
    data = native_array(data, "The data")
    if isinstance(data, Mapping) and not is_sparse(data):
        return _split_frame(data) if _is_split(data) else _aligned_columns(data)
    if isinstance(data, list | tuple) and data:
        if all(map(_is_record, data)):
            return {key: [row.get(key) for row in data] for key in dict.fromkeys(chain(*data))}
        if _is_row(data[0]):
            return _matrix_of_rows(data)
    return data


def native_array(value: Any, what: str) -> Any:
    """A tensor, or an array of Dask, xarray or the like, as NumPy's. With labels, as pandas'.

    Anything else is returned as it is. `what` names it in an error.
    """
    try:
        return _native_array(value)
    except MemoryError:
        raise
    except Exception as error:  # of whatever library computes it
        raise DataError(
            f"{what} cannot be made an array ({error}).\nConvert it to a NumPy array first."
        ) from error


def _native_array(value: Any) -> Any:
    if type(value) is np.ndarray:
        return value
    library, type_ = library_of(value), type(value)
    if isinstance(value, np.matrix | memoryview):
        return np.asarray(value)
    if library == "xarray":
        return _from_xarray(value)
    if library or is_dask_frame(value) or not hasattr(type_, "__array__"):
        return value
    if hasattr(type_, "__dask_graph__"):  # its `__array__` would drop a mask, or an index
        return value.compute()
    return value if any(hasattr(value, mark) for mark in _RICHER) else np.asanyarray(value)


def _from_xarray(value: Any) -> Any:
    if hasattr(type(value), "data_vars"):
        return value.to_dataframe()
    labelled = [dimension in getattr(value, "indexes", ()) for dimension in value.dims]
    if not any(labelled) or value.ndim > 2:
        return value.to_numpy()
    return value.to_pandas() if value.ndim == 2 else value.to_pandas().rename(None)


def _is_scalar(value: Any) -> bool:
    is_one = isinstance(value, str | bytes) or getattr(value, "shape", None) == ()
    is_many = isinstance(value, Iterable | Sized)
    return is_one or not (is_many or any(hasattr(value, mark) for mark in ("__array__", *_RICHER)))


def _is_record(item: Any) -> bool:
    """Whether it is one row under its names, and not a frame's columns."""
    return isinstance(item, Mapping) and any(map(_is_scalar, item.values()))


def _is_row(item: Any) -> bool:
    is_flat = isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim == 1)
    if not (is_flat and len(item)):
        return False
    return isinstance(item[0], Number) or item[0] is None or item[0] is np.ma.masked


def _matrix_of_rows(rows: Sequence[Any]) -> Any:
    if fields := getattr(rows[0], "_fields", None):
        warn(
            f"The rows are read by position, as f1, f2 and so on, and not as {listing(fields, 4)}. "
            "To use their names, pass pandas.DataFrame(rows)."
        )
    has_masks = np.ma.MaskedArray in set(map(type, rows))
    try:
        return np.ma.array(rows, dtype=float) if has_masks else np.array(rows, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"The list of rows is not a matrix of numbers ({error}).\nPass a data frame."
        ) from error


def _pandas() -> Any:
    try:
        return importlib.import_module("pandas")
    except ImportError as error:
        raise UsageError(
            f"A dict with labelled rows needs pandas ({error}).\n"
            "Run pip install pandas, or give a list for each column."
        ) from error


def _is_split(data: Mapping[Any, Any]) -> bool:
    """Whether it is what `DataFrame.to_dict` gives as "split" or "tight"."""
    if not _SPLIT <= data.keys() <= _SPLIT | _TIGHT:
        return False
    names, rows = data["columns"], data["data"]
    if not (isinstance(names, list) and isinstance(rows, list)):
        return False
    return all(isinstance(row, list) and len(row) == len(names) for row in rows)


def _split_frame(data: Mapping[Any, Any]) -> Any:
    defaults = {"index": range(len(data["data"])), "index_names": [None], "column_names": [None]}
    try:
        return _pandas().DataFrame.from_dict({**defaults, **data}, orient="tight")
    except (TypeError, ValueError) as error:
        raise DataError(
            f"The dict is no whole data frame ({error}).\nGive a label for each row."
        ) from error


def _aligned_columns(data: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """A dict's columns, with any that have labels aligned as `pandas.DataFrame` would."""
    if isinstance(data, Realigned):
        return data
    if data and all(isinstance(values, Mapping) for values in data.values()):
        _check_orientation(data)
    columns = {name: _native_column(name, values) for name, values in data.items()}
    indexes = {name: values.index for name, values in columns.items() if hasattr(values, "iloc")}
    first = next(iter(indexes.values()), None)
    if all(index.equals(first) for index in indexes.values()):
        return columns
    if len(indexes) < len(columns) or not all(index.is_unique for index in indexes.values()):
        raise _cannot_align(indexes)
    try:
        labels = reduce(_union, indexes.values())
        return Realigned({name: _reindex(values, labels) for name, values in columns.items()})
    except (TypeError, ValueError, NotImplementedError) as error:
        raise _cannot_align(indexes) from error


def _cannot_align(names: Iterable[Any]) -> DataError:
    return DataError(
        f"The indexes of {listing(map(str, names))} differ, and the rows cannot be matched: a "
        "label repeats or is of another kind, or a column has none.\n"
        f"Put the columns in one data frame, {_BY_POSITION}"
    )


def _union(first: Any, second: Any) -> Any:
    if max(first.nlevels, second.nlevels) > 1 and first.names != second.names:
        raise ValueError("The indexes have different levels.")
    return first.union(second)


def _reindex(series: Any, labels: Any) -> Any:
    """Integers stay whole beside the gaps, where pandas would round them to floats."""
    would_round = series.dtype.kind in "iu" and len(labels) > len(series)
    return (series.convert_dtypes() if would_round else series).reindex(labels)


def _check_orientation(data: Mapping[Any, Mapping[Any, Any]]) -> None:
    """A dict of dicts has the columns outside, unless `to_dict("index")` made it.

    Text outside and other labels inside leave no doubt.
    """
    outer, inner = (
        all(isinstance(key, str) for key in keys) for keys in (data, next(iter(data.values())))
    )
    remedy = 'Pass pandas.DataFrame.from_dict(data), with orient="index" if they are rows.'
    keys = listing(map(str, data))
    if inner and not outer:
        raise DataError(f"The keys {keys} of a dict of dicts may be rows or columns.\n{remedy}")
    if inner or not outer:
        warn(f"The keys {keys} of a dict of dicts are read as columns, but may be rows. {remedy}")


def _native_column(name: Any, values: Any) -> Any:
    what = f"Column {quote(str(name))}"
    values = native_array(values, what)
    if is_sparse(values):
        return values
    if isinstance(values, Mapping):
        return _pandas().Series(dict(values), dtype=object)
    if _is_scalar(values):
        raise DataError(
            f"{what} is one value, not a value for each row.\n"
            "Give a list or an array. For rows that are dicts, pass a list of them all."
        )
    if isinstance(values, Set) and not isinstance(values, KeysView):
        raise DataError(f"{what} is a set, whose values have no order.\nGive a list or an array.")
    if hasattr(type(values), "columns"):
        raise DataError(f"{what} is a whole frame.\nGive one column, or a 2-D array for vectors.")
    return values
