"""Many levels at once, as Arrow arrays: int64 if all are plain integers, and otherwise text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli import kernels
from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.grouping import MANY_LEVELS
from sscp_cli.core.keys import PackedLevels, level_ranks

INTEGER = "0|-?[1-9][0-9]{0,17}"
# A level from a file's name may hold a lone surrogate, which UTF-8 proper cannot.
_SURROGATES = "surrogatepass"
# The start of a word or a date, which sort as text.
_NO_NUMBER = "^(?:[A-Za-z]|[0-9]{4}-)"


@dataclass(eq=False)
class ArrayLevels(PackedLevels):
    """Levels held in an Arrow array, and made Python strings only if they are asked for as such."""

    array: Any

    @cached_property
    def _texts(self) -> list[str]:
        return texts_of(self.array)

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Any:
        return self._texts[index]

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    @property
    def are_integers(self) -> bool:
        return bool(len(self) and pa.types.is_signed_integer(self.array.type))

    def texts(self, codes: Array) -> list[str]:
        return texts_of(take_levels(self.array, codes))

    def places(self, levels: Sequence[str]) -> Array:
        united, (ours, theirs) = self.unite([self, levels])
        places = np.full(len(united), -1)
        places[ours] = np.arange(len(ours))
        return places.take(theirs)

    def ranks(self) -> Array:
        if not pa.types.is_integer(self.array.type):
            import pyarrow.compute as pc

            if not pc.all(pc.match_substring_regex(self.array, _NO_NUMBER)).as_py():
                return level_ranks(self._texts)  # some may be numbers
        ranks = np.empty(len(self), np.intp)
        ranks[sorting_order(self.array)] = np.arange(len(self))
        return ranks

    @staticmethod
    def unite(parts: Sequence[Sequence[str]]) -> tuple[ArrayLevels, list[Array]]:
        levels, places = unite_levels([*map(array_of, parts)])
        return ArrayLevels(levels), places


def texts_of(levels: Any) -> list[str]:
    if pa.types.is_signed_integer(levels.type) and not levels.null_count:
        return [*map(repr, integers_of(levels).tolist())]
    try:
        return [*map(str, levels.to_pylist())]
    except UnicodeDecodeError:
        return [text.decode(errors=_SURROGATES) for text in levels.cast("large_binary").to_pylist()]


def take_levels(levels: Any, places: Array) -> Any:
    """The levels at these places. Integers need no pyarrow.compute, which is slow to load."""
    if levels.type == pa.int64() and not levels.null_count:
        return from_integers(integers_of(levels).take(places))
    return levels.take(from_integers(places))


def sorting_order(levels: Any) -> Array:
    """What sorts an array of levels: integers by value, and text by its bytes."""
    if pa.types.is_integer(levels.type):
        return np.argsort(integers_of(levels))
    import pyarrow.compute as pc

    return integers_of(pc.sort_indices(levels).view(pa.int64()))


def _as_text(levels: Any) -> Any:
    return levels if levels.type == pa.large_string() else levels.cast(pa.large_string())


def from_integers(values: Array) -> Any:
    # Not `pa.array`, which imports pandas where that is installed.
    data = pa.py_buffer(np.ascontiguousarray(values, np.int64))
    return pa.Array.from_buffers(pa.int64(), len(values), [None, data])


def from_texts(texts: Sequence[str], large: bool = True, errors: str = _SURROGATES) -> Any:
    """An Arrow array of these strings, made without importing pandas.

    Its type is large_string if `large`, and otherwise string. `errors` is as for `str.encode`.
    """
    data = "".join(texts).encode(errors=errors)
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    if lengths.sum() < len(data):
        lengths = np.array([len(text.encode(errors=errors)) for text in texts], np.int64)
    offsets = np.cumsum(np.append(0, lengths), dtype=np.int64 if large else np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string() if large else pa.string(), len(texts), buffers)


def array_of(levels: Sequence[str]) -> Any:
    """The array that holds these levels, or else a new one of their text."""
    return levels.array if isinstance(levels, ArrayLevels) else from_texts(levels)


def integers_of(array: Any) -> Array:
    """The values of an array of signed integers that has no null."""
    dtype = np.dtype(f"i{array.type.bit_width // 8}")
    if not len(array):
        return np.zeros(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def encoded(array: Any) -> tuple[Array, Any]:
    """Codes for an array of signed integers or text with no null, and the distinct values.

    Integers that lie close together are marked off in a table, which is faster than hashing.
    """
    if pa.types.is_signed_integer(array.type) and len(array):
        values = integers_of(array)
        least, span = int(values.min()), int(values.max()) - int(values.min()) + 1
        if span <= 16 * len(values):
            offsets = np.subtract(values, least, dtype=np.intp)
            is_seen = np.zeros(span, dtype=bool)
            is_seen[offsets] = True
            seen, places = np.flatnonzero(is_seen), np.empty(span, np.int32)
            if len(seen) == span:
                return offsets, from_integers(seen + least)
            places[seen] = np.arange(len(seen), dtype=np.int32)
            return places.take(offsets), from_integers(seen + least)
    if kernels.native is None or not MANY_LEVELS <= len(array) < 2**31 - 1:
        return _encoded_by_arrow(array)
    return _encoded_by_kernel(array)


def _encoded_by_arrow(array: Any) -> tuple[Array, Any]:
    found = array.dictionary_encode()
    return integers_of(found.indices), found.dictionary


def _encoded_by_kernel(array: Any) -> tuple[Array, Any]:
    """The same codes and values for integers or text, several times as fast if they are many."""
    codes, firsts = np.empty(len(array), np.int32), np.empty(len(array), np.int64)
    if pa.types.is_signed_integer(array.type):
        values = integers_of(array).astype(np.int64, copy=False)
        found = kernels.native.distinct_values(len(array), None, values.view("u1"), codes, firsts)
        return codes, from_integers(values[firsts[:found]])
    _, ends, data = array.buffers()
    dtype = np.dtype("i8" if array.type == pa.large_string() else "i4")
    offsets = np.frombuffer(ends, dtype, len(array) + 1, array.offset * dtype.itemsize)
    offsets = offsets.astype(np.int64, copy=False)
    found = kernels.native.distinct_values(len(array), offsets, data or b"", codes, firsts)
    return codes, array.take(from_integers(firsts[:found]))


def level_array(levels: Sequence[str]) -> Any:
    array = array_of(levels)
    if array.type == pa.int64():
        return array
    import pyarrow.compute as pc

    are_integers = pc.all(pc.match_substring_regex(array, f"^(?:{INTEGER})$")).as_py()
    return array.cast(pa.int64() if are_integers else pa.large_string())


def drop_unused_levels(codes: Array, levels: Any) -> tuple[Array, Any]:
    """Codes into just those levels that occur, and those levels."""
    if len(levels) > 4 * len(codes):
        seen, codes = np.unique(codes, return_inverse=True)
        return codes.astype(np.int32), take_levels(levels, seen)
    is_seen = np.zeros(len(levels), dtype=bool)
    is_seen[codes] = True
    if is_seen.all():
        return codes.astype(np.int32, copy=False), levels
    places = np.cumsum(is_seen, dtype=np.int32) - 1
    return places[codes], take_levels(levels, np.flatnonzero(is_seen))


def cross_levels(parts: Sequence[Coded]) -> Coded:
    """The combinations of levels that occur, written as `a*b`. No code may be missing."""
    if len(parts) == 1:
        return Coded(parts[0].codes, ArrayLevels(level_array(parts[0].levels)))
    import pyarrow.compute as pc

    def escape(part: Coded) -> Any:
        return pc.replace_substring_regex(_as_text(level_array(part.levels)), r"[*\\]", r"\\\0")

    codes, levels, star = parts[0].codes, escape(parts[0]), pa.scalar("*", pa.large_string())
    for part in parts[1:]:
        width = max(len(part.levels), 1)
        seen, codes = np.unique(codes.astype(np.int64) * width + part.codes, return_inverse=True)
        left, right = map(from_integers, np.divmod(seen, width))
        levels = pc.binary_join_element_wise(levels.take(left), escape(part).take(right), star)
    return Coded(codes, ArrayLevels(levels))


def crossing_parts(level: str, count: int) -> list[str]:
    """The levels of the `count` columns that one level of `cross_levels` combines."""
    if count == 1:
        return [level]
    parts = re.findall(r"(?:\\.|[^*\\])+", level, re.DOTALL)
    return [re.sub(r"\\(.)", r"\1", part) for part in parts]


def crossing_text(parts: Sequence[str]) -> str:
    """The inverse of `crossing_parts`."""
    if len(parts) == 1:
        return parts[0]
    return "*".join(re.sub(r"[*\\]", r"\\\g<0>", part) for part in parts)


def uncross_levels(levels: Any, count: int) -> list[Any]:
    """The distinct levels of each of the `count` columns that these levels combine."""
    if count == 1:
        return [levels]
    import pyarrow.compute as pc

    if pc.any(pc.match_substring(levels, "\\")).as_py():
        split = [crossing_parts(level, count) for level in texts_of(levels)]
        parts = pa.array(split, pa.list_(pa.large_string()))
    else:
        parts = pc.split_pattern(levels, "*")
    flat = parts.flatten()
    return [flat.take(from_integers(np.arange(i, len(flat), count))).unique() for i in range(count)]


def unite_levels(arrays: Sequence[Any], ordered: bool = False) -> tuple[Any, list[Array]]:
    """The distinct levels of all, perhaps `ordered`, and where each array's went."""
    if len({array.type for array in arrays}) > 1:
        arrays = [*map(_as_text, arrays)]
    places, levels = encoded(pa.concat_arrays(arrays))
    if ordered:
        order, rank = sorting_order(levels), np.empty(len(levels), np.int32)
        rank[order] = np.arange(len(levels))
        levels, places = take_levels(levels, order), rank[places]
    return levels, np.split(places, np.cumsum([len(array) for array in arrays[:-1]], dtype=int))


class LevelIndex:
    """The places of some sorted levels, for finding many others among them."""

    def __init__(self, levels: Any) -> None:
        self.levels = levels

    @cached_property
    def _by_text(self) -> dict[str, int]:
        return {text: place for place, text in enumerate(texts_of(self.levels))}

    def places(self, column: Coded) -> Array:
        """The place of each row's level, or -1."""
        asked = level_array(column.levels)
        if asked.type == self.levels.type == pa.int64():
            known, wanted = integers_of(self.levels), integers_of(asked)
            found = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
            return np.asarray(np.where(known[found] == wanted, found, -1)[column.codes])
        places = np.array([self._by_text.get(text, -1) for text in texts_of(asked)], dtype=np.intp)
        return np.asarray(places[column.codes])
