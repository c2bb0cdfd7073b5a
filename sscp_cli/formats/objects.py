"""Python's values and NumPy's arrays as Arrow columns."""

from __future__ import annotations

import contextlib
import datetime as dt
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cache
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sscp_cli.core.errors import DataError
from sscp_cli.core.numerals import is_missing
from sscp_cli.core.spelling import level_text
from sscp_cli.formats.python_data import native_array

# The key, in a field's metadata, of what its values stand for.
MEANING = b"sscp:meaning"
# Numbers that no one type holds exactly, written as text.
DIGITS = "digits"
# Nulls in the place of values that cannot be read. What they were follows a colon.
UNREADABLE = "unreadable"
_NESTED = (list, tuple, dict, set, np.ndarray)
_NOT_CONVERTED = (pa.ArrowException, OverflowError, TypeError, ValueError)
# For NumPy's units of time that Arrow lacks, the one to convert to.
_TIME_UNITS = dict.fromkeys(("Y", "M", "W", "D", "h", "m", "generic"), "s")
_TIME_UNITS |= dict.fromkeys(("ps", "fs", "as"), "ns")


class Converted(NamedTuple):
    """An Arrow array, and what its values stand for if its type does not say."""

    array: Any
    meaning: str = ""

    def field(self, name: str) -> Any:
        metadata = {MEANING: self.meaning} if self.meaning else None
        return pa.field(name, self.array.type, metadata=metadata)


def batch_of(columns: Mapping[str, Converted]) -> Any:
    schema = pa.schema(column.field(name) for name, column in columns.items())
    return pa.RecordBatch.from_arrays([column.array for column in columns.values()], schema=schema)


def unreadable_column(what: str, rows: int) -> Converted:
    """A column that is refused if it is used."""
    return Converted(pa.nulls(rows), f"{UNREADABLE}:{what}")


def from_numpy(values: Any, nan_is_null: bool = False) -> Converted:
    """A NumPy array as an Arrow column, without a copy if Arrow has the type.

    What is masked, NaN or NaT is missing. A NaN stays one unless `nan_is_null`, which costs a pass
    over the values.
    """
    if values.ndim == 2 and values.shape[1] and values.dtype.kind in "biuf":
        elements = from_numpy(values.ravel(), nan_is_null).array
        return Converted(pa.FixedSizeListArray.from_arrays(elements, values.shape[1]))
    if values.ndim != 1 or values.dtype.kind in "cV":
        what = f"values of type {values.dtype}" if values.ndim == 1 else "an array in each row"
        return unreadable_column(what, len(values))
    if values.dtype.kind in "OT":
        return from_objects(values.tolist())
    mask = np.ma.getmaskarray(values) if hasattr(values, "mask") else None
    values = np.asarray(values)
    if values.dtype.kind == "m" and np.datetime_data(values.dtype)[0] in ("Y", "M"):
        return unreadable_column("lengths of time in months or years", len(values))
    values = values.astype(_nearest_dtype(values.dtype), copy=False)
    return Converted(
        pa.array(values, mask=mask, from_pandas=nan_is_null or values.dtype.kind in "mM")
    )


def _nearest_dtype(dtype: Any) -> Any:
    """The nearest dtype that Arrow can take."""
    if dtype.kind in "mM":
        unit = np.datetime_data(dtype)[0]
        is_date = dtype.kind == "M" and unit in ("Y", "M", "W", "D")
        return np.dtype(f"{dtype.kind}8[{'D' if is_date else _TIME_UNITS.get(unit, unit)}]")
    return np.dtype("f8") if dtype.kind == "f" and dtype.itemsize > 8 else dtype.newbyteorder("=")


def from_objects(values: Sequence[Any]) -> Converted:
    """Python values as an Arrow column: typed if one type holds them all exactly, else text."""
    types = set(map(type, values)) - {type(None)}
    if any(map(_is_array_type, types)):
        try:
            values = [*map(_array_or_number, values)]
        except (DataError, *_NOT_CONVERTED):
            return unreadable_column("arrays that NumPy cannot take", len(values))
        types = set(map(type, values)) - {type(None)}
    if len(types) > 1:
        values = [None if _is_null(value) else value for value in values]
        types = set(map(type, values)) - {type(None)}
    if any(issubclass(type_, complex | np.complexfloating) for type_ in types):
        return unreadable_column("complex numbers", len(values))
    if _agree(types, values):
        with contextlib.suppress(*_NOT_CONVERTED):
            return Converted(pa.array(values, from_pandas=True))
    if all(issubclass(type_, _NESTED) for type_ in types):
        return unreadable_column("nested values", len(values))
    if not all(map(_has_text, types)):
        return unreadable_column("Python objects that have no text", len(values))
    spelled = pa.array([_text(value) or None for value in values], pa.string())
    return Converted(spelled, DIGITS if _are_numbers(values) else "")


@cache
def _is_array_type(type_: type) -> bool:
    """Whether it is an array or a tensor of some library, or a vector of PySpark."""
    is_array = hasattr(type_, "__array__") or hasattr(type_, "toArray")
    return is_array and not issubclass(type_, np.generic)


def _array_or_number(value: Any) -> Any:
    """An array of any library as Arrow can take it, and as a number if it has no dimensions."""
    type_: type = type(value)
    if not _is_array_type(type_):
        return value
    value = value.toArray() if hasattr(type_, "toArray") else native_array(value, "A value")
    array = np.asanyarray(value)
    if not array.ndim or np.ma.isMaskedArray(array):
        return array.tolist()
    is_numeric = array.dtype.kind in "iuf"
    return array.astype(_nearest_dtype(array.dtype), copy=False) if is_numeric else array


def _has_text(type_: Any) -> bool:
    """Whether a class prints as more than its place in memory."""
    return type_.__str__ is not object.__str__ or type_.__repr__ is not object.__repr__


def _is_null(value: Any) -> bool:
    if isinstance(value, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(value != value)
    return type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def _agree(types: set[type], values: Sequence[Any]) -> bool:
    """Whether Arrow may choose the type. It would cut times beside dates, and move time zones."""
    if types and all(issubclass(type_, dt.datetime | dt.time) for type_ in types):
        zones = {value.tzinfo for value in values if value is not None}
        has_times = any(issubclass(type_, dt.time) for type_ in types)
        return len(types) == 1 and (zones == {None} or (len(zones) == 1 and not has_times))
    families = (int | float | np.int64, int | Decimal, str | bytes, dt.timedelta, _NESTED)
    return len(types) < 2 or any(all(issubclass(t, family) for t in types) for family in families)


def _are_numbers(values: Sequence[Any]) -> bool:
    """Whether all the values are numbers, but for words such as NA."""
    present = [v for v in values if not (v is None or (isinstance(v, str) and is_missing(v, ())))]
    return bool(present) and all(
        isinstance(value, Real | Decimal) and not isinstance(value, bool) for value in present
    )


def _text(value: Any) -> str:
    if isinstance(value, _NESTED):
        return str(value)
    if isinstance(value, dt.timedelta):
        value = value.total_seconds()
    elif isinstance(value, np.floating):
        value = float(str(value))
    elif isinstance(value, np.bool_):
        value = bool(value)
    elif isinstance(value, Real) and not isinstance(value, Integral):
        value = float(value)
    text = level_text(value)
    return text.encode(errors="replace").decode()
