"""Guessing whether a table's first row is names, and what the names are."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

from sscp_cli.core.errors import UsageError, quote
from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.numbers import (
    Survey,
    is_missing,
    is_word,
    looks_numeric,
    read_number,
    trim,
)
from sscp_cli.formats.text.records import SPACES, Record
from sscp_cli.table.read_options import ReadOptions

# A cell of the first row, and the column below it.
Above = tuple[str, Survey]


def cells_of(row: Record) -> list[str]:
    return [unicodedata.normalize("NFC", trim(cell)) for cell in row.cells]


def guess_header(
    cells: list[str],
    body: Sequence[Record],
    surveys: list[Survey],
    options: ReadOptions,
    where: str,
) -> Guess[bool]:
    """Whether the first row names the columns, judged by what stands above columns of numbers."""
    if options.header is not None:
        return Guess(options.header)
    above = [(cell, found) for cell, found in zip(cells, surveys) if found.numeric or found.empty]
    numbers = [(cell, found) for cell, found in above if looks_numeric(cell)]
    words = [cell for cell, found in above if found.numeric and is_word(cell, options.na)]
    named = f"{where} holds {'numbers' if numbers else 'missing values'}, so columns are named "
    data = Guess(False, remark="" if options.names else named + "V1, V2, ... (--header, --names).")
    if not numbers:
        return data if _is_all_missing(cells, above, words) else Guess(True)
    if words and _are_small_whole(numbers) and all(re.match(r"[^\W\d]|#", w) for w in words):
        return Guess(True)
    if options.names:
        return data
    holds = quote(numbers[0][0]) + (f" and {quote(words[0])}" if words else "")
    if words or _count_up(numbers, cells):
        rival = f"{where} could be names or data: it holds {holds}.\nPass --header or --no-header."
        return Guess(False, rival, toss_up=True)
    has_labels = len(numbers) < len(cells)
    return _guess_from_values(numbers, body, f"{where} holds {holds}", has_labels) or data


def _is_all_missing(cells: list[str], above: list[Above], words: list[str]) -> bool:
    """Whether it is a first row of data such as `a,NA,NA`. One column may be named NA."""
    absent = [cell for cell, found in above if found.numeric and cell]
    return not words and len(absent) > len(set(absent)) and all(is_missing(c, ()) for c in absent)


def _are_small_whole(numbers: list[Above]) -> bool:
    return all(re.fullmatch("[0-9]{1,4}", cell) for cell, _ in numbers)


def _count_up(numbers: list[Above], cells: list[str]) -> bool:
    """Whether they are whole numbers that rise as names do: years, or 0, 1, 2, ..."""
    if not _are_small_whole(numbers) or len(numbers) < 2:
        return False
    values = [int(cell) for cell, _ in numbers]
    steps = {b - a for a, b in pairwise(values)}
    above_fractions = all(found.marks or found.doubtful for _, found in numbers)
    from_zero = len(cells) > 2 and cells[0] == "0"
    if steps == {1} and (all(map(_is_year, values)) or above_fractions or from_zero):
        return True
    return above_fractions and len(numbers) > 2 and min(steps) > 0


def _is_year(value: float) -> bool:
    return 1800 < value < 2200 and float(value).is_integer()


def _value(cell: str) -> float | None:
    read = read_number(trim(cell), ".") or read_number(trim(cell), ",")
    return read[0] if read else None


def _guess_from_values(
    numbers: list[Above], body: Sequence[Record], holds: str, has_labels: bool
) -> Guess[bool] | None:
    """A first row of numbers may be names if they are unlike the numbers below them."""
    numbers = numbers[:60]
    top = [_value(cell) or 0.0 for cell, _ in numbers]
    below = [
        [v for v in map(_value, list(found.cells)[:200]) if v is not None] for _, found in numbers
    ]
    if len(set(top)) < len(top) or not all(below):
        return None
    if all(map(_is_year, top)) and _are_unlike_years(top, below):
        return Guess(
            True,
            f"{holds}, and is read as names, since they look like years.\n"
            "If it is data, pass --no-header; if not, --header.",
        )
    outliers = len(body) > 2 and all(map(_stands_apart, top, below))
    on_a_scale = len(top) > 1 and min(top) > 0 and max(top) < 20 * min(top)
    round_years = has_labels and len(top) > 1 and all(_is_year(v) and v % 5 == 0 for v in top)
    round_years &= not any(2 * sum(map(_is_year, values)) > len(values) for values in below)
    if (
        round_years
        or (outliers and on_a_scale)
        or _are_labels([cell for cell, _ in numbers], top, numbers, below)
    ):
        return Guess(
            False,
            f"{holds}, and is read as data, though it is unlike the rows below.\n"
            "If it is names, pass --header; if not, --no-header.",
        )
    return None


def _are_unlike_years(top: list[float], below: list[list[float]]) -> bool:
    """Whether the columns under these years are something else."""
    yearly = any(2 * sum(map(_is_year, values)) > len(values) for values in below)
    inside = all(min(values) <= year <= max(values) for year, values in zip(top, below))
    return not (yearly or inside) and (len(top) > 1 or _stands_apart(top[0], below[0]))


def _stands_apart(value: float, others: list[float]) -> bool:
    reach = 3 * (max(others) - min(others))
    return not min(others) - reach <= value <= max(others) + reach


def _are_labels(
    cells: list[str], top: list[float], numbers: list[Above], below: list[list[float]]
) -> bool:
    """Whether they alone are padded with zeros, or alone rise in even steps."""

    def is_padded(cell: str) -> bool:
        return bool(re.match(r"0[0-9]", trim(cell)))

    def is_even(values: list[float]) -> bool:
        return len({round(b - a, 6) for a, b in pairwise(values)}) == 1

    if len(cells) > 1 and any(map(is_padded, cells)) and len({*map(len, cells)}) == 1:
        return not any(is_padded(cell) for _, found in numbers for cell in found.cells)
    return len(top) > 4 and is_even(top) and not is_even([values[0] for values in below])


def is_stray_comment(cells: list[str], width: int, delimiter: str, comments: int) -> bool:
    """Whether the last of several comments only fits the columns if its # is taken for a name."""
    return bool(comments) and delimiter == SPACES and cells[0] == "#" and len(cells) != width + 1


def without_hash(cells: list[str], width: int) -> list[str]:
    """A header without the # that makes it a comment to other programs."""
    if not cells[0].startswith("#"):
        return cells
    cells = [cells[0][1:].strip() or "#", *cells[1:]]
    return cells[1:] if cells[0] == "#" and len(cells) > width else cells


def guess_row_names(
    cells: list[str], body: Sequence[Record], surveys: list[Survey], width: int, where: str
) -> Guess[bool]:
    """R's write.table leaves the row names' column out of the header."""
    distinct = len({row.cells[0] for row in body}) == len(body) > 1
    if len(cells) != width - 1 or surveys[width - 1].empty or not distinct:
        return Guess(False)
    return Guess(
        True, remark=f"{where} has one name too few, so the first column is taken as row names."
    )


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
