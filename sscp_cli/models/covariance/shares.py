"""Each row's or cluster's share in the variance of each estimate, and the warnings that follow.

With errors that are independent and alike, a row's share is w (z'r)^2, for its whitened predictors
z and the coefficient's whitened contrast r at unit length. That is its partial leverage.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sscp_cli.core.batches import row_squares
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import listing
from sscp_cli.core.remedy import Remedy
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.models.regression.linear import shows_intercept, term_names

# Terms are examined from the narrowest, while they have no more columns than the rows allow: so
# many cells in all, or else the first number of columns, or the second in terms of one column.
MOST_CELLS = 4_000_000
MOST_COLUMNS, MOST_SINGLE_COLUMNS = 32, 500


class ClusterShares(NamedTuple):
    """The `weights` and `shares` (clusters x coefficients) of all clusters but negligible ones.

    `total` and `squares` are the sums of the weights, and of their squares, of every cluster.
    """

    weights: Array
    shares: Array
    total: float
    squares: float

    @property
    def units(self) -> float:
        """The effective number of clusters by their weights alone."""
        return self.total**2 / self.squares

    def effective(self, design_effects: Array | float = 1.0) -> Array:
        """Each coefficient's effective number of clusters, or NaN if it was not examined.

        What a design effect has over 1 comes of correlation within clusters, and so falls on each
        cluster in proportion to its share times its weight.
        """
        weights, shares = self.weights, self.shares
        rest = np.maximum(1 - shares.sum(axis=0), 0.0)
        rest_weight = max(self.squares - weights @ weights, 0.0) / max(
            self.total - weights.sum(), 1e-9 * self.total
        )
        sizes = weights[:, None] / (weights @ shares + rest * rest_weight)
        effects = np.fmax(design_effects, 1.0)
        squares = row_squares((shares * (1 + (effects - 1) * sizes) / effects).T)
        return np.asarray(1 / (squares + rest**2 * rest_weight / self.total))


def examined_places(fit: RegressionFit) -> Array:
    """The places of the coefficients whose shares are found, those of the narrowest terms first."""
    terms = sorted((fit.places(term.columns) for term in fit.terms), key=len)
    singles = min(sum(len(places) == 1 for places in terms), MOST_SINGLE_COLUMNS)
    most = max(singles + MOST_COLUMNS, MOST_CELLS // np.min(fit.group.n))
    count = int((np.cumsum([*map(len, terms)]) <= most).sum())
    intercept = np.array([0] if shows_intercept(fit.group, fit.solution.intercept) else [], np.intp)
    return np.array([*dict.fromkeys(np.concatenate([intercept, *terms[:count]]).tolist())], np.intp)


def spread_over_coefficients(fit: RegressionFit, values: Array, places: Array) -> Array:
    """Values for the examined coefficients, on a last axis that has NaN for all the others."""
    spread = np.full((*values.shape[:-1], fit.solution.p + 1), np.nan)
    spread[..., places] = values
    return spread


def lone_warnings(fit: RegressionFit, marks: Array, noun: str) -> list[str]:
    """For the marked coefficients, which rest on one row or cluster."""
    if not (terms := _terms(fit, marks)):
        return []
    return [
        f"Without some one {noun} there would be little or no estimate of {terms}, so the "
        "standard error of each may be far too small."
    ]


def few_warnings(fit: RegressionFit, marks: Array, noun: str, remedy: Remedy | None) -> list[str]:
    """For the marked coefficients, which rest on few rows or clusters."""
    if not (terms := _terms(fit, marks)):
        return []
    return [
        f"Too few {noun}s carry some estimates, above all of {terms}, so their p-values may be too "
        f"small and their intervals too narrow.{offer(remedy)}"
    ]


def f_warning(noun: str, remedy: Remedy | None = None) -> str:
    return (
        f"Some F tests have too many terms for the {noun}s that they rest on, so their p-values "
        f"may be far too small.{offer(remedy)}"
    )


def offer(remedy: Remedy | None) -> str:
    """The sentence that ends a warning, if there is a remedy."""
    return f" {remedy} allows for that." if remedy else ""


def _terms(fit: RegressionFit, marks: Array) -> str:
    """The marked coefficients, with those of wide classes, which are often a nuisance, last."""
    marks = fit.group.common(marks & (fit.mse > 0)[..., None])
    widths = {name: len(term.columns) for term in fit.terms for name in term.columns}
    names = term_names(fit.solution.x)
    marked = (names[place] for place in np.flatnonzero(marks))
    return listing(sorted(marked, key=lambda name: widths.get(name, 1)), 5)
