"""Data that are already in this process: frames, streams of frames and arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import pyarrow as pa

from sscp_cli.core.errors import DataError, UsageError, listing
from sscp_cli.formats.arrow import Batches
from sscp_cli.formats.arrow_columns import to_labels
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.matrices import SparseMatrix, column_names
from sscp_cli.formats.source import Request, Source
from sscp_cli.table.read_options import ReadOptions

NAME = "The data"


def open_object(data: Any, options: ReadOptions) -> Source:
    if hasattr(data, "tocsr"):
        return SparseMatrix("The matrix", data, options)
    try:
        return InMemory(data, options)
    except (TypeError, ValueError) as error:
        raise UsageError(
            f"A {type(data).__name__} cannot be read as data ({error}).\n"
            "Pass paths, an Arrow table or stream, a data frame or an iterator of them, a dict of "
            "columns, a 2-D array or a SciPy sparse matrix."
        ) from error


class InMemory(Batches):
    """A frame, anything with the Arrow stream interface, a LazyFrame or an iterable of frames."""

    owned = False

    def __init__(self, data: Any, options: ReadOptions) -> None:
        self._frames = _frames_of(data)
        first = next(self._frames, None)
        if first is None:
            raise DataError(
                f"{NAME} hold no frame.\nAn iterator is read once: where the rows are needed "
                "again, give data= a fresh one, and fit one formula at a time."
            )
        self._reader = _reader_of(first, options)
        super().__init__(NAME, self._reader.schema, options)
        if hasattr(first, "select_dtypes"):
            self._mark_categoricals(first)

    def _mark_categoricals(self, frame: Any) -> None:
        """A pandas Categorical holds levels, whatever their type, and may give their order."""
        orders = {}
        for name, dtype in frame.dtypes.items():
            if getattr(dtype, "name", "") != "category" or str(name) not in self.columns:
                continue
            if self.columns[str(name)] is Kind.NUMBER:
                self.columns[str(name)] = Kind.CATEGORY
            if dtype.ordered:
                codes, levels = to_labels(pa.array(dtype.categories), ())
                orders[str(name)] = tuple(levels[code] for code in codes.tolist() if code >= 0)
        self.level_orders = orders

    def batches(self, request: Request) -> Iterator[Any]:
        later = (_reader_of(frame, self.options) for frame in self._frames)
        for reader in chain([self._reader], later):
            if absent := [name for name in request.columns if name not in reader.schema.names]:
                raise DataError(f"A later frame has no column {listing(absent)}.\nAdd it there.")
            yield from reader


def _frames_of(data: Any) -> Iterator[Any]:
    if hasattr(data, "collect_batches"):
        return chain([data.limit(0).collect()], data.collect_batches())
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # before polars could stream
        return iter([data.collect()])
    is_one = isinstance(data, Mapping) or any(
        hasattr(data, a) for a in ("__arrow_c_stream__", "shape")
    )
    return iter([data]) if is_one or not isinstance(data, Iterable) else iter(data)


def _reader_of(frame: Any, options: ReadOptions) -> Any:
    if type(frame).__module__ == "numpy" and frame.ndim == 2:
        frame = dict(zip(column_names(frame.shape[1], options.names), frame.T))
    if hasattr(frame, "select_dtypes") and frame.columns.has_duplicates:
        columns = [pa.array(frame.iloc[:, i]) for i in range(frame.shape[1])]
        frame = pa.Table.from_arrays(columns, [*map(str, frame.columns)])
    if not hasattr(frame, "__arrow_c_stream__"):
        frame = pa.table(frame)
    try:
        return pa.RecordBatchReader.from_stream(frame)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        if not hasattr(frame, "select_dtypes"):
            raise
        # In pandas a column may mix numbers and text, as a spreadsheet's does.
        mixed = {name: "string" for name, type_ in frame.dtypes.items() if type_.kind == "O"}
        return pa.RecordBatchReader.from_stream(frame.astype(mixed))
