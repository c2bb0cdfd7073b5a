"""--na: the words and numbers that stand for a missing value, in any role."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection
from decimal import Decimal, InvalidOperation
from functools import lru_cache

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.spelling import cell_level, clock_level, level_text

# A level such as 007 is a name, and no number.
_NUMERAL = re.compile(r"[-+]?(?!0[0-9])(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,4})?")


class MissingValues:
    """What is missing among numbers and among levels. The levels in `kept` never are.

    >>> "-99" in MissingValues(["-99.0"])
    True
    """

    def __init__(self, words: Collection[str], kept: Collection[str] = ()) -> None:
        self.numbers = [number for word in words if (number := _number(word)) is not None]
        self._kept = {*kept, *map(cell_level, kept)}
        self._typed = {*map(level_text, words), *filter(None, map(clock_level, words))} - self._kept
        self.words = {*words, *self._typed, *map(cell_level, words)} - self._kept
        numerals = (word.replace(",", ".") for word in words)
        self._numerals = {Decimal(text) for text in numerals if _NUMERAL.fullmatch(text)}

    def among(self, values: Array) -> Array:
        """Marks the missing numbers. A code is rounded as the column's own type would store it."""
        if values.dtype.kind in "iu":
            limits = np.iinfo(values.dtype)
            inside = (n for n in self.numbers if n.is_finite() and limits.min <= n <= limits.max)
            return np.isin(values, np.array([int(n) for n in inside if n == int(n)], values.dtype))
        codes = np.array([*map(float, self.numbers)])
        with np.errstate(all="ignore"):
            stored = codes.astype(values.dtype) if values.dtype.kind == "f" else codes
        is_held = (np.isinf(stored) == np.isinf(codes)) & ((stored == 0) == (codes == 0))
        return np.isin(values, stored[is_held])

    def __contains__(self, level: str) -> bool:
        """Whether a level is one of the words, or one of the numbers in any spelling."""
        if level in self.words:
            return True
        is_numeral = self._numerals and level not in self._kept and _NUMERAL.fullmatch(level)
        return bool(is_numeral) and Decimal(level) in self._numerals

    def has_text(self, level: str) -> bool:
        """The same of text from a typed column, where 4.0 and 4 are two words."""
        return level in self._typed


@lru_cache(maxsize=64)
def missing_values(words: tuple[str, ...], kept: tuple[str, ...] = ()) -> MissingValues:
    return MissingValues(words, kept)


def comma_number(word: str) -> Decimal | None:
    """The number that a value of --na such as 1,5 makes missing too, if it has a comma."""
    return _number(word) if "," in word else None


def _number(word: str) -> Decimal | None:
    with contextlib.suppress(InvalidOperation):
        number = Decimal(word.replace(",", "."))
        return None if number.is_nan() else number
    return None
