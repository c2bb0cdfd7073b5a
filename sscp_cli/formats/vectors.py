"""Columns of vectors, whose elements are the variables `embedding_0`, `embedding_1` and so on.

A source hands such a column on as Arrow stores it. Here it becomes a matrix in each frame.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, counted, quote
from sscp_cli.core.remedy import skip_bad_rows
from sscp_cli.formats.arrow_columns import to_labels, to_numbers
from sscp_cli.formats.frame import Frame, Matrix
from sscp_cli.formats.plain import holds_vectors
from sscp_cli.formats.source import Chunk, Request, Split
from sscp_cli.language.names import element_names
from sscp_cli.table.read_options import ReadOptions

# The vectors that are looked at to tell a column's length.
SAMPLE_VECTORS = 100


def usual_length(lengths: Iterable[int]) -> int:
    """The commonest length of the vectors that are not empty, or 0 if there is none."""
    counts = Counter(filter(None, lengths))
    return max(counts, key=counts.__getitem__, default=0)


def sampled_length(arrays: Iterable[Any]) -> int:
    """The usual length at the start of the first of these arrays that has a vector."""
    for array in arrays:
        sample = _storage_array(array).drop_null()[:SAMPLE_VECTORS]
        if length := usual_length(_lengths(sample).tolist()):
            return length
    return 0


def _storage_array(array: Any) -> Any:
    return array.storage if isinstance(array.type, pa.BaseExtensionType) else array


def _lengths(array: Any) -> Array:
    """The length of each list. That of a null means nothing."""
    if pa.types.is_fixed_size_list(array.type):
        return np.full(len(array), array.type.list_size)
    if not len(array):
        return np.zeros(0, np.intp)
    if hasattr(array, "sizes"):
        return to_numbers(array.sizes, False)
    return np.diff(_offsets(array))


def _offsets(array: Any) -> Array:
    dtype = np.dtype(np.int64 if pa.types.is_large_list(array.type) else np.int32)
    return np.frombuffer(array.buffers()[1], dtype, len(array) + 1, array.offset * dtype.itemsize)


def _rows_of(array: Any, length: int) -> Array:
    """Lists that all have this length, as the rows of a matrix, in Arrow's own buffer if it may."""
    first = array.offset * length if pa.types.is_fixed_size_list(array.type) else _offsets(array)[0]
    values = array.values.slice(int(first), len(array) * length)
    if pa.types.is_decimal(values.type) and values.type.bit_width < 128:
        values = values.cast(pa.decimal128(values.type.precision, values.type.scale))
    return to_numbers(values, False).reshape(len(array), length)


def refuse_vector(frame: Frame, row: int, name: str, problem: str) -> DataError:
    return DataError(
        f"{frame.place(row)}: column {quote(name)} holds {problem}.\n{skip_bad_rows()}"
    )


@dataclass(frozen=True)
class VectorReader:
    """The reading of the elements that a request asks for, from vectors of these `lengths`."""

    request: Request
    lengths: Mapping[str, int]
    options: ReadOptions

    def splits(self, bind: Callable[[Request], list[Split]]) -> list[Split]:
        """`bind` gives a source's splits for a request of columns that it has."""
        request = self.request
        elements = {n for name, length in self.lengths.items() for n in element_names(name, length)}

        def others(names: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(name for name in names if name not in elements)

        # Chunks are sized by all the values that are decoded, however few are used. They
        # are a fifth shorter than others, since a list takes more memory to decode.
        decoded = replace(request, numbers=(*others(request.numbers), *elements))
        inner = replace(
            request,
            numbers=others(request.numbers),
            labels=others(request.labels),
            keep=tuple(dict.fromkeys([*others(request.keep), *self.lengths])),
            vectors=tuple(self.lengths.items()),
            block_rows=request.block_rows or decoded.rows * 4 // 5,
        )
        return [split._replace(chunks=partial(self._chunks, split)) for split in bind(inner)]

    def _chunks(self, split: Split) -> Iterator[Chunk]:
        for chunk in split.chunks():
            yield chunk._replace(decode=chunk.decode and partial(self._frame, chunk.decode))

    def _frame(self, decode: Callable[[], Frame]) -> Frame:
        frame, request = decode(), self.request
        for name, length in self.lengths.items():
            array = frame.kept[name] if name in request.keep else frame.kept.pop(name)
            values, wrong = self._values(frame, name, _storage_array(array))
            matrix = Matrix(element_names(name, length), values)
            frame.add_matrix(matrix, request.numbers)
            if (wrong := wrong | frame.bad.pop(name, False)).any():
                frame.bad.update({n: wrong for n in matrix.names if n in frame.numbers})
            self._add_labels(frame, matrix)
        return frame

    def _add_labels(self, frame: Frame, matrix: Matrix) -> None:
        """The elements that are asked for as levels, or to be copied."""
        for name in {*self.request.labels, *self.request.keep}.intersection(matrix.names):
            column = pa.array(matrix.values[:, matrix.names.index(name)], from_pandas=True)
            if name in self.request.labels:
                frame.labels[name] = to_labels(column, self.options.na)
            if name in self.request.keep:
                frame.kept[name] = column

    def _values(self, frame: Frame, name: str, array: Any) -> tuple[Array, Array]:
        """A row for each vector, with NaN for a null or a bad one; and which are bad."""
        length = self.lengths[name]
        if array.null_count == len(array):
            return np.full((len(array), length), np.nan), np.zeros(len(array), bool)
        present = to_numbers(array.is_valid()) == 1 if array.null_count else np.True_
        if not holds_vectors(array.type):
            row = int(present.argmax())
            raise DataError(
                f"{frame.place(row)}: column {quote(name)} holds no vector of numbers.\n"
                f"Store it as lists of {counted(length, 'number')}."
            )
        lengths = _lengths(array)
        wrong = present & (lengths != length)
        if wrong.any() and self.options.on_bad != "skip":
            row = int(wrong.argmax())
            problem = f"a vector of length {lengths[row]}, where {length} is expected"
            raise refuse_vector(frame, row, name, problem)
        usable = present & ~wrong
        if usable.all():
            return _rows_of(array, length), wrong
        found = _rows_of(array.filter(usable), length)
        dtype = found.dtype if found.dtype.kind == "f" else np.float64
        values = np.full((len(array), length), np.nan, dtype)
        values[usable] = found
        return values, wrong
