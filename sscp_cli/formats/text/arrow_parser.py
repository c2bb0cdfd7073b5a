"""Lines of delimited text to a frame. Arrow parses them; those it refuses are tidied first."""

from __future__ import annotations

import csv
import io
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sscp_cli.core.errors import BadRow, quote
from sscp_cli.core.remedy import Remedy, skip_bad_rows
from sscp_cli.core.spelling import decode
from sscp_cli.formats.arrow_columns import distinct_values, to_numbers
from sscp_cli.formats.frame import RAGGED, Frame, Kind
from sscp_cli.formats.text.cells import parse_cells
from sscp_cli.formats.text.dialect import legacy_note
from sscp_cli.formats.text.layout import Layout
from sscp_cli.formats.text.lines import Lines


class ArrowParser(Layout):
    """The parser that takes any text, and the one source of messages about its rows."""

    def frame(self, lines: Lines) -> Frame:
        syntax = self.dialect.syntax
        untidy = self.is_untidy(lines)
        table = None if untidy else self._parse(lines.data, syntax.delimiter, syntax.quote)
        if table is not None and not self._may_have_blank_rows(table, lines.data):
            return self._convert(table, lines, None)
        data, ragged = self._tidy_lines(lines)
        return self._convert(self._parse(data, ",", '"', len(self.dialect.fields)), lines, ragged)

    def _parse(self, data: Any, delimiter: str, quote_char: str, width: int = 0) -> Any:
        """The wanted columns, plain numbers as float64 if all parse; None if rows are uneven."""
        request, dialect = self.request, self.dialect
        fields = [str(i) for i in range(width or dialect.width)]
        place = dict(zip(dialect.fields, fields))
        text = {place[name]: pa.binary() for name in request.columns}
        text |= {field: pa.null() for field in fields[len(dialect.fields) :]}
        numbers = {place[name]: pa.float64() for name in self.plain_numbers}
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
                        null_values=self.missing_words,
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
        separators = self.dialect.blank_row
        return bool(separators) and separators in data

    def _other_causes(self, is_last: bool) -> str:
        """What else may mend a row with the wrong number of fields."""
        if not is_last:
            return "See also --delimiter, --skip, --footer, --comment and --escape."
        footer = Remedy("--footer", (self.options.footer or 0) + 1)
        return f"If it is a footer, pass {footer} to leave it out."

    def _tidy_lines(self, lines: Lines) -> tuple[bytes, list[int]]:
        """Plain CSV without blank rows or trailing separators, and which rows were ragged."""
        width, ragged, out = len(self.dialect.fields), [], io.StringIO()
        writer = csv.writer(out)
        rows = [row for row in self.records(lines) if not row.blank]
        for index, (cells, line, _) in enumerate(rows):
            if len(cells) < width or "".join(cells[width:]).strip():
                if self.options.on_bad != "skip":
                    is_last = lines.last and index == len(rows) - 1
                    raise BadRow(
                        f"{self.where(lines, line)}: the row has {len(cells)} "
                        f"field(s), but there are {width} columns. It starts "
                        f"{quote(decode(cells[0].encode('latin-1')))}.\n"
                        f"{skip_bad_rows()} {self._other_causes(is_last)}"
                    )
                ragged.append(index)
                cells = [""] * width
            writer.writerow(cells[:width])
        return out.getvalue().encode("latin-1"), ragged

    def _convert(self, table: Any, lines: Lines, ragged: list[int] | None) -> Frame:
        request, options = self.request, self.options
        frame = self.empty_frame(lines, table.num_rows, ragged is not None)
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
            frame.numbers[name] = parse_cells(arrays[name], name, style, request, frame, options)
        for name in request.labels:
            self.add_labels(frame, name, *distinct_values(arrays[name]))
        for name in request.keep:
            if _is_utf8(arrays[name]):
                frame.kept[name] = arrays[name].view(pa.string())
            else:
                codes, values = distinct_values(arrays[name])
                frame.kept[name] = pa.array([decode(value) for value in values]).take(codes)
                frame.notes.append(legacy_note(self.name))
        return frame


def _is_utf8(array: Any) -> bool:
    try:
        array.view(pa.string()).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
