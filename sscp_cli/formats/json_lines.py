"""JSON Lines: an object on each line, whose keys are the columns. Streamed, like other text."""

from __future__ import annotations

import json
import re
from codecs import BOM_UTF8
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from sscp_cli.core.errors import DataError, WarningText, listing
from sscp_cli.core.numerals import is_missing
from sscp_cli.core.remedy import Remedy, skip_bad_rows
from sscp_cli.core.spelling import decode
from sscp_cli.files.input import Input
from sscp_cli.formats.arrow import fill_frame
from sscp_cli.formats.arrow_columns import to_numbers
from sscp_cli.formats.frame import RAGGED, Frame, Kind
from sscp_cli.formats.json_preamble import first_object_line, preamble_of
from sscp_cli.formats.objects import Converted, batch_of, from_objects
from sscp_cli.formats.plain import holds_text, holds_vectors, kind_of_field
from sscp_cli.formats.source import Request, Split
from sscp_cli.formats.text.dialect import legacy_note
from sscp_cli.formats.text.lines import LineReader, Lines, Text
from sscp_cli.formats.text.numbers import survey
from sscp_cli.formats.text.records import Syntax
from sscp_cli.formats.text.sample import SAMPLE_ROWS, sample_text
from sscp_cli.formats.text_vectors import SAMPLE_VECTORS
from sscp_cli.formats.vectors import refuse_vector, usual_length
from sscp_cli.table.column_type import ColumnType
from sscp_cli.table.read_options import ReadOptions

# What may part two objects: spaces, line ends of any kind, and the marks of files that were joined.
_GAP = r"[\s\ufeff\0\x1a]*"
_NEXT = re.compile(_GAP + r"(?=\{|\Z)")
_SEAM = re.compile(r"\}" + _GAP + r"(?=\{)")
_DECODER = json.JSONDecoder()
_TITLE_BYTES = 1 << 14
_DOUBLES = pa.large_list(pa.float64())
_SPARK_VECTOR = pa.struct(
    [("type", pa.int8()), ("size", pa.int32()), ("indices", _DOUBLES), ("values", _DOUBLES)]
)

Row = dict[str, Any]


class JsonLines(Text):
    """A file of JSON Lines. A key that an object lacks is missing there.

    Objects that are run together on one line are rows too.
    """

    takes_any_name = True

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self.name, self.options = source.name, options
        head, whole, encoding = sample_text(source, options)
        start = len(BOM_UTF8) if head.startswith(BOM_UTF8) else 0
        self._newline = b"\r" if b"\r" in head and b"\n" not in head.rstrip() else b"\n"
        preamble = preamble_of(head[start:], options)
        start, self._comment = start + preamble.length, preamble.comment
        if options.on_bad != "skip":
            self._refuse_title(head[start:], preamble.lines)
        lines = head[start:].split(self._newline)[: None if whole else -1]
        rows = (row for line in lines for row in self._objects(line) if row)
        values: dict[str, list[Any]] = defaultdict(list)
        for row in islice(rows, options.nrows or SAMPLE_ROWS):
            for key, value in row.items():
                values[key].append(value)
        if not values and options.on_bad != "skip":
            ended = lines[:-1] if whole else lines
            for number, line in enumerate(ended, preamble.lines + 1):
                if None in self._objects(line):
                    raise _not_an_object(f"{self.name}, line {number}")
        self.columns = {key: _kind(found, options) for key, found in values.items()}
        self._lengths = {
            key: usual_length(map(_length, filter(_is_vector, values[key])))
            for key, kind in self.columns.items()
            if kind is Kind.VECTOR
        }
        self.has_rows = bool(values)
        self._strings = {k for k, found in values.items() if any(isinstance(v, str) for v in found)}
        self._texts = {
            key: [value for value in values[key][:SAMPLE_VECTORS] if isinstance(value, str)]
            for key in self._strings
        }
        self.identifiers = frozenset(
            key
            for key in self._strings
            if self.columns[key] is Kind.NUMBER
            and survey(map(str, values[key]), options.na).are_codes
        )
        comment = self._comment.decode("latin-1") if self._comment else None
        syntax = Syntax(delimiter="\x1f", quote="", newline=self._newline, comment=comment)
        self.line_reader = LineReader(source, syntax, encoding, header=start, nrows=options.nrows)

    def _refuse_title(self, body: bytes, lines_above: int) -> None:
        """Refuse lines above the first object that are neither JSON nor comments."""
        count = first_object_line(body[:_TITLE_BYTES]) or 0
        above = body[:_TITLE_BYTES].splitlines()[:count]
        wrong = [number for number, line in enumerate(above, 1) if None in self._objects(line)]
        if wrong and not any(b"{" in line or b"}" in line for line in above):
            raise DataError(
                f"{self.name}, line {lines_above + wrong[0]} is not a JSON object.\n"
                f"If it is a title or a comment, pass {Remedy('--skip', lines_above + count)}"
            )

    def _objects(self, line: bytes) -> Iterator[Row | None]:
        is_comment = self._comment and line.lstrip().startswith(self._comment)
        return iter(()) if is_comment else _objects(line)

    def vector_length(self, name: str) -> int:
        return self._lengths[name]

    def first_texts(self, names: Sequence[str]) -> dict[str, list[str]]:
        return {name: self._texts.get(name, []) for name in names}

    def column_type(self, name: str) -> ColumnType:
        if name not in self._strings:
            return ColumnType()
        return ColumnType(string=True, decimal=self.options.decimal or ".")

    def splits(self, request: Request) -> list[Split]:
        return self.cut_into_splits(request, partial(self._frame, request), in_order=False)

    def _frame(self, request: Request, lines: Lines) -> Frame:
        def place(row: int) -> str:
            number = next(islice(self._rows(lines), row, None), (0, None))[0]
            return f"{self.name}, line {lines.first_line() + number}"

        frame = Frame(0, place)
        columns = self._by_arrow(lines, request, frame) or self._line_by_line(lines, request, frame)
        if self.options.nrows and frame.rows > _filled_lines(lines, self._newline):
            raise DataError(
                f"{self.name} has several objects on a line, and --nrows counts lines.\n"
                "Pipe it in from jq -c, which writes one on each."
            )
        known = {*self.columns, *request.columns}
        new = [column.field(key) for key, column in columns.items() if key not in known]
        late = [field.name for field in new if kind_of_field(field) is Kind.NUMBER]
        if late and request.by_default:
            frame.notes.append(
                WarningText(
                    f"{self.name}: {listing(late)} first shows after the lines that gave the "
                    "columns, and is left out. To use it, put it in the first line, as null."
                )
            )
        absent = Converted(pa.nulls(frame.rows))
        batch = batch_of({name: columns.get(name, absent) for name in request.columns})
        options = replace(self.options, decimal=".")
        return fill_frame(frame, batch, request, options, self.name, owned=True)

    def _by_arrow(
        self, lines: Lines, request: Request, frame: Frame
    ) -> dict[str, Converted] | None:
        """The columns as Arrow parses them.

        None if a line is no object, a key holds values of two types, or digits are lost.
        """
        table = self._wanted_keys(lines, request)
        if table is None and (table := _parse_table(lines, self._strings)) is None:
            return None
        times = {field.name for field in table.schema if pa.types.is_timestamp(field.type)}
        if times.intersection(request.columns):
            table = _parse_table(lines, self._strings | times)
        arrays = {name: c.combine_chunks() for name, c in zip(table.column_names, table.columns)}
        if any(
            _may_be_rounded(arrays[n]) for n in arrays.keys() & {*request.labels, *request.keep}
        ):
            return None
        types = (arrays[name].type for name, _ in request.vectors if name in arrays)
        if not all(holds_vectors(type_) or holds_text(type_) for type_ in types):
            return None
        frame.rows = table.num_rows
        return {name: Converted(array) for name, array in arrays.items()}

    def _wanted_keys(self, lines: Lines, request: Request) -> Any:
        """A table of just the keys that were named, if they are all plain numbers or strings."""
        exact = {*request.labels, *request.keep}
        numbers = [n for n in request.numbers if n not in exact and n not in self._strings]
        strings = self._strings.intersection(request.columns)
        if request.by_default or not numbers or {*request.columns} - {*numbers, *strings}:
            return None
        return _parse_table(lines, strings, only_with=numbers)

    def _line_by_line(self, lines: Lines, request: Request, frame: Frame) -> dict[str, Converted]:
        rows = [row for _, row in self._rows(lines)]
        if not self.options.encoding and decode(bytes(lines.data)).encode() != lines.data:
            frame.notes.append(legacy_note(self.name))
        frame.rows, broken = len(rows), np.array([row is None for row in rows], dtype=bool)
        if broken.any():
            if self.options.on_bad != "skip":
                raise _not_an_object(frame.place(int(broken.argmax())))
            frame.bad[RAGGED] = broken
        cells = {name: [(row or {}).get(name) for row in rows] for name in request.columns}
        vectors = dict(request.vectors)
        return {
            name: self._vectors(name, values, frame) if name in vectors else from_objects(values)
            for name, values in cells.items()
        }

    def _vectors(self, name: str, values: list[Any], frame: Frame) -> Converted:
        """A column of vectors.

        Anything else is a bad value, unless it stands for missing.
        """
        if self.columns.get(name) is Kind.TEXT:
            spelled = (json.dumps(v) if not isinstance(v, str | None) else v for v in values)
            return from_objects([*spelled])
        vectors = [value if _is_vector(value) else None for value in values]
        absent = [_is_absent(value, self.options) for value in values]
        wrong = np.array([vector is None for vector in vectors], bool) & ~np.array(absent, bool)
        if wrong.any():
            if self.options.on_bad != "skip":
                raise refuse_vector(frame, int(wrong.argmax()), name, "no vector of numbers")
            frame.bad[name] = wrong
        if any(isinstance(vector, dict) for vector in vectors):
            return Converted(pa.array([*map(_as_struct, vectors)], _SPARK_VECTOR))
        return Converted(pa.array([*map(_doubles, vectors)], _DOUBLES))

    def _rows(self, lines: Lines) -> Iterator[tuple[int, Row | None]]:
        """Each row, with the number of its line among these."""
        numbered = enumerate(bytes(lines.data).split(self._newline))
        return ((number, row) for number, line in numbered for row in self._objects(line))


def _not_an_object(where: str) -> DataError:
    return DataError(f"{where} is not a JSON object.\n{skip_bad_rows()}")


def _parse_table(lines: Lines, strings: set[str], only_with: Sequence[str] = ()) -> Any:
    """The lines as an Arrow table, or None if Arrow refuses them.

    `strings` are declared, or Arrow would take some for timestamps in UTC. If it is to be read
    `only_with` some numbers, all other keys are passed over.
    """
    types = dict.fromkeys(sorted(strings), pa.string()) | dict.fromkeys(only_with, pa.float64())
    others = "ignore" if only_with else "infer"
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(pa.py_buffer(lines.data)),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(lines.data) + 1),
            pyarrow.json.ParseOptions(pa.schema(types), unexpected_field_behavior=others),
        )
        table.validate(full=True)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, UnicodeError):
        return None
    return table


def _may_be_rounded(array: Any) -> bool:
    """Whether the array may hold integers that have lost digits.

    Arrow makes doubles of integers from 2^63, and of any beside a fraction or a NaN.
    """
    return array.type == pa.float64() and bool((np.abs(to_numbers(array, False)) >= 2**53).any())


def _filled_lines(lines: Lines, newline: bytes) -> int:
    return sum(bool(line.strip()) for line in lines.data.split(newline))


def _objects(line: bytes) -> Iterator[Row | None]:
    """The objects on a line, with None for each stretch that is something else."""
    text = decode(line)
    at = opening.end() if (opening := _NEXT.match(text)) else 0
    while at < len(text):
        try:
            found, end = _DECODER.raw_decode(text, at)
        except (ValueError, RecursionError):
            found, end = None, at
        after = _NEXT.match(text, end) if isinstance(found, dict) else None
        yield found if after else None
        after = after or _SEAM.search(text, at)
        at = after.end() if after else len(text)


def _is_absent(value: Any, options: ReadOptions) -> bool:
    return value is None or (isinstance(value, str) and is_missing(value, options.na))


def _is_list(value: Any) -> bool:
    return isinstance(value, list) and {*map(type, value)} <= {int, float, bool, type(None)}


def _is_vector(value: Any) -> bool:
    """Whether it is a list of numbers, or an object as Spark ML writes a vector."""
    match value:
        case {"type": 0, "size": int(size), "indices": indices, "values": values}:
            return len(value) == 4 and abs(size) < 2**31 and _is_list(indices) and _is_list(values)
        case {"type": 1, "values": values}:
            return value.keys() <= {field.name for field in _SPARK_VECTOR} and _is_list(values)
    return _is_list(value)


def _as_struct(vector: Any) -> Row | None:
    match vector:
        case {"type": 0, "size": size, "indices": indices, "values": values}:
            lists = {"indices": _doubles(indices), "values": _doubles(values)}
            return {"type": 0, "size": int(size), **lists}
        case {"values": values} | ([*_] as values):
            return {"type": 1, "values": _doubles(values)}
    return None


def _length(vector: Any) -> int:
    if isinstance(vector, list):
        return len(vector)
    return len(vector["values"]) if vector["type"] else max(int(vector["size"]), 0)


def _doubles(numbers: list[Any] | None) -> list[float | None] | None:
    return numbers and [*map(_double, numbers)]


def _double(number: float | None) -> float | None:
    """A number as a float.

    An integer that is too large becomes infinite, as any other number does.
    """
    if number is None:
        return None
    return float(str(number)) if type(number) is int else float(number)


def _kind(values: list[Any], options: ReadOptions) -> Kind:
    """The kind of a column with these values.

    Numeric if most of its values are numbers. A number in quotes is text, as in Parquet.
    """
    present = [value for value in values if not _is_absent(value, options)]
    if 2 * sum(map(_is_vector, present)) > len(present):
        return Kind.VECTOR
    numbers = sum(isinstance(value, int | float) for value in present)
    return Kind.EMPTY if not present else Kind.NUMBER if 2 * numbers > len(present) else Kind.TEXT
