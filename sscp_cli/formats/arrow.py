"""Sources whose columns have types already: their base class, and Arrow's own formats."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import pyarrow as pa

from sscp_cli.core.errors import DataError, quote
from sscp_cli.files.failures import cut_off, explained
from sscp_cli.files.input import Input
from sscp_cli.formats.arrow_columns import (
    BatchNumbers,
    kernel_places,
    kind_of,
    to_labels,
    to_numbers,
)
from sscp_cli.formats.frame import Frame, Kind, row_place
from sscp_cli.formats.source import Chunk, Request, Source, Split, kinds_by_name
from sscp_cli.formats.text.cells import parse_cells
from sscp_cli.table.read_options import ReadOptions


class Batches(Source):
    """A source of typed columns, read as Arrow record batches.

    Subclasses say where the record batches come from.
    """

    owned = True
    _last_places: ClassVar[tuple[Any, tuple[str, ...], dict[str, tuple[int, str]]] | None] = None

    def __init__(self, name: str, schema: Any, options: ReadOptions) -> None:
        self.name, self.options = name, options
        self.fields = schema.names
        self.columns = kinds_by_name(self.fields, [*map(kind_of, schema.types)])
        stored = (schema.metadata or {}).get(b"pandas") and schema.pandas_metadata
        for index in ("", *(stored or {}).get("index_columns", ())):
            if isinstance(index, str) and index in self.columns:
                self.columns[index] = Kind.INDEX

    def batches(self, request: Request) -> Iterable[Any]:
        raise NotImplementedError

    def splits(self, request: Request) -> list[Split]:
        return [Split(partial(self._all_chunks, request))]

    def _all_chunks(self, request: Request) -> Iterator[Chunk]:
        return self.chunks(self.batches(request), request, 0, 0.0)

    def chunks(
        self, batches: Iterable[Any], request: Request, first: int, row_bytes: float
    ) -> Iterator[Chunk]:
        with explained(self.name):
            for batch in batches:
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

    def frame(self, batch: Any, request: Request, first: int) -> Frame:
        frame = Frame(batch.num_rows, row_place(self.name, first))
        numbers = BatchNumbers(batch, self._places(batch.schema, request), self.owned)
        frame.numbers, frame.packed = numbers, numbers.packed
        if len(numbers) == len(request.numbers) and not (request.labels or request.keep):
            return frame
        arrays = dict(zip(batch.schema.names, batch.columns))
        return fill_frame(frame, arrays, request, self.options, self.name, self.owned)

    def _places(self, schema: Any, request: Request) -> dict[str, tuple[int, str]]:
        """Worked out again only when the schema or the request is another than the last."""
        last = Batches._last_places
        if not (last and last[1] == request.numbers and last[0].equals(schema)):
            last = Batches._last_places = (
                schema,
                request.numbers,
                kernel_places(schema, request.numbers),
            )
        return last[2]


def fill_frame(
    frame: Frame,
    arrays: Mapping[str, Any],
    request: Request,
    options: ReadOptions,
    name: str,
    owned: bool,
) -> Frame:
    """Put the requested columns of typed arrays in a frame. Only text is parsed."""

    def flat(column: str) -> Any:
        if pa.types.is_nested(arrays[column].type):
            raise DataError(f"{name}: column {quote(column)} is nested.\nUse a flat column.")
        return arrays[column]

    for column in (column for column in request.numbers if column not in frame.numbers):
        if kind_of(arrays[column].type) is not Kind.TEXT:
            frame.numbers[column] = to_numbers(arrays[column], owned)
        else:
            late = column in request.tentative
            frame.numbers[column] = parse_cells(flat(column), column, None, late, frame, options)
    for column in request.labels:
        frame.labels[column] = to_labels(flat(column), options.na)
    frame.kept = {column: arrays[column] for column in request.keep}
    return frame


class Ipc(Batches):
    """The Arrow IPC file (Feather) or stream format."""

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self.source, self.is_file = source, source.head(6) == b"ARROW1"
        if self.is_file:
            with source.arrow_file() as file:
                schema = pa.ipc.open_file(file).schema
        else:
            schema = pa.ipc.open_stream(source.head(1 << 23)).schema
        super().__init__(source.name, schema, options)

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
                batches = self._streamed(file, fields)  # type: ignore[assignment]
            for batch in batches:
                batch.validate(full=True)  # the format has no checksum, and offsets are trusted
                yield batch

    def _streamed(self, file: Any, fields: Any) -> Iterator[Any]:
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
