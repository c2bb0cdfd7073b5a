"""Derived variables: products of columns, their whole powers, logs and square roots."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from sscp_cli.language.names import Finder

HIGHEST_POWER = 40
_STAR = re.compile(r"\*(?=(?:[^`]*`[^`]*`)*[^`]*$)")
_POWER = re.compile(r"(.*)\^\s*([0-9]{1,4})", re.DOTALL)
_CALL = re.compile(r"(log|sqrt)\s*\((.*)\)", re.DOTALL)


class Factor(NamedTuple):
    """One factor of a term: a column, perhaps a computed one, under a function and a power."""

    column: str
    function: str = ""
    power: int = 1

    @property
    def base(self) -> str:
        return f"{self.function}({self.column})" if self.function else self.column

    @property
    def text(self) -> str:
        return self.base if self.power == 1 else f"{self.base}^{self.power}"


class Term(NamedTuple):
    """A derived variable: a product of factors, under the label that it was typed as."""

    label: str
    factors: tuple[Factor, ...]

    @property
    def meaning(self) -> Meaning:
        """Its factors in no order, with equal ones as a power: `x*x` and `x^2` mean the same."""
        powers: Counter[tuple[str, str]] = Counter()
        for column, function, power in self.factors:
            powers[column, function] += power
        return frozenset(Factor(*base, power) for base, power in powers.items())


Meaning = frozenset[Factor]


def column_term(name: str) -> Term:
    """A column by itself, as a term."""
    return Term(name, (Factor(name),))


def divides(part: Meaning, whole: Meaning) -> bool:
    """Whether one term is a proper factor of another, as x is of x^2 and of g*x."""
    powers = {factor[:2]: factor.power for factor in whole}
    return part != whole and all(powers.get(factor[:2], 0) >= factor.power for factor in part)


def plain_term(text: str, columns: Finder) -> Term | None:
    """term = factor ('*' factor)*;  factor = (name | log(name) | sqrt(name)) ['^' digits]

    This form takes names with spaces or symbols as they stand. None if the text is anything else.
    """
    found = [_factor(part.strip(), columns) for part in _STAR.split(text)]
    factors = tuple(factor for factor in found if factor)
    return Term(text, factors) if len(factors) == len(found) else None


def _factor(part: str, columns: Finder) -> Factor | None:
    function, power = "", 1
    if columns.get(part) is None and (found := _POWER.fullmatch(part)):
        part, power = found[1].strip(), int(found[2])
    if columns.get(part) is None and (found := _CALL.fullmatch(part)):
        function, part = found[1], found[2].strip()
    if len(part) > 2 and part[0] == part[-1] == "`":
        part = part[1:-1]
    column = columns.get(part)
    return Factor(column, function, power) if column and 1 <= power <= HIGHEST_POWER else None
