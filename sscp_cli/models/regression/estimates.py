"""Functions of the coefficients, and least-squares means, with their intervals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError, listing, quote
from sscp_cli.core.keys import Key
from sscp_cli.language.names import Finder
from sscp_cli.models.coding import CodedTerm
from sscp_cli.models.inference import (
    tukey_multiplier,
    tukey_p_value,
)
from sscp_cli.models.regression.delta_method import (
    Linearization,
    SmoothFunction,
    several_combinations,
)
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.models.regression.hypotheses import Combinations, Estimand
from sscp_cli.models.regression.options import InferenceOptions
from sscp_cli.models.student import t_multiplier, t_p_value
from sscp_cli.plan.planner import Plan
from sscp_cli.plan.variables import Variables
from sscp_cli.results.group import Lazy
from sscp_cli.results.tidy import TidyTable


def _about_means(fit: RegressionFit, functions: Array) -> Array:
    """The functions for centred predictors, so that large means cancel nothing."""
    solution, p = fit.solution, fit.solution.p
    centred = functions[:, : p + 1].copy()
    centred[:, 1:] -= centred[:, :1] * solution.center.hi[:p]
    return centred


def _values(fit: RegressionFit, functions: Array) -> Array:
    return np.asarray(_about_means(fit, functions) @ np.append(fit.level, fit.estimates[1:]))


def _estimate(
    fit: RegressionFit, functions: Array, estimable: Array, names: Sequence[str]
) -> tuple[Array, Array, Array]:
    """The values, standard errors and degrees of freedom of the functions with these names."""
    values, centred = _values(fit, functions), _about_means(fit, functions)
    root = np.where(estimable[:, None], centred @ fit.centred_root, np.nan)
    whitened = centred @ fit.whitener
    errors, df = fit.standard_errors(root, whitened, names), fit.df_of_each(whitened)
    values, errors, df = (np.where(estimable, column, np.nan) for column in (values, errors, df))
    return values, errors, df


def _interval(
    fit: RegressionFit, values: Array, errors: Array, df: Array, alpha: float
) -> dict[str, Any]:
    margin = t_multiplier(alpha, df) * errors
    return {"ci_low": values - margin, "ci_high": values + margin, **fit.df_column(df)}


def _tukey(fit: RegressionFit, t: Array, means: int, df: Array) -> Array:
    if fit.covariance.df_of_test is None:
        return tukey_p_value(t, means, fit.df_inference)
    return np.array([tukey_p_value(t[[i]], means, row_df)[0] for i, row_df in enumerate(df)])


def _linear(fit: RegressionFit, combinations: Combinations) -> tuple[Array, Array, Array]:
    text, contrasts, constants, estimable = combinations
    values, errors, df = _estimate(fit, contrasts, estimable, [text] * len(contrasts))
    return values - constants, errors, df


def _by_delta_method(
    fit: RegressionFit, forms: Combinations, function: SmoothFunction, alpha: float
) -> tuple[Array, Array, Array]:
    """The function's value, with the standard error and degrees of freedom of its tangent."""
    typed, unknown = f"--estimate {quote(forms.text)}", np.full(1, np.nan)
    if not forms.estimable.all():
        return unknown, unknown, unknown

    def spread(gradient: Array) -> tuple[Array, Array]:
        contrast = (gradient @ forms.contrasts)[None]
        if not (np.isfinite(contrast).all() and contrast.any()):
            return unknown, unknown
        return _estimate(fit, contrast, np.ones(1, bool), [forms.text])[1:]

    def margin(gradient: Array) -> float:
        errors, df = spread(gradient)
        return float((t_multiplier(alpha, df) * errors)[0])

    found = Linearization(function, _values(fit, forms.contrasts) - forms.constants, margin)
    value, gradient = found.tangent
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        fit.warnings.append(
            f"{typed} has no result: at the estimates it is undefined or overflows, as when it "
            "divides by zero or takes the logarithm of a negative number."
        )
        return unknown, unknown, unknown
    if not (gradient @ forms.contrasts).any():
        fit.warnings.append(f"{typed} has no standard error: at the estimates it has no slope.")
    for risk in dict.fromkeys(found.risks):
        fit.warnings.append(
            f"{typed}: {risk}, so the delta method's standard error, p-value and interval may "
            "mislead."
        )
    return np.array([value]), *spread(gradient)


def estimates_table(fit: RegressionFit, found: Sequence[Estimand], alpha: float) -> TidyTable:
    if not found:
        return TidyTable.stack([])
    rows = []
    for combinations, function in found:
        if function is not None:
            rows.append(_by_delta_method(fit, combinations, function, alpha))
        elif len(combinations.contrasts) == 1:
            rows.append(_linear(fit, combinations))
        else:
            raise several_combinations(combinations.text)
    values, errors, df = map(np.concatenate, zip(*rows))
    return TidyTable.of(
        response=fit.response,
        label=[each.combinations.text for each in found],
        estimate=values,
        std_error=errors,
        t=values / errors,
        p=t_p_value(values / errors, df),
        **_interval(fit, values, errors, df, alpha),
    )


class LeastSquaresMeans:
    """The predicted response at each level of a class term, as PROC GLM's LSMEANS gives it.

    The levels of other classes are weighted equally, and numeric terms are at their means.
    Absorbed levels are weighted as they occur.
    """

    def __init__(self, fit: RegressionFit, variables: Variables, label: str) -> None:
        self.fit, self.variables, self.label = fit, variables, label
        self.classes = self._classes_of(label)
        self.moments = fit.observed_group.moments
        present = dict(zip(self.moments.names, self.moments.raw_squares > 0))
        self.keys = [key for name, key in variables.levels[label].items() if present[name]]
        self.functions = np.zeros((len(self.keys), len(fit.space.names) + 1))
        self.functions[:, 0] = fit.solution.intercept
        for term in fit.terms:
            self.functions[:, fit.space.index(term.all_columns) + 1] = self._multipliers(term)

    def _classes_of(self, label: str) -> tuple[str, ...]:
        return self.variables.recipe.classes_in(self.variables.terms[label])

    def _multipliers(self, term: CodedTerm) -> Array:
        columns = (*term.all_columns, *term.excluded)
        means = self.moments.mean[self.moments.index(columns)]
        if not term.is_class:
            return means
        classes = self._classes_of(term.label)
        shared = [name for name in classes if name in self.classes]

        def projected(key: Key, names: Sequence[str]) -> str:
            return "\0".join(key[names.index(name)] for name in shared)

        levels = self.variables.levels[term.label]
        cells = np.array([projected(levels[name], classes) for name in columns], object)
        matches = (
            np.array([projected(key, self.classes) for key in self.keys], object)[:, None] == cells
        )
        # The means of a term's columns add up to that of its numeric part, or to 1.
        total = means.sum() if len(classes) < len(term.meaning) else 1.0
        shares = matches / np.maximum(matches.sum(axis=1, keepdims=True), 1)
        return np.asarray(total * shares[:, : len(term.all_columns)])

    @property
    def _levels(self) -> list[str]:
        return [", ".join(key) for key in self.keys]

    @property
    def _names(self) -> list[str]:
        return [f"mean at {self.label}={level}" for level in self._levels]

    def means(self, alpha: float) -> TidyTable:
        fit = self.fit
        estimable = fit.space.is_estimable(self.functions)
        if not estimable.all():
            lacking = [level for level, known in zip(self._levels, estimable) if not known]
            fit.warnings.append(
                f"The least-squares mean of {quote(self.label)} is not estimable at "
                f"{listing(lacking, 5)}, because of an empty cell or an aliased term."
            )
        if fit.group.is_within and fit.covariance.key_noun:
            fit.warnings.append(
                f"The {fit.covariance.label.short} standard errors of least-squares means leave "
                "out variation that the absorbed effects take up, and may be far too small. Use "
                "the differences table."
            )
        values, errors, df = _estimate(fit, self.functions, estimable, self._names)
        return TidyTable.of(
            response=fit.response,
            effect=self.label,
            level=self._levels,
            estimate=values,
            std_error=errors,
            **_interval(fit, values, errors, df, alpha),
        ).titled("Least-squares means")

    def differences(self, alpha: float) -> Callable[[], TidyTable]:
        """What makes the table of each level less each later one.

        Any warning is given now. Tukey's distribution is slow, and waits until it is asked for.
        """
        fit = self.fit
        gaps = (self.functions[i] - self.functions[i + 1 :] for i in range(len(self.keys)))
        name = f"differences of {self.label}"
        parts = [
            _estimate(fit, gap, fit.space.is_estimable(gap), [name] * len(gap)) for gap in gaps
        ]
        return partial(self._table_of_differences, alpha, *map(np.concatenate, zip(*parts)))

    def _table_of_differences(
        self, alpha: float, values: Array, errors: Array, df: Array
    ) -> TidyTable:
        fit, (a, b) = self.fit, np.triu_indices(len(self.keys), 1)
        known = np.isfinite(values)
        compared = len({*a[known].tolist(), *b[known].tolist()})
        levels = np.array(self._levels, object)
        margin = tukey_multiplier(alpha, compared, df) * errors
        return TidyTable.of(
            response=fit.response,
            effect=self.label,
            a=levels[a],
            b=levels[b],
            estimate=values,
            std_error=errors,
            p=_tukey(fit, values / errors, compared, df),
            ci_low=values - margin,
            ci_high=values + margin,
            **fit.df_column(df),
        ).titled("Differences of the means (Tukey-Kramer)")


def _lsmeans_label(variables: Variables, asked: str, predictors: Sequence[str]) -> str:
    """The class term that --lsmeans names, which must be among the predictors."""
    label = variables.label(asked)
    term = variables.terms.get(label)
    if term is None or len(variables.recipe.classes_in(term)) < len(term.factors):
        raise UsageError(
            f"--lsmeans {quote(label)} is no class, nor a product of classes.\nGive it to --class."
        )
    if label not in predictors:
        raise UsageError(
            f"--lsmeans {quote(label)} is not in the model.\nAdd it to the predictors."
        )
    return label


def lsmeans_labels(
    plan: Plan[InferenceOptions], plans: Sequence[Plan[InferenceOptions]], predictors: Sequence[str]
) -> list[str]:
    """The class terms of --lsmeans that suit this plan's model, among those of all the `plans`."""
    asked = Finder(label for each in plans for label in each.variables.terms).split(
        plan.options.lsmeans
    )
    resolve = partial(_lsmeans_label, plan.variables, predictors=predictors)
    return list(dict.fromkeys(plan.term_options.resolve_items("--lsmeans", asked, resolve)))


def means_tables(
    fits: Sequence[RegressionFit], variables: Variables, labels: Sequence[str], alpha: float
) -> dict[str, Lazy]:
    """The tables `lsmeans` and `differences`, for those of these terms that were fitted."""
    means = []
    for fit, label in product(fits, labels):
        fit.group.table.require("--lsmeans", "means")
        if any(term.label == label for term in fit.terms):
            means.append(LeastSquaresMeans(fit, variables, label))
        else:
            fit.warnings.append(
                f"{quote(label)} was not selected, so it has no least-squares means."
            )
    if not means:
        return {}
    return {
        "lsmeans": TidyTable.stack([each.means(alpha) for each in means]),
        "differences": partial(_stack_made, [each.differences(alpha) for each in means]),
    }


def _stack_made(makers: Sequence[Callable[[], TidyTable]]) -> TidyTable:
    return TidyTable.stack([make() for make in makers])
