"""The delimiter and layout of a text file, put together from guesses about its first rows."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeAlias

from sscp_cli.core.errors import DataError, WarningText
from sscp_cli.core.numerals import any_padded, is_word, looks_numeric
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import decode, trim
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.source import with_suffixes
from sscp_cli.formats.text import header, preamble
from sscp_cli.formats.text.decimal_mark import Marks
from sscp_cli.formats.text.guess import Guess, Guesses
from sscp_cli.formats.text.numbers import NumberStyle, Survey, has_thousands, survey_columns
from sscp_cli.formats.text.preamble import first_table_row
from sscp_cli.formats.text.records import (
    HIVE,
    SPACES,
    Record,
    Syntax,
    guess_escape,
    records,
    with_doubled_quotes,
)
from sscp_cli.formats.text.sample import (
    LINE,
    filled_cells,
    offset_of_line,
    sample_rows,
    usual_width,
)
from sscp_cli.formats.text.second_header import TableTop
from sscp_cli.formats.text.structure import count_extra_headers, first_table
from sscp_cli.table.read_options import ReadOptions

MAX_FIELDS = 100_000
# The header's cells, if there is one; where the data start; their rows and columns.
_Header: TypeAlias = tuple[list[str], int, list[Record], list[Survey]]

CANDIDATES = ("\t", ";", "|", ",", SPACES)


@dataclass(frozen=True)
class Dialect:
    """How one text file is laid out.

    The data start `start` bytes and `lines` lines in. `fields` has the name of each field, and any
    past those, up to `width`, are trailing separators. `titles` are the header's cells as written.
    `doubts` are warnings about single columns, which matter only if those are read as numbers.
    `grouped` are the columns whose first rows have points between thousands, and `padded` those
    whose first rows have codes such as 007. `identifiers` are as in a `Source`.
    """

    syntax: Syntax
    start: int
    lines: int = 0
    width: int = 0
    fields: tuple[str, ...] = ()
    titles: tuple[str, ...] = ()
    columns: dict[str, Kind] = field(default_factory=dict)
    repeats: dict[str, list[str]] = field(default_factory=dict)
    styles: dict[str, NumberStyle] = field(default_factory=dict)
    decimal: str | None = None
    padded_quotes: bool = False
    quoted_newlines: bool = False
    notes: tuple[str, ...] = ()
    doubts: dict[str, str] = field(default_factory=dict)
    grouped: frozenset[str] = frozenset()
    padded: frozenset[str] = frozenset()
    identifiers: frozenset[str] = frozenset()

    @property
    def blank_row(self) -> bytes:
        """The separators of a row whose cells are all empty."""
        return self.syntax.delimiter.encode() * (self.width - 1)


def sniff(
    head: bytes, whole: bool, options: ReadOptions, name: str, typed: Collection[int] = ()
) -> Dialect:
    """The dialect that the first bytes of a text show.

    `head` is the start of the input, and `whole` says whether that is all of it. `typed` are the
    columns of a workbook that hold true numbers, which are not guessed at.
    """
    return _Sniffer(head, whole, options, name).dialect(typed)


class _Sniffer:
    """The guesses about one file, made from the top down."""

    def __init__(self, head: bytes, whole: bool, options: ReadOptions, name: str) -> None:
        self.options, self.name, self.guesses = options, name, Guesses()
        text = head.decode("latin-1")
        self.opening = preamble.read_opening(text, options)
        self.text = text[self.opening.start :]
        newline = b"\r" if text.count("\r") > 8 * text.count("\n") else b"\n"
        comment = None if options.comment == "none" else options.comment
        self.syntax = Syntax(self.opening.delimiter or ",", options.quote, newline, comment)
        self._read_escapes()
        if self.opening.delimiter is None:
            delimiter = guess_delimiter(self.text, whole, self.syntax)
            self.syntax = self.syntax._replace(delimiter=delimiter)
        self.rows = first_table(sample_rows(self.text, whole, self.syntax, options.footer or 0))
        self.width = usual_width(self.rows)[0]
        if (widest := max((len(row.cells) for row in self.rows), default=0)) > MAX_FIELDS:
            raise DataError(
                f"{name} has a line of {widest:,} fields; the limit is {MAX_FIELDS:,}.\n"
                "Check its line ends and --delimiter. If each line is a variable, transpose it."
            )

    def _read_escapes(self) -> None:
        edges = self.opening.delimiter or "".join(CANDIDATES)
        data = bytearray(self.text, "latin-1")
        trial = self.syntax._replace(delimiter=edges, escape=self.options.escape)
        self.syntax = self.syntax._replace(escape=guess_escape(data, trial))
        self.text = with_doubled_quotes(data, trial).decode("latin-1")

    def dialect(self, typed: Collection[int]) -> Dialect:
        nothing = Dialect(self.syntax, self.opening.start + len(self.text))
        if not self.rows:
            return nothing
        rows, (titles, start, body, surveys) = self._table(self.rows[self._first_row() :])
        cells = list(titles) or [""] * len(rows[0].cells)
        while cells and not cells[-1] and surveys[len(cells) - 1].empty:
            cells.pop()
        if not cells:
            return nothing
        options = self.options
        row_names = (
            any(cells) and cells[0] in ("", "Unnamed: 0") and len(options.names) != len(cells)
        )
        names = header.header_names(cells, row_names, options, self._where(rows[0]))
        names, repeats = with_suffixes(names)
        written = self.text[: rows[0].end].encode("latin-1")
        if decode(written).encode() != written and not "".join(names).isascii():
            self.guesses.messages.append(legacy_note(self.name))
        if options.comment is None:
            self.guesses.accept(preamble.guess_commented_rows(body, self.name, self.opening.lines))
        kinds = [_kind(column) for column in surveys[: len(names)]]
        if row_names:
            kinds[0] = Kind.INDEX
        marks = Marks(surveys, self.syntax.delimiter, options.decimal)
        styles, doubts = self._styles(names, surveys, marks, typed)
        padded_quote = f"{self.syntax.delimiter} {self.syntax.quote}"
        return Dialect(
            syntax=self.syntax,
            start=self.opening.start + start,
            lines=self.opening.lines + self.text.count(self.syntax.newline.decode(), 0, start),
            width=max(self.width, len(names)),
            fields=tuple(names),
            titles=tuple(titles[: len(names)]),
            columns=dict(zip(names, kinds)),
            repeats=repeats,
            styles=styles,
            grouped=frozenset(
                name
                for name, kind, found in zip(names, kinds, surveys)
                if styles[name].decimal == ","
                and any("." in c and has_thousands(c, kind is Kind.TEXT) for c in found.cells)
            ),
            padded=frozenset(n for n, found in zip(names, surveys) if any_padded(found.cells)),
            identifiers=frozenset(
                name
                for name, kind, found in zip(names, kinds, surveys)
                if kind is Kind.NUMBER and found.are_codes
            ),
            decimal=marks.usual,
            padded_quotes=bool(self.syntax.quote) and padded_quote in self.text,
            quoted_newlines=any("\n" in "".join(row.cells) for row in self.rows),
            notes=tuple(self.guesses.messages),
            doubts=doubts,
        )

    def _where(self, row: Record) -> str:
        return f"{self.name}, line {self.opening.lines + row.line + 1}"

    def _first_row(self) -> int:
        if self.options.skip is not None:
            return 0
        guess = preamble.guess_first_row(self.rows, self.width, self.name, self.opening.lines)
        top = self.guesses.accept(guess)
        # The last of several comments is no header if it fits only with its # taken for a name.
        cells, is_spaced = self.rows[top].cells, self.syntax.delimiter == SPACES
        misfits = is_spaced and cells[0] == "#" and len(cells) != self.width + 1
        is_stray = misfits and self.opening.lines + top > 0 and self.options.header is None
        return top + 1 if is_stray and top + 1 < len(self.rows) else top

    def _table(self, rows: list[Record]) -> tuple[list[Record], _Header]:
        """The rows from the header on, without any labels of groups above it, and that header."""
        first, (body, surveys) = rows[0], self._body(rows)
        cells, options = header.cells_of(first), self.options
        guess = header.guess_header(cells, body, surveys, options, self._where(first))
        is_header = bool(options.skip_after_header) or guess.choice
        numeric = [i for i, found in enumerate(surveys) if found.numeric]
        top = TableTop(first, is_header, body, numeric, options, self.name, self.opening.lines)
        if lower := self.guesses.accept(top.guess_lower_header()):
            return self._table(rows[rows.index(lower) :])
        return rows, self._header(rows, guess, body, surveys)

    def _body(self, rows: list[Record]) -> tuple[list[Record], list[Survey]]:
        """The rows of data and their columns, supposing that the first row is a header."""
        first, start = rows[0], self._after_header(rows[0])
        body = [row for row in rows[1:] if row.end > start][: self.options.nrows]
        if any(map(is_word, header.cells_of(first))):  # joined files repeat their header
            body = [row for row in body if row.cells != first.cells] or body
        width = max(self.width, len(first.cells))
        # Rows of units are left in, to be named when they are read, but say nothing of the kinds.
        return body, self._surveys(body[count_extra_headers(body, width, self.options.na) :], width)

    def _header(
        self, rows: list[Record], guess: Guess[bool], body: list[Record], surveys: list[Survey]
    ) -> _Header:
        """The header that follows from a `guess` of whether the first row is one."""
        first, cells, where = rows[0], header.cells_of(rows[0]), self._where(rows[0])
        if not (self.options.skip_after_header or self.guesses.accept(guess)):
            body = rows[: self.options.nrows]
            return [], offset_of_line(self.text, first.line), body, self._surveys(body, len(cells))
        line = self.opening.lines + first.line + 1
        self.guesses.accept(self._guess_title(first, body, line))
        cells = header.without_hash(cells, self.width)
        quoted = self.syntax.quote in self.text[: first.end]
        row_names = header.guess_row_names(cells, body, surveys, quoted, where, line)
        is_settled = self.options.header or self.options.names
        if row_names.choice if is_settled else self.guesses.accept(row_names):
            cells.insert(0, "")
        return cells, self._after_header(first), body, surveys

    def _guess_title(self, first: Record, body: list[Record], line: int) -> Guess[bool]:
        """A guess that warns if the header may be a title.

        A lone phrase is taken for the header, but may be a title above names such as 1990.
        """
        is_open = self.options.header is None and self.options.skip is None and len(body) > 2
        is_phrase = len(filled_cells(first)) == 1 and " " in filled_cells(first)[0]
        if is_open and is_phrase and any(map(looks_numeric, body[0].cells)):
            cells, surveys = header.cells_of(body[0]), self._surveys(body[1:], self.width)
            if header.guess_header(cells, body[1:], surveys, self.options, self.name).choice:
                advice = f"If it is a title, pass {Remedy('--skip', line)} and if not, --header."
                return Guess(False, f"{self._where(first)} is read as the header.\n{advice}")
        return Guess(False)

    def _after_header(self, first: Record) -> int:
        """The offset past the header and the rows that --skip-after-header passes over."""
        below = islice(records(self.text[first.end :], self.syntax), self.options.skip_after_header)
        return first.end + max((row.end for row in below), default=0)

    def _surveys(self, rows: Sequence[Record], width: int) -> list[Survey]:
        return survey_columns([row.cells for row in rows], width, self.options.na)

    def _styles(
        self, names: Sequence[str], surveys: Sequence[Survey], marks: Marks, typed: Collection[int]
    ) -> tuple[dict[str, NumberStyle], dict[str, str]]:
        styles, doubts = {}, dict[str, str]()
        for index, (name, found) in enumerate(zip(names, surveys)):
            if index in typed:
                decimal = self.options.decimal or "."
                styles[name] = NumberStyle(
                    decimal, found.unit, found.plain and decimal == marks.usual
                )
                continue
            guess = marks.guess_style(found, self.name, name)
            styles[name] = guess.choice
            if guess.rival:
                doubts[name] = WarningText(guess.rival)
        return styles, doubts


def legacy_note(name: str) -> str:
    return (
        f"{name} is not UTF-8, so its text is read as Windows-1252. If it is not, pass --encoding."
    )


def _kind(found: Survey) -> Kind:
    return Kind.EMPTY if found.empty else Kind.NUMBER if found.numeric else Kind.TEXT


def guess_delimiter(text: str, whole: bool, syntax: Syntax) -> str:
    """The delimiter that cuts rows evenly and leaves the most of them as numbers."""
    lines = [found[0] for found in islice(LINE.finditer(text), 200)]
    short = "".join(lines)
    if HIVE in lines[0]:
        return HIVE
    if _is_one_column(lines):
        return ";" if "," in short else ","
    scores: dict[str, float] = {}
    for candidate in (candidate for candidate in CANDIDATES if candidate in short):
        trial = syntax._replace(delimiter=candidate)
        rows = sample_rows(short, whole and len(short) == len(text), trial)
        if usual_width(rows)[0] > 1:
            # Spaces also stand inside the cells of a file with another delimiter.
            scores[candidate] = _score(rows) * (0.6 if candidate == SPACES and scores else 1.0)
    return max(scores, key=lambda candidate: round(scores[candidate], 6), default=",")


def _score(rows: Sequence[Record]) -> float:
    width, count = usual_width(rows)
    cells = [cell for row in rows[-12:] for cell in row.cells[:40]]
    numeric = sum(len(trim(cell)) + 1 for cell in cells if looks_numeric(cell))
    share = numeric / sum(len(trim(cell)) + 1 for cell in cells)
    headed = len(rows[first_table_row(rows, width)].cells) == width
    return count / len(rows) * (share + 0.3) * (1.0 if headed else 0.9)


def _is_one_column(lines: Sequence[str]) -> bool:
    """Whether each line is one number, perhaps with a comma or spaces in it, under one name."""
    if len(lines) > 3 and is_word(lines[1]) and not re.search(r"[,;|\t]", lines[0]):
        lines = lines[1:]  # past a title
    body = [decode(line.encode("latin-1")) for line in lines[1:-1] if line.strip()]
    if not body or re.search(r"[,;|\t]", lines[0]) or looks_numeric(lines[0]):
        return False
    body = body[:-1] or body  # the last may be a footnote
    spaced = " " in lines[0].strip() and all(" " in line.strip() for line in body)
    return not spaced and not any(map(is_word, body))
