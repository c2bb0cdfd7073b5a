"""A saved table or model as rectangles: one for each of the tables laid end to end in an input."""

from __future__ import annotations

import codecs
import io
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from sscp_cli.core.errors import DataError, quote
from sscp_cli.files.failures import explained
from sscp_cli.files.input import Input
from sscp_cli.formats.detect_saved import text_rows
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.open import format_of, open_source
from sscp_cli.formats.text.encoding import detect_encoding
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.rectangle import LabelRows, Rectangle, TextColumn, unescaped

_TEXT = ("_MODEL_", "_TYPE_", "_NAME_", "_DEPVAR_", "_LABEL_")
_MISSING = re.compile(r"\s*(\.[A-Za-z_]?|NA|NaN)?\s*")


def read_rectangles(source: Input) -> Iterator[Rectangle]:
    """The cells of each table or model in an input."""
    kind = format_of(source, ReadOptions())
    with explained(source.name):
        if kind == "parquet":
            yield from _parquet_rectangles(source)
        elif kind == "csv":
            yield from _text_rectangles(source)
        elif kind == "xlsx":
            from sscp_cli.formats.excel import read_sheet
            from sscp_cli.formats.levels import saved_text

            yield from _text_rectangles(read_sheet(source, ReadOptions(), saved_text).text)
        else:
            import pyarrow as pa

            from sscp_cli.formats.source import Request

            opened: Any = open_source(source, ReadOptions())
            batches = opened.batches(Request(keep=tuple(opened.columns)))
            table = pa.Table.from_batches(batches)
            yield _arrow_rectangle(table.schema, [table], table.num_rows, source.name)


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("sscp-cp1252", _as_cp1252)


def _label_count(header: Sequence[str]) -> int:
    return max((i + 1 for i, name in enumerate(header) if name.strip().upper() in _TEXT), default=0)


def _require_types(header: Sequence[str], name: str) -> None:
    if not any(column.strip().upper() == "_TYPE_" for column in header):
        raise DataError(
            f"{name} has the rows of a saved table or model, but no _TYPE_ column: its header is "
            "damaged or lost.\nRestore it from a copy, or write it again."
        )


def _text_rectangles(source: Input) -> Iterator[Rectangle]:
    head = source.head(1 << 14)
    encoding = detect_encoding(head, None, source.name) or "utf-8"
    last = ""

    def track_last(lines: Iterable[str]) -> Iterator[str]:
        nonlocal last
        for last in lines:  # noqa: UP028
            yield last

    with source.open() as stream:
        lines = track_last(io.TextIOWrapper(stream, encoding, "sscp-cp1252", newline=""))
        rows = None
        for number, row in enumerate(text_rows(lines, head.decode(encoding, "replace")), 1):
            if rows is None or rows.ends_at(row):
                if rows:
                    yield rows.rectangle()
                rows = _Rows(row, source.name)
            else:
                rows.add(row, f"{source.name}, row {number}", last.endswith(("\n", "\r")))
    if rows:
        yield rows.rectangle()


class _Rows:
    """The rows under one header."""

    def __init__(self, header: list[str], name: str) -> None:
        _require_types(header, name)
        self.header, self.name, self.count = header, name, _label_count(header)
        while not header[-1]:
            header.pop()
        self.labels: list[tuple[str, ...]] = []
        self.values = bytearray()
        # A run of rows with equal labels shares one tuple.
        self.last_cells: list[str] = []
        self.last_labels: tuple[str, ...] = ()

    def ends_at(self, row: list[str]) -> bool:
        """Whether `row` is the next table's header. One of our own tables ends in a marked row."""
        if row[: self.count] == self.header[: self.count]:
            return True
        closed = self.labels and "META" in self.labels[-1] and "_TYPE_" in row[:64]
        return bool(closed) and any(label.startswith("end=") for label in self.labels[-1])

    def add(self, row: list[str], where: str, terminated: bool) -> None:
        width, count = len(self.header), self.count
        if len(row) < (count if terminated else width) or any(row[width:]):
            raise DataError(f"{where}: the row is cut off or too long.\nWrite the table again.")
        if row[:count] != self.last_cells:
            self.last_cells = row[:count]
            self.last_labels = tuple(sys.intern(unescaped(cell)) for cell in self.last_cells)
        self.labels.append(self.last_labels)
        cells = row[count:width] + [""] * (width - len(row))
        try:
            numbers = [float(cell) if cell else np.nan for cell in cells]
        except ValueError:
            numbers = [_number(*pair, where) for pair in zip(cells, self.header[count:])]
        self.values += np.array(numbers, dtype=np.float64).data

    def rectangle(self) -> Rectangle:
        names, count = [unescaped(cell) for cell in self.header], self.count
        matrix = np.frombuffer(self.values).reshape(len(self.labels), len(names) - count)
        return Rectangle(names[:count], names[count:], self.labels, matrix, self.name)


def _number(cell: str, column: str, where: str) -> float:
    if _MISSING.fullmatch(cell):
        return np.nan
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        raise DataError(
            f"{where}: column {quote(column)} holds {quote(cell)}, which is not a number.\n"
            "Correct it, or write the table again."
        ) from None


def _parquet_rectangles(source: Input) -> Iterator[Rectangle]:
    if source.seekable and not source.remote:
        import pyarrow.parquet as pq

        from sscp_cli.formats.parquet_metadata import has_seam

        with source.arrow_file() as file:
            is_joined = has_seam(source, pq.read_metadata(file))
            whole = None if is_joined else _parquet_rectangle(file, source.name)
        if whole:
            yield whole
            return
    yield from _streamed_rectangles(source)


def _parquet_rectangle(stored: Any, name: str) -> Rectangle:
    import pyarrow as pa
    import pyarrow.parquet as pq

    footer = pq.ParquetFile(stored)
    schema, metadata = footer.schema_arrow, footer.metadata
    file = pq.ParquetFile(
        stored,
        metadata=metadata,
        read_dictionary=[field.name for field in schema if pa.types.is_string(field.type)],
        pre_buffer=False,
        page_checksum_verification=True,
    )
    pieces = map(file.read_row_group, range(file.num_row_groups))
    rows = sum(metadata.row_group(i).num_rows for i in range(file.num_row_groups))
    return _arrow_rectangle(schema, pieces, rows, name)


def _streamed_rectangles(source: Input) -> Iterator[Rectangle]:
    """A rectangle for each of the Parquet files that `cat` has joined.

    The whole is no Parquet file, so it is cut where one ends and the next begins.
    """
    import pyarrow as pa

    def rectangle(data: Any) -> Rectangle:
        return _parquet_rectangle(pa.BufferReader(pa.py_buffer(data)), source.name)

    held, searched = bytearray(), 0
    with source.open() as stream:
        while block := stream.read(1 << 22):
            held += block
            while (seam := held.find(b"PAR1PAR1\x15", searched)) >= 0:
                searched = seam + 1
                if int.from_bytes(held[seam - 4 : seam], "little") < seam:
                    yield rectangle(bytes(held[: seam + 4]))
                    held, searched = held[seam + 4 :], 0
            searched = max(len(held) - 8, 0)
    last = rectangle(held)
    del held
    yield last


def _text_column(array: Any) -> TextColumn:
    import pyarrow as pa

    from sscp_cli.formats.arrow_columns import to_numbers
    from sscp_cli.formats.levels import saved_text

    if not pa.types.is_dictionary(array.type) or array.null_count or not len(array):
        return TextColumn.of(map(saved_text, array.to_pylist()))
    distinct = TextColumn.of(map(saved_text, array.dictionary.to_pylist()))
    return distinct.take(to_numbers(array.indices))


def _arrow_rectangle(schema: Any, pieces: Iterable[Any], rows: int, name: str) -> Rectangle:
    """The rectangle of some Arrow tables that have `rows` rows in all."""
    from sscp_cli.formats.arrow_columns import kind_of, to_numbers

    _require_types(schema.names, name)
    header, count = schema.names, _label_count(schema.names)
    text = [i for i, type_ in enumerate(schema.types) if i < count or kind_of(type_) is Kind.TEXT]
    numeric = sorted(set(range(len(header))) - set(text))
    parts: list[list[TextColumn]] = [[] for _ in text]
    values, done = np.empty((len(numeric), rows)), 0
    for table in pieces:
        for chunks, i in zip(parts, text):
            chunks += map(_text_column, table[i].chunks)
        for column, i in zip(values, numeric):
            column[done : done + table.num_rows] = to_numbers(table[i].combine_chunks())
        done += table.num_rows
    labels = LabelRows(map(TextColumn.concat, parts))
    return Rectangle(
        [header[i] for i in text], [header[i] for i in numeric], labels, values.T[:done], name
    )
