"""The tables of a mixed model."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.keys import KeyColumn, Keys
from sscp_cli.models.coding import CodedTerm
from sscp_cli.models.inference import lengths
from sscp_cli.models.mixed.effects import RandomEffects
from sscp_cli.models.mixed.fit import MixedFit
from sscp_cli.models.regression.linear import term_names
from sscp_cli.models.regression.sums_of_squares import SumsOfSquares
from sscp_cli.models.student import t_test_columns
from sscp_cli.plan.groupings import Grouping
from sscp_cli.results.tidy import CoefficientRows, SingleRow, TidyTable
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import INTERCEPT


def coefficients_table(fit: MixedFit, alpha: float) -> TidyTable:
    """The fixed effects, with their tests and intervals. An aliased one is blank."""
    solution, first = fit.solution, 0 if fit.solution.intercept else 1
    is_aliased = np.append(False, solution.aliased)
    found = (fit.estimates, lengths(fit.root), fit.df_of_each(solution.root))
    estimates, errors, df = (np.where(is_aliased, np.nan, each)[first:] for each in found)
    return TidyTable.of(
        response=fit.response,
        term=term_names(solution.x)[first:],
        estimate=estimates,
        std_error=errors,
        df=df,
        **t_test_columns(estimates, errors, df, alpha),
    ).titled("Fixed effects", CoefficientRows())


def _names_of(effects: RandomEffects) -> list[str]:
    """The name of each term. A variable that is called Intercept is told apart."""
    return [INTERCEPT if term is None else term_names([term])[1] for term in effects.terms]


def variance_table(fit: MixedFit) -> TidyTable:
    """The variance of each random effect, and last that of the residuals."""
    effects = fit.likelihood.effects
    variances = np.concatenate([*map(np.diag, fit.covariances()), [fit.mse]])
    return TidyTable.of(
        group=[*(each.name for each in effects for _ in each.terms), "Residual"],
        term=[*(name for each in effects for name in _names_of(each)), ""],
        variance=variances,
        std=np.sqrt(variances),
    ).titled("Variance components", labels=("group", "term"))


def correlations_table(fit: MixedFit) -> TidyTable:
    """A row for each two random effects whose correlation is estimated."""
    rows = []
    for effects, covariance in zip(fit.likelihood.effects, fit.covariances()):
        names, spreads = _names_of(effects), np.sqrt(np.diag(covariance))
        r = np.clip(covariance / np.outer(spreads, spreads), -1, 1)
        rows += [
            TidyTable.of(
                group=effects.name, a=names[a], b=names[b], cov=covariance[a, b], r=r[a, b]
            )
            for a, b in combinations(range(len(names)), 2)
            if effects.is_free[b, a]
        ]
    return TidyTable.stack(rows).titled(
        "Correlations of the random effects", labels=("group", "a", "b")
    )


def fit_table(fit: MixedFit, log_weights: float) -> TidyTable:
    """The table `fit`, given the sum of the logarithms of the rows' weights."""
    deviance, n = fit.deviance - log_weights, fit.group.n
    return TidyTable.row(
        response=fit.response,
        n=np.int64(n),
        method="reml" if fit.likelihood.reml else "ml",
        deviance=deviance,
        aic=deviance + 2 * fit.parameter_count,
        sbc=deviance + np.log(n) * fit.parameter_count,
        icc=fit.icc,
        parameters=np.int64(fit.parameter_count),
    ).titled("Fit", SingleRow())


def effects_table(fit: MixedFit) -> TidyTable:
    """The Type III test of each fixed term."""
    hypotheses = SumsOfSquares(fit)
    tests = [fit.f_test(_type_3_contrasts(hypotheses, term)) for term in fit.terms]
    return TidyTable.of(
        effect=[term.label for term in fit.terms],
        df=[int(test.df) for test in tests],
        df_error=[test.df_error for test in tests],
        f=[test.f for test in tests],
        p=[test.p for test in tests],
    ).titled("Type III tests")


def _type_3_contrasts(hypotheses: SumsOfSquares, term: CodedTerm) -> Array:
    """Their basis affects the degrees of freedom. For a lone term lmerTest's is sequential."""
    fit = hypotheses.fit
    if len(fit.terms) > 1:
        return hypotheses.type_3_contrasts(term)
    places = fit.places(term.columns)
    upper = np.pad(fit.solution.factor[places - 1, :-1], [(0, 0), (1, 0)])
    return np.asarray(upper / np.diag(upper[:, places])[:, None])


def random_effects_table(fit: MixedFit, groupings: Sequence[Grouping]) -> TidyTable:
    """Each level's predicted effects, with their conditional standard deviations."""
    from sscp_cli.core.levels import texts_of

    likelihood, tables = fit.likelihood, []
    for grouping, effects, sums, found in zip(
        groupings, likelihood.effects, likelihood.sums, fit.predictions
    ):
        keys = _level_keys(texts_of(sums.levels()), grouping, fit.group.table.recipe)
        order, names = keys.argsort(), np.array(_names_of(effects), object)
        parts = (column.labels() for column in keys.take(order).columns)
        levels = np.array([*map(":".join, zip(*parts))], object)
        tables.append(
            TidyTable.of(
                group=effects.name,
                level=levels.repeat(len(names)),
                term=np.tile(names, len(levels)),
                estimate=found.estimates.T[order].ravel() + 0.0,
                std_error=found.errors.T[order].ravel(),
            )
        )
    return TidyTable.stack(tables).titled("Random effects", labels=("group", "level", "term"))


def _level_keys(levels: Sequence[str], grouping: Grouping, recipe: Recipe) -> Keys:
    """Crossed levels as keys, with a column for each of the grouping's in the formula's order."""
    from sscp_cli.core.levels import crossing_parts

    stored = grouping.stored
    parts = (
        zip(*(crossing_parts(level, len(stored)) for level in levels)) if stored[1:] else [levels]
    )
    keys = Keys(tuple(map(KeyColumn.of, stored, parts)), len(levels))
    return keys.select(grouping.columns).with_orders(dict(recipe.orders))
