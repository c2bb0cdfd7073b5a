"""Sources whose columns have types already: their base class, and Arrow's own formats."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa

from sscp_cli.core.errors import DataError
from sscp_cli.core.keys import KeyKind
from sscp_cli.core.missing import missing_values
from sscp_cli.core.numerals import is_word
from sscp_cli.core.spelling import clock_seconds, level_text
from sscp_cli.files.failures import cut_off, explained
from sscp_cli.files.input import Input
from sscp_cli.formats.arrow_columns import (
    BatchNumbers,
    half_labels,
    kernel_places,
    kind_of,
    to_labels,
    to_numbers,
)
from sscp_cli.formats.frame import Frame, Kind, row_place
from sscp_cli.formats.plain import (
    holds_halves,
    holds_text,
    is_plain,
    kept_column,
    kind_of_field,
    plain_column,
)
from sscp_cli.formats.range_index import RangeIndex, named_range, stored_indexes
from sscp_cli.formats.source import Chunk, Request, Source, Split, with_suffixes
from sscp_cli.formats.text_vectors import SAMPLE_VECTORS
from sscp_cli.formats.vectors import sampled_length
from sscp_cli.language.names import Finder
from sscp_cli.table.column_type import ColumnType
from sscp_cli.table.read_options import ReadOptions

# The chunks that are searched for a column's first vector.
_INDEX_SAMPLE = 100
_CHUNKS_SEARCHED = 400
# The rows of a column of text that are searched for cells that are not null.
_TEXT_SAMPLE = 1000
_KEY_KINDS = (
    (pa.types.is_boolean, KeyKind.BOOLEAN),
    (pa.types.is_integer, KeyKind.INTEGER),
    (pa.types.is_floating, KeyKind.NUMBER),
    (pa.types.is_date, KeyKind.DATE),
    (pa.types.is_timestamp, KeyKind.TIMESTAMP),
    (lambda type_: str(type_) in ("string", "large_string", "string_view"), KeyKind.TEXT),
)


class _Layout(NamedTuple):
    """Where a kernel finds some numbers in the record batches of one schema."""

    schema: Any
    numbers: tuple[str, ...]
    places: dict[str, tuple[int, str]]


class Batches(Source):
    """A source of typed columns, read as Arrow record batches.

    Subclasses say where the record batches come from.
    """

    owned = True
    # Whether batches hold the wanted columns in their stored order, found without their names.
    reads_by_place = False
    range_index: RangeIndex | None = None
    _last_layout: ClassVar[_Layout | None] = None

    def __init__(self, name: str, schema: Any, options: ReadOptions) -> None:
        self.name, self.options = name, options
        self.fields, self.repeats = with_suffixes(schema.names)
        self.columns = dict(zip(self.fields, map(kind_of_field, schema)))
        for index in ("", *stored_indexes(schema)):
            if isinstance(index, str) and index in self.columns:
                self.columns[index] = Kind.INDEX
        types = self.stored_types = dict(zip(self.fields, schema.types))
        self._fixed_lengths = {n: t.list_size for n, t in types.items() if hasattr(t, "list_size")}
        ordered = [name for name in types if _is_ordered(types[name])]
        if ordered and (batch := self.first_batch(ordered)) is not None:
            self.level_orders = _level_orders(
                self._rename_columns(set(ordered), batch), ordered, name
            )

    def add_range_index(
        self, schema: Any, count_rows: Callable[[], int], taken: Collection[str] = ()
    ) -> None:
        """Make a column of a named range, unless a column or one of `taken` has its name.

        Rows that were cut or joined since pandas wrote them keep a range that is not theirs.
        """
        if not (index := named_range(schema)):
            return
        is_free = Finder([*self.columns, *taken]).get(index.name) is None
        if is_free and len(index.labels) == count_rows():
            self.range_index, self.columns[index.name] = index, Kind.INDEX
            self.stored_types = {**self.stored_types, index.name: pa.int64()}

    def stored_request(self, request: Request) -> Request:
        """The request, with a stored column in the place of the range index, to count the rows."""
        if not self.range_index or self.range_index.name not in request.columns:
            return request
        name = self.range_index.name
        numbers, labels, keep = (
            tuple(other for other in names if other != name)
            for names in (request.numbers, request.labels, request.keep)
        )
        keep = keep if numbers or labels or keep else tuple(self.fields[:1])
        return replace(request, numbers=numbers, labels=labels, keep=keep, block_rows=request.rows)

    def column_type(self, name: str) -> ColumnType:
        if (type_ := self.stored_types.get(name)) is None:
            return ColumnType()
        type_ = type_.value_type if pa.types.is_dictionary(type_) else type_
        kind = next((kind for is_of, kind in _KEY_KINDS if is_of(type_)), None)
        if kind is KeyKind.TEXT:
            return ColumnType(kind, string=True, decimal=self.options.decimal or ".")
        return ColumnType(kind, bits=type_.bit_width if kind is KeyKind.NUMBER else 64)

    def is_text_index(self, name: str) -> bool:
        """One of numerals is read as numbers, and one that has no name is never asked for."""
        is_named = name and not name.startswith("__index_level_")
        kind = self.column_type(name).kind if is_named else None
        if kind is not KeyKind.TEXT:
            return kind in (KeyKind.DATE, KeyKind.TIMESTAMP)
        first = next(self.first_values(name), None)
        cells = [] if first is None else first.slice(0, _INDEX_SAMPLE).to_pylist()
        return any(map(is_word, map(level_text, cells)))

    def first_batch(self, names: Sequence[str]) -> Any:
        """A batch whose dictionaries give the order of these columns' levels, or None."""
        return next(iter(self.batches(Request(labels=tuple(names)))), None)

    def vector_length(self, name: str) -> int:
        return self._fixed_lengths.get(name) or sampled_length(self.first_values(name))

    def first_texts(self, names: Sequence[str]) -> dict[str, list[str]]:
        """The first cells of those of these columns that are strings, and may spell vectors."""
        names = self.may_spell_vectors(names)
        try:
            arrays = self.first_arrays(names) if names else {}
            return {name: _first_cells(array) for name, array in arrays.items()}
        except (DataError, UnicodeError):  # it is refused if it is used
            return {}

    def may_spell_vectors(self, names: Sequence[str]) -> list[str]:
        """Those of these columns that are worth reading to tell."""
        return [name for name in names if holds_text(self.stored_types[name])]

    def first_arrays(self, names: Sequence[str]) -> Mapping[str, Any]:
        """The first rows of these columns."""
        splits = self.splits(Request(keep=tuple(names), block_rows=_TEXT_SAMPLE))
        chunks = (chunk for split in splits for chunk in split.chunks())
        return next((chunk.decode().kept for chunk in chunks if chunk.decode), {})

    def first_values(self, name: str) -> Iterator[Any]:
        """Arrays from the start of a column: a short one, and then all for some way."""
        for rows, most in ((SAMPLE_VECTORS, 1), (2500, _CHUNKS_SEARCHED)):
            splits = self.splits(Request(keep=(name,), block_rows=rows))
            chunks = (chunk for split in splits for chunk in split.chunks())
            yield from (chunk.decode().kept[name] for chunk in islice(chunks, most) if chunk.decode)

    def batches(self, request: Request) -> Iterable[Any]:
        raise NotImplementedError

    def splits(self, request: Request) -> list[Split]:
        return [Split(partial(self._all_chunks, request))]

    def _all_chunks(self, request: Request) -> Iterator[Chunk]:
        return self.chunks(self.batches(self.stored_request(request)), request, 0, 0.0)

    def chunks(
        self, batches: Iterable[Any], request: Request, first: int, row_bytes: float
    ) -> Iterator[Chunk]:
        with explained(self.name):
            stored = set(self.stored_request(request).columns)
            for batch in map(partial(self._rename_columns, stored), batches):
                if self.options.nrows:
                    if first >= self.options.nrows:
                        return
                    batch = batch.slice(0, self.options.nrows - first)
                for start in range(0, batch.num_rows, request.rows):
                    part = (
                        batch
                        if batch.num_rows <= request.rows
                        else batch.slice(start, request.rows)
                    )
                    yield Chunk(
                        partial(self.frame, part, request, first), part.num_rows * row_bytes
                    )
                    first += part.num_rows

    def _rename_columns(self, wanted: set[str], batch: Any) -> Any:
        if not (self.reads_by_place and self.repeats and wanted):
            return batch
        return batch.rename_columns([name for name in self.fields if name in wanted])

    def frame(self, batch: Any, request: Request, first: int) -> Frame:
        frame = Frame(batch.num_rows, row_place(self.name, first))
        if (index := self.range_index) and index.name in request.columns:
            batch = batch.append_column(index.name, index.column(first, batch.num_rows))
            frame.notes.append(index.caveat(self.name, is_doubt=not self.owned))
        numbers = BatchNumbers(batch, self._places(batch.schema, request), self.owned)
        frame.numbers, frame.packed = numbers, numbers.packed
        if len(numbers) == len(request.numbers) and not (request.labels or request.keep):
            return frame
        ordered = [name for name in request.labels if name in self.level_orders]
        frame.level_orders = {**self.level_orders, **_level_orders(batch, ordered, self.name)}
        frame.value_labels = self.value_labels
        return fill_frame(frame, batch, request, self.options, self.name, self.owned)

    def _places(self, schema: Any, request: Request) -> dict[str, tuple[int, str]]:
        """The place and type of each requested number that a kernel can read as it is.

        Worked out again only when the schema or the request is another than the last.
        """
        last = Batches._last_layout
        if not (last and last.numbers == request.numbers and last.schema.equals(schema, True)):
            places = kernel_places(schema, request.numbers)
            places = {name: at for name, at in places.items() if is_plain(schema.field(at[0]))}
            last = Batches._last_layout = _Layout(schema, request.numbers, places)
        return last.places


def _first_cells(array: Any) -> list[str]:
    cells = array[: _TEXT_SAMPLE if array.null_count else SAMPLE_VECTORS].to_pylist()
    return [cell for cell in cells if isinstance(cell, str)]


def _is_ordered(type_: Any) -> bool:
    return isinstance(type_, pa.DictionaryType) and bool(type_.ordered)


def _level_orders(batch: Any, names: Sequence[str], where: str) -> Mapping[str, tuple[str, ...]]:
    """The levels of those of these columns that are ordered dictionaries, from the lowest."""
    orders = {}
    for name in names:
        place = batch.schema.names.index(name)
        if _is_ordered(batch.schema.field(place).type):
            with contextlib.suppress(DataError):  # it is refused if it is used
                codes, levels = to_labels(plain_column(batch, place, where).dictionary, ())
                orders[name] = tuple(levels[code] for code in codes.tolist() if code >= 0)
    return orders


def fill_frame(
    frame: Frame, batch: Any, request: Request, options: ReadOptions, name: str, owned: bool
) -> Frame:
    """Put the requested columns of a record batch in a frame. Only text is parsed."""
    places = {column: place for place, column in enumerate(batch.schema.names)}
    unread = [column for column in request.numbers if column not in frame.numbers]
    arrays = {c: plain_column(batch, places[c], name) for c in (*unread, *request.labels)}
    frame.durations = frozenset(
        c for c in arrays if kind_of_field(batch.schema.field(places[c])) is Kind.DURATION
    )
    halves = {
        column: to_numbers(array, False).astype(np.float16)
        for column, array in arrays.items()
        if holds_halves(batch.schema.field(places[column]).type)
    }
    # A code such as 99:00:00 is its seconds in a duration, and in no other column.
    na_seconds = tuple(filter(None, map(clock_seconds, options.na)))
    for column in unread:
        if column in frame.durations:
            seconds = to_numbers(arrays[column], False)
            is_missing = missing_values(na_seconds).among(seconds)
            frame.numbers[column] = np.where(is_missing, np.nan, seconds)
        elif column in halves:
            frame.numbers[column] = halves[column]
        elif kind_of(arrays[column].type) is not Kind.TEXT:
            frame.numbers[column] = to_numbers(arrays[column], owned)
        else:
            from sscp_cli.formats.text.cells import parse_cells

            cells = arrays[column]
            frame.numbers[column] = parse_cells(cells, column, None, request, frame, options)
    for column in request.labels:
        na = (*options.na, *na_seconds) if column in frame.durations else options.na
        if column in halves:
            frame.labels[column] = half_labels(halves[column], na)
        else:
            frame.labels[column] = to_labels(arrays[column], na)
    frame.kept = {column: kept_column(batch, places[column], name) for column in request.keep}
    return frame


class Ipc(Batches):
    """The Arrow IPC file (Feather) or stream format."""

    reads_by_place = True

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self.source, self.is_file = source, source.head(6) == b"ARROW1"
        if self.is_file:
            with source.arrow_file() as file:
                schema = pa.ipc.open_file(file).schema
        else:
            schema = pa.ipc.open_stream(source.head(1 << 23)).schema
        super().__init__(source.name, schema, options)
        self.add_range_index(schema, self._count_rows, source.keys)

    def _count_rows(self) -> int:
        return sum(map(len, self.batches(Request(keep=tuple(self.fields[:1])))))

    def batches(self, request: Request) -> Iterator[Any]:
        wanted = set(request.columns)
        fields = pa.ipc.IpcReadOptions(
            included_fields=[i for i, n in enumerate(self.fields) if n in wanted]
        )
        with self.source.arrow_file() as file:
            if self.is_file:
                reader = pa.ipc.open_file(file, options=fields)
                batches = map(reader.get_batch, range(reader.num_record_batches))
            else:
                batches = self._read_streams(file, fields)  # type: ignore[assignment]
            for batch in batches:
                batch.validate(full=True)  # the format has no checksum, and offsets are trusted
                yield batch

    def _read_streams(self, file: Any, fields: Any) -> Iterator[Any]:
        """The batches of streams laid end to end, each of which must have its end marker."""
        schema = None
        while file.tell() < (self.source.size or 0):
            stream = pa.ipc.open_stream(file, options=fields)
            if not stream.schema.equals(schema := schema or stream.schema):
                raise DataError(f"{self.name}: the columns change part way.\nName each file.")
            last = file.tell()
            for batch in stream:
                last = file.tell()
                yield batch
            end = file.tell()
            file.seek(end - 4)
            if end - last < 4 or file.read(4) != bytes(4):
                raise cut_off(self.name, "stops without its end marker")
