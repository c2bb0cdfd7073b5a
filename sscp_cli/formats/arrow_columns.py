"""Arrow arrays as NumPy numbers and as labels, viewing Arrow's own buffers if possible."""

import re
import unicodedata
from collections.abc import Callable, Collection
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.dd import Array
from sscp_cli.core.results import Coded
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.text.numbers import decode

_DTYPES = {
    pa.from_numpy_dtype(dtype).id: np.dtype(dtype)
    for dtype in ("f8", "f4", "f2", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1")
}
# What a timestamp's unit adds to its text: midnight, and zeros after the seconds.
_UNSAID_TIME = re.compile(
    r" 00:00:00(\.0+)?$|\.0+(?![0-9])|(?:(?<=\.[0-9]{3})|(?<=\.[0-9]{6}))(000)+(?![0-9])"
)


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
    """NaN stands for null. If the array is `owned`, NaN is written into its unused slots."""
    type_ = array.type
    if len(array) == array.null_count:
        return np.full(len(array), np.nan)
    if (dtype := _DTYPES.get(type_.id)) is not None:
        values = _view(array, dtype)
    elif pa.types.is_boolean(type_):
        values = _bits(array.buffers()[1], array)
    elif pa.types.is_dictionary(type_):
        return np.append(to_numbers(array.dictionary, False), np.nan)[_codes(array.indices)]
    else:
        values = _decimals(array)
    if array.null_count:
        if not (owned and values.flags.writeable and values.dtype.kind == "f"):
            values = values.astype(np.float64)
        values[np.flatnonzero(~_bits(array.buffers()[0], array))] = np.nan
    return values


def _decimals(array: Any) -> Array:
    """Correctly rounded, which Arrow's own cast is not."""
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
    encoded = array if pa.types.is_dictionary(array.type) else array.dictionary_encode()
    values = encoded.dictionary
    if pa.types.is_temporal(values.type):
        texts = values.cast(pa.string()).to_pylist()
        return _codes(encoded.indices), [text and _UNSAID_TIME.sub("", text) for text in texts]
    if pa.types.is_float32(values.type):
        values = values.cast(pa.string()).cast(pa.float64())
    return _codes(encoded.indices), values.to_pylist()


def to_labels(array: Any, missing: Collection[str], clean: Callable[[str], str] = str) -> Coded:
    """Levels as text. Values that read the same, such as 4 and 4.0, are one level."""
    codes, values = distinct_values(array)
    levels: dict[str, int] = {}
    moved = []
    for value in values:
        text = clean(level_text(value))
        text = text if text.isascii() else unicodedata.normalize("NFC", text)
        moved.append(-1 if not text or text in missing else levels.setdefault(text, len(levels)))
    return Coded(np.array([*moved, -1])[codes], list(levels))


def level_text(value: Any) -> str:
    if isinstance(value, bytes):
        return decode(value)
    if value is None or value != value:
        return ""
    if isinstance(value, Decimal):
        return f"{value:f}".rstrip("0").rstrip(".") if "." in f"{value:f}" else f"{value:f}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)
