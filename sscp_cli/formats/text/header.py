"""Guessing whether a table's first row is names, and what the names are."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

from sscp_cli.core.errors import UsageError, quote
from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.numbers import Survey, is_word, looks_numeric, trim
from sscp_cli.formats.text.numeric_names import (
    LIKELY,
    MOST_COLUMNS,
    POSSIBLE,
    SURE,
    in_step,
    is_year,
    signs_of_names,
)
from sscp_cli.formats.text.records import Record
from sscp_cli.formats.text.sample import belongs, shape
from sscp_cli.table.read_options import ReadOptions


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
    """`true` is a word above other numbers than truths. So is `inf`, but it proves nothing."""
    is_truth = cell.lower() in ("true", "false")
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
    differs = any(len(own) == 1 and trait(cell) not in own for trait, own in zip(traits, shared))
    return differs or found.other_rows > 3 * len(found.others)


def _guess_positions(cells: list[str], surveys: list[Survey], where: str) -> Guess[bool] | None:
    """Columns without names are numbered from 0 by pandas, after an empty name for the index."""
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
    """Both words and numbers stand above numbers: names such as 2020, or data with stray words."""
    are_names = all(re.match(r"[^\W\d]|#", word) for word in words)
    if not (are_names and _are_small_whole(numbers)):
        return named or _toss_up(holds)
    values = [*map(float, numbers)]
    is_clear = len(words) + unlike > len(numbers) or all(map(is_year, values)) or in_step(values)
    return Guess(True) if is_clear else _doubt(True, holds)


def _guess_numbers(
    cells: list[str], places: list[int], body: Sequence[Record], lead: int, holds: str
) -> Guess[bool] | None:
    """Numbers may be names: each way in which the row is unlike those below adds to the evidence.

    `lead` is by how many columns of words the row looks more like names than like data.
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
    """R's write.table leaves the row names' column out of the header, and quotes the names.

    `line` is the number of the header's line, which could instead be a title.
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
        advice = f"If it is a title, pass --skip {line}; if it lacks another name, --names"
        return Guess(True, f"{said}\n{advice}; if this is right, --header.")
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
