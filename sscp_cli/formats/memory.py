"""Data that are already in this process: frames, streams of frames and arrays.

`with_columns` puts more columns beside them, such as the y of `reg(X, y)`.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import pyarrow as pa

from sscp_cli.core.errors import DataError, UsageError, listing
from sscp_cli.formats.arrow import Batches, fill_frame
from sscp_cli.formats.data_frames import library_of, stream_of
from sscp_cli.formats.frame import Frame, Kind
from sscp_cli.formats.matrices import SparseMatrix
from sscp_cli.formats.plain import kind_of_field
from sscp_cli.formats.source import Request, Source, with_suffixes
from sscp_cli.table.read_options import ReadOptions

NAME = "The data"
# The most batches of a stream that are held while a column's first vector is looked for.
MOST_HELD = 8


def open_object(data: Any, options: ReadOptions) -> Source:
    if isinstance(data, SparseBeside):
        return SparseWithColumns("The matrix", data, options)
    if hasattr(type(data), "tocsr"):
        return SparseMatrix("The matrix", data, options)
    return InMemory(data, options)


class InMemory(Batches):
    """A frame, anything with the Arrow stream interface, a LazyFrame or an iterable of frames."""

    owned = False

    def __init__(self, data: Any, options: ReadOptions) -> None:
        self._frames = _frames_of(data)
        self.runs_callers_code = _runs_callers_code(data)
        first = next(self._frames, None)
        if first is None:
            raise DataError(
                f"{NAME} hold no frame.\nAn iterator is read once: where the rows are needed "
                "again, give data= a fresh one, and fit one formula at a time."
            )
        reader = _stream_of(first, options)
        self._first_batches: Iterator[Any] = _with_distinct_names(reader)
        super().__init__(NAME, reader.schema, options)
        if library_of(first) == "pandas":
            self._mark_pandas_roles(reader.schema, first.shape[1])

    def _mark_pandas_roles(self, schema: Any, columns: int) -> None:
        """A Categorical holds levels, whatever their type. The index follows the `columns`."""
        for place, (name, type_) in enumerate(zip(self.fields, schema.types)):
            is_numeric = self.columns[name] in (Kind.NUMBER, Kind.DURATION)
            if place >= columns:
                self.columns[name] = Kind.INDEX
            elif is_numeric and pa.types.is_dictionary(type_):
                self.columns[name] = Kind.CATEGORY

    def first_batch(self, names: Sequence[str]) -> Any:
        return next(iter(self._peek_batches(1)), None)

    def first_values(self, name: str) -> Iterator[Any]:
        for count in range(MOST_HELD):
            for batch in self._peek_batches(count + 1)[count:]:
                yield _used_columns(batch, [name]).column(0)

    def _peek_batches(self, count: int) -> list[Any]:
        """The first batches, kept since a stream gives them once. A LazyFrame's first has none."""
        batches = chain(self._first_batches, self._later_batches())
        seen = [*islice(batches, count)]
        if self.runs_callers_code:  # which may refill its buffers
            seen = [pa.concat_batches([batch]) for batch in seen]
        self._first_batches = chain(seen, batches)
        return seen

    def _later_batches(self) -> Iterator[Any]:
        for frame in self._frames:
            yield from _with_distinct_names(_stream_of(frame, self.options))

    def batches(self, request: Request) -> Iterator[Any]:
        batches = chain(self._first_batches, self._later_batches())
        used = (_used_columns(batch, request.columns) for batch in batches)
        if self.runs_callers_code:
            return chain.from_iterable(_copies(batch, request.rows) for batch in used)
        return _join_batches(used, request.rows)


def _with_distinct_names(reader: Any) -> Iterator[Any]:
    names, repeats = with_suffixes(reader.schema.names)
    return (batch.rename_columns(names) for batch in reader) if repeats else iter(reader)


def _used_columns(batch: Any, wanted: Sequence[str]) -> Any:
    places = {name: place for place, name in enumerate(batch.schema.names)}
    if absent := [name for name in wanted if name not in places]:
        raise DataError(f"A later frame has no column {listing(absent)}.\nAdd it there.")
    return batch.select([places[name] for name in wanted] or [0])


def _join_batches(batches: Iterable[Any], most: int) -> Iterator[Any]:
    """Small batches joined, up to `most` rows, so that how a frame was put together is unseen."""
    run, rows = list[Any](), 0
    for batch in batches:
        if run and not (rows + len(batch) <= most and _are_alike(run[0], batch)):
            yield run[0] if len(run) == 1 else pa.concat_batches(run)
            run, rows = [], 0
        run.append(batch)
        rows += len(batch)
    if run:
        yield run[0] if len(run) == 1 else pa.concat_batches(run)


def _are_alike(first: Any, second: Any) -> bool:
    if not first.schema.equals(second.schema, check_metadata=True):
        return False
    coded = [i for i, type_ in enumerate(first.schema.types) if pa.types.is_dictionary(type_)]
    return all(first.column(i).dictionary.equals(second.column(i).dictionary) for i in coded)


def _copies(batch: Any, rows: int) -> Iterator[Any]:
    """Copies of a batch, so many rows at a time.

    They are summed while the caller's code refills its buffers.
    """
    for start in range(0, batch.num_rows, rows):
        yield pa.concat_batches([batch.slice(start, rows)])


def _is_one_frame(data: Any) -> bool:
    has_columns = any(hasattr(data, name) for name in ("__arrow_c_stream__", "shape"))
    return isinstance(data, Mapping) or has_columns or not isinstance(data, Iterable)


def _runs_callers_code(data: Any) -> bool:
    """Whether asking for more rows may run a generator, or the like."""
    if isinstance(data, list | tuple):
        return any(map(_runs_callers_code, data))
    is_at_hand = library_of(data) or isinstance(data, Mapping)
    return isinstance(data, pa.RecordBatchReader) or not is_at_hand


def _frames_of(data: Any) -> Iterator[Any]:
    if hasattr(type(data), "collect_batches"):
        return chain([data.limit(0).collect()], data.collect_batches())
    if all(hasattr(type(data), name) for name in ("collect_schema", "collect")):
        return iter([data.collect()])  # before polars could stream
    return iter([data]) if _is_one_frame(data) else iter(data)


def _stream_of(frame: Any, options: ReadOptions) -> Any:
    try:
        return stream_of(frame, options.names)
    except (TypeError, ValueError, pa.ArrowException) as error:
        raise UsageError(
            f"A {type(frame).__name__} cannot be read as data ({error}).\n"
            "Pass paths, an Arrow table or stream, a data frame or an iterator of them, a dict of "
            "columns, a 2-D array or a SciPy sparse matrix."
        ) from error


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
        frame = super()._frame(_narrow_request(request, {*self.names}), start, stop)
        kept = frame.kept
        (batch,) = self.added.slice(start, stop - start).combine_chunks().to_batches()
        fill_frame(
            frame, batch, _narrow_request(request, added), self.options, self.name, owned=False
        )
        frame.kept |= kept
        return frame


def _narrow_request(request: Request, names: set[str]) -> Request:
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
