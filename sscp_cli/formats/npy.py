"""NumPy's .npy files of two dimensions, read a run of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError
from sscp_cli.files.failures import cut_off
from sscp_cli.files.input import Input
from sscp_cli.formats.frame import Frame, Kind, Matrix, row_place
from sscp_cli.formats.matrices import column_names, finish_frame
from sscp_cli.formats.source import Chunk, Request, Source, Split
from sscp_cli.formats.width import check_shape
from sscp_cli.table.read_options import ReadOptions

MOST_CHUNK_BYTES = 64 << 20
CHUNKS_IN_SPLIT = 8


class Npy(Source):
    """A matrix that numpy.save wrote, stored by row or by column."""

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self.name, self.source, self.options = source.name, source, options
        with source.open() as stream:
            shape, self.by_column, self.dtype = _header(stream, self.name)
            self.start = stream.tell()
        _check_array(shape, self.dtype, self.name)
        self.stored_rows, width = shape
        _check_size(source, self.start + self.stored_rows * width * self.dtype.itemsize)
        check_shape(self.name, shape, options)
        self.names = column_names(width, options.names)
        self.columns = dict.fromkeys(self.names, Kind.NUMBER)
        self.row_count = min(self.stored_rows, options.nrows or self.stored_rows)

    def splits(self, request: Request) -> list[Split]:
        most = max(MOST_CHUNK_BYTES // self._row_bytes, 1)
        step = min(replace(request, numbers=self.names).rows, most)
        starts = range(0, self.row_count or 0, step)
        return [
            Split(partial(self._chunks, request, starts[first : first + CHUNKS_IN_SPLIT]))
            for first in range(0, len(starts), CHUNKS_IN_SPLIT)
        ]

    @property
    def _row_bytes(self) -> int:
        return int(len(self.names) * self.dtype.itemsize)

    def _chunks(self, request: Request, starts: range) -> Iterator[Chunk]:
        for first in starts:
            rows = min(starts.step, (self.row_count or 0) - first)
            yield Chunk(partial(self._frame, request, first, rows), rows * self._row_bytes)

    def _frame(self, request: Request, first: int, rows: int) -> Frame:
        values = self._read(first, rows)
        native = np.float64 if self.dtype.itemsize > 8 else self.dtype.newbyteorder("=")
        frame = Frame(rows, row_place(self.name, first))
        frame.add_matrix(Matrix(self.names, values.astype(native, copy=False)), request.columns)
        finish_frame(frame, request, self.options.na)
        for name in {*request.columns} - {*request.numbers}:
            del frame.numbers[name]
        return frame

    def _read(self, first: int, rows: int) -> Array:
        size = self.dtype.itemsize
        with self.source.open() as stream:
            if not self.by_column:
                found = self._values(stream, first * self._row_bytes, rows * self._row_bytes)
                return found.reshape(rows, -1)
            columns = np.empty((len(self.names), rows), self.dtype)
            for j, column in enumerate(columns):
                column[:] = self._values(stream, (j * self.stored_rows + first) * size, rows * size)
            return columns.T

    def _values(self, stream: IO[bytes], offset: int, size: int) -> Array:
        stream.seek(self.start + offset)
        if len(data := stream.read(size)) < size:
            raise cut_off(self.name, "stops before its last row")
        return np.frombuffer(data, self.dtype)


def _header(stream: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, Any]:
    """The shape, whether the values are stored by column, and their type."""
    try:
        if npy_format.read_magic(stream) == (1, 0):
            return npy_format.read_array_header_1_0(stream)
        return npy_format.read_array_header_2_0(stream)
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise DataError(
            f"{name} has no readable .npy header.\nWrite it again with numpy.save."
        ) from error


def _check_array(shape: tuple[int, ...], dtype: Any, name: str) -> None:
    if dtype.hasobject:
        raise DataError(
            f"{name} is a pickled array of Python objects, which sscp does not read.\n"
            "Save it as numbers, as with numpy.stack(rows).astype(float)."
        )
    if dtype.kind not in "biuf":
        raise DataError(f"{name} is not an array of real numbers.\nSave it as CSV or Parquet.")
    if len(shape) != 2 or shape[0] < 0 or shape[1] < 1:
        raise DataError(
            f"{name} has the shape {shape}, not rows by columns.\n"
            "Save it with two dimensions, as from array.reshape(len(array), -1)."
        )


def _check_size(source: Input, expected: int) -> None:
    if (source.size or 0) < expected:
        raise cut_off(source.name, "stops before its last row")
    if (source.size or 0) > expected:
        raise DataError(
            f"{source.name} goes on after its array, and may hold several, end to end.\n"
            "Save each to a file of its own, and name the files."
        )
