"""Linear regression, as PROC REG does it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sscp_cli.core.errors import DataError, UsageError, counted, listing, quote
from sscp_cli.core.keys import Key
from sscp_cli.core.moments import pick
from sscp_cli.language.names import Finder, Names
from sscp_cli.models.analysis import analyse
from sscp_cli.models.coding import Coding
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression import instruments, output
from sscp_cli.models.regression.cross_validation import Path, cross_validate
from sscp_cli.models.regression.equations import check_linear, term_names
from sscp_cli.models.regression.estimates import lsmeans_label
from sscp_cli.models.regression.event_paths import event_paths_of
from sscp_cli.models.regression.fit import Fit
from sscp_cli.models.regression.manova import manova_table
from sscp_cli.models.regression.options import RegOptions
from sscp_cli.models.regression.search import Coder, Search
from sscp_cli.models.samples import Sample, require_listwise
from sscp_cli.models.variables import CodedTerm, Variables, columns_of
from sscp_cli.results.answer import Answer
from sscp_cli.results.group import GroupResult
from sscp_cli.results.head import CoefficientFacts, ErrorsLabel, Head
from sscp_cli.results.tidy import TidyTable

# Given each group's fits, makes the pass over the data, and returns what gives a fit its meat.
Sandwich = Callable[[Mapping[Key, Sequence[Fit]]], Callable[[Fit], Fit]]
# A fit, and the steps of the selection that led to it.
Selected = tuple[Fit, TidyTable | None]


def reg(
    samples: Sequence[Sample],
    variables: Variables,
    y: Names,
    x: Names,
    options: RegOptions,
    sandwich: Sandwich | None = None,
) -> Answer:
    require_listwise(samples[0].table, "reg")
    caveats = check_linear(samples[0], options.intercept)
    if options.center or options.standardize:
        samples[0].table.require("--center", "means")
    responses = variables.responses(y)
    labels, included = variables.with_included(
        variables.predictors(x, responses), options.include, responses
    )
    options.check_instruments(samples[0].folds is not None)
    labels, first_labels = _with_instruments(
        variables, labels, responses, named=x is not None, how=options
    )
    caveats += instruments.exogeneity_warnings(
        variables.recipe, labels, variables.find(options.endog)
    )
    caveats += _centring_warnings(variables, labels, options)
    if options.fixed_effects and not samples[0].fixed:
        raise UsageError("There are no absorbed effects to list.\nAdd --absorb.")
    resolve = partial(lsmeans_label, variables, predictors=labels)
    means = list(dict.fromkeys(options.term_options.suiting("--lsmeans", options.lsmeans, resolve)))
    model = _Model(
        variables,
        responses=responses,
        labels=labels,
        included=included,
        options=options,
        first_labels=first_labels,
    )
    done: dict[Key, list[Selected]] = {}
    adjust: Callable[[Fit], Fit] | None = None
    if sandwich:
        for sample in samples:
            with np.errstate(all="ignore"), contextlib.suppress(DataError):
                done[sample.key] = model.fitted(sample)
        adjust = sandwich({key: [fit for fit, _ in found] for key, found in done.items()})

    def one(sample: Sample) -> GroupResult:
        found = done.get(sample.key) or model.fitted(sample)
        fits = [adjust(fit) if adjust else fit for fit, _ in found]
        tables = output.fit_tables(
            fits, [steps for _, steps in found if steps is not None], options
        )
        tables |= output.means_tables(fits, variables, means, options.alpha)
        tables |= output.absorbed_tables(fits, options)
        if options.manova:
            tables["manova"] = manova_table(fits)
        if sample.folds is not None:
            errors = [model.validated(sample, name) for name in responses]
            tables["fit"] = tables["fit"].with_columns(tables["fit"].arrays | {"cv_mse": errors})
        coding = Coding(variables, sample, options.intercept)
        warnings = caveats + [text for fit in fits for text in coding.reference_warnings(fit.terms)]
        if stage := fits[0].first_stage:
            tables |= output.instruments_tables(fits, stage)
            warnings += instruments.weakness_warnings(stage, tables["first_stage"])
        warnings += [message for fit in fits for message in output.warnings_of(fit)]
        return GroupResult(
            dict(tables),
            _head(fits, options),
            warnings,
            make_fit=lambda: tuple(fit.equation() for fit in fits),
            coefficients=_facts(fits, tables["fit"], variables, options),
        )

    return analyse("reg", samples, one, output.PRESENTATION)


def _centring_warnings(variables: Variables, labels: Sequence[str], how: RegOptions) -> list[str]:
    """--center moves a product as one column, which leaves the slopes of its factors as at zero."""
    if not (how.center or how.standardize):
        return []
    recipe = variables.recipe
    for label in labels:
        factors = recipe.factors_of(label)
        numbers = [factor for factor in factors if factor.column not in recipe.classes]
        is_product = sum(factor.power for factor in factors) > 1
        if is_product and numbers and not any(recipe.is_centred(f.column) for f in numbers):
            return [
                f"{'--standardize' if how.standardize else '--center'} centres {quote(label)} as "
                "one column, so the coefficients of its factors are not their effects at the "
                "means. For those, put center(x) in the place of each number x in the terms, as in "
                "t*center(x)."
            ]
    return []


def _head(fits: Sequence[Fit], options: RegOptions) -> Head:
    return Head(
        "Two-stage least squares" if options.endog else "Linear regression",
        responses=tuple(fit.response for fit in fits),
        terms=tuple(dict.fromkeys(term.label for fit in fits for term in fit.terms)),
        alpha=options.alpha,
    )


def _errors_label(fit: Fit, options: RegOptions) -> ErrorsLabel:
    if fit.vcov == "iid":
        return ErrorsLabel("classical", "classical (iid)")
    if fit.vcov != "cluster":
        return ErrorsLabel(fit.vcov.upper(), f"heteroskedasticity-robust ({fit.vcov.upper()})")
    keys = tuple(Finder(()).split(options.cluster))
    size = counted(fit.clusters, "cluster") + (" in the smaller" if len(keys) > 1 else "")
    correction = "" if fit.cluster_type == "cr1" else fit.cluster_type.upper()
    return ErrorsLabel("clustered", "clustered by", keys, size, correction)


def _facts(
    fits: Sequence[Fit], statistics: TidyTable, variables: Variables, options: RegOptions
) -> CoefficientFacts:
    terms = [term for fit in fits for term in fit.terms]
    references = (f"{name}={level}" for term in terms for name, level in term.references)
    centring = "centred" if options.center else ""
    return CoefficientFacts(
        fits=statistics.rows(),
        errors=_errors_label(fits[0], options),
        intercept=options.intercept,
        selected=bool(options.select),
        references=tuple(dict.fromkeys(references)),
        endogenous=tuple(variables.find(options.endog)),
        instruments=tuple(variables.find(options.instruments)),
        scaling="standardized" if options.standardize else centring,
        standardizers={
            (fit.response, term): factor
            for fit in fits
            for term, factor in _standardizers(fit, options).items()
        },
        products=dict(_products(terms, variables)),
        event_paths=tuple(dict.fromkeys(event_paths_of(terms, variables))),
    )


def _products(terms: Sequence[CodedTerm], variables: Variables) -> Iterator[tuple[str, Hashable]]:
    """Each column that is a product, with its factors and the level of each class among them."""
    for term in terms:
        for column in term.columns:
            meaning, levels = term.meaning, {}
            if label := variables.owner.get(column):
                owner, key = variables.terms[label], variables.levels[label][column]
                meaning, levels = owner.meaning, dict(zip(variables.recipe.classes_in(owner), key))
            if len(meaning) > 1:
                yield column, (meaning, frozenset(levels.items()))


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

    def _coded(self, coding: Coding, labels: Sequence[str]) -> list[CodedTerm]:
        return [
            e._replace(columns=tuple(n for n in e.columns if n not in self.responses))
            for e in coding.terms(labels)
        ]

    def _coder(self, sample: Sample) -> Coder:
        return partial(self._coded, Coding(self.variables, sample, self.options.intercept))

    def fitted(self, sample: Sample) -> list[Selected]:
        coder = self._coder(sample)
        fewest = 2 if self.options.intercept and self.labels else 1
        if sample.n < fewest:
            raise DataError(f"{counted(sample.n, 'row')} is too few to fit a line.\nUse more data.")
        sample.require_semidefinite([*columns_of(coder(self.labels)), *self.responses])
        return self._fits(sample, coder, self.responses)

    def _fits(self, sample: Sample, coder: Coder, responses: Sequence[str]) -> list[Selected]:
        options = self.options
        if options.select:
            return [self._selected(sample, coder, response) for response in responses]
        terms = coder(self.labels)
        if self.first_labels:
            how = options.intercept, options.singular
            # An exogenous term has the model's own columns in the first stage too.
            shared = {term.label: term for term in terms}
            first_terms = [shared.get(term.label, term) for term in coder(self.first_labels)]
            fits = instruments.two_stage(sample, terms, first_terms, responses, how)
            return [(fit, None) for fit in fits]
        x = columns_of(terms)
        solution = solve(sample.moments, x, responses, options.intercept, options.singular)
        return [(Fit(sample, terms, solution, k), None) for k in range(len(responses))]

    def _selected(self, sample: Sample, coder: Coder, response: str) -> Selected:
        from sscp_cli.models.regression.stepwise import stepwise
        from sscp_cli.models.regression.subsets import best_subsets

        how = self.options
        criterion = how.criterion or ("cp" if how.select == "subsets" else "p")
        search = Search(
            sample,
            labels=self.labels,
            included=self.included,
            coder=coder,
            response=response,
            intercept=how.intercept,
            singular=how.singular,
            criterion=criterion,
        )
        if how.select == "subsets":
            chosen, steps = best_subsets(search)
        else:
            chosen, steps = stepwise(search, how.select or "", how.entry, how.stay)
        return search.fit(chosen), steps

    def validated(self, sample: Sample, response: str) -> float:
        """Any selection is made afresh in each fold, or the error would flatter it."""
        coder = self._coder(sample)
        columns = (n for term in coder(self.labels) for n in term.all_columns if n != response)
        names = [*dict.fromkeys(columns), response]

        def path(train: Sample) -> Path:
            fit = self._fits(train, coder, [response])[0][0]
            slopes = pick(fit.solution.slopes, fit.solution.moments.index(names[:-1]), 0)
            center = train.moments.center
            return Path(slopes, center if self.options.intercept else center * 0.0)

        return float(cross_validate(sample, names, path).mse[0])
