"""Streaming scored rows to CSV or Parquet."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sscp_cli.core.block import Coded
from sscp_cli.core.errors import DataError, visible
from sscp_cli.core.spelling import decode
from sscp_cli.store.arrays import numbers, texts
from sscp_cli.store.writers import is_parquet, opened
from sscp_cli.table.rectangle import csv_cell, inert

Columns = dict[str, Any]
ROW_GROUP = 1 << 17


def as_arrow(columns: Columns) -> Any:
    """From NumPy numbers, coded text and Arrow arrays."""

    def array(values: Any) -> Any:
        if isinstance(values, Coded):
            return texts(values.levels).take(numbers(values.codes, values.codes >= 0))
        return numbers(values) if isinstance(values, np.ndarray) else values

    return pa.Table.from_arrays([*map(array, columns.values())], list(columns))


class RowWriter:
    """A writer of scored rows.

    `encode` may run on any thread; `write` takes its results in order. Columns that come as Arrow
    arrays were kept from the data, and those that come as NumPy numbers are scores.
    """

    def __init__(self, stream: Any, parquet: bool) -> None:
        self.stream, self.parquet = stream, parquet
        self.terminal = not parquet and hasattr(stream, "isatty") and stream.isatty()
        self.started = False
        self.file: Any = None
        self.held: list[Any] = []
        self.scores: Sequence[str] = ()

    def encode(self, columns: Columns) -> tuple[Sequence[str], Any]:
        """For CSV, the header and the lines. For Parquet, the names of the scores and a table."""
        table = as_arrow(columns)
        if self.parquet:
            return [name for name, values in columns.items() if _is_score(values)], table
        clean: Callable[[str], str] = visible if self.terminal else str
        safe = [_inert(column.combine_chunks(), clean) for column in table.columns]
        sink = pa.BufferOutputStream()
        pyarrow.csv.write_csv(
            pa.Table.from_arrays(safe, list(columns)),
            sink,
            pyarrow.csv.WriteOptions(include_header=False, batch_size=8192),
        )
        text = sink.getvalue().to_pybytes()
        if len(columns) == 1 and safe[0].null_count and pa.types.is_floating(safe[0].type):
            # Readers skip a blank line, which would shift every later row.
            text = b"".join(line + b"\n" if line else b'""\n' for line in text.splitlines())
        return [*map(clean, columns)], text

    def write(self, encoded: tuple[Sequence[str], Any]) -> None:
        names, body = encoded
        if self.parquet:
            self.held.append(body)
            self.scores = names
            if sum(map(len, self.held)) >= ROW_GROUP or sum(t.nbytes for t in self.held) > 1 << 26:
                self._flush()
            return
        if not self.started:
            self.stream.write((",".join(map(csv_cell, names)) + "\n").encode(errors="replace"))
        self.started = True
        self.stream.write(body)

    def _flush(self) -> None:
        import pyarrow.parquet as pq

        try:
            # A column may be empty, or whole numbers, in the first frames alone.
            schemas = [self.file.schema] if self.file else [table.schema for table in self.held]
            schema = _common_schema(schemas)
            self.file = self.file or pq.ParquetWriter(
                self.stream, schema, **_parquet_options(schema, self.scores)
            )
            tables = [t if t.schema == schema else t.cast(schema) for t in self.held]
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
            raise DataError(
                "A --keep column changes type between inputs, or has one that Parquet lacks: "
                f"{visible(str(error))}\nWrite CSV, or score the inputs one at a time."
            ) from error
        self.file.write_table(pa.concat_tables(tables))
        self.held = []


def _is_score(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype == np.float64


def _parquet_options(schema: Any, scores: Sequence[str]) -> dict[str, Any]:
    """The digits of scores do not compress, and nobody skips rows by their range."""
    if any(pa.types.is_nested(field.type) for field in schema):  # whose parts have other names
        return {"use_dictionary": False}
    others = [name for name in schema.names if name not in scores]
    compression = dict.fromkeys(schema.names, "none") | dict.fromkeys(others, "snappy")
    return {"use_dictionary": False, "write_statistics": others, "compression": compression}


def _common_schema(schemas: Sequence[Any]) -> Any:
    """One that holds them all, or else the first, to which the others may still be cast."""
    try:
        return pa.unify_schemas(schemas, promote_options="permissive")
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        return schemas[0]


@contextlib.contextmanager
def row_writer(path: str) -> Iterator[RowWriter]:
    with opened(path) as stream:
        writer = RowWriter(stream, is_parquet(path))
        try:
            yield writer
            if writer.held:
                writer._flush()
        finally:
            if writer.file:
                writer.file.close()


def _inert(array: Any, clean: Callable[[str], str]) -> Any:
    """Text that no spreadsheet will run; other types as they are."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if not any(kind in str(array.type) for kind in ("string", "binary")):
        return array
    import pyarrow.compute as pc

    if clean is str and array.type in (pa.string(), pa.large_string()):
        risky = pc.match_substring_regex(array, r"^[\pZ\pC\s']*[-=+@\t\r\n]")
        if not pc.any(risky).as_py():
            return array
    encoded = array.cast(pa.large_binary()).dictionary_encode()
    values = map(decode, encoded.dictionary.to_pylist())
    return texts([inert(clean(value)) for value in values]).take(encoded.indices)
