"""The tables that describe a least-squares fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.models.accuracy import trusted_digits
from sscp_cli.models.inference import f_p_value, lengths, t_multiplier, t_p_value
from sscp_cli.models.regression.equations import shows_intercept, term_names
from sscp_cli.models.regression.fit import Fit
from sscp_cli.models.regression.sums_of_squares import SumsOfSquares
from sscp_cli.results.tidy import CoefficientRows, Fractions, SingleRow, TidyTable


class Reported(NamedTuple):
    """Estimates, the root of their covariance, and the same root before the errors scale it."""

    terms: list[str]
    estimates: Array
    root: Array
    whitened: Array


def reported(fit: Fit, center: bool, standardize: bool) -> Reported:
    """The coefficients, on the inputs as the user wants them."""
    solution = fit.solution
    estimates, root = fit.estimates.copy(), fit.root.copy()
    if center or standardize:
        estimates[0], root = solution.center.hi[solution.p + fit.k], fit.centred_root.copy()
    if standardize:
        estimates[1:] *= fit.spreads
        root[1:] *= fit.spreads[:, None]
    estimates[1:][solution.aliased] = np.nan
    root[np.isnan(estimates)] = np.nan
    first = int(not shows_intercept(fit.sample, solution.intercept))
    whitened = fit.whitener if center or standardize else solution.root
    terms = term_names(solution.x)
    return Reported(terms[first:], estimates[first:], root[first:], whitened[first:])


def df_column(fit: Fit, df: Array | float) -> dict[str, Array | float]:
    """Only under CR2 do the degrees of freedom differ from row to row."""
    return {"df": df} if fit.leverages else {}


def coefficients(
    fit: Fit,
    shown: Reported,
    alpha: float,
    stb: bool,
    ss: SumsOfSquares | None,
) -> TidyTable:
    terms, estimates, root, whitened = shown
    solution, errors, df = fit.solution, lengths(root), fit.df_of_each(whitened)
    t, margin = estimates / errors, t_multiplier(alpha, df) * errors
    squares = solution.squares[: solution.p]

    def by_term(intercept: float, predictors: Array) -> Array:
        values = np.append(intercept, predictors)[solution.p + 1 - len(terms) :]
        return np.where(np.isnan(estimates), np.nan, values)

    more = {}
    if stb:
        more["std_estimate"] = by_term(
            np.nan, fit.estimates[1:] * np.sqrt(squares) / np.sqrt(fit.sst)
        )
    if ss:
        level = solution.center.hi[solution.p + fit.k]
        partial = (fit.estimates / lengths(solution.root)) ** 2
        for term in (term for term in fit.terms if len(term.columns) == 1):
            partial[fit.places(term.columns)] = ss.type_2(term).squares
        more["ss1"] = by_term(solution.moments.weight * level * level, fit.sequential)
        more["ss2"] = by_term(partial[0], partial[1:])
    return TidyTable.of(
        response=fit.response,
        term=terms,
        estimate=estimates,
        std_error=errors,
        t=t,
        p=t_p_value(t, df),
        ci_low=estimates - margin,
        ci_high=estimates + margin,
        vif=by_term(np.nan, (lengths(solution.whitener) * np.sqrt(squares)) ** 2),
        **df_column(fit, df),
        **more,
    ).titled("Coefficients", CoefficientRows())


def summary(fit: Fit) -> TidyTable:
    solution, n = fit.solution, fit.sample.n
    explained, rank = fit.sequential.sum(), solution.rank
    f = float(explained / (rank or np.nan) / fit.mse)
    p = float(f_p_value(f, rank, fit.df_error))
    if fit.meat is not None:
        f, _, p = fit.f_test(np.eye(solution.p + 1)[fit.places(solution.x)])
    mean = fit.observed.mean[solution.p + fit.k]
    mean = np.nan if {"means", "intercept"} & {*fit.sample.table.lacks} else mean
    is_small = explained < fit.sse and fit.first_stage is None
    r2 = explained / fit.sst if is_small else 1 - fit.sse / fit.sst
    adjusted, within = 1 - fit.mse / fit.sst * (fit.df_error + rank), {}
    if fixed := fit.sample.fixed:
        place, within = fixed.place(fit.response), {"r2_within": r2}
        mean, total = fixed.absorption.mean[place], fixed.absorption.squares[place]
        r2, adjusted = 1 - fit.sse / total, 1 - fit.mse / total * (n - 1)
    return TidyTable.of(
        response=fit.response,
        n=int(n),
        df_model=rank,
        df_error=int(fit.df_error),
        rmse=np.sqrt(fit.mse),
        r2=r2,
        adj_r2=adjusted,
        f=f,
        p=p,
        aic=fit.information(2),
        sbc=fit.information(np.log(n)),
        mean=mean,
        coeff_var=100 * np.sqrt(fit.mse) / mean,
        digits=np.floor(10 * trusted_digits(fit.sample, solution)[fit.k]) / 10,
        **({"clusters": fit.clusters} if fit.clusters else {}),
        vcov=fit.vcov,
        **({} if fit.cluster_type == "cr1" else {"cluster_type": fit.cluster_type}),
        **within,
    ).titled("Fit", SingleRow())


def anova(fit: Fit) -> TidyTable:
    df = np.array([fit.solution.rank, fit.df_error, fit.solution.rank + fit.df_error]).astype(int)
    explained = fit.sst - fit.sse if fit.first_stage else fit.sequential.sum()
    squares = np.array([explained, fit.sse, fit.sst])
    means = squares / np.where(df > 0, df, np.nan) * [1, 1, np.nan]
    return TidyTable.of(
        response=fit.response, source=["Model", "Error", "Total"], df=df, ss=squares, ms=means
    ).titled("Analysis of variance")


def covariance(fit: Fit, shown: Reported) -> TidyTable:
    terms, root = shown.terms, shown.root
    table = TidyTable.of(response=fit.response, term=terms).beside(terms, root @ root.T)
    return table.titled("Covariance of the estimates")


def collinearity(fit: Fit) -> TidyTable:
    """Belsley's diagnostics, as COLLIN gives them: X'X with the intercept, at a unit diagonal."""
    solution = fit.solution
    fit.sample.table.require("--collin", "means")
    factor = np.zeros((solution.p + 1, solution.p + 1))
    factor[0] = np.sqrt(solution.moments.weight) * np.append(1.0, solution.center.hi[: solution.p])
    factor[1:, 1:] = solution.factor[:, : solution.p]
    used = np.append(shows_intercept(fit.sample, solution.intercept), ~solution.aliased)
    factor = factor[np.ix_(used, used)]
    _, values, vectors = np.linalg.svd(factor / lengths(factor.T))
    shares = (vectors / values[:, None]) ** 2
    table = TidyTable.of(
        response=fit.response,
        component=np.arange(len(values)) + 1,
        eigenvalue=values**2,
        condition_index=values[:1] / values,
    )
    names = [name for name, kept in zip(term_names(solution.x), used) if kept]
    table = table.beside(names, shares / shares.sum(axis=0))
    return table.titled("Collinearity diagnostics (shares of each variance)", Fractions())
