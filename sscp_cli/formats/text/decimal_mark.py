"""Guessing the decimal mark of each column.

A cell such as 1.25 or 1,25 gives its own column's mark. A column of cells such as 1.200 takes its
mark from the others, and only cells that can be nothing but numbers prove it.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from statistics import median

from sscp_cli.core.errors import quote
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import trim
from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.numbers import NumberStyle, Survey

_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
# A list or a version, a day and month, or a sum of money whose mark may be either.
_NO_PROOF = re.compile(
    r"[1-9][0-9]{0,2}([.,][1-9][0-9]{0,2}){1,2}|[0-3]?[0-9]\.(0[1-9]|1[0-2])"
    r"|[-+(]?[$£¥₹] *[0-9]{1,3}([.,][0-9]{3})?\)?"
)


class Marks:
    """What the columns of one file say about its decimal mark.

    `usual` is the file's mark, or None if it could be either. `proven` are the marks that some
    column shows beyond doubt, and `likely` are those or, failing them, the marks of weaker cells.
    """

    def __init__(self, surveys: Sequence[Survey], delimiter: str, given: str | None) -> None:
        self.delimiter, self.given = delimiter, given
        marked = [found for found in surveys if found.numeric and found.decimal]
        self.proven = {found.decimal for found in marked if _is_proof(found)}
        self.likely = self.proven or {found.decimal for found in marked if not _is_choices(found)}
        self._has_marks = any(found.marks for found in surveys)
        unsure = [found for found in surveys if found.numeric and found.doubtful]
        self._has_points = any(found.decimal == "." for found in marked) or any(
            "." in str(found.doubtful) and delimiter != ";" and not _looks_grouped(found, ".")
            for found in unsure
        )
        lists = delimiter == "," and self._has_points
        votes = Counter(found.decimal for found in marked if not (lists and _is_choices(found)))
        voted = given or (votes.most_common(1)[0][0] if votes else None)
        doubtful = "".join(found.doubtful or "" for found in unsure)
        # With whole numbers only so far, a later comma could be either mark, unless it is quoted.
        self._open = not (voted or delimiter == "," or doubtful)
        self.usual = voted or ("." if delimiter != ";" and "," not in doubtful else None)

    def guess_style(self, found: Survey, source: str, name: str) -> Guess[NumberStyle]:
        """How to read the column of this name."""
        guess = self._guess_mark(found, f"{source}: column {quote(name)}", name)
        mark = guess.choice
        grouped = bool(found.doubtful) and (mark is None or mark not in (found.doubtful or ""))
        plain = found.plain and not grouped and mark in (self.usual, None)
        return Guess(NumberStyle(None if self._open else mark, found.unit, plain), guess.rival)

    def _guess_mark(self, found: Survey, where: str, name: str) -> Guess[str | None]:
        if self.given:
            return Guess(self.given)
        example = next((quote(cell) for cell in found.cells if "," in cell), None)
        if example and found.decimal == "," and self._may_be_lists(found):
            # One mark serves the whole file, so a comma would spoil the columns that have points.
            otherwise = "write it with points." if self._has_points else Remedy("--decimal", ",")
            return Guess(
                ",",
                f"{where} holds {example}, which is read with a decimal comma. If it is a list, "
                f"pass {Remedy('--drop', name)} or give it to --class; if not, {otherwise}",
            )
        if found.decimal:
            return Guess(found.decimal)
        if found.doubtful and (self.usual or (self._has_marks and "." in found.doubtful)):
            return self._guess_doubtful(found, found.doubtful, where)
        # A mark that shows late in a column of whole numbers follows the file's, if that is sure.
        settled = self.usual != "," or "," in self.proven or self.delimiter == ";"
        return Guess(self.usual if settled and self.proven <= {self.usual} else None)

    def _may_be_lists(self, found: Survey) -> bool:
        choices = "," not in self.likely and _is_choices(found)
        return choices or (self._has_points and "," not in self.proven)

    def _guess_doubtful(self, found: Survey, cell: str, where: str) -> Guess[str | None]:
        """The mark of a column whose only marks are followed by exactly three digits."""
        sign = "." if "." in cell else ","
        grouped = _looks_grouped(found, sign)
        if grouped and _OTHER[sign] in self.likely and sign not in self.proven:
            return Guess(_OTHER[sign])
        commas = self.likely == {","} and (self.proven or self.delimiter == ";" or sign == ",")
        mark = "," if commas and (sign, self.delimiter) != (".", ",") else "."
        if self.proven:
            sure = self.proven == {mark}
        elif self.delimiter == ";":
            sure = mark == sign == ","
        else:
            sure = self.likely == {"."} or (sign == "." and not (self.likely or grouped))
        roles = ["a decimal mark", "a thousands separator"][:: 1 if sign == mark else -1]
        rival = (
            f"{where} holds {quote(cell)}, whose {_NAMES[sign]} is read as {roles[0]}. "
            f"If it is {roles[1]}, {either_mark(_OTHER[mark])}"
        )
        return Guess(mark, "" if sure else rival)


def either_mark(first: str) -> str:
    """The advice to name this decimal mark, or else the other."""
    return f"pass {Remedy('--decimal', first)} and if not, {Remedy('--decimal', _OTHER[first])}"


def _looks_grouped(found: Survey, sign: str) -> bool:
    """Whether the cells without the sign are what numbers under a thousand would be.

    Beside 1.200, the cell 870 is: with three decimals it would have been 870.000.
    """
    cells = [trim(cell).strip("+-$€£¥₹ ") for cell in found.cells]
    bare = [int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 19]
    if not bare or max(bare) > 999:
        return False
    padded = any(sign in cell and cell.endswith("0") for cell in cells)
    wholes = [int(cell[:-4]) for cell in cells if sign in cell and cell[:-4].isdecimal()]
    return (padded and max(bare) > 9) or median(bare) > max(99, 3 * median(wholes or [0]))


def _is_proof(found: Survey) -> bool:
    """Whether some cell that shows the column's mark can be nothing but a number."""
    if any(re.fullmatch("[0-9.,]+", text) for text in found.others):
        return False
    texts = (trim(cell) for cell in found.cells if "." in cell or "," in cell)
    return any(re.search("[0-9]", text) and not _NO_PROOF.fullmatch(text) for text in texts)


def _is_choices(found: Survey) -> bool:
    """Whether cells such as 1,3 and 2 are likelier answers to a multiple choice than numbers."""
    cells = []
    for cell in (text for text in map(trim, found.cells) if re.search("[0-9]", text)):
        if not re.fullmatch("([1-9]|1[0-9])(,([1-9]|1[0-9]))*", cell):
            return False
        cells.append(cell)
    lists = [[int(part) for part in cell.split(",")] for cell in cells if "," in cell]
    if all(picks[1:] == [5] for picks in lists):
        return False  # halves
    rising = all(picks == sorted({*picks}) for picks in lists)
    distinct = all(len({*picks}) == len(picks) and max(picks) < 10 for picks in lists)
    return rising or (distinct and len(lists) < len(cells))
