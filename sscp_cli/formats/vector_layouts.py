"""The ways in which a column stores vectors, as one: lists, Spark ML's structs, and text."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sscp_cli.core.dd import Array
from sscp_cli.core.levels import from_integers
from sscp_cli.core.numerals import is_missing
from sscp_cli.formats import text_vectors
from sscp_cli.formats.arrow_columns import to_numbers
from sscp_cli.formats.plain import holds_lists, holds_spark_vectors, holds_text

# The `type` of a vector of Spark ML.
_SPARSE, _DENSE = 0, 1


class Part(NamedTuple):
    """The vectors of some `rows` of a column, with their `lengths`.

    `values` has a list for each. If they are sparse, so has `indices`, which count from `base`.
    """

    rows: Array
    lengths: Array
    values: Any
    indices: Any = None
    base: int = 0

    def matrix(self, length: int, places: Array | None = None) -> tuple[Array, Array]:
        """The rows whose vectors are sound and of this length, and their elements at `places`."""
        fits = self.lengths == length
        values = _filter(self.values, fits)
        if self.indices is None:
            matrix = _rows_of(values, length)
            return self.rows[fits], matrix if places is None else matrix[:, places]
        rows, at, numbers, is_sound = _entries(
            _filter(self.indices, fits), values, length, self.base
        )
        places = np.arange(length) if places is None else places
        columns = np.full(length, -1)
        columns[places] = np.arange(len(places))
        matrix, wanted = np.zeros((len(values), len(places))), columns[at] >= 0
        matrix[rows[wanted], columns[at[wanted]]] = numbers[wanted]
        return self.rows[fits][is_sound], matrix if is_sound.all() else matrix[is_sound]


class Vectors(NamedTuple):
    """A column in parts. A row that is `present` and in no part holds something else."""

    present: Array
    parts: list[Part]

    @property
    def has_sparse(self) -> bool:
        return any(part.indices is not None and len(part.rows) for part in self.parts)


def vectors_of(array: Any, na: Collection[str] = ()) -> Vectors | None:
    """The vectors of an Arrow array, or None if its type holds none."""
    array = array.storage if isinstance(array.type, pa.BaseExtensionType) else array
    present = _is_valid(array)
    if not present.any():
        return Vectors(present, [])
    if holds_lists(array.type):
        return Vectors(present, [_dense(np.flatnonzero(present), _filter(array, present))])
    if holds_spark_vectors(array.type):
        return Vectors(present, _spark_parts(array))
    array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
    return _parse_texts(array.cast(pa.large_string()), na) if holds_text(array.type) else None


def _is_valid(array: Any) -> Array:
    return to_numbers(array.is_valid()) == 1 if array.null_count else np.ones(len(array), bool)


def _filter(array: Any, keep: Array) -> Any:
    return array if keep.all() else array.filter(keep)


def _dense(rows: Array, lists: Any) -> Part:
    return Part(rows, _lengths(lists), lists)


def _lengths(lists: Any) -> Array:
    """The length of each list. That of a null means nothing."""
    if pa.types.is_fixed_size_list(lists.type):
        return np.full(len(lists), lists.type.list_size)
    if not len(lists):
        return np.zeros(0, np.intp)
    if hasattr(lists, "sizes"):
        return to_numbers(lists.sizes, False)
    return np.diff(_offsets(lists))


def _offsets(lists: Any) -> Array:
    dtype = np.dtype(np.int64 if pa.types.is_large_list(lists.type) else np.int32)
    return np.frombuffer(lists.buffers()[1], dtype, len(lists) + 1, lists.offset * dtype.itemsize)


def _elements(lists: Any) -> Array:
    """The numbers of lists that are not null, end to end, in Arrow's own buffer if it may."""
    if not len(lists):
        return np.zeros(0)
    is_fixed = pa.types.is_fixed_size_list(lists.type)
    first = lists.offset * lists.type.list_size if is_fixed else _offsets(lists)[0]
    values = lists.values.slice(int(first), int(_lengths(lists).sum()))
    if pa.types.is_decimal(values.type) and values.type.bit_width < 128:
        values = values.cast(pa.decimal128(values.type.precision, values.type.scale))
    return to_numbers(values, False)


def _rows_of(lists: Any, length: int) -> Array:
    return _elements(lists).reshape(len(lists), length)


def _entries(
    indices: Any, values: Any, length: int, base: int
) -> tuple[Array, Array, Array, Array]:
    """The row, place and value of each entry of sparse vectors, and which vectors are sound.

    A sound one has a value for each index, and each index once and in range.
    """
    is_sound = _lengths(indices) == _lengths(values)
    indices, values = _filter(indices, is_sound), _filter(values, is_sound)
    rows = np.repeat(np.flatnonzero(is_sound), _lengths(values))
    places = _elements(indices).astype(np.float64) - base
    is_inside = (places >= 0) & (places < length) & (places == np.floor(places))
    is_sound[rows[~is_inside]] = False
    rows, places = rows[is_inside], places[is_inside].astype(np.intp)
    cells = np.sort(rows * length + places)
    is_sound[cells[1:][np.diff(cells) == 0] // length] = False
    return rows, places, _elements(values)[is_inside], is_sound


def _spark_parts(array: Any) -> list[Part]:
    """The dense and the sparse vectors among structs of a type, a size, indices and values."""
    fields = dict(zip((field.name for field in array.type), array.flatten()))
    values, indices = fields["values"], fields.get("indices")
    types = np.where(_is_valid(values), to_numbers(fields["type"], False), np.nan)
    parts = [_dense(np.flatnonzero(types == _DENSE), _filter(values, types == _DENSE))]
    if "size" in fields and indices is not None and holds_lists(indices.type):
        sizes = to_numbers(fields["size"], False)
        sparse = (types == _SPARSE) & _is_valid(indices) & (sizes >= 0)
        lists = _filter(values, sparse), _filter(indices, sparse)
        parts.append(Part(np.flatnonzero(sparse), sizes[sparse].astype(np.int64), *lists))
    return parts


def _parse_texts(texts: Any, na: Collection[str]) -> Vectors:
    """The vectors that cells spell. Each spelling is tried on the cells that fit no earlier one."""
    import pyarrow.compute as pc

    present, parts = _is_valid(texts), []
    rows, texts = np.flatnonzero(present), _filter(texts, present)
    for pattern, parse in _SPELLINGS:
        if len(rows) and (fits := to_numbers(pc.match_substring_regex(texts, pattern)) == 1).any():
            parts.append(parse(rows[fits], _filter(texts, fits)))
            rows, texts = rows[~fits], texts.filter(~fits)
    others = texts.dictionary_encode()
    absent = [is_missing(text.strip(), na) for text in others.dictionary.to_pylist()]
    present[rows] = ~np.array(absent, bool)[to_numbers(others.indices).astype(np.intp)]
    return Vectors(present, parts)


def _number_lists(texts: Any, separator: str | None = ",") -> Any:
    """Lists of the numbers between separators, or between spaces. A blank has none."""
    import pyarrow.compute as pc

    texts = pc.ascii_trim(texts, "[] \t\r\n\f")
    is_filled = to_numbers(pc.binary_length(texts)) > 0
    filled = _filter(texts, is_filled)
    lists = pc.split_pattern(filled, separator) if separator else pc.ascii_split_whitespace(filled)
    counts = np.zeros(len(texts) + 1, np.int64)
    counts[1:][is_filled] = _lengths(lists)
    items = pc.ascii_trim_whitespace(lists.flatten())
    try:
        numbers = items.cast(pa.float64())
    except pa.ArrowInvalid:
        numbers = pc.replace_substring_regex(items, text_vectors.NULL, "nan").cast(pa.float64())
    return pa.LargeListArray.from_arrays(from_integers(np.cumsum(counts)), numbers)


def _with_commas(rows: Array, texts: Any) -> Part:
    return _dense(rows, _number_lists(texts))


def _with_spaces(rows: Array, texts: Any) -> Part:
    return _dense(rows, _number_lists(texts, None))


def _sparsevec(rows: Array, texts: Any) -> Part:
    import pyarrow.compute as pc

    pairs, sizes = pc.extract_regex(texts, r"\{(?P<pairs>[^}]*)\}\s*/\s*(?P<size>[0-9]+)").flatten()
    both = _number_lists(pc.replace_substring(pairs, ":", ","))
    offsets, numbers = from_integers(_offsets(both) // 2), _elements(both)
    indices, values = (pa.LargeListArray.from_arrays(offsets, numbers[at::2]) for at in (0, 1))
    return Part(rows, to_numbers(sizes.cast(pa.int64())), values, indices, base=1)


def _spark_text(rows: Array, texts: Any) -> Part:
    import pyarrow.compute as pc

    sizes, indices, values = pc.extract_regex(texts, text_vectors.SPARK).flatten()
    return Part(rows, to_numbers(sizes.cast(pa.int64())), *map(_number_lists, (values, indices)))


_SPELLINGS = (
    (text_vectors.COMMAS, _with_commas),
    (text_vectors.SPARSEVEC, _sparsevec),
    (text_vectors.SPARK, _spark_text),
    (text_vectors.SPACES, _with_spaces),
)
