"""Arrow's many types as the few plain ones that the rest of the program knows.

Those are numbers, booleans, text, bytes, dates, times, and dictionaries of them. Every reader of
typed columns comes through here, and only for the columns in use. A duration becomes seconds.
"""

from __future__ import annotations

import importlib
import json
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.errors import DataError, quote, visible
from sscp_cli.formats.arrow_columns import TICKS_IN_SECOND, kind_of, to_numbers
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.objects import DIGITS, MEANING, UNREADABLE, from_objects

# The meaning of 12 bytes that are months, days and milliseconds.
PARQUET_INTERVAL = "parquet.interval"
_PLAIN = {
    type_.id
    for type_ in (
        *map(pa.from_numpy_dtype, ("?", "f8", "f4", "i8", "i4", "i2", "i1")),
        *map(pa.from_numpy_dtype, ("u8", "u4", "u2", "u1")),
        *(pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.null()),
        *(pa.date32(), pa.date64(), pa.timestamp("s"), pa.time32("s"), pa.time64("us")),
        *(pa.decimal128(1), pa.decimal256(1)),
    )
}
# The types that a cast makes plain.
_CASTS = {
    pa.float16().id: pa.float32(),
    pa.string_view().id: pa.large_string(),
    pa.binary_view().id: pa.large_binary(),
    pa.binary(1).id: pa.large_binary(),
}


class _Unreadable(Exception):
    """Values that have no plain type. The message says what they are, then the remedy."""


def _meaning(field: Any) -> tuple[str, bytes]:
    """What a field's stored values stand for, and any details, if its type does not say.

    An extension type that no imported library has registered is named only in the metadata.
    """
    if isinstance(field.type, pa.ExtensionType):
        return field.type.extension_name, field.type.__arrow_ext_serialize__()
    if isinstance(field.type, pa.BaseExtensionType):
        return field.type.extension_name, b""
    stored = field.metadata or {}
    if MEANING in stored:
        name, _, details = stored[MEANING].partition(b":")
        return name.decode(), details
    name = stored.get(b"ARROW:extension:name", b"").decode(errors="replace")
    return name, stored.get(b"ARROW:extension:metadata", b"")


def is_plain(field: Any) -> bool:
    type_ = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    return type_.id in _PLAIN and not (field.metadata and _meaning(field)[0] in _MEANINGS)


def kind_of_field(field: Any) -> Kind:
    """What a column holds. One that cannot be read counts as text, so is not used by default."""
    type_ = field.type
    if is_plain(field):
        return kind_of(type_)
    if (meaning := _meaning(field)[0]) in _MEANINGS:
        return _MEANINGS[meaning][0]
    if isinstance(type_, pa.BaseExtensionType):
        return kind_of_field(pa.field("", type_.storage_type))
    if pa.types.is_dictionary(type_) or pa.types.is_run_end_encoded(type_):
        return kind_of_field(pa.field("", type_.value_type))
    if pa.types.is_duration(type_) or pa.types.is_interval(type_):
        return Kind.DURATION
    return _kind_of_other(type_)


def _kind_of_other(type_: Any) -> Kind:
    if holds_vectors(type_):
        return Kind.VECTOR
    if pa.types.is_union(type_):
        return Kind.NUMBER if {*map(kind_of_field, type_)} == {Kind.NUMBER} else Kind.TEXT
    return Kind.NUMBER if pa.types.is_float16(type_) or pa.types.is_decimal(type_) else Kind.TEXT


def holds_vectors(type_: Any) -> bool:
    return holds_lists(type_) or holds_spark_vectors(type_)


def holds_lists(type_: Any) -> bool:
    """Whether the values are lists of numbers. Lists that are all empty may have no type."""
    return hasattr(type_, "value_field") and kind_of(type_.value_type) is not Kind.TEXT


def holds_spark_vectors(type_: Any) -> bool:
    """Whether the values are Spark ML's vectors. In JSON, a dense one has no size or indices."""
    fields = {field.name: field.type for field in type_} if pa.types.is_struct(type_) else {}
    if not {"type", "values"} <= fields.keys() <= {"type", "size", "indices", "values"}:
        return False
    counts = (kind_of(fields[name]) for name in fields.keys() & {"type", "size"})
    return holds_lists(fields["values"]) and Kind.TEXT not in counts


def holds_text(type_: Any) -> bool:
    return type_ in (pa.string(), pa.large_string(), pa.string_view())


def holds_halves(type_: Any) -> bool:
    """Whether the values are float16, which `plain_column` widens."""
    if pa.types.is_dictionary(type_) or pa.types.is_run_end_encoded(type_):
        return holds_halves(type_.value_type)
    return bool(pa.types.is_float16(type_))


def plain_column(batch: Any, place: int, where: str) -> Any:
    """A column of a record batch in a plain type, or an error that names it."""
    field = batch.schema.field(place)
    try:
        if pa.types.is_interval(field.type) and field.type != pa.month_day_nano_interval():
            raise _no_plain_type(field.type)  # PyArrow has no array for these
        array = _plain(batch.column(place), field)
        _check_time_zone(getattr(array.type, "value_type", array.type))
        return array
    except _Unreadable as error:
        raise DataError(f"{where}: column {quote(field.name)} {error}") from error


def _check_time_zone(type_: Any) -> None:
    if pa.types.is_timestamp(type_) and type_.tz:
        try:
            pa.Array.from_buffers(type_, 1, [None, pa.py_buffer(bytes(8))]).cast(pa.string())
        except pa.ArrowInvalid as error:
            raise _Unreadable(
                f"holds times in the zone {quote(type_.tz)}, which this system does not know.\n"
                "Install its time zone data, or store the times in UTC."
            ) from error


def kept_column(batch: Any, place: int, where: str) -> Any:
    """A column to copy to an output: in its own type, if that can be filtered and written."""
    field = batch.schema.field(place)
    type_, meaning = field.type, _meaning(field)[0]
    if meaning in _MEANINGS and meaning != "arrow.uuid":
        return plain_column(batch, place, where)
    if pa.types.is_duration(type_) or pa.types.is_fixed_size_binary(type_) or type_ == pa.uuid():
        return batch.column(place)
    is_extension = isinstance(type_, pa.BaseExtensionType)
    stored = type_.storage_type if is_extension else type_
    if not pa.types.is_nested(stored) or _is_wrapper(stored):
        array = plain_column(batch, place, where)
        has_null_level = pa.types.is_dictionary(array.type) and array.dictionary.null_count
        return array.dictionary_decode() if has_null_level else array  # which Parquet cannot hold
    array, wanted = batch.column(place), _without_views(stored)
    # Arrow's casts of views of lists are unsound.
    return array if wanted == stored else pa.array(array.to_pylist(), wanted)


def for_text_output(array: Any, name: str) -> Any:
    """A kept column in a type that CSV can hold."""
    if pa.types.is_nested(getattr(array.type, "storage_type", array.type)):
        raise DataError(f"Column {quote(name)} is nested, which CSV cannot hold.\nWrite Parquet.")
    return plain_column(pa.RecordBatch.from_arrays([array], [name]), 0, "--keep")


def _is_wrapper(type_: Any) -> bool:
    """Whether Arrow calls a type nested, though it has one value in a row."""
    return bool(pa.types.is_union(type_) or pa.types.is_run_end_encoded(type_))


def _without_views(type_: Any) -> Any:
    def inner(field: Any) -> Any:
        return field.with_type(_without_views(field.type))

    if "_view" not in str(type_):
        return type_
    if pa.types.is_struct(type_):
        return pa.struct(map(inner, type_))
    if pa.types.is_map(type_):
        return pa.map_(inner(type_.key_field), inner(type_.item_field))
    if pa.types.is_dictionary(type_):
        return _without_views(type_.value_type)
    if hasattr(type_, "value_field"):
        return pa.large_list(inner(type_.value_field))
    return _CASTS.get(type_.id, type_)


def _plain(array: Any, field: Any = None) -> Any:
    field = pa.field("", array.type) if field is None else field
    if is_plain(field):
        return array
    meaning, details = _meaning(field)
    array = array.storage if isinstance(array.type, pa.BaseExtensionType) else array
    if meaning in _MEANINGS:
        return _MEANINGS[meaning][1](array, details)
    if pa.types.is_dictionary(array.type):
        values, ordered = _plain(array.dictionary), array.type.ordered
        return pa.DictionaryArray.from_arrays(array.indices, values, ordered=ordered, safe=False)
    if pa.types.is_run_end_encoded(array.type):
        rows = np.arange(array.offset, array.offset + len(array))
        runs = np.searchsorted(to_numbers(array.run_ends, False), rows, side="right")
        return _plain(array.values).take(runs)
    if pa.types.is_union(array.type):
        return _plain(from_objects(array.to_pylist()).array)
    return _plain_values(array)


def _plain_values(array: Any) -> Any:
    type_ = array.type
    if type_.id in _PLAIN:
        return array
    if type_.id in _CASTS:
        return array.cast(_CASTS[type_.id])
    if pa.types.is_decimal(type_):
        return array.cast(pa.decimal128(type_.precision, type_.scale))
    if pa.types.is_duration(type_):
        ticks = to_numbers(array.view(pa.int64()), False)
        return pa.array(ticks / TICKS_IN_SECOND[type_.unit], from_pandas=True)
    if type_ == pa.month_day_nano_interval():
        return _interval_seconds(array, np.dtype("i4,i4,i8"), "ns")
    raise _no_plain_type(type_)


def _no_plain_type(type_: Any) -> _Unreadable:
    if holds_vectors(type_):
        return _Unreadable("holds vectors.\nName one element, or use a flat column.")
    if pa.types.is_nested(type_):
        return _Unreadable("is nested.\nUse a flat column.")
    return _unreadable_error(f"values of type {type_}")


def _unreadable_error(what: str) -> _Unreadable:
    return _Unreadable(
        f"holds {visible(what)}, which cannot be read.\n"
        "Convert it to numbers or text, or leave it out."
    )


def _interval_seconds(array: Any, layout: Any, unit: str) -> Any:
    """Intervals as seconds, from records of months, days and ticks of a `unit`."""
    if array.null_count == len(array):
        return pa.nulls(len(array), pa.float64())
    records = np.frombuffer(array.buffers()[1], layout, len(array), array.offset * layout.itemsize)
    present = to_numbers(array.is_valid()) == 1
    if records["f0"][present].any():
        raise _Unreadable(
            "holds intervals of months, which have no fixed length.\nGive them in days or seconds."
        )
    seconds = records["f1"] * 86400.0 + records["f2"] / TICKS_IN_SECOND[unit]
    return pa.array(seconds, mask=~present)


def _spell_values(array: Any, spell: Callable[[Any], str]) -> Any:
    """The array as text, with each distinct value spelled once."""
    coded = array.dictionary_encode()
    return pa.array([*map(spell, coded.dictionary.to_pylist())], pa.string()).take(coded.indices)


def _uuids(array: Any, _: bytes) -> Any:
    return _spell_values(array, lambda value: str(uuid.UUID(bytes=value)))


def _periods(array: Any, details: bytes) -> Any:
    """Periods as text, as pandas writes them: 2024-03, 2024Q1."""
    try:
        pd = importlib.import_module("pandas")
        frequency = json.loads(details)["freq"]
        return _spell_values(array, lambda ordinal: str(pd.Period(ordinal=ordinal, freq=frequency)))
    except (ImportError, ValueError) as error:
        raise _Unreadable(
            f"holds periods, which need pandas ({error}).\nInstall it, or store them as dates."
        ) from error


def _ranges(array: Any, details: bytes) -> Any:
    """pandas's intervals, as it writes them: (0, 5]."""
    closed = json.loads(details)["closed"]
    start = "[" if closed in ("left", "both") else "("
    end = "]" if closed in ("right", "both") else ")"
    ends = zip(*(part.to_pylist() for part in array.flatten()))
    spelled = [None if low is None else f"{start}{low}, {high}{end}" for low, high in ends]
    return pa.array(spelled, pa.string())


def _refuse(_: Any, details: bytes) -> Any:
    raise _unreadable_error(details.decode() or "values that are private to another program")


# For each meaning: the kind of column, and how its stored values become plain.
_MEANINGS: dict[str, tuple[Kind, Callable[[Any, bytes], Any]]] = {
    "arrow.uuid": (Kind.TEXT, _uuids),
    "arrow.bool8": (Kind.NUMBER, lambda array, _: array.cast(pa.bool_())),
    "arrow.opaque": (Kind.TEXT, lambda array, _: _refuse(array, b"")),
    "pandas.period": (Kind.TEXT, _periods),
    "pandas.interval": (Kind.TEXT, _ranges),
    PARQUET_INTERVAL: (
        Kind.DURATION,
        lambda array, _: _interval_seconds(array, np.dtype("<u4,<u4,<u4"), "ms"),
    ),
    DIGITS: (Kind.NUMBER, lambda array, _: _plain(array)),
    UNREADABLE: (Kind.TEXT, _refuse),
}
