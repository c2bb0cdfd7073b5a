"""What a cell of a printed matrix holds: a number, a blank, a label or the name of a statistic."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple, TypeAlias

Grid: TypeAlias = list[list[str]]

# Beside its square, a matrix may have this many rows or columns: means, deviations and counts.
MARGIN = 4
BLANK = re.compile(r"[-._\u2010-\u2015\u2212]*|na|nan|<na>|n/a", re.IGNORECASE)
# The number in front of a label: "1. Age", "(1) Age", "1 Age" or "1.Age".
NUMBERED = re.compile(r"[(\[]?(\d+)(?:[.)\]]?\s+(?=\S)|[.)\]](?=[^\W\d]))")
_MINUS = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-") | {"\xb7": "."})
_DIGITS = r"(?:\d+[.,]?\d*|[.,]\d+|\d{1,3}(?:[.,]\d{3})+[.,]\d+)(?:e[-+]?\d+)?"
# Stars and daggers; or, after decimals, a footnote's letter or a p-value or interval in brackets.
_STARS = r"[*\u2217\u204e\u2020\u2021+\u1d43-\u1d9c\s]*"
_ASIDE = r"(?:[a-d]|n\.?s\.?|[(\[][^()\[\]]*[)\]])?"
_NUMBER = re.compile(
    rf"(?P<open>[(\[{{])?(?P<sign>[-+]?)\s?(?P<digits>{_DIGITS})(?(open)[)\]}}])"
    rf"(?P<marks>{_STARS}(?P<aside>{_ASIDE}){_STARS})",
    re.IGNORECASE,
)
_STATISTICS = {
    "MEAN": re.compile(r"m|means?|average|mittelwert|moyenne"),
    "STD": re.compile(r"sds?|(std?|standard)(dev|deviations?)?"),
    "N": re.compile(r"n|obs|observations"),
    "UNUSED": re.compile(
        r"(cronbach['\u2019]?s?)?(alpha|\u03b1)|omega|\u03c9|reliability|cr|ave|msv|vif|icc"
        r"|min(imum)?|max(imum)?|variances?|range|median|mdn|skew(ness)?|kurt(osis)?"
    ),
}


class PrintedNumber(NamedTuple):
    """A number's sign and digits, whether it is in brackets, and whether stars or such follow."""

    text: str
    is_bracketed: bool
    is_marked: bool


def number_in(cell: str) -> PrintedNumber | None:
    """The number in a cell, or None.

    >>> number_in("\u2212.18**"), number_in("2a")
    (PrintedNumber(text='-.18', is_bracketed=False, is_marked=True), None)
    """
    found = _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_MINUS))
    if not found or (found["aside"] and not re.search(r"[.,]\d", found["digits"])):
        return None
    return PrintedNumber(found["sign"] + found["digits"], bool(found["open"]), bool(found["marks"]))


def is_label(cell: str) -> bool:
    return not (BLANK.fullmatch(cell) or number_in(cell))


def has_values(cells: Sequence[str]) -> bool:
    """Whether half or more of the cells that are filled hold numbers or dashes."""
    filled = [*filter(None, cells)][:20]
    return bool(filled) and 2 * sum(map(is_label, filled)) <= len(filled)


def statistic(label: str) -> str | None:
    """SAS's _TYPE_ for a label such as "Mean" or "S.D.", and "UNUSED" for one such as "Max"."""
    letters = re.sub(r"[\s._]", "", label).lower()
    return next((type_ for type_, words in _STATISTICS.items() if words.fullmatch(letters)), None)


def position(cell: str) -> int | None:
    """The number in a heading such as "3", "3.", "(3)" or R's "[,3]"."""
    found = re.fullmatch(r"(?:\(|\[,?)?([0-9]{1,5})(?:[.)]|,?\])?", cell)
    return int(found[1]) if found else None


def counts_up(cells: Sequence[str], starts: Sequence[int] = (0, 1)) -> bool:
    numbers = [*map(position, cells)]
    return len(cells) > 1 and any(numbers == [*range(i, i + len(cells))] for i in starts)


def label_and_values(row: Sequence[str]) -> tuple[list[str], list[str]]:
    """The words that a row starts with, and the cells after the last of them."""
    lead = [*takewhile(lambda cell: not cell or is_label(cell), row)]
    words = [*filter(None, lead)]
    while lead and not lead[-1]:
        lead.pop()
    return words, [*row[len(lead) :]]
