"""A rectangle as a CSV or Parquet file, by the extension of its name."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError, visible
from sscp_cli.files.compression import zstd_module
from sscp_cli.store.atomic import check_writable, replacing
from sscp_cli.table.rectangle import Rectangle, TextColumn, csv_cell, interleave, paste_columns

_UNWRITTEN = (".xlsx", ".xls", ".sas7bdat", ".xpt", ".json", ".arrow", ".feather", ".zip")
_CODECS = {".gz": "gzip", ".zst": "zstd", ".bz2": "bz2"}
# From this many cells on, Arrow's number formatting repays its import.
MANY_CELLS = 300_000
# Few enough rows to stay in cache while they are turned into columns.
_TRANSPOSED_ROWS = 256


def is_parquet(path: str) -> bool:
    return path.lower().endswith((".parquet", ".pq", ".parq"))


def check_target(path: str) -> None:
    if path.lower().endswith((*_UNWRITTEN, ".xz")):
        raise UsageError(
            f"{visible(path)}: that format is not written.\nUse .csv, .csv.gz or .parquet."
        )
    if "://" in path:
        raise UsageError(
            f"{visible(path)}: only local files are written.\nCopy it there afterwards."
        )
    check_writable(path)


class Unclosed:
    """A stream that a library may write to but not close."""

    closed = False

    def __init__(self, stream: IO[bytes]) -> None:
        self.write, self.flush = stream.write, stream.flush

    def close(self) -> None:
        self.closed = True


@contextlib.contextmanager
def opened(path: str) -> Iterator[Any]:
    """An atomic stream that compresses if the name says so."""
    check_target(path)
    codec = next((codec for end, codec in _CODECS.items() if path.lower().endswith(end)), None)
    with replacing(path) as stream:
        if codec is None:
            yield Unclosed(stream) if is_parquet(path) else stream
            return
        with _compressor(stream, codec) as compressed:
            yield compressed


def _compressor(stream: IO[bytes], codec: str) -> Any:
    """Python's own writers, which let a failure of the disk through as what it is."""
    if codec == "gzip":
        import gzip

        return gzip.GzipFile("", "wb", 6, stream, mtime=0)
    if codec == "bz2":
        import bz2

        return bz2.BZ2File(stream, "wb")
    zstd = zstd_module()
    return zstd.ZstdFile(stream, "wb", options={zstd.CompressionParameter.checksum_flag: 1})


def write_rectangle(rectangle: Rectangle | Iterable[Rectangle], path: str) -> None:
    """The rectangle may come in pieces, from top to bottom, so that it is never all in memory."""
    pieces = [rectangle] if isinstance(rectangle, Rectangle) else rectangle
    with opened(path) as stream:
        (_write_parquet if is_parquet(path) else _write_csv)(pieces, stream)


def _write_parquet(pieces: Iterable[Rectangle], stream: Any) -> None:
    import pyarrow.parquet as pq

    plain = {"use_dictionary": False, "write_statistics": False, "store_schema": False}
    with contextlib.ExitStack() as stack:
        writer = None
        for table in map(_arrow_table, pieces):
            writer = writer or stack.enter_context(pq.ParquetWriter(stream, table.schema, **plain))
            writer.write_table(table)
            del table  # before the next is made


def _arrow_table(piece: Rectangle) -> Any:
    import pyarrow as pa

    from sscp_cli.store.arrays import coded_texts, numbers

    by_column = np.empty(piece.values.shape[::-1])
    for start in range(0, len(piece.values), _TRANSPOSED_ROWS):
        rows = slice(start, start + _TRANSPOSED_ROWS)
        by_column[:, rows] = piece.values[rows].T
    columns = [*map(coded_texts, piece.text.columns), *map(numbers, by_column)]
    return pa.Table.from_arrays(columns, [*piece.label_names, *piece.names])


def _write_csv(pieces: Iterable[Rectangle], stream: Any) -> None:
    terminal = hasattr(stream, "isatty") and stream.isatty()

    def cell(text: str) -> str:
        return csv_cell(visible(text) if terminal else text)

    def write(text: str) -> None:
        stream.write(text.encode(errors="backslashreplace"))

    numbers = None
    for piece in pieces:
        if numbers is None:
            write(",".join(map(cell, [*piece.label_names, *piece.names])) + "\n")
            numbers = _arrow_numbers if piece.values.size > MANY_CELLS else _python_numbers
        labels = paste_columns(
            TextColumn(codes, np.array([*map(cell, texts)], object) + ",")
            for codes, texts in piece.text.columns
        )
        step = MANY_CELLS // max(len(piece.names), 1) + 1
        for start in range(0, len(piece.labels), step):
            run = slice(start, start + step)
            write(interleave([*(c.take(run).cells() for c in labels), numbers(piece.values[run])]))


def _python_numbers(values: Array) -> list[str]:
    lines = (",".join(map(repr, row)) + "," for row in values.tolist())
    return [line.replace("nan", "").replace(".0,", ",")[:-1] + "\n" for line in lines]


def _arrow_numbers(values: Array) -> list[str]:
    import pyarrow as pa
    import pyarrow.csv

    from sscp_cli.store.arrays import numbers

    sink = pa.BufferOutputStream()
    column = pa.Table.from_arrays([numbers(values.ravel())], ["value"])
    pyarrow.csv.write_csv(
        column, sink, pyarrow.csv.WriteOptions(include_header=False, batch_size=1 << 16)
    )
    text = np.frombuffer(sink.getvalue(), np.uint8).copy()
    ends = np.flatnonzero(text == ord("\n")).reshape(values.shape)
    text[ends[:, :-1]] = ord(",")
    return str(text.data, "ascii").splitlines(keepends=True)
