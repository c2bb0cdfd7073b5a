"""Guessing whether a table's first row is names, and what the names are.

Numbers may name columns too, as years, months or ages do. `Signs` weighs the evidence for that.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from itertools import chain, pairwise
from math import isnan
from typing import NamedTuple

from sscp_cli.core.errors import UsageError, quote
from sscp_cli.core.numerals import is_word, looks_numeric, read_number
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import TRUTH_NUMBERS, trim
from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.numbers import Survey
from sscp_cli.formats.text.records import Record
from sscp_cli.formats.text.sample import belongs, shape
from sscp_cli.table.read_options import ReadOptions

MOST_COLUMNS = 60
# The weight of evidence at which a row of numbers may be names, likely is, and surely is.
POSSIBLE, LIKELY, SURE = 3, 4, 6
# So many numbers are in order by chance in one row out of 360.
_LONG_RUN = 6


def cells_of(row: Record) -> list[str]:
    return [unicodedata.normalize("NFC", trim(cell)) for cell in row.cells]


def guess_header(
    cells: list[str],
    body: Sequence[Record],
    surveys: list[Survey],
    options: ReadOptions,
    where: str,
) -> Guess[bool]:
    """Whether the first row names the columns, judged by how each cell suits its column."""
    if options.header is not None:
        return Guess(options.header)
    pairs = list(zip(cells, surveys))
    words = [
        cell for cell, found in pairs if found.numeric and _is_word_above(cell, found, options)
    ]
    places = [i for i, (cell, found) in enumerate(pairs) if _is_number_above(cell, found)]
    alike, unlike = count_labels(cells, surveys)
    named = f"{where} holds {'numbers' if places else 'missing values'}, so columns are named "
    data = Guess(False, remark="" if options.names else named + "V1, V2, ... (--header, --names).")
    if (counted := _guess_positions(cells, surveys, where)) and not options.names:
        return counted
    if not places:
        above = [cell for cell, found in pairs if found.numeric]
        if words or not above or unlike > alike:
            return Guess(True)
        texts = (cell for cell, found in pairs if found.others and not found.numeric)
        if alike or len(set(above)) < len(above) or any(map(looks_numeric, texts)):
            return data
        return _doubt(True, f"{where} has no name for any column of numbers")
    numbers = [cells[i] for i in places]
    holds = f"{where} holds " + " and ".join(map(quote, [numbers[0], *words[:1]]))
    if words and alike <= unlike:
        return _guess_mixed(words, numbers, unlike, holds, data if options.names else None)
    if options.names or words:
        return data
    return _guess_numbers(cells, places, body, unlike - alike, holds) or data


def count_labels(cells: list[str], surveys: list[Survey]) -> tuple[int, int]:
    """How many cells above columns of words are like those words, and how many are unlike them."""
    pairs = zip(cells, surveys)
    texts = [(cell, found) for cell, found in pairs if found.others and not found.numeric]
    alike = sum(belongs(cell, found.cells) for cell, found in texts[:MOST_COLUMNS])
    return alike, sum(_is_unlike_words(cell, found) for cell, found in texts[:MOST_COLUMNS])


def _doubt(is_header: bool, reason: str) -> Guess[bool]:
    if is_header:
        advice = "is read as names.\nIf it is data, pass --no-header; if not, --header."
    else:
        advice = "is read as data.\nIf it is names, pass --header; if not, --no-header."
    return Guess(is_header, f"{reason}, and {advice}")


def _toss_up(holds: str) -> Guess[bool]:
    rival = f"{holds}, so it could be names or data.\nPass --header or --no-header."
    return Guess(False, rival, toss_up=True)


def _is_word_above(cell: str, found: Survey, options: ReadOptions) -> bool:
    """Whether a cell is a word, as seen from the column of numbers below it.

    `true` is a word above other numbers than truths. So is `inf`, but it proves nothing.
    """
    is_truth = cell.lower() in TRUTH_NUMBERS
    return found.unit != "bool" if is_truth else is_word(cell, options.na)


def _is_number_above(cell: str, found: Survey) -> bool:
    if cell.isalpha():
        return looks_numeric(cell) and found.unit == "bool"
    return looks_numeric(cell) and (found.numeric or found.empty)


def _is_unlike_words(cell: str, found: Survey) -> bool:
    """Whether a word stands above values that all recur, or that share a form that it lacks."""
    below = [*map(trim, found.others[:200])]
    if not is_word(cell) or cell in below or len(below) < 2:
        return False
    traits: tuple[Callable[[str], object], ...]
    traits = (shape, len, lambda text: text[0].isupper(), lambda text: text[0].isdigit())
    shared = [{*map(trait, below)} for trait in traits]
    differs = any(
        len(forms) == 1 and trait(cell) not in forms for trait, forms in zip(traits, shared)
    )
    return differs or found.other_rows > 3 * len(found.others)


def _guess_positions(cells: list[str], surveys: list[Survey], where: str) -> Guess[bool] | None:
    """The guess for a first row that counts up from 0, or None if there is no such doubt.

    Columns without names are numbered from 0 by pandas, after an empty name for the index.
    """
    first = 0 if cells[0] else 1
    if len(cells) < 2 or cells[first:] != [str(i) for i in range(len(cells) - first)]:
        return None
    if any(found.others and not found.numeric for found in surveys) or (first and len(cells) > 2):
        return Guess(True)
    if len(cells) > 2:
        return _toss_up(f"{where} counts up from 0")
    is_odd = first or all(found.marks or found.doubtful for found in surveys)
    return _doubt(bool(first), f"{where} counts up from 0") if is_odd else None


def _guess_mixed(
    words: list[str], numbers: list[str], unlike: int, holds: str, named: Guess[bool] | None
) -> Guess[bool]:
    """The guess for a first row in which both words and numbers stand above numbers.

    They are names such as 2020, or data with stray words.
    """
    are_names = all(re.match(r"[^\W\d]|#", word) for word in words)
    if not (are_names and _are_small_whole(numbers)):
        return named or _toss_up(holds)
    values = [*map(float, numbers)]
    is_clear = len(words) + unlike > len(numbers) or all(map(is_year, values)) or in_step(values)
    return Guess(True) if is_clear else _doubt(True, holds)


def _guess_numbers(
    cells: list[str], places: list[int], body: Sequence[Record], lead: int, holds: str
) -> Guess[bool] | None:
    """The guess for a first row of numbers, or None if it is plainly data.

    Each way in which the row is unlike those below adds to the evidence for names. `lead` is by how
    many columns of words the row looks more like names than like data.
    """
    if not (signs := signs_of_names(cells, places, body)):
        return None
    # Data have repeats and empty columns more often than names do.
    weight, is_labelled = signs.weight(lead) - signs.irregular, signs.size < len(cells)
    if weight < POSSIBLE:
        return _doubt(False, holds) if signs.ordered or signs.weight(lead) >= POSSIBLE else None
    if not is_labelled and weight >= LIKELY and _are_small_whole(cells):
        return _toss_up(holds)
    is_header = signs.years or (signs.series and weight >= LIKELY and is_labelled and lead >= 0)
    return Guess(True) if is_header and lead > 0 and weight >= SURE else _doubt(is_header, holds)


def _are_small_whole(numbers: list[str]) -> bool:
    return all(re.fullmatch("[0-9]{1,4}", cell) for cell in numbers)


def without_hash(cells: list[str], width: int) -> list[str]:
    """A header without the # that makes it a comment to other programs."""
    if not cells[0].startswith("#"):
        return cells
    cells = [cells[0][1:].strip() or "#", *cells[1:]]
    return cells[1:] if cells[0] == "#" and len(cells) > width else cells


def guess_row_names(
    cells: list[str],
    body: Sequence[Record],
    surveys: list[Survey],
    quoted: bool,
    where: str,
    line: int,
) -> Guess[bool]:
    """Whether the first column holds row names, which the header leaves out.

    R's write.table does that, and quotes the names. `line` is the number of the header's line,
    which could instead be a title.
    """
    distinct = len({row.cells[0] for row in body}) == len(body) > 1
    if len(cells) != len(surveys) - 1 or not distinct:
        return Guess(False)
    last = sum(bool("".join(row.cells[len(cells) :]).strip()) for row in body)
    if last < 2 or (2 * last <= len(body) and not quoted):
        return Guess(False)
    said = f"{where} has one name too few, so the first column is taken as row names."
    could_be_title = not quoted and (len(cells) == 1 or " " in "".join(cells))
    if last < len(body) or (surveys[0].numeric and surveys[0].marks) or could_be_title:
        advice = f"Pass {Remedy('--skip', line)} if it is a title, --names if it lacks another name"
        return Guess(True, f"{said}\n{advice}, or --header if this is right.")
    return Guess(True, remark=said)


def header_names(cells: list[str], row_names: bool, options: ReadOptions, where: str) -> list[str]:
    """A name for each field: its own, the one in --names, or V1, V2, ..."""
    if options.names:
        kept = cells[:1] if row_names else []
        if len(kept) + len(options.names) != len(cells):
            raise UsageError(
                f"{where}: --names gives {len(options.names)} names, which is not the number of "
                "columns."
            )
        cells = [*kept, *options.names]
    names, taken = [], set(cells)
    for i, cell in enumerate(cells):
        spare = f"V{i + 1}"
        while not cell and spare in taken:
            spare += "_"
        names.append(cell or spare)
    return names


class Signs(NamedTuple):
    """The ways in which a row of `size` numbers is unlike the rows below it.

    `ordered` is for years or many numbers that rise or fall, in whatever steps. The row is
    `irregular` if a number repeats, or stands above an empty column.
    """

    size: int
    whole: bool
    years: bool
    series: bool
    rising: bool
    ordered: bool
    apart: bool
    irregular: bool

    def weight(self, lead: int) -> int:
        """The evidence for names. `lead` is by how many columns the words beside them agree."""
        words = min(lead + 1, 3) if lead > 0 else 0
        apart = min(self.size, 3) if self.apart else 0
        return 2 * self.years + 2 * self.series + self.rising + words + apart


def signs_of_names(
    cells: Sequence[str], places: Sequence[int], body: Sequence[Record]
) -> Signs | None:
    """The signs in the `cells` at these places, or None if they could not be names."""
    places = places[:MOST_COLUMNS]
    lines = [cells, *(row.cells for row in body[:200])]
    rows = [[line[i] if i < len(line) else "" for i in places] for line in lines]
    top, *grid = ([*map(value_of, row)] for row in rows)
    below = [[v for v in column if not isnan(v)] for column in zip(*grid)]
    names, values = [*dict.fromkeys(top)], [*chain(*below)]
    years = all(map(is_year, top)) and 2 * sum(map(is_year, values)) < max(len(values), 1)
    is_nested, repeats = _is_nested(top), len(names) < len(top)
    if not grid or (repeats and not (is_nested or (years and len(top) > 2))):
        return None
    if not (values or (years and in_step(names))):
        return None
    padded = [any(re.match(r"0[0-9]", trim(cell)) for cell in row) for row in rows]
    apart = bool(values) and all(_is_apart(*pair) for pair in zip(top, below) if pair[1])
    is_series = in_step(names) or (years and is_nested)
    is_long = len(names) >= _LONG_RUN and 2 * sum(map(_is_ordered, grid)) < len(grid)
    return Signs(
        size=len(top),
        whole=all(value.is_integer() for value in top),
        years=years,
        series=is_series and 2 * sum(map(in_step, grid)) < len(grid) - 1,
        rising=names == sorted(names)
        and (len(names) > 2 or 0 < names[0] < names[-1] or top == [0, 1]),
        ordered=_is_ordered(names) and (is_long or (years and len(top) > 2)),
        apart=apart or (padded[0] and not any(padded[1:])),
        irregular=repeats or not all(below),
    )


def has_pattern(values: list[float]) -> bool:
    """Whether these are years, are in order, or are one level of a nested header."""
    is_run = len(values) > 2 and _is_ordered(values)
    return is_run or all(map(is_year, values)) or _is_nested(values)


def is_year(value: float) -> bool:
    return 1800 < value < 2200 and value.is_integer()


def in_step(values: list[float]) -> bool:
    """Whether three or more numbers rise or fall in equal steps."""
    steps = {round(b - a, 6) for a, b in pairwise(values)}
    return len(values) > 2 and len(steps) == 1 and steps != {0}


def value_of(cell: str) -> float:
    """The cell's number with either decimal mark, or NaN."""
    read = read_number(trim(cell), ".") or read_number(trim(cell), ",")
    return read[0] if read else float("nan")


def _is_ordered(values: list[float]) -> bool:
    """Whether the numbers that are present all rise, or all fall."""
    present = (value for value in values if not isnan(value))
    return {(b > a) - (b < a) for a, b in pairwise(present)} in ({1}, {-1})


def _is_nested(values: list[float]) -> bool:
    """Whether a series repeats as in a pivot's header: 1, 2, 3, 1, 2, 3 or 1, 1, 2, 2, 3, 3."""
    names = [*dict.fromkeys(values)]
    if not 1 < len(names) < len(values) or not (in_step(names) or all(map(is_year, names))):
        return False
    times = len(values) // len(names)
    return values in (names * times, [name for name in names for _ in range(times)])


def _is_apart(value: float, others: list[float]) -> bool:
    """Whether it is far from the others, or is whole where most of them are fractions."""
    reach = 3 * (max(others) - min(others))
    fractions = sum(not other.is_integer() for other in others)
    is_far = len(others) > 1 and not min(others) - reach <= value <= max(others) + reach
    return is_far or (value.is_integer() and fractions > 0.8 * len(others))
