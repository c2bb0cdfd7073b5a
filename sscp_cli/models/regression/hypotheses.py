"""Linear hypotheses about the coefficients, such as `a = b, 2*c - d = 1`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, quote
from sscp_cli.language.tokens import SourceText
from sscp_cli.models.regression.equations import shows_intercept
from sscp_cli.models.regression.fit import Fit
from sscp_cli.models.regression.linear_forms import CoefficientNames, linear_forms
from sscp_cli.models.regression.options import RegOptions
from sscp_cli.results.tidy import TidyTable


class Combinations(NamedTuple):
    """Linear combinations of a fit's coefficients, a row each, and the constants beside them."""

    text: str
    contrasts: Array
    constants: Array
    estimable: Array


def combinations_in(
    fit: Fit, flag: str, texts: Sequence[str], how: RegOptions
) -> list[Combinations]:
    """Those of the texts whose names are this fit's."""
    if not texts:
        return []
    names = CoefficientNames(fit.space.names, fit.sample.table.recipe)
    return how.term_options.suiting(
        flag, texts, lambda text: _combinations(fit, SourceText(text, flag), names, how)
    )


def _combinations(
    fit: Fit, source: SourceText, names: CoefficientNames, how: RegOptions
) -> Combinations:
    """They are about the coefficients as reported, where that of a reference level is zero."""
    (text, flag), p = source, fit.solution.p
    typed = linear_forms(source, names)
    contrasts = typed[:, :-1]
    contrasts[:, p + 1 :] = 0.0
    if not contrasts.any(axis=1).all():
        raise UsageError(
            f"{flag} {quote(text)} is about a reference level alone, which is zero.\nName another."
        )
    has_intercept = shows_intercept(fit.sample, fit.solution.intercept)
    if contrasts[:, 0].any() and not (has_intercept and np.isfinite(fit.estimates[0])):
        raise DataError(f'{flag} {quote(text)}: "Intercept" has no estimate.\nLeave it out.')
    if how.standardize:
        contrasts[:, 1 : p + 1] *= fit.spreads
    if how.center or how.standardize:
        contrasts[:, 1 : p + 1] += contrasts[:, :1] * fit.solution.center.hi[:p]
    estimable = fit.space.is_estimable(contrasts, np.arange(p))
    if not estimable.all():
        fit.doubts.append(
            f"{flag} {quote(text)} has no result: with aliased terms it is not estimable."
        )
    return Combinations(text, contrasts[:, : p + 1], typed[:, -1], estimable)


def test_table(fit: Fit, hypotheses: Sequence[Combinations]) -> TidyTable:
    rows = []
    for text, contrasts, constants, estimable in hypotheses:
        rank = np.linalg.matrix_rank
        if rank(np.column_stack([contrasts, constants])) > rank(contrasts):
            raise UsageError(f"--test {quote(text)} contradicts itself.\nRemove an equation.")
        f, df, p = fit.f_test(contrasts, constants) if estimable.all() else (np.nan, 0, np.nan)
        df_error = fit.df_of_all(contrasts @ fit.solution.root, df)
        rows.append(
            TidyTable.of(response=fit.response, test=text, df=df, df_error=df_error, f=f, p=p)
        )
    return TidyTable.stack(rows)
