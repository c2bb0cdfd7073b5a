"""The classes that a model has only because their columns are text, in data or in a table."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

from sscp_cli.core.errors import DataError, quote
from sscp_cli.core.remedy import Remedy
from sscp_cli.formats.frame import Kind
from sscp_cli.language.written import WrittenTerm

_QUANTITY = re.compile(r"[-+$€£]?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?(?P<unit> ?[^0-9]{1,8})?")


def was_guessed(name: str, columns: Mapping[str, Kind], asked: Iterable[WrittenTerm]) -> bool:
    """Whether a column is a class only because it is text."""
    typed = " ".join(term.text for term in asked)
    as_factor = re.search(rf"\b(factor|C)\(\s*`?{re.escape(name)}`?\s*\)", typed)
    return columns.get(name) is Kind.TEXT and not as_factor


def numeral_among(levels: Sequence[str]) -> str | None:
    """One of the levels, if most of them look like numbers or quantities."""
    numbers = [found for level in levels if (found := _QUANTITY.fullmatch(level))]
    bare = all(not found["unit"] for found in numbers)
    return numbers[0][0] if 2 * len(numbers) > len(levels) and (bare or len(numbers) > 10) else None


def refuse_numerals(name: str, levels: Sequence[str], remedy: str) -> None:
    """Refuse a guessed class whose levels look like numbers. `remedy` is for when they are."""
    if numeral := numeral_among(levels):
        raise DataError(
            f"Column {quote(name)} is text, but looks like numbers, such as {quote(numeral)}.\n"
            f"If they are levels, pass {Remedy('--class', name)} to say so. "
            f"If they are numbers, {remedy}."
        )
