"""A second header row of numbers, such as the years under the group labels of a pivot.

A second header of words cannot be read as data, and `structure.py` names it when that fails.
This kind can, so it is sought beforehand.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from sscp_cli.core.errors import listing
from sscp_cli.core.numerals import is_word, looks_numeric
from sscp_cli.core.remedy import Remedy
from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.header import (
    LIKELY,
    MOST_COLUMNS,
    POSSIBLE,
    SURE,
    Signs,
    cells_of,
    count_labels,
    has_pattern,
    in_step,
    is_year,
    signs_of_names,
    value_of,
)
from sscp_cli.formats.text.numbers import survey_columns
from sscp_cli.formats.text.records import Record
from sscp_cli.formats.text.structure import MOST_HEADERS
from sscp_cli.table.read_options import ReadOptions

# The lines of titles and labels that may stand between the first row and the row of numbers.
_MOST_LABEL_ROWS = 20
# One number often lies apart from so few others by chance.
_FEW_ROWS = 10


@dataclass(frozen=True)
class TableTop:
    """A table's `first` row, which may be its header, and the `body` below it.

    `numeric` are the places of the numeric columns. `lines` lines of the file precede the text
    that the rows come from.
    """

    first: Record
    is_header: bool
    body: Sequence[Record]
    numeric: Sequence[int]
    options: ReadOptions
    name: str
    lines: int

    def guess_lower_header(self) -> Guess[Record | None]:
        """The row that names the columns in place of the first, if that only labels groups."""
        index = self._first_numbers()
        if index is None or self.options.footer == 0 or self.options.header is False:
            return Guess(None)
        row, below = self.body[index], self.body[index + 1 :]
        cells, places = cells_of(row), self._places_of_numbers(row)
        guess = self._guess_by_values(index, places)
        if guess.choice or guess.toss_up or not self.is_header:
            return guess
        runs = self._runs_under_labels(cells, places)
        is_sure = self._repeats_under_labels(runs, below)
        if not (is_sure or self._repeats_one_year(runs, below)):
            return guess
        return Guess(None, self._advice(index, [cells[i] for i in places[:2]], is_sure), is_sure)

    def _repeats_under_labels(self, runs: list[list[float]], below: Sequence[Record]) -> bool:
        """Whether the layout alone shows a pivot's header, whatever its numbers are.

        A pivot has one run of distinct numbers under every label. Where that is one number, or
        there is one label, the sign is the line with only the index's name that pandas writes next.
        """
        first = runs[0]
        if any(run != first for run in runs) or len({*first}) < len(first):
            return False
        if len(runs) > 1 and len(first) > 1:
            return True
        names_index = any(map(is_word, below[0].cells)) and not self._places_of_numbers(below[0])
        return names_index and not cells_of(self.first)[0] and len(runs) * len(first) > 1

    def _repeats_one_year(self, runs: list[list[float]], below: Sequence[Record]) -> bool:
        """Whether several columns all have the same year, above numbers that mostly are not."""
        numbers = [*chain(*runs)]
        if not (len(numbers) > 1 and len({*numbers}) == 1 and is_year(numbers[0])):
            return False
        cells = (row.cells[i] for row in below[:200] for i in self._places_of_numbers(row))
        are_years = [is_year(value_of(cell)) for cell in cells]
        return 2 * sum(are_years) < len(are_years)

    def _runs_under_labels(self, cells: list[str], places: list[int]) -> list[list[float]]:
        """The row's numbers under each label of the first row, whose blanks continue a label."""
        labels, runs, last = cells_of(self.first), list[list[float]](), None
        for i in places:
            label = labels[i] if i < len(labels) else ""
            if not runs or label not in ("", last):
                runs.append([])
                last = label
            runs[-1].append(value_of(cells[i]))
        return runs

    def _guess_by_values(self, index: int, places: list[int]) -> Guess[Record | None]:
        """`guess_lower_header`, from how the row's numbers differ from those below."""
        row, below = self.body[index], self.body[index + 1 :]
        cells = cells_of(row)
        values, spans = [value_of(cells[i]) for i in places], self._first_spans_columns()
        could_be_odd = all(map(is_year, values)) or in_step([*dict.fromkeys(values)])
        if not (has_pattern(values) and (spans or could_be_odd)):  # spares reading the rows below
            return Guess(None)
        signs = signs_of_names(cells, places, below)
        if not (signs and (self.is_header or signs.years)):
            return Guess(None)
        weight = signs.weight(self._lead(cells, below))
        if not (self._fits_groups if spans else self._is_odd)(signs, weight):
            return Guess(None)
        is_sure = spans and weight >= (LIKELY if signs.years else SURE)
        if is_sure and signs.years and self._can_replace_first(cells):
            said = "is where the table starts; the lines above it are passed over (--skip)."
            return Guess(row, remark=f"{self._where(row)} {said}")
        return Guess(None, self._advice(index, [cells[i] for i in places[:2]], is_sure), is_sure)

    def _places_of_numbers(self, row: Record) -> list[int]:
        present = (i for i in self.numeric[: 2 * MOST_COLUMNS] if i < len(row.cells))
        return [i for i in present if looks_numeric(row.cells[i])]

    def _first_numbers(self) -> int | None:
        """The index of the first row that has more numbers than a title, with its date, would."""
        least = min(len(self.numeric), 2) or 1
        rows = enumerate(self.body[:-1][:_MOST_LABEL_ROWS])
        return next((i for i, row in rows if len(self._places_of_numbers(row)) >= least), None)

    def _lead(self, cells: list[str], below: Sequence[Record]) -> int:
        """By how many columns the words in a row look more like names than like data."""
        surveys = survey_columns([row.cells for row in below[:200]], len(cells), self.options.na)
        alike, unlike = count_labels(cells, surveys)
        return unlike - alike

    def _names_in(self, cells: list[str]) -> list[str]:
        """The cells above the numeric columns, but for the first column, which may be an index."""
        return [cells[i] for i in self.numeric if 0 < i < len(cells)]

    def _first_spans_columns(self) -> bool:
        """Whether the first row has blanks or repeats, as labels of groups of columns have."""
        names = self._names_in(cells_of(self.first))
        if not self.is_header:
            return 2 * names.count("") >= len(names) > 0
        return not _are_distinct(names)

    def _fits_groups(self, signs: Signs, weight: int) -> bool:
        """Whether the row is suspect under a first row that spans columns."""
        cells = cells_of(self.first)
        names = {cells[i] for i in self.numeric if i < len(cells)} - {""}
        is_mostly_unnamed = 2 * len(names) <= len(self.numeric)
        is_run = signs.whole and signs.rising and signs.size > 2 and is_mostly_unnamed
        is_patterned = signs.size > 1 and (signs.years or signs.series or signs.ordered)
        return weight >= POSSIBLE or is_run or is_patterned

    def _is_odd(self, signs: Signs, weight: int) -> bool:
        """Whether the row is suspect even though the first row names every column."""
        is_series = signs.series and signs.size > 3 and weight >= SURE
        fills_row = signs.size >= len(self.numeric) - 1
        is_telling = fills_row and (signs.size > 1 or len(self.body) > _FEW_ROWS)
        are_years = signs.years and weight >= (POSSIBLE if is_telling else LIKELY)
        return self.is_header and (are_years or is_series)

    def _can_replace_first(self, cells: list[str]) -> bool:
        """Whether these name every column, and no option says that the first row does."""
        options = self.options
        is_fixed = options.header or options.names or options.skip_after_header
        return not is_fixed and options.skip is None and _are_distinct(self._names_in(cells))

    def _last_header_row(self, index: int) -> Record:
        """The row at `index`, or the last of those below it that only name a level or a unit."""
        for row in self.body[index + 1 : -1][:MOST_HEADERS]:
            labels = [cell for cell in row.cells if is_word(cell)]
            if self._places_of_numbers(row) or not labels:
                break
            index += 1
        return self.body[index]

    def _advice(self, index: int, numbers: list[str], is_sure: bool) -> str:
        row, last = self.body[index], self._last_header_row(index)
        verdict = "is a second header row" if is_sure else "is read as data, but may be a header"
        return (
            f"{self._where(row)} {verdict}: it holds {listing(numbers)}.\n"
            f"Pass {Remedy('--skip-after-header', last.line - self.first.line)} to start below it, "
            f"or {Remedy('--skip', self.lines + row.line, '--header')} to name the columns by it; "
            f"if it is data, {Remedy('--footer', 0)}"
        )

    def _where(self, row: Record) -> str:
        return f"{self.name}, line {self.lines + row.line + 1}"


def _are_distinct(names: list[str]) -> bool:
    return all(names) and len(set(names)) == len(names)
