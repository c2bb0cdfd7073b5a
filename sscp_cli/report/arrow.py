"""A result table as an Arrow table, in which each column has one type, and as Parquet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sscp_cli.core.dd import Array
from sscp_cli.core.key_arrays import key_array
from sscp_cli.core.keys import KeyColumn
from sscp_cli.core.levels import integers_of
from sscp_cli.results.answer import Answer, Piece
from sscp_cli.results.tidy import TidyTable
from sscp_cli.store.arrays import numbers, texts

# The most levels of a key that are written as a dictionary.
MOST_CODED = 10_000
LONGEST_PERIOD = 64


def arrow_table(table: TidyTable) -> Any:
    """NaN becomes null, so a column of counts or of text keeps its type when some are missing."""
    arrays = [_decoded(_array(values)) for values in table.arrays.values()]
    return pa.Table.from_arrays(arrays, list(table.arrays))


def write_parquet(result: Answer, name: str, stream: Any) -> None:
    """Write one table, with each key in its own type. A piece is written as the next is made."""
    import pyarrow.parquet as pq

    labels, pieces = result.labelled(name)
    if not _have_one_schema([part.table(name) for part in result.results if name in part.tables]):
        pieces = iter([Piece.join(pieces)])
    keys = {column.name: _TypedKey.of(column) for column in labels}
    # Without Arrow's schema, a dictionary is read as plain text, and an order would be lost.
    has_order = any(column.order for column in labels)
    tables = _row_groups(keys, pieces, decode=has_order)
    first = next(tables)
    coded = [field.name for field in first.schema if pa.types.is_dictionary(field.type)]
    # The digits of estimates do not compress.
    options = {"use_dictionary": [*coded, "n"], "write_statistics": [*keys], "compression": "none"}
    with (
        pq.ParquetWriter(stream, first.schema, store_schema=has_order, **options) as writer,
        ThreadPoolExecutor(1) as thread,
    ):
        writing = thread.submit(writer.write_table, first)
        for table in tables:
            writing.result()
            writing = thread.submit(writer.write_table, table)
        writing.result()


class _TypedKey(NamedTuple):
    """A key's distinct `values` in their own type, the place there of each level, and its rows."""

    values: Any
    places: Array
    codes: Array

    @staticmethod
    def of(column: KeyColumn) -> _TypedKey:
        is_present = np.zeros(len(column.levels), bool)
        is_present[column.codes] = True
        values = key_array(replace(column, codes=np.flatnonzero(is_present)))
        return _TypedKey(values, is_present.cumsum() - 1, column.codes)

    def take(self, rows: Array) -> Any:
        places = self.places.take(self.codes.take(rows))
        if pa.types.is_integer(self.values.type):  # which spares the import of pyarrow.compute
            return numbers(integers_of(self.values).take(places))
        array = self.values.take(numbers(places))
        # Parquet would write the whole of a long dictionary with every piece.
        return _decoded(array) if len(self.values) > MOST_CODED else array


def _have_one_schema(pieces: Sequence[TidyTable]) -> bool:
    """Whether each column is numbers of one type, or text, in all the pieces."""

    def schema(piece: TidyTable) -> list[tuple[str, Any]]:
        return [(name, array.dtype) for name, array in piece.arrays.items()]

    objects = (a for piece in pieces for a in piece.arrays.values() if a.dtype == object)
    are_alike = all(schema(piece) == schema(pieces[0]) for piece in pieces)
    return are_alike and all(len(a) and isinstance(a[0], str) for a in objects)


def _row_groups(keys: dict[str, _TypedKey], pieces: Iterator[Piece], decode: bool) -> Iterator[Any]:
    for owners, piece in pieces:
        arrays = [*(key.take(owners) for key in keys.values()), *map(_array, piece.arrays.values())]
        yield pa.Table.from_arrays(
            [*map(_decoded, arrays)] if decode else arrays, [*keys, *piece.arrays]
        )


def _decoded(array: Any) -> Any:
    """Plain text in place of a dictionary that has no order."""
    is_coded = pa.types.is_dictionary(array.type) and not array.type.ordered
    return array.dictionary_decode() if is_coded else array


def _array(values: Array) -> Any:
    if values.dtype.kind in "fi":
        return numbers(values.astype(values.dtype.kind + "8", copy=False))
    period = _period(values)
    column = KeyColumn.of("", values[:period].tolist())
    if not any(isinstance(level, str) for level in column.levels):
        return _mixed(values.tolist())
    is_present = np.array([level is not None and level == level for level in column.levels])
    rounds = len(values) // period
    codes = numbers(
        np.tile(column.codes.astype(np.int32), rounds), np.tile(is_present[column.codes], rounds)
    )
    return pa.DictionaryArray.from_arrays(codes, texts([*map(str, column.levels)]))


def _period(values: Array) -> int:
    """The number of cells after which the very same ones come again, as the terms of groups do."""
    addresses = values.tobytes()
    for period in range(1, min(len(values), LONGEST_PERIOD)):
        first = addresses[: period * values.itemsize]
        if addresses.startswith(first * 2) and addresses == first * (len(values) // period):
            return period
    return len(values)


def _mixed(values: Sequence[Any]) -> Any:
    """Python numbers, some of which may be missing."""
    cells = [value if value == value else None for value in values]
    present = [cell for cell in cells if cell is not None]
    if present and all(isinstance(cell, Integral) for cell in present):
        return pa.array(cells)
    return pa.array([None if cell is None else float(cell) for cell in cells], pa.float64())
