"""Parquet: a split for each row group, or for a run of small ones."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import pyarrow.parquet as pq

from sscp_cli.sources.batches import Batches
from sscp_cli.sources.frame import Kind, Piece, Request, Split
from sscp_cli.sources.inputs import Input, explained
from sscp_cli.sources.options import ReadOptions


class Parquet(Batches):
    def __init__(self, source: Input, options: ReadOptions) -> None:
        self.source, self.metadata = source, None
        with self._open() as file:
            self.metadata = file.metadata
            super().__init__(source.name, file.schema_arrow, options)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"metadata": None}

    def _open(self, dictionaries: list[str] | None = None) -> Any:
        # Pre-buffering would hold whole column chunks in memory.
        return pq.ParquetFile(
            self.source.arrow_file(),
            metadata=self.metadata,
            read_dictionary=dictionaries,
            pre_buffer=False,
            buffer_size=1 << (22 if self.source.remote else 14),
        )

    def splits(self, request: Request) -> list[Split]:
        assert self.metadata is not None
        row_bytes = (self.source.size or 0) / max(self.metadata.num_rows, 1)
        splits: list[Split] = []
        # With fewer splits than threads, Arrow's own threads decode the columns side by side.
        spare = (
            self.metadata.num_row_groups < request.threads
            and self.metadata.num_rows > 4 * request.rows
        )
        run, first, rows = [], 0, 0
        for group in range(self.metadata.num_row_groups):
            run.append(group)
            rows += self.metadata.row_group(group).num_rows
            if rows >= 4 * request.rows or group + 1 == self.metadata.num_row_groups:
                splits.append(partial(self._read, request, run, first, row_bytes, spare))
                run, first, rows = [], first + rows, 0
        return splits

    def _read(
        self, request: Request, run: list[int], first: int, row_bytes: float, spare: bool
    ) -> Iterator[Piece]:
        text = [name for name in request.labels if self.columns[name] is Kind.TEXT]
        with explained(self.name), self._open([n for n in text if n not in request.keep]) as file:
            batches = file.iter_batches(request.rows, run, request.columns, spare)
            yield from self.pieces(batches, request, first, row_bytes)
