"""Linear regression, as PROC REG does it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sscp_cli.core.eliminate import PANEL
from sscp_cli.core.errors import DataError, UsageError, counted, listing, quote
from sscp_cli.core.keys import Key
from sscp_cli.core.moments import pick
from sscp_cli.models.accuracy import alias_warnings, fit_warnings, require_same_warnings
from sscp_cli.models.batching import batches_of, try_in_parts
from sscp_cli.models.coding import CodedTerm, Coding, columns_of
from sscp_cli.models.covariance.sources import ScoreSource, choose_source, with_covariance
from sscp_cli.models.fits.equations import Equations
from sscp_cli.models.groups import Group, GroupStack
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression.cross_validation import FitPath, cross_validate
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.models.regression.head import FactsAt, facts_of, head_of
from sscp_cli.models.regression.instruments import (
    exogeneity_warnings,
    instruments_tables,
    sargan_warnings,
    two_stage,
    weakness_warnings,
)
from sscp_cli.models.regression.linear import LinearAnalysis
from sscp_cli.models.regression.options import RegOptions
from sscp_cli.models.regression.saving import equation_with_leverage
from sscp_cli.models.regression.search import Coder, Search
from sscp_cli.models.regression.tables import RegressionTables, fit_table
from sscp_cli.plan.planner import Plan
from sscp_cli.plan.variables import Variables
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.plots import CoefficientPlot
from sscp_cli.results.summaries import CoefficientSummary
from sscp_cli.results.tidy import TidyTable
from sscp_cli.table.table import Need

# A fit, and the steps of the selection that led to it.
Selected = tuple[RegressionFit, TidyTable | None]


class Reg(LinearAnalysis[RegOptions]):
    """Least squares: tables `coefficients`, `fit` and `anova`, and others as asked for.

    `formula` may be a list. Each model then has its own complete rows, and each table a `model`
    column.
    """

    command = "reg"
    options_type = RegOptions
    takes = ("effects", "windows", "instruments", "formulas")

    def __init__(self, plan: Plan[RegOptions], plans: Sequence[Plan[RegOptions]]) -> None:
        super().__init__(plan, plans)
        self.estimator = self.options.estimator()
        self.scores = (
            choose_source(self.estimator, plan, self.options.data) if self.estimator else None
        )
        # The fits that were made ahead of their results, by the first key and size of their batch.
        self.ahead: dict[tuple[Key, int], list[Selected]] = {}

    def needs(self) -> Mapping[str, Sequence[Need]]:
        is_centred = self.options.center or self.options.standardize
        return {**super().needs(), "--center": ["means"] if is_centred else []}

    def presentation(self) -> Presentation:
        return Presentation(
            plot=CoefficientPlot(),
            summary=CoefficientSummary(("clusters", "r2", "r2_within", "rmse", "cv_mse")),
            routine=("coefficients", "fit", "anova", "effects", "absorbed"),
            csv_hints=(
                "tests",
                "estimates",
                "lsmeans",
                "covariance",
                "collinearity",
                "chow",
                "average",
                "manova",
            ),
        )

    def analyse(self, stack: GroupStack) -> list[GroupResult]:
        options = self.options
        if options.fixed_effects and not any(plan.table.recipe.absorb for plan in self.plans):
            raise UsageError("There are no absorbed effects to list.\nAdd --absorb.")
        if self.scores:
            self._gather_scores(stack, self.scores)
        results = super().analyse(stack)
        if options.fama_macbeth:
            from sscp_cli.models.regression.fama_macbeth import average_of

            results.append(average_of(results, stack.keys, options.lags or 0, options.alpha))
        if options.chow:
            from sscp_cli.models.regression.chow import chow_tests

            (pooled,) = self.absorb_effects(GroupStack.of(self.table, pool=True))
            results.append(chow_tests([*stack], pooled, self.variables, options))
        return results

    def _gather_scores(self, stack: GroupStack, source: ScoreSource) -> None:
        """Fit every group ahead of its result, and have the source sum the scores of all."""
        fits = {}
        with np.errstate(all="ignore"):
            for batch in batches_of(stack, self.takes_batches):
                for places, selected in try_in_parts(stack, self._fit, batch):
                    if not isinstance(selected, DataError):
                        key = selected[0][0].group.key
                        self.ahead[key, len(places)] = selected
                        fits[key] = [fit for fit, _ in selected]
        source.gather(stack.keys, fits)

    def _fit(self, group: Group) -> list[Selected]:
        """The model's fits, to a batch only if its groups have the same aliases and warnings."""
        selected = self.model.fit(group)
        for fit, _ in selected:
            _require_same_warnings(fit)
        return selected

    @property
    def takes_batches(self) -> bool:
        options = self.options
        searches = (
            options.select,
            options.endog,
            self.estimator and not self.estimator.takes_batches,
        )
        tables = (
            options.test,
            options.estimate,
            options.lsmeans,
            options.ss,
            options.collin,
            options.manova,
        )
        return not any((*searches, *tables))

    def analyse_group(self, group: Group) -> GroupResult:
        options, variables = self.options, self.variables
        selected = self.ahead.get((group.key, np.size(group.places))) or self._fit(group)
        fits = [fit for fit, _ in selected]
        if self.estimator and self.scores:
            fits = [with_covariance(fit, self.estimator, self.scores) for fit in fits]
        firsts = [fit.at(0) for fit in fits]
        first_row = self._statistics(firsts[0].group, firsts)
        statistics: Lazy = first_row
        if group.is_batch:  # a robust F test may warn, and so cannot wait
            make = partial(self._statistics, group, fits)
            statistics = make() if self.estimator else make
        steps = [table for _, table in selected if table is not None]
        tables = self.tables.of(fits, statistics, steps)
        coding = Coding(variables, group, options.intercept)
        warnings = self.model_warnings + [
            text for fit in fits for text in coding.reference_warnings(fit.terms)
        ]
        if stage := fits[0].first_stage:
            strengths = instruments_tables(fits, stage)
            tables |= strengths
            warnings += weakness_warnings(stage, strengths["first_stage"])
            if "sargan" in strengths:
                warnings += sargan_warnings(fits[0], strengths["sargan"])
        facts = facts_of(firsts, first_row, variables, options)
        return GroupResult(
            tables,
            head_of(fits, options),
            warnings + [text for fit in firsts for text in _warnings_of(fit)],
            make_fit=lambda: Equations.of(map(equation_with_leverage, fits)),
            coefficients=facts,
            facts_at=FactsAt(facts, statistics, fits, options) if group.is_batch else None,
        )

    def _statistics(self, group: Group, fits: Sequence[RegressionFit]) -> TidyTable:
        """The table `fit`, with the cross-validated error if there are folds."""
        if group.folds is None:
            return TidyTable.stack([*map(fit_table, fits)])
        errors = [self.model.cross_validate(group, fit.response) for fit in fits]
        return TidyTable.stack([*map(fit_table, fits, errors)])

    @cached_property
    def model(self) -> _LinearModel:
        return _LinearModel.of(self.variables, self.options)

    @cached_property
    def model_warnings(self) -> list[str]:
        return self.caveats + self.model.warnings()

    @cached_property
    def tables(self) -> RegressionTables:
        return RegressionTables(self.plan, self.plans, self.model.labels)


def _require_same_warnings(fit: RegressionFit) -> None:
    """Split a batch until the warnings of its first group hold for all."""
    group = fit.group
    require_same_warnings(group, fit.solution)
    group.common(np.stack([np.where(fit.df_error, 0, group.n), fit.sst == 0], axis=-1))


def _warnings_of(fit: RegressionFit) -> list[str]:
    warnings = []
    if not fit.df_error:
        verb = "leaves" if fit.group.n == 1 else "leave"
        warnings.append(
            f"{counted(fit.group.n, 'row')} {verb} no degrees of "
            "freedom for error, so the fit is exact and has no standard errors. Use fewer "
            "predictors, ridge-trace or lasso."
        )
    if not fit.sst:
        within = " within the absorbed levels" if fit.group.fixed_effects else ""
        warnings.append(f"The response {quote(fit.response)} is constant{within}.")
    if fit.k == 0:
        warnings += alias_warnings(fit.group, fit.solution) + fit_warnings(fit.group, fit.solution)
    return warnings + fit.warnings


def _centring_warnings(
    variables: Variables, labels: Sequence[str], options: RegOptions
) -> list[str]:
    """--center moves a product as one column, which leaves the slopes of its factors as at zero."""
    if not (options.center or options.standardize):
        return []
    recipe = variables.recipe
    for label in labels:
        factors = recipe.factors_of(label)
        numbers = [factor for factor in factors if factor.column not in recipe.classes]
        is_product = sum(factor.power for factor in factors) > 1
        if is_product and numbers and not any(recipe.is_centred(f.column) for f in numbers):
            flag = "--standardize" if options.standardize else "--center"
            return [
                f"{flag} centres {quote(label)} as one column, so the coefficients of its factors "
                "are not their effects at the means. For those, put center(x) in the place of each "
                "number x in the terms, as in t*center(x)."
            ]
    return []


def _with_instruments(
    variables: Variables, labels: list[str], responses: Sequence[str], options: RegOptions
) -> tuple[list[str], list[str]]:
    """The terms of the model, with the endogenous last, and those of its first stage."""
    if not options.endog:
        return labels, []
    endogenous, excluded = (
        variables.predictors(v, responses) for v in (options.endog, options.instruments)
    )
    named = options.x is not None
    if both := [name for name in excluded if name in endogenous or (named and name in labels)]:
        raise UsageError(
            f"{listing(both)} is both an instrument and a predictor.\n"
            "An exogenous predictor is its own instrument, so take it out of --instruments."
        )
    exogenous = [name for name in labels if name not in (*endogenous, *excluded)]
    return [*exogenous, *endogenous], [*exogenous, *excluded]


@dataclass(frozen=True)
class _LinearModel:
    """The responses and candidate terms of a regression, which can be fitted to any group."""

    variables: Variables
    responses: Sequence[str]
    labels: Sequence[str]
    included: Sequence[str]
    options: RegOptions
    # With instruments, the terms of the first stage.
    first_labels: Sequence[str] = ()

    @staticmethod
    def of(variables: Variables, options: RegOptions) -> _LinearModel:
        responses = variables.responses(options.y)
        predictors = variables.predictors(options.x, responses)
        labels, included = variables.with_included(predictors, options.include, responses)
        labels, first_labels = _with_instruments(variables, labels, responses, options)
        return _LinearModel(variables, responses, labels, included, options, first_labels)

    def warnings(self) -> list[str]:
        """What is doubtful about these terms, in whatever group."""
        variables, endogenous = self.variables, self.variables.find(self.options.endog)
        warnings = (
            exogeneity_warnings(variables.recipe, self.labels, endogenous) if endogenous else []
        )
        return warnings + _centring_warnings(variables, self.labels, self.options)

    def _code(self, coding: Coding, labels: Sequence[str]) -> list[CodedTerm]:
        return [
            term._replace(columns=tuple(n for n in term.columns if n not in self.responses))
            for term in coding.terms(labels)
        ]

    def _coder(self, group: Group) -> Coder:
        return partial(self._code, Coding(self.variables, group, self.options.intercept))

    def fit(self, group: Group) -> list[Selected]:
        """A fit for each response, with the classical covariance."""
        coder = self._coder(group)
        fewest = 2 if self.options.intercept and self.labels else 1
        if (rows := float(group.common(np.minimum(group.n, fewest)))) < fewest:
            raise DataError(f"{counted(rows, 'row')} is too few to fit a line.\nUse more data.")
        group.require_semidefinite([*columns_of(coder(self.labels)), *self.responses])
        return self._fits(group, coder, self.responses)

    def _fits(self, group: Group, coder: Coder, responses: Sequence[str]) -> list[Selected]:
        options = self.options
        if options.select:
            return [self._select(group, coder, response) for response in responses]
        terms = coder(self.labels)
        if self.first_labels:
            # An exogenous term has the model's own columns in the first stage too.
            shared = {term.label: term for term in terms}
            first_terms = [shared.get(term.label, term) for term in coder(self.first_labels)]
            fits = two_stage(group, terms, first_terms, responses, options)
            return [(fit, None) for fit in fits]
        x = columns_of(terms)
        group.set_apart(sum(len(term.all_columns) for term in terms) + len(responses) > PANEL)
        solution = solve(group.moments, x, responses, options.intercept, options.singular)
        return [(RegressionFit(group, terms, solution, k), None) for k in range(len(responses))]

    def _select(self, group: Group, coder: Coder, response: str) -> Selected:
        from sscp_cli.models.regression.stepwise import stepwise
        from sscp_cli.models.regression.subsets import best_subsets

        options = self.options
        criterion = options.criterion or ("cp" if options.select == "subsets" else "p")
        search = Search(
            group,
            labels=self.labels,
            included=self.included,
            coder=coder,
            response=response,
            intercept=options.intercept,
            singular=options.singular,
            criterion=criterion,
        )
        if options.select == "subsets":
            chosen, steps = best_subsets(search)
        else:
            chosen, steps = stepwise(search, options.select or "", options.entry, options.stay)
        fit = search.fit(chosen)
        fit.warnings.extend(search.warnings(fit))
        return fit, steps

    def cross_validate(self, group: Group, response: str) -> float:
        """The mean squared error, with any selection made afresh in each fold."""
        coder = self._coder(group)
        columns = (n for term in coder(self.labels) for n in term.all_columns if n != response)
        names = [*dict.fromkeys(columns), response]

        def path(train: Group) -> FitPath:
            fit = self._fits(train, coder, [response])[0][0]
            slopes = pick(fit.solution.slopes, fit.solution.moments.index(names[:-1]), 0)
            center = train.moments.center
            return FitPath(slopes, center if self.options.intercept else center * 0.0)

        return float(cross_validate(group, names, path).mse[0])
