"""What every method of model selection shares: the candidates, their hierarchy and the measures."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from sscp_cli.core.errors import DataError, listing
from sscp_cli.core.remedy import Remedy
from sscp_cli.language.terms import divides
from sscp_cli.models.coding import CodedTerm, columns_of
from sscp_cli.models.groups import Group
from sscp_cli.models.inference import BEYOND_DOUBT
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression.fit import RegressionFit, information

# Codes the terms with these labels, as they would be coded in a model of their own.
Coder = Callable[[Sequence[str]], list[CodedTerm]]


def round_for_ties(value: float) -> float:
    """Rounded, so that values which differ only by rounding compare equal."""
    return float(f"{value:.9g}")


@dataclass
class Search:
    """The candidates for one response, and the measures that models are compared by.

    A model is a set of labels. It must have the `forced` ones, and the `parents` of each of its
    own: those candidates that are factors of it.
    """

    group: Group
    labels: Sequence[str]
    included: Sequence[str]
    coder: Coder
    response: str
    intercept: bool
    singular: float | None
    criterion: str

    def __post_init__(self) -> None:
        self.full = self.fit(self.labels)
        if self.criterion == "cp" and not self.full.mse > 0:
            remedy = Remedy("--criterion", "aic")
            raise DataError(f"Cp needs error in the full model, which has none.\nUse {remedy}")
        self.terms = {term.label: term for term in self.full.terms}
        products = [e for e in self.full.terms if sum(f.power for f in e.meaning) > 1]
        self.parents: dict[str, set[str]] = {label: set() for label in self.labels}
        for product in products:
            self.parents[product.label] = {
                e.label for e in self.full.terms if divides(e.meaning, product.meaning)
            }
        self.forced = set(self.included).union(*(self.parents[label] for label in self.included))

    def is_hierarchical(self, model: Collection[str]) -> bool:
        return all(parent in model for label in model for parent in self.parents[label])

    def fit(self, model: Collection[str], also: Sequence[str] = ()) -> RegressionFit:
        """`also` are more columns to regress on the model, beside the response."""
        terms = self.coder([label for label in self.labels if label in model])
        x, y = columns_of(terms), [self.response, *also]
        return RegressionFit(
            self.group, terms, solve(self.group.moments, x, y, self.intercept, self.singular)
        )

    def warnings(self, fit: RegressionFit) -> list[str]:
        """For the chosen terms that chance could have put forward among so many candidates."""
        candidates = len(self.labels) - len(self.forced)
        doubtful = [
            term.label
            for term in fit.terms
            if term.label not in self.forced
            and fit.f_test_along(fit.directions_of(fit.places(term.columns))).p * candidates
            > BEYOND_DOUBT
        ]
        if candidates < 2 or not doubtful:
            return []
        return [
            f"The tests and intervals take no account of the selection, which favours small "
            f"p-values. Among {candidates:,} candidates, those of {listing(doubtful, 5)} may be "
            "far too small."
        ]

    def measures(self, sse: float, parameters: int) -> dict[str, float]:
        n = self.group.n
        return {
            "r2": float(1 - sse / self.full.sst),
            "cp": float(sse / self.full.mse + 2 * parameters - n),
            "aic": information(sse, n, parameters, 2),
            "sbc": information(sse, n, parameters, np.log(n)),
        }
