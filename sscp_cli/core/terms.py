"""Derived variables: products of columns, their whole powers, logs and square roots."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from sscp_cli.core.errors import UsageError, quote
from sscp_cli.core.names import Finder

HIGHEST_POWER = 40
_STAR = re.compile(r"\*(?=(?:[^`]*`[^`]*`)*[^`]*$)")
_POWER = re.compile(r"(.*)\^\s*([0-9]{1,4})", re.DOTALL)
_CALL = re.compile(r"(log|sqrt)\s*\((.*)\)", re.DOTALL)


class Factor(NamedTuple):
    """One factor of a term: a column, perhaps under a function and a power."""

    column: str
    function: str = ""
    power: int = 1

    @property
    def text(self) -> str:
        base = f"{self.function}({self.column})" if self.function else self.column
        return base if self.power == 1 else f"{base}^{self.power}"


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


class TermFinder(Finder):
    """A set of names in which a term is also found by its meaning, however it is spelled."""

    def __init__(self, known: Iterable[str], terms: Iterable[Term]) -> None:
        super().__init__(known)
        terms = [term for term in terms if term.label in self.known]
        self._labels = {term.meaning: term.label for term in reversed(terms)}
        self._columns = Finder([*(f.column for t in terms for f in t.factors), *self.known])

    def get(self, name: str) -> str | None:
        if (found := super().get(name)) is not None or not self._labels:
            return found
        try:
            return self._labels.get(parse_term(name, self._columns).meaning)
        except UsageError:
            return None


def parse_term(text: str, columns: Finder) -> Term:
    """term = factor ('*' factor)*;  factor = (name | log(name) | sqrt(name)) ['^' digits]

    A name that holds `*` goes between backticks. The text is never evaluated.
    """
    if len(text) > 2000:
        raise UsageError(f"--term {quote(text)} is longer than 2,000 characters.")
    return Term(text, tuple(_factor(part.strip(), text, columns) for part in _STAR.split(text)))


def _factor(part: str, text: str, columns: Finder) -> Factor:
    function, power = "", 1
    if columns.get(part) is None and (found := _POWER.fullmatch(part)):
        part, power = found[1].strip(), int(found[2])
    if columns.get(part) is None and (found := _CALL.fullmatch(part)):
        function, part = found[1], found[2].strip()
    if len(part) > 2 and part[0] == part[-1] == "`":
        part = part[1:-1]
    elif columns.get(part) is None and (not part or re.search(r"[\^()+/`]", part)):
        power = 0
    if not 1 <= power <= HIGHEST_POWER:
        raise UsageError(
            f"--term {quote(text)} cannot be read.\nWrite products of columns, powers from 1 to "
            f"{HIGHEST_POWER}, log and sqrt, such as 'x^2', 'a*b' or 'log(x)'."
        )
    return Factor(columns.one(part), function, power)
