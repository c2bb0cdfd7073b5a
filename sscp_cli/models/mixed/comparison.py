"""Likelihood-ratio tests between mixed models, for the pairs in which they are valid."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.remedy import Remedy
from sscp_cli.models.mixed.fit import MixedFit
from sscp_cli.models.special import special_function
from sscp_cli.plan.groupings import Grouping
from sscp_cli.results.tidy import TidyTable


class ComparedModel(NamedTuple):
    """What a comparison needs of one fit.

    `rows` are their number, and the response's mean and sum of squares, which tell them from other
    rows. `random` has the correlated blocks of each grouping, under its columns.
    """

    formula: str
    rows: Array
    fixed: frozenset[Hashable]
    random: Mapping[frozenset[str], Sequence[frozenset[str | None]]]
    deviance: float
    parameters: int
    reml: bool

    @staticmethod
    def of(formula: str, fit: MixedFit, groupings: Sequence[Grouping]) -> ComparedModel:
        moments = fit.solution.moments
        fixed: set[Hashable] = {(term.meaning, term.excluded) for term in fit.terms}
        random = {
            frozenset(grouping.columns): [*map(frozenset, effects.blocks)]
            for grouping, effects in zip(groupings, fit.likelihood.effects)
        }
        return ComparedModel(
            formula,
            rows=np.array(
                [moments.n, moments.mean[-1], np.sqrt(moments.squares[-1] / moments.weight)]
            ),
            fixed=frozenset(fixed | ({None} if fit.solution.intercept else set())),
            random=random,
            deviance=fit.deviance,
            parameters=fit.parameter_count,
            reml=fit.likelihood.reml,
        )

    def has_rows_of(self, other: ComparedModel) -> bool:
        is_close = np.allclose(self.rows, other.rows, rtol=1e-12, atol=1e-9 * self.rows[-1])
        return bool(self.rows[0] == other.rows[0] and is_close)

    def is_within(self, other: ComparedModel) -> bool:
        """Whether it is the other model with some parameters held at zero."""
        are_kept = (
            any(block <= larger for larger in other.random.get(columns, ()))
            for columns, blocks in self.random.items()
            for block in blocks
        )
        return self.parameters < other.parameters and self.fixed <= other.fixed and all(are_kept)

    def obstacle(self, other: ComparedModel) -> str:
        """Why the two have no likelihood-ratio test, if so."""
        if not self.has_rows_of(other):
            return "they differ in their rows or their response. Choose the same rows with --where."
        if self.reml and self.fixed != other.fixed:
            return f"REML cannot compare different fixed effects, which takes {Remedy('--ml')}"
        if not (self.is_within(other) or other.is_within(self)):
            return "neither is the other with some terms left out."
        return ""


def likelihood_ratio_table(model: ComparedModel, other: ComparedModel) -> TidyTable:
    """The test of the smaller of two nested models against the larger."""
    smaller, larger = sorted((model, other), key=lambda each: each.parameters)
    df = larger.parameters - smaller.parameters
    chi_square = max(smaller.deviance - larger.deviance, 0.0)
    p = float(special_function("chdtrc")(df, chi_square))
    table = TidyTable.of(against=other.formula, chi_square=chi_square, df=df, p=p)
    return table.titled("Likelihood-ratio test")
