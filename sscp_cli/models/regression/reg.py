"""Linear regression, as PROC REG does it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sscp_cli.core.errors import DataError, UsageError, counted, listing
from sscp_cli.core.groups import Key
from sscp_cli.core.moments import pick
from sscp_cli.language.names import Finder, Names, as_list
from sscp_cli.models.analysis import analyse
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression import instruments, output
from sscp_cli.models.regression.cross_validation import Path, cross_validate
from sscp_cli.models.regression.equations import check_linear, term_names
from sscp_cli.models.regression.estimates import lsmeans_labels
from sscp_cli.models.regression.fit import Fit
from sscp_cli.models.regression.options import RegOptions
from sscp_cli.models.regression.search import Coder, Search
from sscp_cli.models.samples import Sample, require_listwise
from sscp_cli.models.variables import Effect, Variables, columns_of
from sscp_cli.results.result import About, Part, Result, ResultTable

# Given each group's fits, makes the pass over the data, and returns what gives a fit its meat.
Sandwich = Callable[[Mapping[Key, Sequence[Fit]]], Callable[[Fit], Fit]]
# A fit, and the steps of the selection that led to it.
Selected = tuple[Fit, ResultTable | None]


def reg(
    samples: Sequence[Sample],
    variables: Variables,
    y: Names,
    x: Names,
    options: RegOptions,
    sandwich: Sandwich | None = None,
) -> Result:
    require_listwise(samples[0].table, "reg")
    caveats = check_linear(samples[0], options.intercept)
    samples[0].table.require("--center", *["means"] * (options.center or options.standardize))
    responses = variables.responses(y)
    labels, included = variables.with_included(
        variables.predictors(x, responses), options.include, responses
    )
    options.check_instruments(samples[0].folds is not None)
    labels, first_labels = _with_instruments(
        variables, labels, responses, bool(as_list(x)), options
    )
    if options.fixed_effects and not samples[0].fixed:
        raise UsageError("There are no absorbed effects to list.\nAdd --absorb.")
    means = lsmeans_labels(variables, options.lsmeans, labels) if as_list(options.lsmeans) else []
    model = _Model(variables, responses, labels, included, options, first_labels)
    done: dict[Key, list[Selected]] = {}
    adjust: Callable[[Fit], Fit] | None = None
    if sandwich:
        for sample in samples:
            with np.errstate(all="ignore"), contextlib.suppress(DataError):
                done[sample.key] = model.fitted(sample)
        adjust = sandwich({key: [fit for fit, _ in found] for key, found in done.items()})

    def one(sample: Sample) -> Part:
        found = done.get(sample.key) or model.fitted(sample)
        fits = [adjust(fit) if adjust else fit for fit, _ in found]
        tables = output.fit_tables(
            fits, [steps for _, steps in found if steps is not None], options
        )
        tables |= output.means_tables(fits, variables, means, options.alpha)
        tables |= output.effects_tables(fits, options)
        if sample.folds is not None:
            tables["fit"].columns["cv_mse"] = [model.validated(sample, name) for name in responses]
        warnings = caveats + variables.reference_warnings(fits[0].effects, sample.moments)
        if stage := fits[0].first_stage:
            tables |= output.instruments_tables(fits, stage)
            warnings += instruments.weakness_warnings(stage, tables["first_stage"])
        warnings += [message for fit in fits for message in output.warnings_of(fit)]
        about = _about(fits, variables, options)
        return Part(
            dict(tables), warnings, lambda: tuple(fit.equation() for fit in fits), about=about
        )

    return analyse("reg", samples, one)


def _about(fits: Sequence[Fit], variables: Variables, how: RegOptions) -> About:
    effects = [effect for fit in fits for effect in fit.effects]
    classes = (effect for effect in effects if effect.label in variables.recipe.classes)
    return About(
        responses=tuple(fit.response for fit in fits),
        terms=tuple(dict.fromkeys(effect.label for effect in effects)),
        intercept=how.intercept,
        references=tuple(dict.fromkeys(name for effect in classes for name in effect.baseline)),
        endogenous=tuple(variables.find(how.endog)),
        instruments=tuple(variables.find(how.instruments)),
        clusters=tuple(Finder(()).split(how.cluster)),
        alpha=how.alpha,
        scaling="standardized" if how.standardize else "centred" * how.center,
        standardizers={
            (fit.response, term): factor
            for fit in fits
            for term, factor in _standardizers(fit, how).items()
        },
    )


def _standardizers(fit: Fit, how: RegOptions) -> dict[str, float]:
    """For each predictor, what turns its reported estimate into the one that --stb gives."""
    factors = np.sqrt(fit.squares[: fit.solution.p] / fit.sst)
    if how.standardize:
        factors /= fit.spreads
    return dict(zip(term_names(fit.solution.x)[1:], factors.tolist()))


def _with_instruments(
    variables: Variables, labels: list[str], responses: Sequence[str], named: bool, how: RegOptions
) -> tuple[list[str], list[str]]:
    """The terms of the model, with the endogenous last, and those of its first stage."""
    if not how.endog:
        return labels, []
    endogenous, excluded = (
        variables.predictors(v, responses) for v in (how.endog, how.instruments)
    )
    if both := [name for name in excluded if name in endogenous or (named and name in labels)]:
        raise UsageError(
            f"{listing(both)} is both an instrument and a predictor.\n"
            "An exogenous predictor is its own instrument, so take it out of --instruments."
        )
    exogenous = [name for name in labels if name not in (*endogenous, *excluded)]
    return [*exogenous, *endogenous], [*exogenous, *excluded]


@dataclass(frozen=True)
class _Model:
    """The responses and candidate terms of a regression, which can be fitted to any sample."""

    variables: Variables
    responses: Sequence[str]
    labels: Sequence[str]
    included: Sequence[str]
    options: RegOptions
    # With instruments, the terms of the first stage.
    first_labels: Sequence[str] = ()

    def _coded(self, sample: Sample, labels: Sequence[str]) -> list[Effect]:
        effects = self.variables.effects(labels, sample.moments, self.options.intercept)
        return [
            e._replace(columns=tuple(n for n in e.columns if n not in self.responses))
            for e in effects
        ]

    def fitted(self, sample: Sample) -> list[Selected]:
        coder = partial(self._coded, sample)
        if sample.n < 1 + self.options.intercept * bool(self.labels):
            raise DataError(f"{counted(sample.n, 'row')} is too few to fit a line.\nUse more data.")
        sample.require_semidefinite([*columns_of(coder(self.labels)), *self.responses])
        return self._fits(sample, coder, self.responses)

    def _fits(self, sample: Sample, coder: Coder, responses: Sequence[str]) -> list[Selected]:
        options = self.options
        if options.select:
            return [self._selected(sample, coder, response) for response in responses]
        effects = coder(self.labels)
        if self.first_labels:
            how = options.intercept, options.singular
            fits = instruments.two_stage(sample, effects, coder(self.first_labels), responses, how)
            return [(fit, None) for fit in fits]
        x = columns_of(effects)
        solution = solve(sample.moments, x, responses, options.intercept, options.singular)
        return [(Fit(sample, effects, solution, k), None) for k in range(len(responses))]

    def _selected(self, sample: Sample, coder: Coder, response: str) -> Selected:
        from sscp_cli.models.regression.stepwise import stepwise
        from sscp_cli.models.regression.subsets import best_subsets

        how = self.options
        criterion = how.criterion or ("cp" if how.select == "subsets" else "p")
        search = Search(
            sample,
            self.labels,
            self.included,
            coder,
            response,
            how.intercept,
            how.singular,
            criterion,
        )
        if how.select == "subsets":
            chosen, steps = best_subsets(search)
        else:
            chosen, steps = stepwise(search, how.select or "", how.entry, how.stay)
        return search.fit(chosen), steps

    def validated(self, sample: Sample, response: str) -> float:
        """Any selection is made afresh in each fold, or the error would flatter it."""
        coder = partial(self._coded, sample)
        columns = (n for effect in coder(self.labels) for n in effect.all_columns if n != response)
        names = [*dict.fromkeys(columns), response]

        def path(train: Sample) -> Path:
            fit = self._fits(train, coder, [response])[0][0]
            slopes = pick(fit.solution.slopes, fit.solution.moments.index(names[:-1]), 0)
            return Path(slopes, train.moments.center * float(self.options.intercept))

        return float(cross_validate(sample, names, path).mse[0])
