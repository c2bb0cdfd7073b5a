"""Whole matrices: SciPy sparse and NumPy arrays, `.npz` and Matrix Market files."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.accumulate import DENSE_FROM
from sscp_cli.core.block import Sparse
from sscp_cli.core.dd import DD
from sscp_cli.core.errors import DataError, UsageError, visible
from sscp_cli.files.input import Input
from sscp_cli.formats.arrow_columns import to_labels
from sscp_cli.formats.frame import Frame, Kind, row_place
from sscp_cli.formats.source import Chunk, Request, Source, Split, check_distinct
from sscp_cli.formats.width import check_shape
from sscp_cli.table.read_options import ReadOptions

STORED_IN_CHUNK = 1 << 19
# A Matrix Market file's comments and its line of sizes, which are sought in so many bytes.
_MARKET_HEADER, _MARKET_HEAD = re.compile(rb"(?:\s*%[^\n]*\n)*+\s*[0-9][^\n]*\n"), 1 << 16


def finish_frame(frame: Frame, request: Request, na: Sequence[str]) -> Frame:
    """Make labels and kept columns from a frame of numbers."""
    for name in request.labels:
        frame.labels[name] = to_labels(_as_arrow(frame, name), na)
    frame.kept = {name: _as_arrow(frame, name) for name in request.keep}
    return frame


def _as_arrow(frame: Frame, name: str) -> Any:
    return pa.array(frame.numbers[name] if frame.matrices else frame.column(name))


def column_names(count: int, given: Sequence[str]) -> tuple[str, ...]:
    if given and len(given) != count:
        raise UsageError(f"--names gives {len(given)} names for {count} columns.")
    check_distinct(given, "--names", "Rename one.")
    return tuple(given) or tuple(f"f{j + 1}" for j in range(count))


class SparseMatrix(Source):
    """A SciPy sparse matrix as a source of rows."""

    portable = False

    def __init__(self, name: str, matrix: Any, options: ReadOptions) -> None:
        if matrix.dtype.kind not in "biuf" or matrix.ndim != 2:
            raise DataError(f"{name} is not a matrix of real numbers.")
        check_shape(name, matrix.shape, options)
        self.name, self.matrix, self.options = name, matrix.tocsr(), options
        if options.nrows:
            self.matrix = self.matrix[: options.nrows]
        if not self.matrix.has_canonical_format:
            self.matrix = self.matrix.copy()
            self.matrix.sum_duplicates()
        self.names = column_names(matrix.shape[1], options.names)
        self.columns = dict.fromkeys(self.names, Kind.FEATURE)

    def splits(self, request: Request) -> list[Split]:
        return [Split(partial(self._chunks, request))]

    def _chunks(self, request: Request) -> Iterator[Chunk]:
        rows = self.matrix.shape[0]
        step = STORED_IN_CHUNK * rows // max(self.matrix.nnz, 1)
        if self.matrix.nnz >= DENSE_FROM * rows * len(self.names):
            step = 2 * STORED_IN_CHUNK // max(len(self.names), 1)
        step = request.block_rows or 2000 * min(max(step // 2000, 1), 250)
        for start in range(0, rows, step):
            yield Chunk(partial(self._frame, request, start, min(start + step, rows)))

    def _frame(self, request: Request, start: int, stop: int) -> Frame:
        starts = self.matrix.indptr[start : stop + 1]
        stored = slice(starts[0], starts[-1])
        values = DD(self.matrix.data[stored].astype(np.float64, copy=False))
        frame = Frame(stop - start, row_place(self.name, start))
        frame.features = Sparse(self.names, starts - starts[0], self.matrix.indices[stored], values)
        return finish_frame(frame, request, self.options.na)


def read_matrix(source: Input, market: bool, options: ReadOptions) -> SparseMatrix:
    """The matrix in a .npz or Matrix Market file.

    These formats are not stored by row, so the non-zeros are read whole.
    """
    try:
        matrix = _read_market(source, options) if market else _read_npz(source, options)
    except (ValueError, KeyError, OverflowError) as error:
        raise DataError(
            f"{source.name} cannot be read as a sparse matrix: {visible(str(error))}\n"
            "Write it with scipy.sparse.save_npz or scipy.io.mmwrite."
        ) from error
    return SparseMatrix(source.name, matrix, options)


def _read_market(source: Input, options: ReadOptions) -> Any:
    from scipy import sparse
    from scipy.io import mminfo, mmread

    with source.open() as stream:
        text = stream.read(_MARKET_HEAD)
        if not _MARKET_HEADER.match(text):
            text += stream.read()
        check_shape(source.name, mminfo(io.BytesIO(text))[:2], options)
        text += stream.read()
    return sparse.csr_array(mmread(io.BytesIO(text)))


def _read_npz(source: Input, options: ReadOptions) -> Any:
    from scipy import sparse

    path = source.local_path()
    with np.load(path) as arrays:
        if "shape" in arrays and len(shape := arrays["shape"].ravel().tolist()) == 2:
            check_shape(source.name, tuple(shape), options)
    matrix = sparse.load_npz(path).tocsr()
    source.check_unchanged()
    matrix.check_format()
    return matrix
