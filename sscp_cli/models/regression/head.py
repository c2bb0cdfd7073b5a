"""What a regression says of itself: its head, its products, and the terms that run along time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sscp_cli.core.batches import PerGroup, per_group
from sscp_cli.core.dd import Array
from sscp_cli.models.coding import CodedTerm
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.models.regression.linear import term_names
from sscp_cli.models.regression.options import RegOptions
from sscp_cli.plan.variables import Variables
from sscp_cli.results.group import Lazy
from sscp_cli.results.head import CoefficientFacts, EventPath, Head, time_of
from sscp_cli.results.tidy import TidyTable

# A class of two numbers is a dummy.
FEWEST_PERIODS = 3


def head_of(fits: Sequence[RegressionFit], options: RegOptions) -> Head:
    """The head of one group's fits."""
    return Head(
        "Two-stage least squares" if options.endog else "Linear regression",
        responses=tuple(fit.response for fit in fits),
        terms=tuple(dict.fromkeys(term.label for fit in fits for term in fit.terms)),
        alpha=options.alpha,
    )


def facts_of(
    fits: Sequence[RegressionFit], statistics: TidyTable, variables: Variables, options: RegOptions
) -> CoefficientFacts:
    """What reports and plots need of one group's fits, whose table `fit` is `statistics`."""
    terms = [term for fit in fits for term in fit.terms]
    centring = "centred" if options.center else ""
    return CoefficientFacts(
        fits=statistics.rows(),
        errors=fits[0].covariance.label,
        intercept=options.intercept,
        selected=bool(options.select),
        references=references_of(terms),
        endogenous=tuple(variables.find(options.endog)),
        instruments=tuple(variables.find(options.instruments)),
        scaling="standardized" if options.standardize else centring,
        standardizers=_standardizers(fits, options),
        products=dict(products_of(terms, variables)),
        event_paths=tuple(dict.fromkeys(_event_paths(terms, variables))),
    )


def references_of(terms: Sequence[CodedTerm]) -> tuple[str, ...]:
    """The levels that have no coefficient, as in `species=Adelie`."""
    references = (f"{name}={level}" for term in terms for name, level in term.references)
    return tuple(dict.fromkeys(references))


class FactsAt:
    """Gives the facts of any group of a batch, which differ from the first's in their numbers."""

    def __init__(
        self,
        first: CoefficientFacts,
        statistics: Lazy,
        fits: Sequence[RegressionFit],
        options: RegOptions,
    ) -> None:
        self.first, self.statistics, self.groups = first, statistics, len(fits[0].group.n)
        self.standardizers: Mapping[tuple[str, str], Array] = _standardizers(fits, options)

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        with np.errstate(all="ignore"):
            table = self.statistics() if callable(self.statistics) else self.statistics
        return table.flat(self.groups).rows()

    def __call__(self, place: int) -> CoefficientFacts:
        responses = len(self.first.fits)
        return replace(
            self.first,
            fits=self.rows[place * responses : (place + 1) * responses],
            standardizers={name: float(each[place]) for name, each in self.standardizers.items()},
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"rows": self.rows, "statistics": None}


def products_of(terms: Sequence[CodedTerm], variables: Variables) -> Iterator[tuple[str, Hashable]]:
    """Each column that is a product, with its factors and the level of each class among them."""
    for term in terms:
        for name in term.columns:
            meaning, levels = term.meaning, {}
            if label := variables.owner.get(name):
                owner, key = variables.terms[label], variables.levels[label][name]
                meaning, levels = owner.meaning, dict(zip(variables.recipe.classes_in(owner), key))
            if len(meaning) > 1:
                yield name, (meaning, frozenset(levels.items()))


def _standardizers(
    fits: Sequence[RegressionFit], options: RegOptions
) -> dict[tuple[str, str], PerGroup]:
    """For each response and predictor, what turns the reported estimate into that of --stb."""
    found = {}
    for fit in fits:
        factors = fit.standardizers / fit.spreads if options.standardize else fit.standardizers
        for j, term in enumerate(term_names(fit.solution.x)[1:]):
            found[fit.response, term] = per_group(factors[..., j])
    return found


def _event_paths(terms: Sequence[CodedTerm], variables: Variables) -> Iterator[EventPath]:
    """The terms of i(), and those of classes of numbers or dates."""
    for term in terms:
        if term.is_class and (time := _time_in(term, variables)):
            yield from _along(time, term, variables)


def _time_in(term: CodedTerm, variables: Variables) -> str | None:
    """The class of i(), or else the class of numbers or dates that has the most levels."""
    if indicated := variables.indicators.get(term.label):
        return next(iter(indicated))
    classes = variables.recipe.classes_in(variables.terms[term.label])
    for name in sorted(classes, key=lambda name: -len(variables.levels[name])):
        levels = variables.levels[name].values()
        if len(levels) >= FEWEST_PERIODS and all(time_of(key[0]) is not None for key in levels):
            return name
    return None


def _along(time: str, term: CodedTerm, variables: Variables) -> Iterator[EventPath]:
    product, coded = variables.terms[term.label], set(term.columns)
    classes = variables.recipe.classes_in(product)
    rest = product._replace(factors=tuple(f for f in product.factors if f.column != time))
    place = classes.index(time)
    lines: dict[str, list[tuple[str, str | None]]] = defaultdict(list)
    for name, key in variables.levels[term.label].items():
        if name in coded or (time, key[place]) in term.references:
            subject = variables.recipe.level_name(rest, key[:place] + key[place + 1 :])
            lines[subject].append((key[place], name if name in coded else None))
    factors = frozenset(factor.text for factor in rest.factors)
    for subject, periods in lines.items():
        line = EventPath(time, subject, factors, tuple(periods), term.label in variables.indicators)
        if line.coefficients:
            yield line
