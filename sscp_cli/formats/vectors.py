"""Columns of vectors, whose elements are the variables `embedding_0`, `embedding_1` and so on.

A source hands such a column on as Arrow stores it. Here it becomes a matrix in each frame.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, counted, quote
from sscp_cli.core.remedy import skip_bad_rows
from sscp_cli.formats.arrow_columns import to_labels
from sscp_cli.formats.frame import Frame, Matrix
from sscp_cli.formats.source import Chunk, Request, Split
from sscp_cli.formats.text_vectors import SAMPLE_VECTORS
from sscp_cli.formats.vector_layouts import Vectors, vectors_of
from sscp_cli.language.names import element_names
from sscp_cli.table.read_options import ReadOptions

# The most elements in a frame of text. Sparse vectors take far more room there than in their file.
MOST_ELEMENTS = 1 << 23


def usual_length(lengths: Iterable[int]) -> int:
    """The commonest length of the vectors that are not empty, or 0 if there is none."""
    counts = Counter(filter(None, lengths))
    return max(counts, key=counts.__getitem__, default=0)


def sampled_length(arrays: Iterable[Any]) -> int:
    """The usual length at the start of the first of these arrays that has a vector."""
    for array in arrays:
        vectors = vectors_of(getattr(array, "storage", array).drop_null()[:SAMPLE_VECTORS])
        parts = vectors.parts if vectors else []
        if length := usual_length(length for part in parts for length in part.lengths.tolist()):
            return length
    return 0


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

    @cached_property
    def _places(self) -> dict[str, Array]:
        """For each column, the places of the elements that are asked for."""
        wanted = {*self.request.columns}
        return {
            name: np.flatnonzero([element in wanted for element in element_names(name, length)])
            for name, length in self.lengths.items()
        }

    def _chunks(self, split: Split) -> Iterator[Chunk]:
        """Text is cut by bytes, so its chunks are cut again by rows for as long as they need it."""
        may_be_long, width = True, sum(map(len, self._places.values()))
        for chunk in split.chunks():
            if not (chunk.decode and chunk.size and may_be_long):
                yield chunk._replace(decode=chunk.decode and partial(self._frame, chunk.decode))
                continue
            frame, step = chunk.decode(), MOST_ELEMENTS // width or 1
            may_be_long = frame.rows > step
            for first in range(0, frame.rows or 1, step):
                cut = partial(_rows_from, frame, first, step)
                yield (Chunk(None) if first else chunk)._replace(decode=partial(self._frame, cut))

    def _frame(self, decode: Callable[[], Frame]) -> Frame:
        frame, request = decode(), self.request
        for name in self.lengths:
            array = frame.kept[name] if name in request.keep else frame.kept.pop(name)
            matrix, wrong = self._matrix(frame, name, array)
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

    def _matrix(self, frame: Frame, name: str, array: Any) -> tuple[Matrix, Array]:
        """A row for each vector, with NaN for a null or a bad one; and which are bad.

        Of sparse vectors, only the elements that are asked for are written out.
        """
        length = self.lengths[name]
        if (vectors := vectors_of(array, self.options.na)) is None:
            row = array.is_valid().to_pylist().index(True)
            raise DataError(
                f"{frame.place(row)}: column {quote(name)} holds no vector of numbers.\n"
                f"Store it as lists of {counted(length, 'number')}."
            )
        names, places = element_names(name, length), None
        if vectors.has_sparse or not vectors.present.any():
            places = self._places[name]
            names = tuple(names[place] for place in places.tolist())
        found = [part.matrix(length, places) for part in vectors.parts]
        wrong = vectors.present.copy()
        for rows, _ in found:
            wrong[rows] = False
        if wrong.any() and self.options.on_bad != "skip":
            row = int(wrong.argmax())
            raise refuse_vector(frame, row, name, _problem(vectors, row, length))
        return Matrix(names, _joined(found, len(array), len(names))), wrong


def _rows_from(frame: Frame, first: int, most: int) -> Frame:
    """So many rows of a frame, as if they had been decoded alone."""
    if frame.rows <= most:
        return frame
    part = frame.take(np.arange(first, min(first + most, frame.rows)))
    part.source_rows, part.notes = None, [] if first else frame.notes
    return part


def _joined(found: list[tuple[Array, Array]], count: int, length: int) -> Array:
    """One matrix of the vectors of some rows each, with NaN in the other rows."""
    for rows, matrix in found:
        if len(rows) == count:
            return matrix
    floats = [matrix.dtype for rows, matrix in found if len(rows) and matrix.dtype.kind == "f"]
    values = np.full((count, length), np.nan, np.result_type(*floats or [np.float64]))
    for rows, matrix in found:
        values[rows] = matrix
    return values


def _problem(vectors: Vectors, row: int, length: int) -> str:
    """What a row holds in the place of a sound vector of this length."""
    for part in vectors.parts:
        for found in part.lengths[part.rows == row].tolist():
            if found != length:
                return f"a vector of length {found}, where {length} is expected"
            return "a sparse vector whose indices repeat, are out of range or lack values"
    return "no vector of numbers"
