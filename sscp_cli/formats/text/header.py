"""Where a text file's table starts, whether that row is names, and what the names are."""

from __future__ import annotations

import re
from collections.abc import Sequence

from sscp_cli.core.errors import DataError, UsageError, quote
from sscp_cli.formats.options import ReadOptions
from sscp_cli.formats.source import check_distinct
from sscp_cli.formats.text.numbers import (
    Survey,
    is_missing,
    read_number,
    trim,
)
from sscp_cli.formats.text.records import Record


def looks_numeric(cell: str) -> bool:
    text = trim(cell)
    return bool(read_number(text, ".") or read_number(text, ","))


def first_table_row(rows: Sequence[Record], width: int) -> int:
    """The first row that is the header or data, as against a title."""
    for i, row in enumerate(rows[:-1]):
        filled = [cell for cell in row.cells if trim(cell)]
        following = rows[i + 1].cells
        data_next = any(map(looks_numeric, following[:50])) and len(following) >= width - 1
        if filled and sum(map(looks_numeric, filled[:50])) * 2 > len(filled[:50]):
            return i
        if row.cells[0].startswith("#") and not (
            data_next and len(row.cells) in (width, width + 1)
        ):
            continue
        names_next = len(following) >= width - 1 and not data_next
        fuller_next = sum(bool(trim(cell)) for cell in following) > len(filled)
        if names_next and fuller_next:
            continue
        if (
            len(row.cells) >= width - 1
            and 2 * len(filled) >= width - 1
            and (data_next or len(row.cells) >= width)
        ):
            return i
        if data_next and len(filled) > 1:
            return i
    return next((i for i, row in enumerate(rows) if not row.cells[0].startswith("#")), 0)


def is_header(cells: list[str], surveys: list[Survey], options: ReadOptions, where: str) -> bool:
    """Whether the first row names the columns, judged by what stands above columns of numbers."""
    above = [(c, found) for c, found in zip(cells, surveys) if found.numeric or found.empty]
    numbers = [(cell, found) for cell, found in above if looks_numeric(cell)]
    words = [
        c
        for c, found in above
        if found.numeric and not looks_numeric(c) and not is_missing(c, options.na)
    ]
    if not numbers:
        return True
    whole = all(re.fullmatch("[0-9]{1,4}", cell) for cell, _ in numbers)
    if words and whole and all(re.match(r"[^\W\d]|#", word) for word in words):
        return True
    steps = {int(b) - int(a) for (a, _), (b, _) in zip(numbers, numbers[1:])} if whole else set()
    years = whole and all(1800 < int(cell) < 2200 for cell, _ in numbers) and len(numbers) > 1
    fractions = sum(bool(found.marks or found.doubtful) for _, found in numbers)
    above_fractions = fractions == len(numbers) > 1
    counting = steps == {1} and (years or above_fractions or (len(cells) > 2 and cells[0] == "0"))
    counting |= above_fractions and len(numbers) > 2 and min(steps, default=0) > 0
    if (words or counting) and not options.names:
        raise DataError(
            f"{where} could be names or data: it holds {quote(numbers[0][0])}"
            f"{f' and {quote(words[0])}' if words else ''}.\nPass --header or --no-header."
        )
    return False


def has_row_names(body: Sequence[Record], last: Survey) -> bool:
    """R's write.table leaves the row names' column out of the header."""
    return not last.empty and len({row.cells[0] for row in body}) == len(body) > 1


def header_names(cells: list[str], row_names: bool, options: ReadOptions, where: str) -> list[str]:
    if options.names:
        cells = (
            cells[:row_names] + list(options.names)
            if len(options.names) == len(cells) - row_names
            else []
        )
        if not cells:
            raise UsageError(
                f"{where}: --names gives {len(options.names)} names, which is not the number of "
                "columns."
            )
    names, taken = [], set(cells)
    for i, cell in enumerate(cells):
        spare = f"V{i + 1}"
        while not cell and spare in taken:
            spare += "_"
        names.append(cell or spare)
    check_distinct(names, where, "Rename one, or give every name with --names.")
    return names
