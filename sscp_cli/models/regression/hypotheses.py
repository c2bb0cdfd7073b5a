"""Linear hypotheses about the coefficients, such as `a = b, 2*c - d = 1`."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, listing, quote
from sscp_cli.core.results import ResultTable
from sscp_cli.models.regression.equations import shows_intercept, term_names
from sscp_cli.models.regression.fit import Fit

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")


def parse_hypothesis(text: str, terms: Sequence[str]) -> Array:
    """A row for each equation: the multiplier of each term, then the constant that they equal.

    The longest name that fits is taken, so names may hold operators. A lone side equals zero.
    """
    rows: list[Array] = []
    sides, sign, factor, place = [np.zeros(len(terms) + 1)], 1.0, None, None
    for token in (*_tokens(text, terms), ","):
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
            sides += [np.zeros(len(terms) + 1)] * (token in ("=", ","))
        elif token != "*" or factor is None:
            raise UsageError(
                f"--test {quote(text)} is not a linear hypothesis.\nWrite it like 'a = b, 2*c = 1'."
            )
    if not all(row[:-1].any() for row in rows):
        raise UsageError(f"--test {quote(text)} has an equation about no term.\nRemove that one.")
    return np.array(rows)


def _tokens(text: str, terms: Sequence[str]) -> list[int | float | str]:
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
                f"--test: {quote(word)} is no term of the model.\nIt has {listing(terms)}."
            )
    return tokens


def test_table(fit: Fit, hypotheses: Sequence[str], center: bool, standardize: bool) -> ResultTable:
    """The hypotheses are about the coefficients as they are reported."""
    terms, p, rows = term_names(fit.solution.x), fit.solution.p, []
    has_intercept = (
        shows_intercept(fit.sample, fit.solution.intercept) and fit.estimates[0] == fit.estimates[0]
    )
    unknown = np.append(not has_intercept, fit.solution.aliased)
    for text in hypotheses:
        equations = parse_hypothesis(text, terms)
        if lacking := [terms[i] for i in np.flatnonzero(unknown & equations[:, :-1].any(axis=0))]:
            raise DataError(
                f"--test {quote(text)}: {listing(lacking)} has no estimate.\nLeave it out."
            )
        if np.linalg.matrix_rank(equations) > np.linalg.matrix_rank(equations[:, :-1]):
            raise UsageError(f"--test {quote(text)} contradicts itself.\nRemove an equation.")
        contrasts = equations[:, :-1] * np.append(1.0, fit.spreads if standardize else np.ones(p))
        if center or standardize:
            contrasts[:, 1:] += contrasts[:, :1] * fit.solution.center.hi[:p]
        f, df, p_value = fit.f_test(contrasts, equations[:, -1])
        rows.append(
            ResultTable.of(
                response=fit.response,
                test=text,
                df=df,
                df_error=int(fit.df_inference),
                f=f,
                p=p_value,
            )
        )
    return ResultTable.stack(rows)
