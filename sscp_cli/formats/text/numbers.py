"""What a column's cells say about how to read its numbers."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sscp_cli.core.numerals import PLAIN, is_missing, read_number
from sscp_cli.core.spelling import trim

_ALL_PLAIN = re.compile(rf"(?:{PLAIN}\0)*+")
_CLEAR_POINT = re.compile(r"(?:^|\0)(?![-+]?[1-9][0-9]{0,2}\.[0-9]{3}\0)[^\0.]*\.")
_OCTET = "(?:25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])"
_ADDRESS = re.compile(rf"{_OCTET}(?:\.{_OCTET}){{3}}")
_JOINED = re.compile(r"[0-9]+(?:\.[0-9]+)*|[0-9]+(?:,[0-9]+)*")
# Beside decimal commas, a number with points between its thousands. In a column of text, which may
# hold versions or addresses, only one that would otherwise be taken for a smaller whole number.
_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]+)?")
_ROUND_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.000")
# PC 17599, A/5. 21171, C536379, 030640615X or 3fa85f64.
_CODE = re.compile(
    r"[^\W\d_](?=.*[0-9])[\w ./#-]*|[0-9]{5,}[-/ ]?[A-JLN-Z]"
    r"|(?=\S{6})[0-9]+-?[A-Za-z]+-?[0-9][\w-]*"
)
# A number with a word before it, or a length of time: about 40, ca. 12, USD 5, 10h30m.
_QUALIFIED = re.compile(
    r"(?:[a-z]+\.? |[a-z]+\.|(?:[A-Z][a-z]+|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|CNY)\.? ?).*"
    r"|(?:[0-9]+(?:d|h|hr|m|min|s|ft|in|lb|oz|st))+[0-9]*"
)
# A column of codes has letters in at least this share of its rows, and in so many distinct cells.
CODE_SHARE = 0.1
FEWEST_CODES = 4


class NumberStyle(NamedTuple):
    """How the numbers of one column are written.

    `unit` is "", "%" or "bool". A `decimal` of None is not known yet.
    """

    decimal: str | None = None
    unit: str = ""
    plain: bool = True


def has_thousands(cell: str, in_text: bool) -> bool:
    """Whether a cell's points part thousands, if the decimal mark is a comma."""
    return bool((_ROUND_THOUSANDS if in_text else _GROUPED).fullmatch(trim(cell)))


def is_code(text: str) -> bool:
    """Whether a cell is an identifier of letters and digits, and no measurement with words.

    >>> [is_code(text) for text in ("PC 17599", "C536379", "12 kg", "about 40", "1O5", "n.d.")]
    [True, True, False, False, False, False]
    """
    return bool(_CODE.fullmatch(text)) and not _QUALIFIED.fullmatch(text)


@dataclass
class Survey:
    """A column's distinct cells: how many are numbers, in which units, and the rest.

    `marks` counts the cells that can only be read with a point, or only with a comma. `doubtful`
    is one, such as 1.200, that can be read with either.
    """

    cells: Collection[str] = ()
    units: Counter[str] = field(default_factory=Counter)
    marks: Counter[str] = field(default_factory=Counter)
    others: list[str] = field(default_factory=list)
    numeric_rows: int = 0
    other_rows: int = 0
    doubtful: str | None = None
    plain: bool = True

    @property
    def empty(self) -> bool:
        return not self.units and not self.others

    @property
    def numeric(self) -> bool:
        """Whether it is numbers with a few strays, and not text with a few numbers."""
        numbers, others = self.units.total(), len(self.others)
        if not numbers:
            return False
        mangled = any(re.search("[0-9]", text) for text in self.others)
        prose = others and not mangled and all(len(text.split()) > 2 for text in self.others)
        if prose and self.numeric_rows <= 2 * self.other_rows and numbers <= 2 * others:
            return False
        mostly_numbers = numbers >= others if mangled else numbers > others
        return mostly_numbers or self.numeric_rows > self.other_rows

    @property
    def may_be_codes(self) -> bool:
        """Whether its numbers are bare digits, and its other cells are mostly codes that vary."""
        is_varied = len(self.others) > 1 and 4 * len(self.others) > self.other_rows
        if not is_varied or self.marks or self.doubtful or self.unit or not self.plain:
            return False
        has_codes = 3 * sum(map(is_code, self.others)) > 2 * len(self.others)
        return has_codes and not any(re.match(r"\s*[-+][0-9]", cell) for cell in self.cells)

    @property
    def are_codes(self) -> bool:
        """Whether it is identifiers, of which some happen to have no letters, as tickets do."""
        has_share = self.other_rows >= CODE_SHARE * (self.other_rows + self.numeric_rows)
        return has_share and len(self.others) >= FEWEST_CODES and self.may_be_codes

    @property
    def decimal(self) -> str | None:
        return self.marks.most_common(1)[0][0] if self.marks else None

    @property
    def unit(self) -> str:
        return self.units.most_common(1)[0][0] if self.units else ""


def survey(cells: Iterable[str], na: Collection[str]) -> Survey:
    """What the cells of one column say about how to read it."""
    tally = Counter(cells)
    result = Survey(tally)
    filled = [cell for cell in tally if cell]
    joined = "\0".join(filled) + "\0"
    if not na and _ALL_PLAIN.fullmatch(joined):
        result.units[""], result.numeric_rows = len(filled), tally.total() - tally[""]
        if _CLEAR_POINT.search(joined):
            result.marks["."] = 1
        else:
            result.doubtful = next((text for text in filled if "." in text), None)
        return result
    texts = {cell: text for cell in tally if not is_missing(text := trim(cell), na)}
    for cell, text in texts.items():
        _count(result, text, tally[cell])
    # Some addresses, versions and lists can be read as numbers. A lone 1.2.3 may be a slip.
    telling = len(result.others) > 1 or "," in "".join(result.others)
    joined_codes = telling and 10 * result.other_rows > result.numeric_rows
    if all(map((_JOINED if joined_codes else _ADDRESS).fullmatch, texts.values())):
        result.units, result.others = Counter(), [*texts.values()]
        result.numeric_rows, result.other_rows = 0, result.numeric_rows + result.other_rows
    return result


def _count(result: Survey, text: str, rows: int) -> None:
    point, comma = read_number(text, "."), read_number(text, ",")
    if not (read := point or comma):
        result.others.append(text)
        result.other_rows += rows
        return
    result.units[read[1]] += 1
    result.numeric_rows += rows
    result.plain &= bool(re.fullmatch(PLAIN, text.replace(",", ".", 1)))
    if not (point and comma) or re.match(r"[-+(]?[$£¥₹].*,", text):
        result.marks["." if point else ","] += 1
    elif point != comma:
        result.doubtful = text


def survey_columns(rows: Sequence[Sequence[str]], width: int, na: Collection[str]) -> list[Survey]:
    padded = [[*cells[:width], *[""] * (width - len(cells))] for cells in rows]
    return [survey(column, na) for column in zip(*padded)] or [Survey() for _ in range(width)]
