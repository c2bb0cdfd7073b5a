"""Data that are already in this process: frames, streams of frames and arrays.

`with_columns` puts more columns beside them, such as the y of `reg(X, y)`.
"""

from __future__ import annotations

import contextlib
import importlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import pyarrow as pa

from sscp_cli.core.errors import DataError, SscpError, listing, visible
from sscp_cli.formats.arrow import Batches, fill_frame
from sscp_cli.formats.data_frames import stream_of
from sscp_cli.formats.frame import Frame, Kind
from sscp_cli.formats.matrices import SparseMatrix
from sscp_cli.formats.plain import kind_of_field
from sscp_cli.formats.python_data import is_dask_frame, is_sparse, library_of, native_data
from sscp_cli.formats.source import Request, Source, with_suffixes
from sscp_cli.formats.streams import OpenStreams, borrow
from sscp_cli.language.names import Finder
from sscp_cli.table.read_options import ReadOptions

NAME = "The data"
# The most batches of a stream that are held while a column's first vector is looked for.
MOST_HELD = 8


def frames_in(data: Any) -> Sequence[Any]:
    """The frames of a list of them, if each can be looked at without using it up. Else none."""
    data = native_data(data)
    return data if isinstance(data, list | tuple) and not _runs_callers_code(data) else ()


def open_object(data: Any, options: ReadOptions) -> Source:
    if isinstance(data, SparseBeside):
        return SparseWithColumns("The matrix", data, options)
    if is_sparse(data):
        return SparseMatrix("The matrix", data, options)
    return InMemory(native_data(data), options)


@contextlib.contextmanager
def _explaining_queries(data: Any) -> Iterator[None]:
    """Within the block, the failure of a query of DuckDB, polars or Dask is a `DataError`."""
    try:
        yield
    except Exception as error:
        is_query = {"duckdb", "polars"} & {library_of(error), library_of(data)} or is_dask_frame(
            data
        )
        if not is_query or isinstance(error, SscpError | MemoryError):
            raise
        reason = visible(str(error).strip().partition("\n")[0]).rstrip(".")
        raise DataError(f"{NAME} cannot be read: {reason}.\nCorrect their query.") from error


class InMemory(Batches):
    """A frame, anything with the Arrow stream interface, a LazyFrame or an iterable of frames."""

    owned = False
    takes_any_name = True

    def __init__(self, data: Any, options: ReadOptions) -> None:
        self.runs_callers_code = _runs_callers_code(data)
        self._stream = OpenStreams().add(_read_frames(data, options.names))
        if (first := next(self._stream, None)) is None:
            raise DataError(
                f"{NAME} hold no frame.\nAn iterator is read once: where the rows are needed "
                "again, give data= a fresh one, and fit one formula at a time."
            )
        schema, pandas_columns = first
        self._batches: Iterator[Any] = self._stream
        super().__init__(NAME, schema, options)
        if pandas_columns is not None:
            self._mark_pandas_roles(schema, pandas_columns)
        elif isinstance(data, pa.Table | pa.RecordBatch):
            self.add_range_index(schema, lambda: data.num_rows)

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

    def first_arrays(self, names: Sequence[str]) -> Mapping[str, Any]:
        batches = self._peek_batches(1)
        if not any(map(len, batches)):
            batches = self._peek_batches(2)[1:]
        return {n: batch[n] for batch in batches for n in names if n in batch.schema.names}

    def first_values(self, name: str) -> Iterator[Any]:
        for count in range(MOST_HELD):
            for batch in self._peek_batches(count + 1)[count:]:
                yield _used_columns(batch, [name]).column(0)

    def _peek_batches(self, count: int) -> list[Any]:
        """The first batches, kept since a stream gives them once. A LazyFrame's first has none."""
        batches: Iterator[Any] = islice(self._batches, count)
        if self.runs_callers_code:  # which may refill its buffers
            batches = (pa.concat_batches([batch]) for batch in batches)
        seen = [*batches]
        self._batches = chain(seen, self._batches)
        return seen

    def batches(self, request: Request) -> Iterator[Any]:
        batches = self._batches
        if self.options.union_by_name:
            batches = (self._with_absent(batch, request) for batch in batches)
        used = (_used_columns(batch, request.columns) for batch in batches)
        with contextlib.closing(self._stream):  # a second pass may need its connection
            if self.runs_callers_code:
                yield from chain.from_iterable(_copies(batch, request.rows) for batch in used)
            else:
                yield from _join_batches(used, request.rows)

    def _with_absent(self, batch: Any, request: Request) -> Any:
        """The batch with each requested column under that name. One that it lacks is null."""
        finder = Finder(batch.schema.names)
        if request.by_default and self.runs_callers_code:
            self._refuse_new_numbers(batch.schema)
        for name in (name for name in request.columns if name not in finder.known):
            found = finder.get(name)
            is_there = found and found not in request.columns
            batch = batch.append_column(name, batch[found] if is_there else pa.nulls(len(batch)))
        return batch

    def _refuse_new_numbers(self, schema: Any) -> None:
        known = Finder(self.columns)
        numeric = (field.name for field in schema if kind_of_field(field) is Kind.NUMBER)
        if new := [name for name in numeric if not known.get(name)]:
            raise DataError(
                f"A later frame has {listing(new)}, and a stream's columns are those of its first."
                "\nPass a list of the frames, or name the variables."
            )


def _read_frames(data: Any, names: Sequence[str]) -> Iterator[Any]:
    """The first frame's schema with its number of columns if it is pandas', then every batch.

    Nothing else holds the readers, so that to close this is to release them.
    """
    with _explaining_queries(data):
        for number, frame in enumerate(_frames_of(data)):
            reader = stream_of(frame, names)
            if not number:
                yield reader.schema, frame.shape[1] if library_of(frame) == "pandas" else None
            distinct, repeats = with_suffixes(reader.schema.names)
            for batch in reader:
                yield batch.rename_columns(distinct) if repeats else batch


def _used_columns(batch: Any, wanted: Sequence[str]) -> Any:
    places = {name: place for place, name in enumerate(batch.schema.names)}
    if absent := [name for name in wanted if name not in places]:
        raise DataError(
            f"A later frame has no column {listing(absent)}.\n"
            "Add it there, or pass union_by_name=True."
        )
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
    if isinstance(data, Iterator | pa.RecordBatchReader):
        borrow(data)
    if hasattr(type(data), "collect_batches"):
        return chain([data.limit(0).collect()], data.collect_batches())
    if all(hasattr(type(data), name) for name in ("collect_schema", "collect")):
        return iter([data.collect()])  # before polars could stream
    if is_dask_frame(data):
        return (partition.compute() for partition in data.partitions)
    return iter([data]) if _is_one_frame(data) else iter(data)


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
    if is_sparse(data):
        return SparseBeside(data, added)
    table = stream_of(data, names).read_all()
    if not table.num_columns:
        return added
    for field, column in zip(added.schema, added.columns):
        table = table.append_column(field, column)
    return table


def _for_pandas(values: Any) -> Any:
    if library_of(values) in ("polars", "pyarrow"):
        values = values.to_pandas()
    return getattr(values, "array", values)  # a series without its index
