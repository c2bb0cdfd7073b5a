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
