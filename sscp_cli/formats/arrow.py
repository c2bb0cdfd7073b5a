"""Sources whose columns have types already: Arrow streams, IPC files and data in memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import pyarrow as pa

from sscp_cli.core.errors import DataError, quote
from sscp_cli.files.failures import cut_off, explained
from sscp_cli.files.input import Input
from sscp_cli.formats.arrow_columns import kind_of, to_labels, to_numbers
from sscp_cli.formats.frame import Frame, Kind, row_place
from sscp_cli.formats.options import ReadOptions
from sscp_cli.formats.source import Chunk, Request, Source, Split, check_distinct
from sscp_cli.formats.text.cells import parse_cells


class Batches(Source):
    """A source of typed columns, read as Arrow record batches.

    Subclasses say where the record batches come from.
    """

    owned = True

    def __init__(self, name: str, schema: Any, options: ReadOptions) -> None:
        self.name, self.options = name, options
        names = schema.names
        check_distinct(names, name, "Rename one.")
        self.columns = dict(zip(names, map(kind_of, schema.types)))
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
        arrays = dict(zip(batch.schema.names, batch.columns))
        for name in request.numbers:
            array = arrays[name]
            if self.columns[name] is Kind.NUMBER or kind_of(array.type) is not Kind.TEXT:
                frame.numbers[name] = to_numbers(array, self.owned)
            else:
                late = name in request.tentative
                cells = self._flat(array, name)
                frame.numbers[name] = parse_cells(cells, name, None, late, frame, self.options)
        for name in request.labels:
            frame.labels[name] = to_labels(self._flat(arrays[name], name), self.options.na)
        frame.kept = {name: arrays[name] for name in request.keep}
        return frame

    def _flat(self, array: Any, name: str) -> Any:
        if pa.types.is_nested(array.type):
            raise DataError(f"{self.name}: column {quote(name)} is nested.\nUse a flat column.")
        return array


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
            included_fields=[i for i, n in enumerate(self.columns) if n in wanted]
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


class InMemory(Batches):
    """Anything with the Arrow stream interface: a table, a reader, a pandas or polars frame."""

    owned = False

    def __init__(self, data: Any, options: ReadOptions) -> None:
        if not hasattr(data, "__arrow_c_stream__"):
            data = pa.table(data)
        try:
            self.reader = pa.RecordBatchReader.from_stream(data)
        except (pa.ArrowInvalid, pa.ArrowTypeError):
            if not hasattr(data, "select_dtypes"):
                raise
            # In pandas a column may mix numbers and text, as a spreadsheet's does.
            mixed = {name: "string" for name, type_ in data.dtypes.items() if type_.kind == "O"}
            self.reader = pa.RecordBatchReader.from_stream(data.astype(mixed))
        super().__init__("The data", self.reader.schema, options)

    def batches(self, request: Request) -> Iterable[Any]:
        yield from self.reader
