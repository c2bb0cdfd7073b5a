"""A file of delimited text, such as CSV, and the decoding of its lines into frames."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import takewhile

import numpy as np

from sscp_cli import kernels
from sscp_cli.core.errors import BadRow, WarningText
from sscp_cli.core.keys import KeyKind
from sscp_cli.core.numerals import PLAIN, read_number
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import decode
from sscp_cli.files.input import Input
from sscp_cli.formats.frame import Frame, Kind
from sscp_cli.formats.source import Request, Source, Split
from sscp_cli.formats.text.dialect import Dialect, sniff
from sscp_cli.formats.text.ends import Ends
from sscp_cli.formats.text.guess import Guesses
from sscp_cli.formats.text.layout import Layout
from sscp_cli.formats.text.lines import LineReader, Lines, Text
from sscp_cli.formats.text.numbers import NumberStyle
from sscp_cli.formats.text.records import guess_stray_quotes
from sscp_cli.formats.text.sample import leading_nuls, sample_rows, sample_text
from sscp_cli.formats.text.structure import Inspector
from sscp_cli.kernels.columns import Columns
from sscp_cli.kernels.text import LABEL, NUMBER, PASS_OVER, CompiledParser
from sscp_cli.table.column_type import ColumnType
from sscp_cli.table.read_options import ReadOptions

# A row with a list of numbers that no quotes protect from being cut at its commas.
_CUT_VECTOR = re.compile(rb'(?:[^"\n\t;|]*,)?\[[-+.0-9eE ]+(?:,[-+.0-9eE ]+){2,}\]')


class Delimited(Text):
    """A file of delimited text.

    `like` is one opened before: among thousands of plain files with one header, guessing once is
    enough. `typed` are the columns of a workbook that hold true numbers.
    """

    columns_are_text = True

    def __init__(
        self,
        source: Input,
        options: ReadOptions,
        like: Source | None = None,
        typed: Collection[int] = (),
    ) -> None:
        self.name, self.options = source.name, options
        self.header: bytes = like.header if isinstance(like, Delimited) else b""
        head, encoding = source.head(len(self.header) + 1024), None
        hole = 0
        if isinstance(like, Delimited) and self.header and head.startswith(self.header):
            self.dialect: Dialect = like.dialect
        else:
            hole = leading_nuls(source)
            head, whole, encoding = sample_text(source, options, hole)
            named = replace(options, names=source.default_names, header=False)
            sniff_options = named if source.default_names else options
            self.dialect = sniff(head, whole, sniff_options, source.name, typed)
            is_reusable = not (encoding or hole) and _is_plain(self.dialect)
            self.header = head[: self.dialect.start] if is_reusable else b""
        dialect = self.dialect
        self.columns, self.fields, self.notes = dialect.columns, dialect.fields, dialect.notes
        if dialect.syntax.delimiter == "," and _CUT_VECTOR.match(head, dialect.start):
            self.notes += (_cut_vector_doubt(self.name),)
        self.repeats, self.identifiers = dialect.repeats, dialect.identifiers
        self.has_rows = bool(self.columns and head[dialect.start :].strip())
        self.line_reader = LineReader(
            source,
            dialect.syntax,
            encoding,
            header=hole + dialect.start,
            footer=options.footer or 0,
            nrows=options.nrows,
        )

    def column_type(self, name: str) -> ColumnType:
        if (style := self.dialect.styles.get(name)) is None:
            return ColumnType()
        is_boolean = style.unit == "bool" and self.columns[name] is Kind.NUMBER
        return ColumnType(
            kind=KeyKind.BOOLEAN if is_boolean else None,
            decimal=style.decimal or ".",
            thousands=name in self.dialect.grouped,
        )

    def has_unusual_marks(self, name: str) -> bool:
        style = self.dialect.styles.get(name, NumberStyle())
        is_written = not style.plain and style.unit != "bool" and self.columns[name] is Kind.NUMBER
        return is_written or style.decimal == ","

    def has_leading_zeros(self, name: str) -> bool:
        return name in self.dialect.padded

    def first_texts(self, names: Sequence[str]) -> dict[str, list[str]]:
        reader, dialect = self.line_reader, self.dialect
        head, whole, _ = sample_text(reader.source, self.options, reader.header - dialect.start)
        text = head[dialect.start :].decode("latin-1")
        if not re.search(r"\[\s*[-+.0-9]|\}\s*/", text):
            return {}
        rows = [row.cells for row in sample_rows(text, whole, dialect.syntax, reader.footer)]
        return {
            name: [cells[place] for cells in rows if place < len(cells)]
            for place, name in enumerate(dialect.fields)
            if name in names
        }

    def splits(self, request: Request) -> list[Split]:
        decoder = Decoder(self.name, self.dialect, self.options, request)
        return self.cut_into_splits(request, decoder.frame, self.dialect.quoted_newlines)


def _cut_vector_doubt(name: str) -> WarningText:
    return WarningText(
        f"{name} has vectors without quotes, which are cut at their commas, so that their first "
        f"and last elements are lost. If they are its one column, pass "
        f"{Remedy('--delimiter', 'tab')} and otherwise put them in quotes."
    )


def _is_plain(dialect: Dialect) -> bool:
    usual = (dialect.syntax.delimiter, dialect.decimal) == (",", ".") and bool(dialect.titles)
    return (
        usual and Kind.NUMBER in dialect.columns.values() and not (dialect.notes or dialect.doubts)
    )


class Decoder(Layout):
    """The decoder of one file's lines: the compiled parser if it is sure, and otherwise Arrow's."""

    def frame(self, lines: Lines) -> Frame:
        guesses = Guesses()
        try:
            frame = self._decode_lines(lines)
        except BadRow as error:
            self._ends.check(lines, None, guesses)
            self._inspect(lines, guesses)
            # A doubtful guess may be the cause, and its warning would never be shown.
            doubts = [note for note in self.dialect.notes if isinstance(note, WarningText)]
            raise BadRow("\n".join([str(error), *doubts])) from None
        self._ends.check(lines, frame, guesses)
        if frame.bad or self._may_hide_a_table(lines, frame):
            self._inspect(lines, guesses)
        self._check_quotes(lines, frame, guesses)
        frame.notes += guesses.messages
        frame.notes += [text for name, text in self.dialect.doubts.items() if name in frame.numbers]
        return frame

    @cached_property
    def _ends(self) -> Ends:
        return Ends(self, self._decode_numbers)

    def _decode_numbers(self, lines: Lines, names: Sequence[str]) -> Frame:
        return replace(self, request=Request(numbers=tuple(names)))._decode_lines(lines)

    @cached_property
    def _numeric(self) -> list[int]:
        """The places of the fields that hold numbers and are read as such."""
        wanted, dialect = set(self.request.numbers), self.dialect
        return [
            i
            for i, name in enumerate(dialect.fields)
            if name in wanted and dialect.columns[name] is Kind.NUMBER
        ]

    def _inspect(self, lines: Lines, guesses: Guesses) -> None:
        """Name the rows that could not be read for what they are, if they are not just dirty."""
        dialect = self.dialect
        inspector = Inspector(
            titles=dialect.titles,
            width=len(dialect.fields),
            numeric=self._numeric,
            na=self.options.na,
            where=partial(self.where, lines),
            rows_above=cache(lambda: lines.first_line() - 1 - dialect.lines),
            is_last=lines.last,
            first_line=lines.first_line,
            footer_from=partial(self._ends.footer_from, lines),
        )
        rows = [row.decode_cells() for row in self.records(lines)]
        for guess in inspector.findings(rows, self.options.on_bad == "skip"):
            guesses.accept(guess)

    def _may_hide_a_table(self, lines: Lines, frame: Frame) -> bool:
        """Whether a header or a title may have been read without a fault, as a row of data."""
        if self._years and self._numeric:
            values = frame.numbers[self.dialect.fields[self._numeric[-1]]]
            first = frame.numbers[self.dialect.fields[self._numeric[0]]]
            near = (np.abs(values - 2000) < 200) & (np.abs(first - 2000) < 200)
            if (near | (values == self._years[-1])).any():
                return True
        separators = self.dialect.blank_row
        return lines.line_ends > frame.rows and self.dialect.width > 2 and separators in lines.data

    @cached_property
    def _years(self) -> list[float]:
        """The names of the numeric columns, if they are numbers themselves."""
        titles = self.dialect.titles
        read = (read_number(titles[i], ".") for i in self._numeric if titles)
        years = [found[0] for found in takewhile(bool, read) if found]
        return years if len(years) == len(self._numeric) else []

    def _check_quotes(self, lines: Lines, frame: Frame, guesses: Guesses) -> None:
        syntax, data = self.dialect.syntax, lines.data
        if lines.line_ends > frame.rows and syntax.quote and syntax.quote.encode() in data:
            where = partial(self.where, lines)
            width, escape = self.dialect.width, self.options.escape
            syntax = syntax._replace(escape="none" if escape else None)
            guesses.accept(guess_stray_quotes(data, syntax, width, self._numeric, where))

    @cached_property
    def _compiled_parser(self) -> CompiledParser | None:
        """The compiled parser, or None if some wanted column needs more than it can do."""
        dialect, request = self.dialect, self.request
        usable = all(dialect.styles[name].plain for name in request.numbers) and not request.keep
        if not usable or dialect.syntax.newline != b"\n" or dialect.width != len(dialect.fields):
            return None
        wanted = dict.fromkeys(request.numbers, NUMBER) | dict.fromkeys(request.labels, LABEL)
        roles = [wanted.get(name, PASS_OVER) for name in dialect.fields]
        syntax = dialect.syntax
        return CompiledParser(
            syntax.delimiter, syntax.quote, dialect.decimal, roles, self.missing_words
        )

    @cached_property
    def _in_file_order(self) -> tuple[list[str], list[str]]:
        """The wanted numbers and the wanted labels, in the file's order.

        A column that is wanted as both is parsed as labels.
        """
        labels = set(self.request.labels)
        numbers = set(self.request.numbers) - labels
        fields = self.dialect.fields
        return [n for n in fields if n in numbers], [n for n in fields if n in labels]

    def _decode_lines(self, lines: Lines) -> Frame:
        if frame := self._compiled_frame(lines):
            return frame
        from sscp_cli.formats.text.arrow_parser import ArrowParser

        return ArrowParser(self.name, self.dialect, self.options, self.request).frame(lines)

    def _compiled_frame(self, lines: Lines) -> Frame | None:
        parser = self._compiled_parser if kernels.native and not self.is_untidy(lines) else None
        parsed = parser.parse(lines.data, lines.line_ends) if parser else None
        if parsed is None:
            return None
        numbers, labels = self._in_file_order
        frame = self.empty_frame(lines, parsed.numbers.shape[1])
        values = list(parsed.numbers[1:])
        frame.numbers, frame.stacked = dict(zip(numbers, values)), (numbers, parsed.numbers)
        packed = Columns("g" * len(values), values)
        frame.packed = lambda names: packed if list(names) == numbers else None
        for name, codes, cells in zip(labels, parsed.codes, parsed.levels):
            if name in self.request.numbers:
                if (distinct := self._plain_values(cells)) is None:
                    return None
                frame.numbers[name] = np.array([*distinct, np.nan])[codes]
            self.add_labels(frame, name, codes, cells)
        return frame

    def _plain_values(self, cells: list[bytes]) -> list[float] | None:
        """The cells as numbers.

        None unless each cell is missing, whole, or has a point that is the decimal mark.
        """
        texts, missing = [*map(decode, cells)], set(self.missing_words)
        is_plain = re.compile(PLAIN if self.dialect.decimal == "." else "-?[0-9]+").fullmatch
        if not all(text in missing or is_plain(text) for text in texts):
            return None
        return [np.nan if text in missing else float(text) for text in texts]
