"""Derived variables: products of columns, their whole powers, logs and square roots."""

import re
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
