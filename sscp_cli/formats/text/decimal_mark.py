"""Guessing the decimal mark of each column.

A cell such as 1.25 or 1,25 proves its own column's mark. A cell such as 1.200 proves nothing, and
only a column of such cells takes its mark from the other columns.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from statistics import median

from sscp_cli.core.errors import quote
from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.numbers import NumberStyle, Survey, trim

_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_CHOICES = re.compile(r"([1-9]|1[0-9])(,([1-9]|1[0-9]))?")
_DAY_AND_MONTH = re.compile(r"[0-3]?[0-9]\.(0[1-9]|1[0-2])")


class Marks:
    """What the columns of one file say about its decimal mark.

    `usual` is the file's mark, or None if it could be either. `proven` are the marks that some
    column shows beyond doubt.
    """

    def __init__(self, surveys: Sequence[Survey], delimiter: str, given: str | None) -> None:
        self.delimiter, self.given = delimiter, given
        numeric = [found for found in surveys if found.numeric and found.decimal]
        self.proven = {found.decimal for found in numeric if not _may_be_no_numbers(found)}
        self._has_points = any(
            found.numeric and (found.decimal == "." or "." in (found.doubtful or ""))
            for found in surveys
        )
        votes = Counter(found.decimal for found in numeric if not self._is_a_list(found))
        voted = given or (votes.most_common(1)[0][0] if votes else None)
        doubtful = "".join(found.doubtful or "" for found in surveys)
        # With whole numbers only so far, a later comma could be either mark, unless it is quoted.
        self._open = not (voted or delimiter == "," or doubtful)
        self.usual = voted or ("." if delimiter != ";" and "," not in doubtful else None)

    def _is_a_list(self, found: Survey) -> bool:
        """Whether cells such as "1,3" are likelier answers to a multiple choice than numbers."""
        unusual = self.delimiter == "," and self._has_points
        return unusual and found.decimal == "," and _may_be_no_numbers(found)

    def guess_style(self, found: Survey, where: str) -> Guess[NumberStyle]:
        """How to read one column. `where` names it."""
        guess = self._guess_mark(found, where)
        mark = guess.choice
        grouped = bool(found.doubtful) and (mark is None or mark not in (found.doubtful or ""))
        plain = found.plain and not grouped and mark in (self.usual, None)
        return Guess(NumberStyle(None if self._open else mark, found.unit, plain), guess.rival)

    def _guess_mark(self, found: Survey, where: str) -> Guess[str | None]:
        if self.given:
            return Guess(self.given)
        if self._is_a_list(found):
            example = quote(next(cell for cell in found.cells if "," in cell))
            return Guess(
                ",",
                f"{where} holds {example}, read with a decimal comma although other columns have "
                "points.\nIf it is a list, give it to --class or --drop.",
            )
        if found.decimal:
            return Guess(found.decimal)
        if not found.doubtful or not self.usual:
            return Guess(self.usual if self.proven <= {self.usual} and self._is_settled() else None)
        return self._guess_doubtful(found, found.doubtful, self.usual, where)

    def _is_settled(self) -> bool:
        """Whether a mark that shows late in a column of whole numbers may follow the file's."""
        return self.usual != "," or "," in self.proven or self.delimiter == ";"

    def _guess_doubtful(
        self, found: Survey, cell: str, usual: str, where: str
    ) -> Guess[str | None]:
        """For a column whose only marks are followed by exactly three digits."""
        sign = "." if "." in cell else ","
        groups = _looks_grouped(found, sign)
        if usual == sign:
            sure = self.proven == {sign} or not groups
            return Guess(sign, "" if sure else _rival(where, cell, sign, sign))
        if groups or self._is_certain(usual):
            return Guess(usual)
        # A point before three digits is the commoner thing, unless other columns rule it out.
        mark = "." if self.proven != {","} else usual
        return Guess(mark, _rival(where, cell, sign, mark))

    def _is_certain(self, mark: str) -> bool:
        if mark == ".":
            return self.proven == {"."} or (self.delimiter != ";" and "," not in self.proven)
        return self.proven == {","} and self.delimiter != ","


def _rival(where: str, cell: str, sign: str, mark: str) -> str:
    roles = ["a decimal mark", "a thousands separator"][:: 1 if sign == mark else -1]
    return (
        f"{where} holds {quote(cell)}, whose {_NAMES[sign]} is read as {roles[0]}.\n"
        f"If it is {roles[1]}, pass --decimal {_OTHER[mark]} and if not, --decimal {mark}"
    )


def _looks_grouped(found: Survey, sign: str) -> bool:
    """Whether the cells without the sign are what numbers under a thousand would be.

    Beside 1.200, the cell 870 is: with three decimals it would have been 870.000.
    """
    cells = [trim(cell).lstrip("+-") for cell in found.cells]
    bare = [int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 19]
    if not bare or max(bare) > 999:
        return False
    padded = any(sign in cell and cell.endswith("0") for cell in cells)
    wholes = [
        int(whole)
        for cell in cells
        if sign in cell and (whole := cell.partition(sign)[0]).isdecimal()
    ]
    return (padded and max(bare) > 9) or median(bare) > max(99, 3 * median(wholes or [0]))


def _may_be_no_numbers(found: Survey) -> bool:
    """Whether the cells that show a mark may be lists such as 1,3 or dates such as 31.12."""
    cells = [text for cell in found.cells if re.search("[0-9]", text := trim(cell))]
    if found.decimal == ".":
        return all(map(_DAY_AND_MONTH.fullmatch, cells))
    if any(re.fullmatch(r"[0-9]{1,2}(,[0-9]{1,2}){2,}", text) for text in found.others):
        return True
    if not all(map(_CHOICES.fullmatch, cells)):
        return False
    pairs = [[int(part) for part in cell.split(",")] for cell in cells if "," in cell]
    rising = all(first < second for first, second in pairs)
    return rising or (
        len(pairs) < len(cells) and max(map(max, pairs)) < 10 and all(a != b for a, b in pairs)
    )
