"""Rows that are not data: a second header, a repeated one, another table, a footer or a comment.

`Inspector` seeks them only where a row cannot be read, after a blank row, or under a header of
numbers.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile

from sscp_cli.core.numerals import is_word, looks_numeric
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import trim
from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.numbers import survey_columns
from sscp_cli.formats.text.records import Record
from sscp_cli.formats.text.sample import belongs, filled_cells, is_mostly_numbers, is_name

MOST_HEADERS = 4
MOST_TITLES = 4
MOST_FINDINGS = 2
NEAR = 50
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$)|//")  # but not #DIV/0! and the like
_YEAR = re.compile(r"(18|19|20|21)[0-9]{2}")
_PLAIN = re.compile(r"[-+0-9.eE\0]*")


def count_extra_headers(body: Sequence[Record], width: int, na: Collection[str]) -> int:
    """How many of the first rows hold words above most of the numeric columns, as units do."""
    most = max(min(MOST_HEADERS, len(body) - 1), 0)
    wordy = [*takewhile(lambda row: not is_mostly_numbers(row), body[:most])]
    surveys = survey_columns([row.cells for row in body[len(wordy) :][:20]], width, na)
    numeric = [i for i, found in enumerate(surveys) if found.numeric and not found.others]
    headers = takewhile(lambda row: _is_words(row, numeric, na), wordy)
    return len([*headers]) if len(numeric) > 1 else 0


def _is_words(row: Record, numeric: Sequence[int], na: Collection[str]) -> bool:
    """Whether it has words in these columns, and more of them than numbers."""
    cells = [row.cells[i] for i in numeric if i < len(row.cells)]
    return sum(is_word(cell, na) for cell in cells) > sum(map(looks_numeric, cells))


def first_table(rows: list[Record]) -> list[Record]:
    """The rows before a blank line that ends a run of numbers and is followed by words."""
    for i in range(3, len(rows)):
        after_gap = rows[i].line > rows[i - 1].line + 1 and "\n" not in "".join(rows[i - 1].cells)
        if after_gap and not any(map(looks_numeric, rows[i].cells)):
            run = rows[i - 2 : i]
            if all(is_mostly_numbers(row) and len(row.cells) == len(run[0].cells) for row in run):
                return rows[:i]
    return rows


@dataclass(frozen=True)
class Inspector:
    """What names the odd rows among some lines of a file.

    `numeric` are the places of its numeric fields, and `titles` its header as written. `where`
    gives the place of a line. `rows_above` is the number of rows before these, if asked.
    `footer_from` gives the --footer that starts at a line.
    """

    titles: Sequence[str]
    width: int
    numeric: Sequence[int]
    na: Collection[str]
    where: Callable[[int], str]
    rows_above: Callable[[], int]
    is_last: bool
    first_line: Callable[[], int]
    footer_from: Callable[[int], int]

    def findings(self, records: Sequence[Record], skipping: bool) -> list[Guess[None]]:
        """What to say of the rows that cannot be read; without `skipping`, of the first only."""
        found: list[Guess[None]] = []
        places = [i for i, row in enumerate(records) if not row.blank]
        rows = [records[i] for i in places]
        spaced_out = len(rows) > 3 and len(records) >= 2 * len(rows) - 1
        for number, (i, row) in enumerate(zip(places, rows)):
            after_blank = i > 0 and records[i - 1].blank and not spaced_out
            is_data = self._is_data(row)
            if is_data and self._is_numeric_header(row, after_blank):
                return [self._second_table(row, number, refuse=True)]
            if is_data and not (after_blank and self._is_title(row)):
                continue
            guess = self._other_table(rows, number, after_blank, skipping)
            if not (guess or skipping or is_data):
                guess = self._no_data(rows, number)
            if guess and (guess.toss_up or len(found) < MOST_FINDINGS):
                found.append(guess)
            if not (skipping or is_data) or (guess and guess.toss_up):
                break
        return found

    def _is_data(self, row: Record) -> bool:
        cells = row.cells
        if len(cells) < self.width or "".join(cells[self.width :]).strip():
            return False
        plain = _PLAIN.fullmatch("\0".join([cells[i] for i in self.numeric]))
        return bool(plain) or not any(is_word(cells[i], self.na) for i in self.numeric)

    def _is_title(self, row: Record) -> bool:
        """Whether it is words in its first cell alone, padded out as a spreadsheet does."""
        return self.width > 2 and " " in trim(row.cells[0]) and len(filled_cells(row)) == 1

    def _is_numeric_header(self, row: Record, after_blank: bool) -> bool:
        """Whether a row repeats a header of numbers, such as years, or is like it after a blank."""
        if not (self.titles and self.numeric and looks_numeric(self.titles[self.numeric[0]])):
            return False
        words = [
            trim(cell) == title for cell, title in zip(row.cells, self.titles) if is_word(title)
        ]
        years = all(_YEAR.fullmatch(trim(row.cells[i])) for i in self.numeric)
        return (any(words) or (after_blank and years)) and (years or self._repeats_header(row))

    def _is_header(self, rows: Sequence[Record], number: int) -> bool:
        """Whether the whole row is names: none is a number or like the rest of its column."""
        row = rows[number]
        near = [
            r.cells for r in rows[max(number - NEAR, 0) : number + NEAR] if r.cells != row.cells
        ]
        return all(is_name(cell, self.na) for cell in filled_cells(row)) and not any(
            belongs(cell, [cells[i] for cells in near if i < len(cells)])
            for i, cell in enumerate(row.cells[:NEAR])
        )

    def _other_table(
        self, rows: Sequence[Record], number: int, after_blank: bool, skipping: bool
    ) -> Guess[None] | None:
        """The finding that another table starts at this row, if one does.

        The signs are the header again, or titles, names or rows of another width that lead on to
        numbers.
        """
        row, below = rows[number], rows[number : number + MOST_TITLES + 2]
        if self._repeats_header(row):
            return self._repeated_header(row, number, after_blank, skipping)
        wordy = len(list(takewhile(lambda row: not _has_number(row), below)))
        if wordy == len(below) or not (
            any(map(_has_number, islice(rows, number))) or self.rows_above()
        ):
            return None
        names, data = filled_cells(below[max(wordy - 1, 0)]), below[wordy].cells
        distinct = len(set(names)) == len(names) > max(len(data) - 2, 1)
        if wordy and distinct and self._is_header(rows, number + wordy - 1):
            set_off = after_blank or len(filled_cells(row)) == 1 or len(data) != self.width
            if set_off or len(self.numeric) > 1:
                return self._second_table(row, number, refuse=set_off)
        is_title = len(filled_cells(row)) == 1 and wordy and not _COMMENT.match(row.cells[0])
        other_width = len(below) > 1 and len(row.cells) == len(below[1].cells) != self.width
        if after_blank and (is_title or other_width):
            return self._second_table(row, number, refuse=not (skipping or self._is_data(row)))
        return None

    def _no_data(self, rows: Sequence[Record], number: int) -> Guess[None] | None:
        """The refusal of a row that is a second header, a comment or a footer; else None."""
        row, where = rows[number], self.where(rows[number].line)
        mark = _COMMENT.match(row.cells[0])
        at_top = self.titles and not number and not self.rows_above()
        count = self._extra_headers(rows) if at_top else 0
        if mark and is_word(row.cells[0]) and not (count and len(row.cells) == self.width):
            return _refusal(
                f"{where} looks like a comment.\n"
                f"Pass {Remedy('--comment', mark[0])} to skip such lines."
            )
        if count:
            return _refusal(
                f"{where} is a second header row, of units or labels.\n"
                f"Pass {Remedy('--skip-after-header', rows[count - 1].line + 1)} to start at the "
                f"data, or {self._skip(row)} if the lines above it are titles."
            )
        if self.is_last and number and all(map(self._is_note, rows[number:])):
            return _refusal(
                f"{where} starts a footer below the table.\n"
                f"Pass {Remedy('--footer', self.footer_from(row.line))} to leave it out."
            )
        return None

    def _is_note(self, row: Record) -> bool:
        return not _has_number(row) and (
            len(filled_cells(row)) == 1 or len(row.cells) != self.width
        )

    def _extra_headers(self, rows: Sequence[Record]) -> int:
        """How many rows of words stand first, if they are names or name what the header does not.

        A labelled row with one word in every numeric column is data that are missing.
        """
        pairs = zip(rows[0].cells[1:], self.titles[1:])
        unnamed = [trim(cell) for cell, title in pairs if not title]
        continues = bool(unnamed) and all(unnamed) and _is_words(rows[0], self.numeric, self.na)
        for number, row in enumerate(rows[: MOST_HEADERS + 1]):
            units = [trim(row.cells[i]) for i in self.numeric if i < len(row.cells)]
            absent = len(set(units)) == 1 and len(units) < len(filled_cells(row)) == self.width
            if absent or self._is_data(row) or not _is_words(row, self.numeric, self.na):
                return max(number if self._is_header(rows, 0) else 0, int(continues))
        return 0

    def _repeats_header(self, row: Record) -> bool:
        names = {cell.casefold() for cell in filled_cells(row)}
        return names == {title.casefold() for title in self.titles if title}

    def _repeated_header(
        self, row: Record, number: int, after_blank: bool, skipping: bool
    ) -> Guess[None]:
        where = self.where(row.line)
        if [*map(str.casefold, filled_cells(row))] != [t.casefold() for t in self.titles if t]:
            return _refusal(
                f"{where} repeats the header with its columns in another order.\nName the files "
                f"themselves, which are matched by column name, or {self._stop(number)}."
            )
        if after_blank:
            return self._second_table(row, number, refuse=not skipping)
        if skipping:
            return Guess(None, remark=f"{where} repeats the header, and is passed over.")
        return _refusal(
            f"{where} repeats the header, as when files are joined.\n"
            f"Pass {Remedy('--on-bad', 'skip')} to pass over it and read on, or "
            f"{self._stop(number)}."
        )

    def _second_table(self, row: Record, number: int, refuse: bool) -> Guess[None]:
        where, stop = self.where(row.line), self._stop(number)
        if refuse:
            advice = f"{stop.capitalize()}, or {self._skip(row)} to read from it."
            return _refusal(f"{where}: a second table starts here.\n{advice}")
        return Guess(None, f"{where} seems to start a second table.\nIf it does, {stop}.")

    def _skip(self, row: Record) -> Remedy:
        return Remedy("--skip", self.first_line() - 1 + row.line)

    def _stop(self, number: int) -> str:
        return f"pass {Remedy('--nrows', self.rows_above() + number)} to stop before it"


def _has_number(row: Record) -> bool:
    return any(map(looks_numeric, row.cells[:50]))


def _refusal(message: str) -> Guess[None]:
    return Guess(None, message, toss_up=True)
