"""A saved table or model as rectangles: one for each of the tables laid end to end in an input."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from sscp_cli import kernels
from sscp_cli.core.background import map_ahead
from sscp_cli.core.errors import DataError, quote
from sscp_cli.files.failures import explained
from sscp_cli.files.input import Input
from sscp_cli.formats.detect_saved import separator_of, text_rows
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.open import format_of, open_source
from sscp_cli.formats.text.encoding import detect_encoding
from sscp_cli.kernels.text import LABEL, NUMBER, CompiledParser, Parsed
from sscp_cli.table.read_options import ReadOptions
from sscp_cli.table.rectangle import CodedTexts, LabelRows, Rectangle, TextColumn, unescaped

_TEXT = ("_MODEL_", "_TYPE_", "_NAME_", "_DEPVAR_", "_LABEL_")
_MISSING = re.compile(r"\s*(\.[A-Za-z_]?|NA|NaN)?\s*")
BLOCK_CHARACTERS = 1 << 20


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
    """The compiled parser takes each block of lines that it is sure of, and Python's the others."""
    head = source.head(1 << 14)
    encoding = detect_encoding(head, None, source.name) or "utf-8"
    separator = separator_of(head.decode(encoding, "replace"))
    rows: _Rows | None = None
    number = 0
    with source.open() as stream:
        text = io.TextIOWrapper(stream, encoding, "sscp-cp1252", newline="")
        while block := text.read(BLOCK_CHARACTERS if rows else 0) + text.readline():
            if rows and (added := rows.add_block(block, separator)):
                number += added
                continue
            for row, is_terminated in _records(block, text, separator):
                number += 1
                if rows and not rows.ends_at(row):
                    rows.add(row, f"{source.name}, row {number}", is_terminated)
                    continue
                if rows:
                    yield rows.rectangle()
                rows = _Rows(row, source.name)
    if rows:
        yield rows.rectangle()


def _records(block: str, rest: Iterable[str], separator: str) -> Iterator[tuple[list[str], bool]]:
    """Each row of a block, and whether it has a line end. The last may go on into the `rest`."""
    lines, taken, last = io.StringIO(block, newline=""), 0, ""

    def track_lines() -> Iterator[str]:
        nonlocal taken, last
        for last in chain(lines, rest):
            taken += len(last)
            yield last

    for row in text_rows(track_lines(), separator):
        yield row, last.endswith(("\n", "\r"))
        if taken >= len(block):
            return


class _Rows:
    """The rows under one header."""

    def __init__(self, header: list[str], name: str) -> None:
        _require_types(header, name)
        self.header, self.name, self.count = header, name, _label_count(header)
        while not header[-1]:
            header.pop()
        self.values = bytearray()
        # The labels: those of whole blocks by column, and then the latest rows as tuples.
        self._blocks: list[Sequence[CodedTexts]] = []
        self._latest: list[tuple[str, ...]] = []
        self._last: Sequence[str] = ()

    def ends_at(self, row: list[str]) -> bool:
        """Whether `row` is the next table's header. One of our own tables ends in a marked row."""
        if row[: self.count] == self.header[: self.count]:
            return True
        closed = "META" in self._last and "_TYPE_" in row[:64]
        return closed and any(label.startswith("end=") for label in self._last)

    def add(self, row: list[str], where: str, terminated: bool) -> None:
        width, count = len(self.header), self.count
        if len(row) < (count if terminated else width) or any(row[width:]):
            raise DataError(f"{where}: the row is cut off or too long.\nWrite the table again.")
        self._last = tuple(map(unescaped, row[:count]))
        self._latest.append(self._last)
        cells = row[count:width] + [""] * (width - len(row))
        try:
            numbers = [float(cell) if cell else np.nan for cell in cells]
        except ValueError:
            numbers = [_number(*pair, where) for pair in zip(cells, self.header[count:])]
        self.values += np.array(numbers, dtype=np.float64).data

    def add_block(self, block: str, separator: str) -> int:
        """Add whole lines at once, and return the number of rows: 0 if they need `add`."""
        if not (parsed := self._parse(block, separator)):
            return 0
        texts = [[*map(unescaped, map(bytes.decode, cells))] for cells in parsed.levels]
        type_name = next(name for name in self.header if name.strip().upper() == "_TYPE_")
        if any(type_name in column or "_TYPE_" in column for column in texts):
            return 0  # another table may start here
        self._code_latest()
        self._blocks.append([*zip(parsed.codes, texts)])
        self._last = [column[codes[-1]] for codes, column in self._blocks[-1]]
        self.values += np.ascontiguousarray(parsed.numbers[1:].T).data
        return int(parsed.codes.shape[1])

    def _parse(self, block: str, separator: str) -> Parsed | None:
        numbers = len(self.header) - self.count
        if not (kernels.native and numbers and block.endswith("\n")) or "\ufeff" in block:
            return None
        parser = CompiledParser(separator, '"', ".", [LABEL] * self.count + [NUMBER] * numbers, ())
        parsed = parser.parse(block.encode(), block.count("\n"))
        return parsed if parsed and parsed.codes.size else None

    def _code_latest(self) -> None:
        self._blocks.append(LabelRows.of(self._latest, self.count).columns)
        self._latest = []

    def rectangle(self) -> Rectangle:
        self._code_latest()
        names, count = [unescaped(cell) for cell in self.header], self.count
        labels = LabelRows(map(TextColumn.concat, zip(*self._blocks)))
        matrix = np.frombuffer(self.values).reshape(len(labels), len(names) - count)
        return Rectangle(names[:count], names[count:], labels, matrix, self.name)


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
    pieces = map_ahead(file.read_row_group, range(file.num_row_groups))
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


def _text_column(array: Any) -> CodedTexts:
    import pyarrow as pa

    from sscp_cli.formats.arrow_columns import to_numbers
    from sscp_cli.formats.levels import saved_text

    if not pa.types.is_dictionary(array.type) or array.null_count or not len(array):
        return np.arange(len(array)), [*map(saved_text, array.to_pylist())]
    return to_numbers(array.indices), [*map(saved_text, array.dictionary.to_pylist())]


def _arrow_rectangle(schema: Any, pieces: Iterable[Any], rows: int, name: str) -> Rectangle:
    """The rectangle of some Arrow tables that have `rows` rows in all."""
    from sscp_cli.formats.arrow_columns import kind_of, to_numbers

    _require_types(schema.names, name)
    header, count = schema.names, _label_count(schema.names)
    text = [i for i, type_ in enumerate(schema.types) if i < count or kind_of(type_) is Kind.TEXT]
    numeric = sorted(set(range(len(header))) - set(text))
    parts: list[list[CodedTexts]] = [[] for _ in text]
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
