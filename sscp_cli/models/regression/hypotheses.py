"""Linear hypotheses about the coefficients, such as `a = b, 2*c - d = 1`."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, listing, quote
from sscp_cli.models.regression.equations import shows_intercept, term_names
from sscp_cli.models.regression.fit import Fit
from sscp_cli.results.tidy import TidyTable

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_EXAMPLES = {
    "--test": "Write it like 'a = b, 2*c = 1'.",
    "--estimate": "Write it like '2*x + g=b'.",
}


def parse_hypothesis(text: str, terms: Sequence[str], flag: str = "--test") -> Array:
    """A row for each equation: the multiplier of each term, then the constant that they equal.

    The longest name that fits is taken, so names may hold operators. A lone side equals zero.
    """
    rows: list[Array] = []
    sides, sign, factor, place = [np.zeros(len(terms) + 1)], 1.0, None, None
    for token in (*_tokens(text, terms, flag), ","):
        if isinstance(token, int) and place is None:
            place, factor = token, 1.0 if factor is None else factor
        elif isinstance(token, float):
            factor = token if factor is None else factor * token
        elif token in ("+", "-") and factor is None:
            sign *= -1 if token == "-" else 1
        elif token in ("+", "-", "=", ",") and factor is not None:
            sides[-1][-1 if place is None else place] += (
                sign * factor * (-1 if place is None else 1)
            )
            sign, factor, place = -1.0 if token == "-" else 1.0, None, None
            if token == ",":
                rows += [a - b for a, b in zip(sides, sides[1:])] or sides
                sides = []
            if token in ("=", ","):
                sides.append(np.zeros(len(terms) + 1))
        elif token != "*" or factor is None:
            raise UsageError(
                f"{flag} {quote(text)} is not linear in the coefficients.\n{_EXAMPLES[flag]}"
            )
    if not all(row[:-1].any() for row in rows):
        raise UsageError(f"{flag} {quote(text)} has an equation about no term.\nRemove that one.")
    return np.array(rows)


def _tokens(text: str, terms: Sequence[str], flag: str) -> list[int | float | str]:
    """A term's position, a number or an operator."""
    longest_first = sorted(range(len(terms)), key=lambda i: -len(terms[i]))
    tokens: list[int | float | str] = []
    while text := text.lstrip():
        ends = [i for i in longest_first if re.match(r"$|[-+*=,\s]", text[len(terms[i]) :])]
        named = [
            i for i in ends if terms[i] and text[: len(terms[i])].casefold() == terms[i].casefold()
        ]
        if named:
            tokens.append(next((i for i in named if text.startswith(terms[i])), named[0]))
            text = text[len(terms[int(tokens[-1])]) :]
        elif number := _NUMBER.match(text):
            tokens.append(float(number[0]))
            text = text[number.end() :]
        elif text[0] in "+-*=,":
            tokens.append(text[0])
            text = text[1:]
        else:
            word = re.split(r"[-+*=,\s]", text)[0]
            raise UsageError(
                f"{flag}: {quote(word)} is no term of the model.\nIt has {listing(terms)}."
            )
    return tokens


def _spellings(fit: Fit) -> dict[str, int]:
    """Each way to write a coefficient, and its place among the intercept and all the columns."""
    places = {name: i for i, name in enumerate(term_names(fit.space.names))}
    others = {}
    for name, place in places.items():
        factors = re.sub(r"([^*]+)\^([23])(?![0-9])", _as_product, name).split("*")
        for order in permutations(factors) if 1 < len(factors) <= 4 else ():
            others["*".join(order)] = place
            others["*".join(f"{f}^{n}" if n > 1 else f for f, n in Counter(order).items())] = place
    return places | {name: place for name, place in others.items() if name not in places}


def _as_product(power: re.Match[str]) -> str:
    return "*".join([power[1]] * int(power[2]))


class Combinations(NamedTuple):
    """Linear combinations of a fit's coefficients, a row each, and the constants beside them."""

    contrasts: Array
    constants: Array
    estimable: Array


def combinations_of(
    fit: Fit, text: str, flag: str, center: bool, standardize: bool
) -> Combinations:
    """They are about the coefficients as reported, where that of a reference level is zero."""
    spellings, p = _spellings(fit), fit.solution.p
    typed = parse_hypothesis(text, list(spellings), flag)
    contrasts = np.zeros((len(typed), len(fit.space.names) + 1))
    np.add.at(contrasts.T, list(spellings.values()), typed[:, :-1].T)
    contrasts[:, p + 1 :] = 0.0
    if not contrasts.any(axis=1).all():
        raise UsageError(
            f"{flag} {quote(text)} is about a reference level alone, which is zero.\nName another."
        )
    has_intercept = shows_intercept(fit.sample, fit.solution.intercept)
    if contrasts[:, 0].any() and not (has_intercept and np.isfinite(fit.estimates[0])):
        raise DataError(f'{flag} {quote(text)}: "Intercept" has no estimate.\nLeave it out.')
    if standardize:
        contrasts[:, 1 : p + 1] *= fit.spreads
    if center or standardize:
        contrasts[:, 1 : p + 1] += contrasts[:, :1] * fit.solution.center.hi[:p]
    estimable = fit.space.is_estimable(contrasts, np.arange(p))
    if not estimable.all():
        fit.doubts.append(
            f"{flag} {quote(text)} has no result: with aliased terms it is not estimable."
        )
    return Combinations(contrasts[:, : p + 1], typed[:, -1], estimable)


def test_table(fit: Fit, hypotheses: Sequence[str], center: bool, standardize: bool) -> TidyTable:
    rows = []
    for text in hypotheses:
        contrasts, constants, estimable = combinations_of(fit, text, "--test", center, standardize)
        rank = np.linalg.matrix_rank
        if rank(np.column_stack([contrasts, constants])) > rank(contrasts):
            raise UsageError(f"--test {quote(text)} contradicts itself.\nRemove an equation.")
        f, df, p = fit.f_test(contrasts, constants) if estimable.all() else (np.nan, 0, np.nan)
        rows.append(
            TidyTable.of(
                response=fit.response, test=text, df=df, df_error=int(fit.df_inference), f=f, p=p
            )
        )
    return TidyTable.stack(rows)
