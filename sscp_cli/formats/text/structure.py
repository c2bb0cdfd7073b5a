"""Rows that are not data: a second header, a repeated one, another table, a footer or a comment.

They are sought only where a row cannot be read, after a blank row, or under a header of numbers.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile

from sscp_cli.core.errors import counted
from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.numbers import is_word, looks_numeric, survey_columns, trim
from sscp_cli.formats.text.preamble import is_mostly_numbers
from sscp_cli.formats.text.records import Record

MOST_HEADERS = 4
MOST_TITLES = 4
MOST_FINDINGS = 2
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$)|//")  # but not #DIV/0! and the like
_YEAR = re.compile(r"(18|19|20|21)[0-9]{2}")
_PLAIN = re.compile(r"[-+0-9.eE\0]*")


def count_extra_headers(body: Sequence[Record], width: int, na: Collection[str]) -> int:
    """How many of the first rows hold words above most of the numeric columns, as units do."""
    wordy = 0
    while wordy < min(MOST_HEADERS, len(body) - 1) and not is_mostly_numbers(body[wordy]):
        wordy += 1
    for count in range(wordy, 0, -1):
        surveys = survey_columns([row.cells for row in body[count : count + 20]], width, na)
        numeric = [i for i, found in enumerate(surveys) if found.numeric and not found.others]
        if len(numeric) > 1 and all(_is_words(row, numeric, na) for row in body[:count]):
            return count
    return 0


def _is_words(row: Record, numeric: Sequence[int], na: Collection[str]) -> bool:
    """Whether it has words in these columns, and more of them than numbers."""
    cells = [row.cells[i] for i in numeric if i < len(row.cells)]
    words = [cell for cell in cells if is_word(cell, na)]
    return len(words) > sum(map(looks_numeric, cells))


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
    """

    titles: Sequence[str]
    width: int
    numeric: Sequence[int]
    na: Collection[str]
    where: Callable[[int], str]
    rows_above: Callable[[], int]
    is_last: bool
    first_line: Callable[[], int]

    def findings(self, records: Sequence[Record], skipping: bool) -> list[Guess[None]]:
        """What to say of the rows that cannot be read; without `skipping`, of the first only."""
        found: list[Guess[None]] = []
        rows = [(i, row) for i, row in enumerate(records) if not row.blank]
        top = [row for _, row in rows[: MOST_HEADERS + 1]]
        headers = self._extra_headers(top) if skipping else 0
        for number, (i, row) in islice(enumerate(rows), headers, None):
            after_blank = i > 0 and records[i - 1].blank
            is_title = after_blank and self._is_title(row)
            if self._is_data(row) and not (is_title or self._is_numeric_header(row, after_blank)):
                continue
            below = [later for _, later in rows[number : number + 50]]
            guess = self._name(below, number, after_blank, len(rows) - number, skipping)
            if (
                is_title
                and self._is_data(row)
                and guess
                and not self._has_header(below, after_blank=True)
            ):
                guess = self._second_table(
                    self.where(row.line), number, skipping=True, certain=False
                )
            if guess and (guess.toss_up or len(found) < MOST_FINDINGS):
                found.append(guess)
            if not (skipping or self._is_data(row)) or (guess and guess.toss_up):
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
        return self.width > 2 and " " in row.cells[0].strip() and not "".join(row.cells[1:]).strip()

    def _is_numeric_header(self, row: Record, after_blank: bool) -> bool:
        """Under a header of numbers, such as years: the same again, or its like after a blank."""
        if not (self.titles and self.numeric and looks_numeric(self.titles[self.numeric[0]])):
            return False
        words = [
            (trim(cell), title) for cell, title in zip(row.cells, self.titles) if is_word(title)
        ]
        same_words = bool(words) and all(cell == title for cell, title in words)
        years = all(_YEAR.fullmatch(trim(row.cells[i])) for i in self.numeric)
        return (same_words or (after_blank and years)) and (years or self._repeats_header(row))

    def _name(
        self, rows: Sequence[Record], number: int, after_blank: bool, left: int, skipping: bool
    ) -> Guess[None] | None:
        """Name the first of `rows`, which has `number` rows above it here and `left` from it on."""
        row, where = rows[0], self.where(rows[0].line)
        if self._repeats_header(row):
            return self._repeated_header(row, number, after_blank, skipping)
        if self._is_data(row) and _has_number(row):
            return self._second_table(where, number, skipping, certain=True)
        if (number or self.rows_above()) and self._starts_table(rows, after_blank):
            return self._second_table(where, number, skipping, self._has_header(rows, after_blank))
        if skipping or self._is_data(row):
            return None
        is_units = self.titles and not number and len(row.cells) == self.width
        if (mark := _COMMENT.match(row.cells[0])) and is_word(row.cells[0]) and not is_units:
            return _refusal(
                f"{where} looks like a comment.\nPass --comment '{mark[0]}' to skip such lines."
            )
        if self.titles and not number and self._is_header_below_title(row):
            return _refusal(
                f"{where} looks like the header, with no name for the first column.\n"
                f"Pass --skip {self.first_line() - 1 + row.line} to start the table there."
            )
        if self.titles and not number and (count := self._extra_headers(rows)):
            return _refusal(
                f"{where} is a second header row, of units or labels.\n"
                f"Pass --skip-after-header {count} to leave out {counted(count, 'such row')}."
            )
        if self.is_last and number and left == len(rows) and not any(map(_has_number, rows)):
            return _refusal(
                f"{where} starts a footer below the table.\nPass --footer {left} to leave it out."
            )
        return None

    def _is_header_below_title(self, row: Record) -> bool:
        """With runs of spaces for a delimiter, a title may pass for the names of the columns."""
        names = [cell for cell in row.cells if is_word(cell) and cell[0].isupper()]
        return len(names) == len(row.cells) == self.width - 1 and not self.rows_above()

    def _extra_headers(self, rows: Sequence[Record]) -> int:
        count = 0
        while count < len(rows) and _is_words(rows[count], self.numeric, self.na):
            count += 1
        mangled = (
            count and len(self.numeric) == 1 and any(c.isdigit() for c in "".join(rows[0].cells))
        )
        return count if count <= MOST_HEADERS and not mangled and not self.rows_above() else 0

    def _repeats_header(self, row: Record) -> bool:
        names = {trim(cell).casefold() for cell in row.cells} - {""}
        return bool(names) and names == {title.casefold() for title in self.titles} - {""}

    def _repeated_header(
        self, row: Record, number: int, after_blank: bool, skipping: bool
    ) -> Guess[None]:
        where = self.where(row.line)
        names = [trim(cell).casefold() for cell in row.cells if trim(cell)]
        if names != [title.casefold() for title in self.titles if title]:
            return _refusal(
                f"{where} repeats the header with its columns in another order.\nName the files "
                f"themselves, which are matched by column name, or {self._stop(number)}."
            )
        if after_blank:
            return self._second_table(where, number, skipping, certain=False)
        if skipping:
            return Guess(None, remark=f"{where} repeats the header, and is passed over.")
        return _refusal(
            f"{where} repeats the header, as when files are joined.\nPass --on-bad skip to pass "
            f"over it and read on, or {self._stop(number)}."
        )

    def _starts_table(self, rows: Sequence[Record], after_blank: bool) -> bool:
        """Whether titles or names, or rows of another width, lead on to more numbers."""
        more = [
            row for row in rows[1 : MOST_TITLES + 3] if is_mostly_numbers(row) or self._is_data(row)
        ]
        if not more or not (after_blank or self._has_header(rows, after_blank=False)):
            return False
        if _has_number(rows[0]):
            return len(rows[0].cells) == len(more[0].cells) != self.width
        return not rows[0].cells[0].startswith("#") or self._has_header(rows, after_blank=True)

    def _has_header(self, rows: Sequence[Record], after_blank: bool) -> bool:
        """Whether a row of different names comes before the next numbers."""
        wordy = list(takewhile(lambda row: not _has_number(row), rows[: MOST_TITLES + 1]))
        if not wordy or len(wordy) == len(rows):
            return False
        names = [trim(cell) for cell in wordy[-1].cells if is_word(cell, self.na)]
        fits = len(wordy[-1].cells) == len(rows[len(wordy)].cells)
        is_titled = after_blank or len(wordy) > 1 or len(names) >= self.width - 1
        return fits and is_titled and len(set(names)) == len(names) > 1

    def _second_table(self, where: str, number: int, skipping: bool, certain: bool) -> Guess[None]:
        stop = self._stop(number)
        if skipping and not certain:
            return Guess(
                None,
                f"{where} seems to start a second table, whose rows are read too.\n"
                f"If it does, {stop}.",
            )
        return _refusal(
            f"{where}: a second table starts here.\n{stop.capitalize()}, or --skip to read from it."
        )

    def _stop(self, number: int) -> str:
        return f"pass --nrows {self.rows_above() + number} to stop before it"


def _has_number(row: Record) -> bool:
    return any(map(looks_numeric, row.cells[:50]))


def _refusal(message: str) -> Guess[None]:
    return Guess(None, message, toss_up=True)
