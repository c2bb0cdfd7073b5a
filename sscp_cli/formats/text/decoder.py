"""Lines of delimited text to a frame. Arrow parses them; those it refuses are tidied first."""

from __future__ import annotations

import csv
import dataclasses
import io
import re
from collections.abc import Iterator
from functools import cache, cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sscp_cli.core.errors import BadRow, quote
from sscp_cli.formats.arrow_columns import distinct_values, to_labels, to_numbers
from sscp_cli.formats.frame import RAGGED, Frame, Kind
from sscp_cli.formats.options import ReadOptions
from sscp_cli.formats.source import Request
from sscp_cli.formats.text import totals
from sscp_cli.formats.text.cells import parse_cells
from sscp_cli.formats.text.dialect import Dialect, legacy_note
from sscp_cli.formats.text.guess import Guess, Verdicts
from sscp_cli.formats.text.lines import Lines
from sscp_cli.formats.text.numbers import MISSING_LABELS, MISSING_NUMBERS, decode, trim
from sscp_cli.formats.text.quotes import guess_stray_quotes
from sscp_cli.formats.text.records import SPACES, Record, count_lines, records
from sscp_cli.formats.text.structure import Inspector

_NULLS = sorted({*MISSING_LABELS, *MISSING_NUMBERS, *map(str.upper, MISSING_NUMBERS)})
_NUMBER = re.compile(r"(-?[0-9]+)([.,])([0-9]+)")


@dataclasses.dataclass(frozen=True)
class Decoder:
    """The parser of one file's lines into frames."""

    name: str
    dialect: Dialect
    options: ReadOptions
    request: Request

    def frame(self, lines: Lines) -> Frame:
        verdicts = Verdicts()
        tail = self._tail(lines) if lines.last and self.options.footer is None else []
        verdicts.accept(totals.guess_labelled_total(tail, partial(self._where, lines)))
        try:
            frame = self._decoded(lines)
        except BadRow:
            self._inspect(lines, verdicts)
            raise
        if frame.bad:
            self._inspect(lines, verdicts)
        self._check_quotes(lines, frame, verdicts)
        if tail:
            verdicts.accept(totals.guess_sums(frame) if lines.first else Guess(None))
            verdicts.accept(totals.guess_averages(frame, tail, lines.first))
        doubts = self.dialect.doubts
        frame.notes += verdicts.messages
        frame.notes += [text for name in doubts if name in frame.numbers for text in doubts[name]]
        return frame

    @cached_property
    def _numeric(self) -> list[int]:
        """The places of the fields that hold numbers and are read as such."""
        wanted, dialect = set(self.request.numbers), self.dialect
        return [
            i
            for i, name in enumerate(dialect.fields)
            if name in wanted and dialect.columns[name] is Kind.NUMBER
        ]

    def _inspect(self, lines: Lines, verdicts: Verdicts) -> None:
        """Name the rows that could not be read for what they are, if they are not just dirty."""
        dialect = self.dialect
        inspector = Inspector(
            dialect.titles,
            len(dialect.fields),
            self._numeric,
            self.options.na,
            partial(self._where, lines),
            cache(lambda: lines.first_line() - 1 - dialect.lines),
            lines.last,
        )
        rows = [_readable(row) for row in self._records(lines)]
        for guess in inspector.findings(rows, self.options.on_bad == "skip"):
            verdicts.accept(guess)

    def _check_quotes(self, lines: Lines, frame: Frame, verdicts: Verdicts) -> None:
        syntax, data = self.dialect.syntax, lines.data
        if not syntax.quote or syntax.quote.encode() not in data:
            return
        if count_lines(data, len(data), syntax.newline) > frame.rows:
            where = partial(self._where, lines)
            verdicts.accept(
                guess_stray_quotes(data, syntax, self.dialect.width, self._numeric, where)
            )

    def _decoded(self, lines: Lines) -> Frame:
        syntax = self.dialect.syntax
        untidy = syntax.delimiter == SPACES or self.dialect.padded_quotes
        untidy |= bool(syntax.comment and syntax.comment.encode() in lines.data)
        table = None if untidy else self._parse(lines.data, syntax.delimiter, syntax.quote)
        if table is not None and not self._may_have_blank_rows(table, lines.data):
            return self._convert(table, lines, None)
        data, ragged = self._tidied(lines)
        return self._convert(self._parse(data, ",", '"', len(self.dialect.fields)), lines, ragged)

    def _parse(self, data: Any, delimiter: str, quote_char: str, width: int = 0) -> Any:
        """The wanted columns, plain numbers as float64 if all parse; None if rows are uneven."""
        request, dialect = self.request, self.dialect
        fields = [str(i) for i in range(width or dialect.width)]
        place = dict(zip(dialect.fields, fields))
        text = {place[name]: pa.binary() for name in request.columns}
        text |= {field: pa.null() for field in fields[len(dialect.fields) :]}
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
                        decimal_point=dialect.decimal or "\x1f",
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
        width, ragged, out = len(self.dialect.fields), [], io.StringIO()
        writer = csv.writer(out)
        for index, (cells, line, _) in enumerate(
            row for row in self._records(lines) if not row.blank
        ):
            if len(cells) < width or "".join(cells[width:]).strip():
                if self.options.on_bad != "skip":
                    raise BadRow(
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
            for i, name in enumerate(self.dialect.fields)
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
        return frame

    def _tail(self, lines: Lines) -> list[Record]:
        """The last rows, where a row of totals would be."""
        syntax = self.dialect.syntax
        start = lines.data.rfind(syntax.newline, 0, max(len(lines.data) - 4096, 0)) + 1
        above = lines.data.count(syntax.newline, 0, start)
        rows = records(lines.data[start:].decode("latin-1"), syntax)
        return [row._replace(line=row.line + above) for row in rows if not row.blank]

    def _where(self, lines: Lines, line: int) -> str:
        return f"{self.name}, line {lines.first_line() + line}"


def _readable(row: Record) -> Record:
    if all(map(str.isascii, row.cells)):
        return row
    return row._replace(cells=[decode(cell.encode("latin-1")) for cell in row.cells])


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
