"""Linear hypotheses about the coefficients, such as `a = b, 2*c - d = 1`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, quote
from sscp_cli.language.names import as_list
from sscp_cli.language.tokens import SourceText
from sscp_cli.models.regression.delta_method import SmoothFunction, smooth_function
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.models.regression.linear import shows_intercept
from sscp_cli.models.regression.linear_forms import CoefficientNames, is_linear, linear_forms
from sscp_cli.models.regression.options import InferenceOptions
from sscp_cli.plan.planner import Plan
from sscp_cli.results.tidy import TidyTable


class Combinations(NamedTuple):
    """Linear combinations of a fit's coefficients, a row each, and the constants beside them."""

    text: str
    contrasts: Array
    constants: Array
    estimable: Array


class Estimand(NamedTuple):
    """What one --estimate asks for: a `function` of some combinations, or else the only one."""

    combinations: Combinations
    function: SmoothFunction | None = None


class Hypotheses:
    """The reader of --test and --estimate, for one plan's model among those of all the `plans`."""

    def __init__(
        self, plan: Plan[InferenceOptions], plans: Sequence[Plan[InferenceOptions]]
    ) -> None:
        self.options, self.term_options = plan.options, plan.term_options
        # All the terms that any of the models could have had, which --estimate takes for terms.
        self.candidates = (
            [*map(_possible_coefficients, plans)] if as_list(plan.options.estimate) else []
        )

    def of(
        self, fits: Sequence[RegressionFit]
    ) -> tuple[list[list[Combinations]], list[list[Estimand]]]:
        """For each fit, the items of --test whose names are its own; and those of --estimate."""
        named = [(fit, CoefficientNames(fit.space.names, fit.group.table.recipe)) for fit in fits]
        resolve_items, options = self.term_options.resolve_items, self.options
        tests = [
            resolve_items("--test", as_list(options.test), partial(self._test, *pair))
            for pair in named
        ]
        texts = as_list(options.estimate)
        return tests, [
            resolve_items("--estimate", texts, partial(self._estimand, *pair)) for pair in named
        ]

    def _test(self, fit: RegressionFit, names: CoefficientNames, text: str) -> Combinations:
        return _linear(fit, SourceText(text, "--test"), names, self.options)

    def _estimand(self, fit: RegressionFit, names: CoefficientNames, text: str) -> Estimand:
        source = SourceText(text, "--estimate")
        if is_linear(source, names):
            return Estimand(_linear(fit, source, names, self.options))
        function = smooth_function(source, names, self.candidates)
        if not function.forms[:, : fit.solution.p + 1].any():
            raise _reference_alone(source)
        contrasts, constants = function.forms[:, :-1].copy(), -function.forms[:, -1]
        return Estimand(_combinations(fit, source, contrasts, constants, self.options), function)


def _possible_coefficients(plan: Plan[InferenceOptions]) -> CoefficientNames:
    options = plan.options
    terms = [*as_list(options.x), *as_list(options.include), *as_list(options.endog)]
    return CoefficientNames.of_terms(plan.variables, None if options.x is None else terms)


def _linear(
    fit: RegressionFit, source: SourceText, names: CoefficientNames, options: InferenceOptions
) -> Combinations:
    typed = linear_forms(source, names)
    if not typed[:, : fit.solution.p + 1].any(axis=1).all():
        raise _reference_alone(source)
    return _combinations(fit, source, typed[:, :-1], typed[:, -1], options)


def _reference_alone(source: SourceText) -> UsageError:
    text, flag = source
    return UsageError(
        f"{flag} {quote(text)} is about a reference level alone, which is zero.\nName another."
    )


def _combinations(
    fit: RegressionFit,
    source: SourceText,
    contrasts: Array,
    constants: Array,
    options: InferenceOptions,
) -> Combinations:
    """The typed contrasts, rewritten for the fit's uncentred, unscaled coefficients.

    As typed they are about those reported, where that of a reference level is zero.
    """
    (text, flag), p = source, fit.solution.p
    contrasts[:, p + 1 :] = 0.0
    has_intercept = shows_intercept(fit.group, fit.solution.intercept)
    if contrasts[:, 0].any() and not (has_intercept and np.isfinite(fit.estimates[0])):
        raise DataError(f'{flag} {quote(text)}: "Intercept" has no estimate.\nLeave it out.')
    if options.standardize:
        contrasts[:, 1 : p + 1] *= fit.spreads
    if options.center or options.standardize:
        contrasts[:, 1 : p + 1] += contrasts[:, :1] * fit.solution.center.hi[:p]
    estimable = fit.space.is_estimable(contrasts, np.arange(p))
    if not estimable.all():
        fit.warnings.append(
            f"{flag} {quote(text)} has no result: with aliased terms it is not estimable."
        )
    return Combinations(text, contrasts[:, : p + 1], constants, estimable)


def test_table(fit: RegressionFit, hypotheses: Sequence[Combinations]) -> TidyTable:
    rows = []
    for text, contrasts, constants, estimable in hypotheses:
        rank = np.linalg.matrix_rank
        if rank(np.column_stack([contrasts, constants])) > rank(contrasts):
            raise UsageError(f"--test {quote(text)} contradicts itself.\nRemove an equation.")
        test = fit.f_test(contrasts, constants) if estimable.all() else fit.f_test(contrasts[:0])
        f, df, df_error, p = test
        rows.append(
            TidyTable.of(response=fit.response, test=text, df=df, df_error=df_error, f=f, p=p)
        )
    return TidyTable.stack(rows)
