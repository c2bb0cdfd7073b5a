"""Parquet: a split for each row group, or for a run of small ones."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError
from sscp_cli.core.numerals import is_word
from sscp_cli.files.failures import explained
from sscp_cli.files.input import Input
from sscp_cli.formats import parquet_tiles
from sscp_cli.formats.arrow import Batches
from sscp_cli.formats.frame import Frame, Kind, row_place
from sscp_cli.formats.parquet_metadata import (
    column_bounds,
    column_metadata,
    first_bounds,
    has_seam,
    int96_columns,
    large_dictionaries,
    meanings_of_bytes,
    with_meanings,
    with_nanoseconds,
)
from sscp_cli.formats.parquet_tiles import Reader, Tiles
from sscp_cli.formats.plain import is_plain
from sscp_cli.formats.source import Chunk, Request, Split
from sscp_cli.formats.text_vectors import OPENINGS
from sscp_cli.language.bounds import may_be
from sscp_cli.table.read_options import ReadOptions

_TEXTS = {type_.id for type_ in (pa.string(), pa.large_string(), pa.string_view(), pa.binary())}
_LONGS = {pa.int64().id, pa.uint64().id}


class Parquet(Batches):
    """A Parquet file."""

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self.source, self.metadata = source, None
        with self._open() as file:
            self.metadata = file.metadata
            schema = file.schema_arrow
        self.meanings = meanings_of_bytes(schema, self.metadata)
        self.int96 = int96_columns(schema, self.metadata)
        schema = with_meanings(schema, self.meanings)
        super().__init__(source.name, schema, options)
        self.add_range_index(schema, partial(int, self.metadata.num_rows), source.keys)
        # Dictionaries and bounds are asked for by name, so not for columns that share one.
        fields = [field for field in schema if field.name not in self.repeats]
        self.texts = {field.name for field in fields if field.type.id in _TEXTS}
        # The others are converted as they are read, and the footer's bounds are not their values.
        self.plain = {field.name for field in fields if is_plain(field)}
        self.longs = {field.name for field in fields if field.type.id in _LONGS}
        # A small file's reader is kept, since opening it again costs a third of decoding it.
        self._unused = [] if source.held is None else [file]
        self.joined = has_seam(source, self.metadata)
        self.row_count = min(self.metadata.num_rows, options.nrows or self.metadata.num_rows)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"metadata": None}

    def first_batch(self, names: Sequence[str]) -> Any:
        """The first row of these columns, or None unless all were written with their dictionaries.

        A column that was written without one has lost its order.
        """
        assert self.metadata is not None
        metadata = self.metadata
        groups = [g for g in range(metadata.num_row_groups) if metadata.row_group(g).num_rows][:1]
        paths = self._stored_names(names)
        places = [j for j in range(metadata.num_columns) if metadata.schema.column(j).path in paths]
        stored = [column_metadata(metadata, group, j) for group in groups for j in places]
        if all(column and column.has_dictionary_page for column in stored) and stored:
            with self._open() as file:
                return next(self._decode_batches(file, 1, groups, names), None)
        return None

    def may_spell_vectors(self, names: Sequence[str]) -> list[str]:
        """The footer's bounds spare most columns of text from being read to tell."""
        assert self.metadata is not None
        texts = super().may_spell_vectors(names) if self.metadata.num_row_groups else []
        bounds = first_bounds(self.metadata, {*texts}) if texts else {}
        return [
            name
            for name in texts
            if any(str(end).lstrip().startswith(OPENINGS) for end in bounds.get(name) or OPENINGS)
        ]

    def may_mislead(self, names: Sequence[str]) -> Sequence[str]:
        """The footer's bounds show that most have a value, and that most text has words."""
        assert self.metadata is not None
        bounds = first_bounds(self.metadata, {*names}) if self.metadata.num_row_groups else {}

        def is_settled(name: str) -> bool:
            ends = bounds.get(name) or ()
            return bool(ends) and (name not in self.texts or all(is_word(str(e)) for e in ends))

        return [name for name in names if not is_settled(name)]

    def _stored_names(self, names: Sequence[str]) -> list[str]:
        """These names without the suffixes that tell columns of one name apart, each once."""
        stored = {suffixed: name for name, later in self.repeats.items() for suffixed in later}
        return [*dict.fromkeys(stored.get(name, name) for name in names)]

    def _decode_batches(
        self, file: Any, rows: int, run: list[int], columns: Sequence[str], threads: bool = False
    ) -> Iterator[Any]:
        """Batches of these columns. Asked for a name, Arrow gives every column that has it."""
        stored = self._stored_names(columns)
        names = [field for name in stored for field in (name, *self.repeats.get(name, ()))]
        for batch in file.iter_batches(rows, run, stored, threads):
            yield batch.rename_columns(names).select(columns) if self.repeats else batch

    @contextlib.contextmanager
    def _open(self, dictionaries: list[str] | None = None, int96_unit: str = "us") -> Iterator[Any]:
        with self.source.arrow_file() as file:
            yield pq.ParquetFile(
                file,
                metadata=self.metadata,
                read_dictionary=dictionaries,
                pre_buffer=False,  # which would hold whole column chunks in memory
                buffer_size=0 if self.source.held else 1 << (22 if self.source.remote else 14),
                page_checksum_verification=True,
                coerce_int96_timestamp_unit=int96_unit,
            )

    def splits(self, request: Request) -> list[Split]:
        assert self.metadata is not None
        if self.joined:
            raise DataError(
                f"{self.name} holds several Parquet files, end to end.\nName the files themselves."
            )
        row_bytes = (self.source.size or 0) / max(self.metadata.num_rows, 1)
        splits: list[Split] = []
        # With fewer splits than threads, Arrow's own threads decode the columns side by side.
        spare = (
            self.metadata.num_row_groups < request.threads
            and self.metadata.num_rows > 4 * request.rows
        )
        tiled = self._tiled_columns(request)
        for run, first, rows in self._runs(request):
            read = partial(self._read, request, run, first, row_bytes, spare)
            if run:
                splits.append(Split(read, team=self._team(request, run, tiled)))
            else:
                splits.append(Split.passing_over(rows, rows * row_bytes))
        return splits

    def _tiled_columns(self, request: Request) -> list[str]:
        """The columns that may be held as float64. A code of --na may be too long for that."""
        other = {*request.labels, *request.keep}
        if self.options.missing.numbers:
            other |= self.longs
        plain = (name for name in request.numbers if name in self.plain and name not in other)
        return [name for name in plain if self.columns[name] is Kind.NUMBER]

    def _storage(self, request: Request, run: list[int], tiled: list[str]) -> type[Tiles] | None:
        assert self.metadata is not None
        if len(run) > 1 or self.options.nrows or not tiled:
            return None
        group = self.metadata.row_group(run[0])
        size = group.total_byte_size / group.num_columns
        return parquet_tiles.storage_for(len(tiled), group.num_rows, request.rows, size)

    def _team(self, request: Request, run: list[int], tiled: list[str]) -> int:
        """The threads that share a run: one for every two tiles, if it has tiles."""
        assert self.metadata is not None
        if not self._storage(request, run, tiled):
            return 1
        tiles: int = self.metadata.row_group(run[0]).num_rows // request.rows
        return max(min(tiles // 2, request.threads), 1)

    def _runs(self, request: Request) -> Iterator[tuple[list[int], int, int]]:
        """Row groups to read together, their first row and their rows. None, for rows to skip."""
        assert self.metadata is not None
        run, first, rows, limit = list[int](), 0, 0, self.options.nrows or math.inf
        for group in range(self.metadata.num_row_groups):
            if first + rows >= limit:
                break
            size = self.metadata.row_group(group).num_rows
            bounds = partial(self._bounds, group)
            skips = request.where is not None and not may_be(True, request.where, cache(bounds))
            if run and (skips or rows >= 4 * request.rows):
                yield run, first, rows
                run, first, rows = [], first + rows, 0
            if skips:
                yield [], first, int(min(size, limit - first))
                first += size
            else:
                run, rows = [*run, group], rows + size
        if run:
            yield run, first, rows

    def _bounds(self, group: int, name: str) -> tuple[Any, Any] | None:
        is_comparable = name in self.plain or name in self.texts
        return column_bounds(self.metadata, group, name) if is_comparable else None

    def _read(
        self, request: Request, run: list[int], first: int, row_bytes: float, spare: bool
    ) -> Iterator[Chunk]:
        if self.metadata is None:  # in another process
            with explained(self.name), self._open() as file:
                self.metadata = file.metadata
        tiled, rows = self._tiled_columns(request), self.metadata.row_group(run[0]).num_rows
        with explained(self.name):
            if storage := self._storage(request, run, tiled):
                with contextlib.closing(storage(tiled, rows, request.rows)) as tiles:
                    if tiles.fill(partial(self._reader, run), self._team(request, run, tiled)):
                        yield from self._tile_chunks(tiles, request, run, first, row_bytes)
                        return
            batches = self._batches(self.stored_request(request), run, spare)
            yield from self.chunks(batches, request, first, row_bytes)

    def _batches(self, request: Request, run: list[int], threads: bool) -> Iterator[Any]:
        columns = request.columns
        coded = [name for name in request.labels if name in self.texts and name not in request.keep]
        assert self.metadata is not None
        if coded and self.metadata.row_group(run[0]).num_rows > request.rows:
            large = large_dictionaries(self.metadata, run[0], coded)
            coded = [name for name in coded if name not in large]
        unread = sum(self.metadata.row_group(group).num_rows for group in run)
        kept = contextlib.nullcontext(self._unused.pop()) if self._unused and not coded else None
        with kept or self._open(coded) as file:
            batches = self._decode_batches(file, request.rows, run, columns, threads)
            for batch in self._restore_types(batches, request, run, columns):
                unread -= batch.num_rows
                yield batch
        if unread:
            raise DataError(
                f"{self.name} is damaged: its pages and its footer differ on the number of rows.\n"
                "Copy or write it again."
            )

    def _restore_types(
        self, batches: Iterator[Any], request: Request, run: list[int], columns: Sequence[str]
    ) -> Iterator[Any]:
        """The batches, with intervals and UUIDs marked, and INT96 times to their last digit."""
        if self.meanings.keys() & columns:
            batches = (b.cast(with_meanings(b.schema, self.meanings)) for b in batches)
        if int96 := [name for name in self.int96 if name in columns]:
            with self._open(int96_unit="ns") as file:
                finer = pa.Table.from_batches(self._decode_batches(file, request.rows, run, int96))
            start = 0
            for batch in batches:
                yield with_nanoseconds(batch, finer.slice(start, len(batch)))
                start += len(batch)
        else:
            yield from batches

    @contextlib.contextmanager
    def _reader(self, run: list[int]) -> Iterator[Reader]:
        with self._open() as file:
            yield lambda columns, rows: self._decode_batches(file, rows, run, columns)

    def _tile_chunks(
        self, tiles: Tiles, request: Request, run: list[int], first: int, row_bytes: float
    ) -> Iterator[Chunk]:
        """The tiles, joined to any other columns as those are read."""
        done = {*tiles.names}
        numbers = tuple(name for name in request.numbers if name not in done)
        rest = replace(request, numbers=numbers, block_rows=request.rows)

        def join_tile(batch: Any, row: int, values: Array) -> Frame:
            if batch is None:
                return tiles.add_to_frame(Frame(values.shape[1], row_place(self.name, row)), values)
            return tiles.add_to_frame(self.frame(batch, rest, row), values)

        if rest.columns:
            pairs = tiles.cut(self._batches(self.stored_request(rest), run, False))
        else:
            pairs = ((None, tiles.take(tile)) for tile in range(len(tiles.lengths)))
        for batch, values in pairs:
            yield Chunk(partial(join_tile, batch, first, values), values.shape[1] * row_bytes)
            first += values.shape[1]
