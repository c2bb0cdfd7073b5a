"""Delimited text. Arrow parses each chunk; one that it refuses is tidied and tried again."""

from __future__ import annotations

import codecs
import csv
import dataclasses
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sscp_cli.core.errors import DataError, quote
from sscp_cli.files.input import Input
from sscp_cli.formats.arrow_columns import distinct_values, to_labels, to_numbers
from sscp_cli.formats.frame import RAGGED, Frame, Kind
from sscp_cli.formats.options import ReadOptions
from sscp_cli.formats.source import Request, Source, Split
from sscp_cli.formats.text import totals
from sscp_cli.formats.text.cells import parse_cells
from sscp_cli.formats.text.dialect import Dialect, legacy_note, sniff
from sscp_cli.formats.text.encoding import detect_encoding
from sscp_cli.formats.text.lines import LineReader, Lines, Text, too_long
from sscp_cli.formats.text.numbers import MISSING_LABELS, MISSING_NUMBERS, decode, trim
from sscp_cli.formats.text.records import MAX_LINE, SPACES, Record, records

_NULLS = sorted({*MISSING_LABELS, *MISSING_NUMBERS, *map(str.upper, MISSING_NUMBERS)})

_NUMBER = re.compile(r"(-?[0-9]+)([.,])([0-9]+)")


def sample_text(source: Input, options: ReadOptions) -> tuple[bytes, bool, str | None]:
    """The first lines in an ASCII-compatible encoding, whether they are all, and any codec."""
    for size in (1 << 18, 1 << 21, 2 * MAX_LINE):
        head = source.head(size)
        whole, encoding = len(head) < size, detect_encoding(head, options.encoding, source.name)
        if encoding:
            head = codecs.getincrementaldecoder(encoding)("replace").decode(head).encode()
        lines = max(head.count(b"\n"), head.count(b"\r"))
        if whole or lines > 20 + (options.skip or 0):
            break
    if len(head) > MAX_LINE and not re.search(rb"[\r\n]", head[: MAX_LINE + 1]):
        raise too_long(f"{source.name}, line 1")
    return head, whole, encoding


class Delimited(Text):
    """A file of delimited text, such as CSV."""

    columns_are_text = True

    def __init__(self, source: Input, options: ReadOptions, like: Source | None = None) -> None:
        self.name, self.options = source.name, options
        self.header: bytes = b""
        if (
            isinstance(like, Delimited)
            and like.header
            and source.head(len(like.header)) == like.header
        ):
            self.dialect: Dialect = like.dialect
            self.header, encoding = like.header, None
            head = source.head(len(like.header) + 1024)
        else:
            head, whole, encoding = sample_text(source, options)
            self.dialect = sniff(head, whole, options, source.name)
            if not self.dialect.has_header and len(source.default_names) == self.dialect.width > 0:
                named = dataclasses.replace(options, names=source.default_names, header=False)
                self.dialect = sniff(head, whole, named, source.name)
            # Among thousands of plain files with one header, guessing once is enough.
            marks = self.dialect.syntax.delimiter, self.dialect.decimal
            usual = marks == (",", ".") and encoding is None
            if usual and Kind.NUMBER in self.dialect.columns.values() and not self.dialect.notes:
                self.header = head[: self.dialect.start]
        self.columns, self.notes = self.dialect.columns, self.dialect.notes
        self.has_rows = bool(self.columns and head[self.dialect.start :].strip())
        self.has_header = self.dialect.has_header
        self.line_reader = LineReader(
            source, self.dialect.syntax, encoding, self.dialect.start, options.footer or 0
        )

    def splits(self, request: Request) -> list[Split]:
        decoder = _Decoder(self.name, self.dialect, self.options, request)
        return self.chunked(request, decoder.frame, self.dialect.quoted_newlines)


@dataclasses.dataclass(frozen=True)
class _Decoder:
    """The parser of one file's lines into frames."""

    name: str
    dialect: Dialect
    options: ReadOptions
    request: Request

    def frame(self, lines: Lines) -> Frame:
        syntax = self.dialect.syntax
        if lines.last and self.options.footer is None:
            self._refuse_totals(lines)
        untidy = syntax.delimiter == SPACES or self.dialect.padded_quotes
        untidy |= bool(syntax.comment and syntax.comment.encode() in lines.data)
        table = None if untidy else self._parse(lines.data, syntax.delimiter, syntax.quote)
        if table is not None and not self._may_have_blank_rows(table, lines.data):
            return self._convert(table, lines, None)
        data, ragged = self._tidied(lines)
        return self._convert(self._parse(data, ",", '"', len(self.dialect.columns)), lines, ragged)

    def _parse(self, data: Any, delimiter: str, quote_char: str, width: int = 0) -> Any:
        """The wanted columns, plain numbers as float64 if all parse; None if rows are uneven."""
        request, dialect = self.request, self.dialect
        fields = [str(i) for i in range(width or dialect.width)]
        place = dict(zip(dialect.columns, fields))
        text = {place[name]: pa.binary() for name in request.columns}
        text |= {field: pa.null() for field in fields[len(place) :]}
        as_text = {*request.labels, *request.keep}
        numbers = {
            place[name]: pa.float64()
            for name in request.numbers
            if dialect.styles[name].plain and name not in as_text
        }
        if not len(data):
            return pa.Table.from_batches([], pa.schema(text))
        for types in (text | numbers, text):
            try:
                table = pyarrow.csv.read_csv(
                    pa.BufferReader(pa.py_buffer(data)),
                    pyarrow.csv.ReadOptions(
                        use_threads=False, block_size=len(data) + 1, column_names=fields
                    ),
                    pyarrow.csv.ParseOptions(delimiter=delimiter, quote_char=quote_char or False),
                    pyarrow.csv.ConvertOptions(
                        column_types=types,
                        include_columns=list(types),
                        null_values=[*_NULLS, *self.options.na],
                        # While the mark is unknown, only whole numbers may take the fast path.
                        decimal_point=dialect.decimal or "\x01",
                    ),
                )
            except pa.ArrowInvalid:
                continue
            return table
        return None

    def _may_have_blank_rows(self, table: Any, data: bytearray) -> bool:
        if any(column.type == pa.float64() and not column.null_count for column in table.columns):
            return False
        return (
            self.dialect.width > 1
            and self.dialect.syntax.delimiter.encode() * (self.dialect.width - 1) in data
        )

    def _records(self, lines: Lines) -> Iterator[Record]:
        return records(lines.data.decode("latin-1"), self.dialect.syntax)

    def _tidied(self, lines: Lines) -> tuple[bytes, list[int]]:
        """Plain CSV without blank rows or trailing separators, and which rows were ragged."""
        width, ragged, out = len(self.dialect.columns), [], io.StringIO()
        writer = csv.writer(out)
        for index, (cells, line, _) in enumerate(
            row for row in self._records(lines) if not row.blank
        ):
            if len(cells) < width or "".join(cells[width:]).strip():
                if self.options.on_bad != "skip":
                    raise DataError(
                        f"{self._where(lines, line)}: the row has {len(cells)} "
                        f"field(s), but there are {width} columns. It starts "
                        f"{quote(decode(cells[0].encode('latin-1')))}.\n"
                        "Correct it, or pass --on-bad skip to drop such rows; see also "
                        "--delimiter, --skip, --footer and --comment."
                    )
                ragged.append(index)
                cells = [""] * width
            writer.writerow(cells[:width])
        return out.getvalue().encode("latin-1"), ragged

    def _convert(self, table: Any, lines: Lines, ragged: list[int] | None) -> Frame:
        def place(row: int) -> str:
            rows = (r for r in self._records(lines) if (r.cells if ragged is None else not r.blank))
            found = next(islice(rows, row, None), None)
            return self._where(lines, found.line if found else 0)

        request, options = self.request, self.options
        frame = Frame(table.num_rows, place)
        by_field = dict(zip(table.column_names, table.columns))
        arrays = {
            name: column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
            for i, name in enumerate(self.dialect.columns)
            if (column := by_field.get(str(i))) is not None
        }
        if ragged:
            frame.bad[RAGGED] = np.isin(np.arange(frame.rows), ragged)
        for name in request.numbers:
            if arrays[name].type == pa.float64():
                frame.numbers[name] = to_numbers(arrays[name])
                continue
            style = self.dialect.styles[name] if self.dialect.columns[name] is Kind.NUMBER else None
            late = name in request.tentative
            frame.numbers[name] = parse_cells(arrays[name], name, style, late, frame, options)
        clean = partial(_clean_level, self.dialect.decimal)
        missing = {*MISSING_LABELS, *options.na} - {*options.na_level}
        for name in request.labels:
            frame.labels[name] = to_labels(arrays[name], missing, clean)
            if not "".join(frame.labels[name].levels).isascii() and not _is_utf8(arrays[name]):
                frame.notes.append(legacy_note(self.name))
        for name in request.keep:
            if _is_utf8(arrays[name]):
                frame.kept[name] = arrays[name].view(pa.string())
            else:
                codes, values = distinct_values(arrays[name])
                frame.kept[name] = pa.array([decode(value) for value in values]).take(codes)
                frame.notes.append(legacy_note(self.name))
        if lines.first and lines.last and options.footer is None:
            totals.refuse_sums(frame)
        return frame

    def _refuse_totals(self, lines: Lines) -> None:
        syntax = self.dialect.syntax
        start = lines.data.rfind(syntax.newline, 0, max(len(lines.data) - 4096, 0)) + 1
        rows = [r for r in records(lines.data[start:].decode("latin-1"), syntax) if not r.blank]
        totals.refuse_labelled(
            rows,
            lambda line: self._where(lines, line + lines.data.count(syntax.newline, 0, start)),
        )

    def _where(self, lines: Lines, line: int) -> str:
        return f"{self.name}, line {lines.first_line() + line}"


def _clean_level(decimal: str | None, text: str) -> str:
    """As a typed file would have it: no padding, 4.0 as 4, 1,5 as 1.5 and TRUE as true."""
    text = trim(text)
    if found := _NUMBER.fullmatch(text):
        if found[2] == "." or decimal == ",":
            return f"{found[1]}.{found[3]}" if found[3].strip("0") else found[1]
        return text
    return text.lower() if text in ("TRUE", "True", "FALSE", "False") else text


def _is_utf8(array: Any) -> bool:
    try:
        array.view(pa.string()).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
