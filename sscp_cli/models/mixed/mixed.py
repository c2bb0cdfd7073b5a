"""Linear mixed models, as lme4's lmer and PROC MIXED fit them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.errors import UsageError, listing, note, quote
from sscp_cli.core.keys import Key
from sscp_cli.core.sums import Sums
from sscp_cli.engine.cores import load_scipy_blas, serial_blas
from sscp_cli.language.formula import RandomTerm
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.models.coding import CodedTerm, Coding, all_columns_of, columns_of
from sscp_cli.models.fits.model import Fit
from sscp_cli.models.groups import Group, GroupStack
from sscp_cli.models.least_squares import solve
from sscp_cli.models.mixed import tables
from sscp_cli.models.mixed.comparison import ComparedModel, likelihood_ratio_table
from sscp_cli.models.mixed.effects import RandomEffects
from sscp_cli.models.mixed.fit import MixedFit, fit_mixed
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.models.regression.head import products_of, references_of
from sscp_cli.models.regression.linear import LinearAnalysis
from sscp_cli.models.regression.options import InferenceOptions
from sscp_cli.models.regression.saving import equation_of
from sscp_cli.models.regression.tables import AskedTables
from sscp_cli.plan.groupings import Grouping, groupings_in
from sscp_cli.plan.planner import Plan
from sscp_cli.plan.random_sums import LOG_WEIGHT
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.head import CoefficientFacts, Head
from sscp_cli.results.plots import RandomEffectsPlot
from sscp_cli.results.summaries import MOST_IN_FULL, CoefficientSummary
from sscp_cli.table.table import Need

# A model without random effects has all its rows in one level, which has no effect.
_NO_GROUPING = Grouping("", (), None, (), ())
_COMPARED = {"method": "Method", "deviance": "Deviance", "aic": "AIC", "sbc": "SBC", "icc": "ICC"}


@dataclass(eq=False, repr=False)
class MixedOptions(InferenceOptions):
    """The options of `mixed`. Its model is always a formula."""

    RANDOM_EFFECTS = True

    y: Names = field(default=None, init=False)
    x: Names = field(default=None, init=False)
    intercept: bool = field(default=True, init=False)
    cv: bool = field(default=False, init=False)
    within: bool = field(default=False, init=False)
    rolling: str | None = field(default=None, init=False)
    window: int | str | None = field(default=None, init=False)
    formula: Names = None
    _: KW_ONLY
    ml: bool = False
    random_effects: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not any("|" in formula for formula in as_list(self.formula)):
            raise UsageError(
                "mixed needs a formula with random effects.\n"
                "Give one with -f, such as 'y ~ x + (1 | g)'. Without any, the command is reg."
            )
        if self.absorb:
            raise UsageError(
                "mixed cannot go with --absorb.\n"
                "Put that grouping in the formula, as (1 | g) or, for fixed effects, factor(g)."
            )


class Mixed(LinearAnalysis[MixedOptions]):
    """A linear mixed model: tables `coefficients`, `variance`, `fit`, `effects` and others.

    `formula` is in lme4's notation, as in "y ~ x + (1 + x | g)". It may be a list, and nested
    models then get a table `likelihood_ratio`. The fit is by REML, unless `ml` is set.
    """

    command = "mixed"
    options_type = MixedOptions
    takes = frozenset(["formulas"])

    def __init__(self, plan: Plan[MixedOptions], plans: Sequence[Plan[MixedOptions]]) -> None:
        super().__init__(plan, plans)
        self.require_needs()
        self.groupings = groupings_in(plan.table, plan.spec)
        # The table's groups are the cells of each fit. `self.table` has a group for each fit.
        self.cells, by = plan.table.without_folds(), plan.groups(self.options.pool)
        effects = tuple(grouping.stored for grouping in self.groupings) or plan.table.recipe.absorb
        recipe = replace(plan.table.recipe, by=by, absorb=effects, folds=0)
        keys = self.cells.keys.select(by)
        self.table = replace(
            plan.table, sums=self.cells.with_moments_only().regroup(keys), recipe=recipe
        )
        self.fit_ids = self.table.sums.keys.index_of(keys)
        self.compared: dict[Key, ComparedModel] = {}

    @classmethod
    def adjust_options(cls, options: MixedOptions) -> MixedOptions:
        """Folds, fourth moments and patterns of missing values would change no result."""
        missing = None if options.missing == "patterns" else options.missing
        return options.with_values(folds=None, seed=None, sandwich=False, missing=missing)

    def needs(self) -> Mapping[str, Sequence[Need]]:
        return {self.command: ("listwise", "means", "scale", "n", "intercept")}

    def presentation(self) -> Presentation:
        return Presentation(
            plot=RandomEffectsPlot("random_effects"),
            summary=CoefficientSummary(("icc",)),
            routine=("coefficients", "fit", "effects"),
            csv_hints=("tests", "estimates", "lsmeans", "random_effects", "likelihood_ratio"),
            remedies={
                "random_correlations": "It needs correlated effects, as in (1 + x | g)",
                "likelihood_ratio": "It needs two formulas, of which one has the other's terms",
            },
        )

    def absorb_effects(self, stack: GroupStack) -> GroupStack:
        """The effects are random, and stay in the sums."""
        return stack

    def analyse(self, stack: GroupStack) -> list[GroupResult]:
        if self.table.recipe.weight and LOG_WEIGHT not in self.table.names:
            note(
                "The table lacks the logarithms of its weights, so deviance, aic and sbc are "
                "blank. A table that is built with the formula, by -f, has them."
            )
        load_scipy_blas()
        with serial_blas():
            return super().analyse(stack)

    @cached_property
    def response(self) -> str:
        response, *others = self.variables.responses(self.options.y)
        if others:
            raise UsageError(
                f"mixed takes one response, not {listing([response, *others])}.\n"
                "Give each a formula of its own."
            )
        return response

    @cached_property
    def labels(self) -> list[str]:
        """The fixed terms."""
        return self.variables.predictors(self.options.x, [self.response])

    @cached_property
    def asked(self) -> AskedTables:
        grouped = Finder(column for each in self.groupings for column in each.columns)
        for name in grouped.split(self.options.lsmeans):
            if grouped.get(name) and not self.variables.finder.get(name):
                raise UsageError(
                    f"--lsmeans is for fixed classes, and {quote(name)} has random effects.\n"
                    "Leave it out. The table random_effects has a row for each level."
                )
        return AskedTables(self.plan, self.plans, self.labels)

    @cached_property
    def _cells_by_fit(self) -> list[Array]:
        order = np.argsort(self.fit_ids, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.fit_ids))[:-1])

    def _cells_of(self, group: Group) -> Sums:
        if len(self.table.sums) == 1:
            return self.cells
        return self.cells.take(self._cells_by_fit[self.table.sums.keys.row_of(group.key)])

    def analyse_group(self, group: Group) -> GroupResult:
        coding = Coding(self.variables, group, self.options.intercept)
        terms, groupings = coding.terms(self.labels), self.groupings or [_NO_GROUPING]
        effects = [self._effects_of(grouping, group) for grouping in groupings]
        solution = solve(group.moments, columns_of(terms), [self.response], self.options.intercept)
        start = RegressionFit(group, terms, solution)
        fit = fit_mixed(start, self._cells_of(group), groupings, effects, not self.options.ml)
        if len(self.plans) > 1:
            self.compared[group.key] = ComparedModel.of(
                self.plan.spec.formula or "", fit, groupings
            )
        statistics = tables.fit_table(fit, self._log_weights(group))
        found = dict(self._tables(fit, statistics))
        random = partial(tables.random_effects_table, fit, self.groupings)
        facts = CoefficientFacts(
            fits=statistics.rows(),
            errors=fit.covariance.label,
            intercept=self.options.intercept,
            references=references_of(terms),
            products=dict(products_of(terms, self.variables)),
            compared=_COMPARED,
        )
        return GroupResult(
            found,
            self._head(fit),
            coding.reference_warnings(terms) + fit.doubts() + fit.warnings,
            make_fit=partial(self._saved_fit, fit),
            coefficients=facts,
            plotted={"random_effects": random},
        )

    def _coded_slopes(self, term: RandomTerm, group: Group) -> list[CodedTerm]:
        finder = self.variables.finder
        labels = [finder.label_of(slope) or slope.text for slope in term.slopes]
        coding = Coding(self.variables, group, term.intercept)
        return coding.terms(self.variables.predictors(labels, [self.response]))

    def _effects_of(self, grouping: Grouping, group: Group) -> RandomEffects:
        blocks: list[Sequence[str | None]] = []
        for term in grouping.terms:
            slopes = columns_of(self._coded_slopes(term, group))
            names = [None, *slopes] if term.intercept else [*slopes]
            blocks += [names] if term.is_correlated else [[name] for name in names]
        return RandomEffects.of(grouping.name, blocks, group.moments)

    def _log_weights(self, group: Group) -> float:
        """The sum of the logarithms of the rows' weights, or NaN if it is not known."""
        if not self.table.recipe.weight:
            return 0.0
        ratio = group.moments.align([LOG_WEIGHT])
        return float(ratio.mean[0] * ratio.weight) if LOG_WEIGHT in self.table.names else np.nan

    def _tables(self, fit: MixedFit, statistics: Lazy) -> Iterator[tuple[str, Lazy]]:
        yield "coefficients", tables.coefficients_table(fit, self.options.alpha)
        yield "variance", tables.variance_table(fit)
        if len(correlations := tables.correlations_table(fit)):
            yield "random_correlations", correlations
        yield "fit", statistics
        if fit.terms:
            yield "effects", tables.effects_table(fit)
        yield from self.asked.of_hypotheses([fit])
        yield from self.asked.of_means([fit])
        if self.options.random_effects and self.groupings:
            yield "random_effects", partial(tables.random_effects_table, fit, self.groupings)

    def _head(self, fit: MixedFit) -> Head:
        is_shown_alone = len(self.table.sums) <= MOST_IN_FULL
        # A report of many groups has one head, which shows no count of 0.
        counts = (sums.count if is_shown_alone else 0 for sums in fit.likelihood.sums)
        return Head(
            f"Linear mixed model ({'ML' if self.options.ml else 'REML'})",
            groupings={each.name: count for each, count in zip(self.groupings, counts)},
            responses=(self.response,),
            terms=tuple(term.label for term in fit.terms),
            alpha=self.options.alpha,
        )

    def _saved_fit(self, fit: MixedFit) -> Fit:
        from sscp_cli.core.levels import sorting_order, take_levels
        from sscp_cli.models.fits.mixed_equation import LevelSlopes, MixedEquation

        intercepts, slopes = [], []
        for effects, sums, found in zip(
            fit.likelihood.effects, fit.likelihood.sums, fit.predictions
        ):
            order = sorting_order(levels := sums.levels())
            values, one_set = found.of_basis[:, order], np.zeros(len(order), np.int64)
            origin = fit.group.moments.select(effects.slopes).mean
            intercepts.append(EffectEstimates(take_levels(levels, order), values[0], one_set))
            slopes.append(LevelSlopes(effects.slopes, origin, (effects.whitener @ values[1:]).T))
        terms = (term for grouping in self.groupings for term in grouping.terms)
        seen = (all_columns_of(self._coded_slopes(term, fit.group)) for term in terms)
        equation = replace(equation_of(fit), effects=tuple(intercepts))
        return MixedEquation.of(equation, slopes, (name for names in seen for name in names))

    @classmethod
    def compare(cls, analyses: Sequence[Self], results: list[GroupResult]) -> list[GroupResult]:
        """Each model is tested against the nearest earlier one with which it has a valid test."""
        reasons: dict[int, str] = {}
        for result in results:
            number = result.formula_number
            fits = (each.compared.get(result.key) for each in reversed(analyses[:number]))
            model, *earlier = filter(None, fits)
            if other := next((each for each in earlier if not model.obstacle(each)), None):
                test = likelihood_ratio_table(model, other)
                result.tables = {**result.tables, "likelihood_ratio": test}
            elif earlier:
                reasons.setdefault(number, model.obstacle(earlier[0]))
        for number, reason in reasons.items():
            note(f"Model ({number}) has no likelihood-ratio test against the one before: {reason}")
        return results
