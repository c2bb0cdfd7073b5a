"""Arrow arrays as NumPy numbers and as labels, viewing Arrow's own buffers if possible."""

from __future__ import annotations

from collections.abc import Collection, Iterator, MutableMapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.grouping import MANY_LEVELS
from sscp_cli.core.levels import (
    ArrayLevels,
    drop_unused_levels,
    encoded,
    from_integers,
    from_texts,
    integers_of,
)
from sscp_cli.core.missing import MissingValues, missing_values
from sscp_cli.core.single import printed
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.levels import HalfLevels, TypedText, coded_levels
from sscp_cli.kernels.columns import TYPES, Columns

_DTYPES = {
    pa.from_numpy_dtype(dtype).id: np.dtype(dtype)
    for dtype in ("f8", "f4", "f2", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1")
}
_TIME_OF_DAY = "^([-0-9]+[T ])?[0-9]{2}:[0-9]{2}"

# Arrow's years end at 32767 either way. Beyond them it writes a notice, or in a zone another year.
_MOST_DAYS = 11_000_000
TICKS_IN_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DAY = 86_400
_YEAR_1000, _YEAR_10000 = -30_610_224_000, 253_402_300_800  # in seconds from 1970


def kind_of(type_: Any) -> Kind:
    if type_.id in _DTYPES or pa.types.is_boolean(type_) or pa.types.is_decimal(type_):
        return Kind.NUMBER
    if pa.types.is_dictionary(type_):
        return kind_of(type_.value_type)
    return Kind.EMPTY if pa.types.is_null(type_) else Kind.TEXT


def _bits(buffer: Any, array: Any) -> Array:
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def _view(array: Any, dtype: Any) -> Array:
    # Not `to_numpy`, which imports pandas where that is installed.
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def to_numbers(array: Any, owned: bool = True) -> Array:
    """An Arrow array as NumPy numbers.

    NaN stands for null. If the array is `owned`, NaN is written into its unused slots.
    """
    type_ = array.type
    if len(array) == array.null_count:
        return np.full(len(array), np.nan)
    if (dtype := _DTYPES.get(type_.id)) is not None:
        values = _view(array, dtype)
    elif pa.types.is_boolean(type_):
        values = _bits(array.buffers()[1], array)
    elif pa.types.is_dictionary(type_):
        distinct = to_numbers(array.dictionary, False)
        blank = np.full(1, np.nan, distinct.dtype if distinct.dtype.kind == "f" else np.float64)
        return np.append(distinct, blank)[_codes(array.indices)]
    else:
        values = _decimals(array)
    if array.null_count:
        if not (owned and values.flags.writeable and values.dtype.kind == "f"):
            values = values.astype(values.dtype if values.dtype.kind == "f" else np.float64)
        values[np.flatnonzero(~_bits(array.buffers()[0], array))] = np.nan
    return values


def _decimals(array: Any) -> Array:
    """Decimals as float64, correctly rounded, which Arrow's own cast is not."""
    if (
        pa.types.is_decimal128(array.type)
        and array.type.precision <= 15
        and 0 <= array.type.scale <= 22
    ):
        return np.asarray(_view(array, np.dtype("2i8"))[:, 0] / 10.0**array.type.scale)
    return _view(array.cast(pa.string()).cast(pa.float64()), np.dtype("f8"))


def _codes(indices: Any) -> Array:
    if len(indices) == indices.null_count:
        return np.full(len(indices), -1)
    codes = _view(indices, _DTYPES[indices.type.id]).astype(np.intp)
    if indices.null_count:
        codes[~_bits(indices.buffers()[0], indices)] = -1
    return codes


def distinct_values(array: Any) -> tuple[Array, list[Any]]:
    """Each row's index, or -1 for null, into a list of Python values."""
    if pa.types.is_float16(array.type):
        array = array.cast(pa.float32())
    if pa.types.is_null(array.type):
        return np.full(len(array), -1), []
    coded = array if pa.types.is_dictionary(array.type) else array.dictionary_encode()
    values = coded.dictionary
    if pa.types.is_temporal(values.type):
        return _codes(coded.indices), temporal_texts(values)
    if pa.types.is_float32(values.type):
        values = values.cast(pa.string()).cast(pa.float64())
    return _codes(coded.indices), values.to_pylist()


def to_labels(array: Any, na: Collection[str]) -> Coded:
    """An Arrow array as coded levels. Nulls and the values in `na` are missing."""
    if not na and (days := _few_days(array)):
        return days
    may_repeat = pa.types.is_dictionary(array.type)
    is_plain = pa.types.is_signed_integer(array.type) or (_is_text(array.type) and not may_repeat)
    if is_plain and not array.null_count:
        codes, values = encoded(array)
    elif pa.types.is_integer(array.type) or _is_text(array.type):
        array = array if pa.types.is_dictionary(array.type) else array.dictionary_encode()
        codes, values = _in_use(_codes(array.indices), array.dictionary)
    else:
        if not na and (pa.types.is_date32(array.type) or pa.types.is_timestamp(array.type)):
            array = array.dictionary_encode()
            if times := _many_times(array.dictionary):
                return Coded(_codes(array.indices), times)
        codes, distinct = distinct_values(array)
        if na and pa.types.is_floating(getattr(array.type, "value_type", array.type)):
            codes[missing_values(tuple(na)).among(to_numbers(array, False))] = -1
        return coded_levels(codes, distinct, na)
    if levels := _many_levels(values, missing_values(tuple(na)), may_repeat):
        return Coded(codes.astype(np.intp, copy=False), levels)
    return coded_levels(codes, values.to_pylist(), na)


def _few_days(array: Any) -> Coded | None:
    """The levels of dates with no null, if they are few. Arrow's hashing is slower to load."""
    if not pa.types.is_date32(array.type) or array.null_count or not len(array):
        return None
    days = array.view(pa.int32())
    first, last = int(integers_of(days).min()), int(integers_of(days).max())
    if last - first >= MANY_LEVELS or first * _DAY < _YEAR_1000 or last * _DAY >= _YEAR_10000:
        return None
    codes, distinct = encoded(days)
    texts = np.datetime_as_string(integers_of(distinct).astype("datetime64[D]"))
    return Coded(codes.astype(np.intp, copy=False), TypedText(texts.tolist()))


def _many_times(values: Any) -> ArrayLevels | None:
    """The levels of distinct dates, or timestamps in whole seconds, if they are many."""
    type_, zone = values.type, getattr(values.type, "tz", None)
    if len(values) < MANY_LEVELS or zone not in (None, "UTC"):
        return None
    if pa.types.is_date32(type_):
        seconds, rest = _view(values, np.dtype("i4")).astype(np.int64) * _DAY, np.zeros(0)
    else:
        seconds, rest = np.divmod(_view(values, np.dtype("i8")), TICKS_IN_SECOND[type_.unit])
    if rest.any() or seconds.min() < _YEAR_1000 or seconds.max() >= _YEAR_10000:
        return None
    import pyarrow.compute as pc

    texts = from_integers(seconds).view(pa.timestamp("s", zone)).cast(pa.string())
    return ArrayLevels(texts if zone else pc.replace_substring(texts, " 00:00:00", ""))


def half_labels(values: Array, na: Collection[str]) -> Coded:
    """The levels of float16 numbers."""
    absent = np.isnan(values) | missing_values(tuple(na)).among(values)
    distinct, codes = np.unique(np.where(absent, np.nan, values.astype(float)), return_inverse=True)
    codes, levels = coded_levels(codes, printed(distinct, np.float16).tolist())
    return Coded(codes, HalfLevels(levels))


def _is_text(type_: Any) -> bool:
    type_ = type_.value_type if pa.types.is_dictionary(type_) else type_
    return bool(pa.types.is_string(type_) or pa.types.is_large_string(type_))


def _in_use(codes: Array, values: Any) -> tuple[Array, Any]:
    """The codes and values of a dictionary, cut down to those that occur if it is large.

    A Parquet batch's dictionary has the values of the earlier batches too, and may be huge.
    """
    if len(values) <= max(len(codes), MANY_LEVELS):
        return codes, values
    present, moved = codes >= 0, np.full(len(codes), -1, np.intp)
    moved[present], values = drop_unused_levels(codes[present], values)
    return moved, values


def _many_levels(values: Any, missing: MissingValues, may_repeat: bool) -> ArrayLevels | None:
    """The values as they stand, if they are integers or many, and none needs a closer look."""
    if values.null_count:
        return None
    if pa.types.is_integer(values.type):
        is_plain = values.type != pa.uint64() and not missing.numbers
        return ArrayLevels(from_integers(to_numbers(values))) if is_plain and len(values) else None
    if len(values) < MANY_LEVELS:
        return None
    import pyarrow.compute as pc

    if not pc.all(pc.string_is_ascii(values)).as_py():
        return None
    if may_repeat and len(values.unique()) < len(values):
        return None
    if pc.any(pc.is_in(values, from_texts(["", *missing.words]).cast(values.type))).as_py():
        return None
    has_colon = b":" in values.buffers()[2].to_pybytes()
    if has_colon and pc.any(pc.match_substring_regex(values, _TIME_OF_DAY)).as_py():
        return None
    return ArrayLevels(values)


class BatchNumbers(MutableMapping[str, Array]):
    """The plain numeric columns of a record batch, each made a NumPy array when first asked for.

    `places` has each one's place in the batch and its type, as a kernel takes them.
    """

    def __init__(self, batch: Any, places: dict[str, tuple[int, str]], owned: bool) -> None:
        self.batch, self.places, self.owned = batch, places, owned
        self.arrays: dict[str, Array | None] = dict.fromkeys(places)

    def __getitem__(self, name: str) -> Array:
        found = self.arrays[name]
        if found is None:
            found = self.arrays[name] = to_numbers(
                self.batch.column(self.places[name][0]), self.owned
            )
        return found

    def __setitem__(self, name: str, values: Array) -> None:
        self.arrays[name] = values

    def __delitem__(self, name: str) -> None:
        del self.arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self.arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self.arrays)

    def __len__(self) -> int:
        return len(self.arrays)

    def packed(self, names: Sequence[str]) -> Columns:
        others = Columns.of(self[name] for name in names if name not in self.places)
        rest = zip(others.sources, others.types)
        sources, types = zip(*[self.places.get(name) or next(rest) for name in names])
        return Columns("".join(types), list(sources), self.batch.__arrow_c_array__()[1])


def kernel_places(schema: Any, wanted: Collection[str]) -> dict[str, tuple[int, str]]:
    """For the wanted columns that a kernel can read as they are, their places and types."""
    dtypes = (_DTYPES.get(type_.id) for type_ in schema.types)
    found = {n: (i, TYPES[d]) for i, (n, d) in enumerate(zip(schema.names, dtypes)) if d in TYPES}
    return {name: found[name] for name in wanted if name in found}


def temporal_texts(values: Any) -> list[str | None]:
    """Dates, timestamps or times of day as text, also those beyond Arrow's range."""
    type_ = values.type
    texts: list[str | None] = values.cast(pa.string()).to_pylist()
    if pa.types.is_duration(type_):
        return texts
    unit = "D" if pa.types.is_date32(type_) else getattr(type_, "unit", "ms")
    ticks = values.view(pa.int32() if type_.bit_width == 32 else pa.int64()).to_pylist()
    day = 1 if unit == "D" else _DAY * TICKS_IN_SECOND[unit]
    limit = day if pa.types.is_time(type_) else day * _MOST_DAYS
    return [
        _far_text(count, unit, type_) if count and abs(count) >= limit else text
        for count, text in zip(ticks, texts)
    ]


def _far_text(ticks: int, unit: str, type_: Any) -> str:
    """The text of a date or time that Arrow cannot write.

    DuckDB and PostgreSQL store infinity as the largest number, and have the time 24:00:00.
    """
    sign = "-" if ticks < 0 else ""
    if pa.types.is_time(type_):
        seconds, rest = divmod(abs(ticks), TICKS_IN_SECOND[unit])
        fraction = f".{rest * 10**9 // TICKS_IN_SECOND[unit]:09}" if rest else ""
        return f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"
    if abs(ticks) >= 2 ** (type_.bit_width - 1) - 1:
        return f"{sign}infinity"
    zone = "Z" if getattr(type_, "tz", None) else ""
    return f"{np.array(ticks).astype(f'datetime64[{unit}]')}{zone}"
