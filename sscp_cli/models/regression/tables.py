"""The tables of a regression: which ones the options ask for, and those of every fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.batches import column, prepend, product, transposed
from sscp_cli.core.dd import Array
from sscp_cli.language.names import as_list, distinct
from sscp_cli.models.accuracy import alias_causes, trusted_digits
from sscp_cli.models.inference import lengths
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.models.regression.linear import shows_intercept, term_names
from sscp_cli.models.regression.options import InferenceOptions, RegOptions
from sscp_cli.models.regression.sums_of_squares import SumsOfSquares, class_tests_table, terms_table
from sscp_cli.models.student import t_test_columns
from sscp_cli.plan.planner import Plan
from sscp_cli.results.group import Lazy
from sscp_cli.results.tidy import CoefficientRows, Fractions, SingleRow, TidyTable


class AskedTables:
    """The maker of the tables of --test, --estimate and --lsmeans, for the terms in `labels`."""

    def __init__(
        self,
        plan: Plan[InferenceOptions],
        plans: Sequence[Plan[InferenceOptions]],
        labels: Sequence[str],
    ) -> None:
        options, self.variables, self.alpha = plan.options, plan.variables, plan.options.alpha
        self.hypotheses, self.means = None, list[str]()
        if as_list(options.test) or as_list(options.estimate):
            from sscp_cli.models.regression.hypotheses import Hypotheses

            self.hypotheses = Hypotheses(plan, plans)
        if options.lsmeans:
            from sscp_cli.models.regression.estimates import lsmeans_labels

            self.means = lsmeans_labels(plan, plans, labels)

    def of_hypotheses(self, fits: Sequence[RegressionFit]) -> Iterator[tuple[str, TidyTable]]:
        tests, estimands = self.hypotheses.of(fits) if self.hypotheses else ([], [])
        if any(tests):
            from sscp_cli.models.regression.hypotheses import test_table

            yield "tests", _stack(test_table, fits, tests)
        if any(estimands):
            from sscp_cli.models.regression.estimates import estimates_table

            yield "estimates", _stack(partial(estimates_table, alpha=self.alpha), fits, estimands)

    def of_means(self, fits: Sequence[RegressionFit]) -> Iterator[tuple[str, Lazy]]:
        if self.means:
            from sscp_cli.models.regression.estimates import means_tables

            yield from means_tables(fits, self.variables, self.means, self.alpha).items()


class RegressionTables:
    """The maker of the tables that the options ask for. `labels` are the model's terms.

    A table whose tests may warn is made at once, and the others when they are first asked for.
    """

    def __init__(
        self, plan: Plan[RegOptions], plans: Sequence[Plan[RegOptions]], labels: Sequence[str]
    ) -> None:
        self.options, self.asked = plan.options, AskedTables(plan, plans, labels)

    def of(
        self, fits: Sequence[RegressionFit], statistics: Lazy, steps: Sequence[TidyTable]
    ) -> dict[str, Lazy]:
        """Each table that applies, one response after another. `statistics` is the table `fit`."""
        return dict(
            chain(
                self._of_estimates(fits, statistics, steps),
                self.asked.of_hypotheses(fits),
                self._diagnostics(fits),
                self.asked.of_means(fits),
                self._of_effects(fits),
            )
        )

    def _of_estimates(
        self, fits: Sequence[RegressionFit], statistics: Lazy, steps: Sequence[TidyTable]
    ) -> Iterator[tuple[str, Lazy]]:
        options = self.options
        has_classes = any(term.is_class for fit in fits for term in fit.terms)
        sums = [*map(SumsOfSquares, fits)] if has_classes or options.ss else []
        squares = sums if options.ss else repeat(None)
        yield "coefficients", _stack(partial(coefficients, options=options), fits, squares)
        yield "fit", statistics
        yield "anova", partial(_stack, anova, fits)
        if has_classes:
            effects = partial(_stack, class_tests_table, sums)
            yield "effects", effects if fits[0].meat_root is None else effects()
        if options.ss:
            yield "terms", _stack(terms_table, sums)
        if steps:
            yield "selection", TidyTable.stack(steps)

    def _diagnostics(self, fits: Sequence[RegressionFit]) -> Iterator[tuple[str, Lazy]]:
        if self.options.covb:
            yield "covariance", partial(_stack, partial(covariance, options=self.options), fits)
        if self.options.collin:
            yield "collinearity", _stack(collinearity, fits)
        if any(fit.solution.aliased.any() for fit in fits):
            yield "aliased", partial(_stack, _aliased_terms, [fit.at(0) for fit in fits])

    def _of_effects(self, fits: Sequence[RegressionFit]) -> Iterator[tuple[str, Lazy]]:
        if fixed := fits[0].group.fixed_effects:
            yield "absorbed", fixed.table(fits[0].covariance.nested)
        if fixed and self.options.fixed_effects:
            yield "fixed_effects", partial(_stack, _effect_estimates, fits)
        if self.options.manova:
            from sscp_cli.models.regression.manova import manova_table

            yield "manova", manova_table(fits)


def _stack(make: Callable[..., TidyTable], *arguments: Iterable[Any]) -> TidyTable:
    """The tables that a function makes of each response's arguments, one under another."""
    return TidyTable.stack([*map(make, *arguments)])


class Reported(NamedTuple):
    """Estimates, the root of their covariance, and the same root before the errors scale it."""

    terms: list[str]
    estimates: Array
    root: Array
    whitened: Array


def _as_reported(fit: RegressionFit, options: RegOptions) -> Reported:
    """The coefficients, on the inputs as the user wants them."""
    solution, center, standardize = fit.solution, options.center, options.standardize
    estimates, root = np.copy(fit.estimates), np.copy(fit.root)
    if center or standardize:
        estimates[..., 0] = fit.level
        root = np.copy(fit.centred_root)
    if standardize:
        estimates[..., 1:] *= fit.spreads
        root[..., 1:, :] *= fit.spreads[..., None]
    estimates[..., 1:][solution.aliased] = np.nan
    root[np.isnan(estimates)] = np.nan
    first = 0 if shows_intercept(fit.group, solution.intercept) else 1
    whitened = fit.whitener if center or standardize else solution.root
    terms = term_names(solution.x)
    return Reported(
        terms[first:], estimates[..., first:], root[..., first:, :], whitened[..., first:, :]
    )


def coefficients(fit: RegressionFit, ss: SumsOfSquares | None, options: RegOptions) -> TidyTable:
    """The estimates, their tests and intervals; with `ss`, their sums of squares too."""
    terms, estimates, root, whitened = _as_reported(fit, options)
    solution, df = fit.solution, fit.df_of_each(whitened)
    errors = fit.standard_errors(root, whitened, terms)
    squares = solution.squares[..., : solution.p]

    def by_term(intercept: float, predictors: Array) -> Array:
        values = prepend(intercept, predictors)[..., solution.p + 1 - len(terms) :]
        return np.where(np.isnan(estimates), np.nan, values)

    more = {}
    if options.stb:
        more["std_estimate"] = by_term(np.nan, fit.estimates[..., 1:] * fit.standardizers)
    if ss:
        partial_squares = (fit.estimates / lengths(solution.root)) ** 2
        for term in (term for term in fit.terms if len(term.columns) == 1):
            partial_squares[fit.places(term.columns)] = ss.type_2(term).squares
        more["ss1"] = by_term(solution.moments.weight * fit.level * fit.level, fit.type_1_squares)
        more["ss2"] = by_term(partial_squares[0], partial_squares[1:])
    table = TidyTable.of(
        response=fit.response,
        term=terms,
        estimate=estimates,
        std_error=errors,
        **t_test_columns(estimates, errors, df, options.alpha),
        vif=by_term(np.nan, (lengths(solution.whitener) * np.sqrt(squares)) ** 2),
        **fit.df_column(df),
        **more,
    )
    # A BY variable that is called n keeps that name.
    (count,) = distinct(["n"], fit.group.table.recipe.by if fit.group.key else ())
    rows = column(np.int64(fit.group.n)).repeat(len(terms), axis=-1)
    return table.with_columns(table.arrays | {count: rows}).titled(
        "Coefficients", CoefficientRows(count)
    )


def fit_table(fit: RegressionFit, cv_mse: float | None = None) -> TidyTable:
    """The table `fit`. Its F test has `df_model` and `df_test` degrees of freedom."""
    solution, n = fit.solution, fit.group.n
    explained, rank = fit.type_1_squares.sum(axis=-1), solution.rank
    if fit.meat_root is None:
        test = fit.f_from(explained / fit.mse, rank, np.zeros((0, 0)))
    else:
        test = fit.f_test_along(fit.directions_of(fit.places(solution.x)))
    mean = fit.observed.mean[..., solution.p + fit.k]
    mean = mean * np.nan if {"means", "intercept"} & {*fit.group.table.lacks} else mean
    is_small = (explained < fit.sse) & (fit.first_stage is None)
    r2 = np.where(is_small, explained / fit.sst, 1 - fit.sse / fit.sst)
    adjusted, within = 1 - fit.mse / fit.sst * (fit.df_error + rank), {}
    if fixed := fit.group.fixed_effects:
        place, within = fixed.place(fit.response), {"r2_within": r2}
        mean, total = fixed.absorption.mean[place], fixed.absorption.squares[place]
        r2, adjusted = 1 - fit.sse / total, 1 - fit.mse / total * (n - 1)
    return TidyTable.row(
        response=fit.response,
        n=np.int64(n),
        df_model=np.int64(rank),
        df_error=np.int64(fit.df_error),
        rmse=np.sqrt(fit.mse),
        r2=r2,
        adj_r2=adjusted,
        f=test.f,
        p=test.p,
        aic=fit.information(2),
        sbc=fit.information(np.log(n)),
        mean=mean,
        coeff_var=100 * np.sqrt(fit.mse) / mean,
        digits=np.floor(10 * trusted_digits(fit.group, solution)[..., fit.k]) / 10,
        **fit.covariance.statistics,
        **within,
        **({} if cv_mse is None else {"cv_mse": cv_mse}),
        df_test=test.df_error,
    ).titled("Fit", SingleRow())


def anova(fit: RegressionFit) -> TidyTable:
    model, error = np.broadcast_arrays(fit.solution.rank, fit.df_error)
    df = np.stack([model, error, model + error], axis=-1).astype(int)
    explained = fit.sst - fit.sse if fit.first_stage else fit.type_1_squares.sum(axis=-1)
    squares = np.stack([explained, fit.sse, fit.sst], axis=-1)
    means = squares / np.where(df > 0, df, np.nan) * [1, 1, np.nan]
    return TidyTable.of(
        response=fit.response, source=["Model", "Error", "Total"], df=df, ss=squares, ms=means
    ).titled("Analysis of variance")


def covariance(fit: RegressionFit, options: RegOptions) -> TidyTable:
    terms, _, root, _ = _as_reported(fit, options)
    table = TidyTable.of(response=fit.response, term=terms).beside(
        terms, product(root, transposed(root))
    )
    return table.titled("Covariance of the estimates")


def collinearity(fit: RegressionFit) -> TidyTable:
    """Belsley's diagnostics, as COLLIN gives them: X'X with the intercept, at a unit diagonal."""
    solution = fit.solution
    fit.group.table.require("--collin", "means")
    factor = np.zeros((solution.p + 1, solution.p + 1))
    factor[0] = np.sqrt(solution.moments.weight) * np.append(1.0, solution.center.hi[: solution.p])
    factor[1:, 1:] = solution.factor[:, : solution.p]
    used = np.append(shows_intercept(fit.group, solution.intercept), ~solution.aliased)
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


def _aliased_terms(fit: RegressionFit) -> TidyTable:
    causes = alias_causes(fit.group, fit.solution)
    return TidyTable.of(
        response=fit.response, term=list(causes), depends_on=list(causes.values())
    ).titled("Aliased terms")


def _effect_estimates(fit: RegressionFit) -> TidyTable:
    assert fit.group.fixed_effects is not None
    intercept, slopes = fit.estimates[0], fit.estimates[1:]
    return fit.group.fixed_effects.estimates_table(fit.response, fit.solution.x, slopes, intercept)
