"""A matrix or frame in memory, with more columns beside it, such as the y of `reg(X, y)`."""

from __future__ import annotations

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sscp_cli.formats.arrow import fill_frame
from sscp_cli.formats.data_frames import library_of, stream_of
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.matrices import SparseMatrix
from sscp_cli.formats.plain import kind_of_field
from sscp_cli.formats.source import Request
from sscp_cli.table.read_options import ReadOptions


@dataclass(frozen=True)
class SparseBeside:
    """A SciPy sparse matrix, and an Arrow table of as many rows."""

    matrix: Any
    columns: Any


class SparseWithColumns(SparseMatrix):
    """A `SparseBeside` as a source of rows."""

    def __init__(self, name: str, data: SparseBeside, options: ReadOptions) -> None:
        super().__init__(name, data.matrix, options)
        self.added = data.columns
        kinds = map(kind_of_field, self.added.schema)
        self.columns = {**self.columns, **dict(zip(self.added.column_names, kinds))}

    def _frame(self, request: Request, start: int, stop: int) -> Frame:
        added = {*self.added.column_names}
        frame = super()._frame(_part(request, {*self.names}), start, stop)
        kept = frame.kept
        (batch,) = self.added.slice(start, stop - start).combine_chunks().to_batches()
        fill_frame(frame, batch, _part(request, added), self.options, self.name, owned=False)
        frame.kept |= kept
        return frame


def _part(request: Request, names: set[str]) -> Request:
    return replace(
        request,
        numbers=tuple(name for name in request.numbers if name in names),
        labels=tuple(name for name in request.labels if name in names),
        keep=tuple(name for name in request.keep if name in names),
    )


def with_columns(data: Any, columns: Mapping[str, Any], names: Sequence[str]) -> Any:
    """`data` and these columns as one input, by position. `names` are for an array's columns."""
    if library_of(data) == "pandas":  # its index and its Categoricals have roles
        pandas = importlib.import_module("pandas")
        by_position = {name: _for_pandas(values) for name, values in columns.items()}
        return pandas.concat([data, pandas.DataFrame(by_position, index=data.index)], axis=1)
    added = stream_of(columns, ()).read_all()
    if hasattr(type(data), "tocsr"):
        return SparseBeside(data, added)
    table = stream_of(data, names).read_all()
    for field, column in zip(added.schema, added.columns):
        table = table.append_column(field, column)
    return table


def _for_pandas(values: Any) -> Any:
    if library_of(values) in ("polars", "pyarrow"):
        values = values.to_pandas()
    return getattr(values, "array", values)  # a series without its index
