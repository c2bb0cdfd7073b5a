"""The products of scores from the fourth moments that --sandwich kept, without the rows.

Residuals and predictors are linear in a table's variables, and so in the coordinates of each term
of its sums. The meat is then a contraction of those sums.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from sscp_cli.core.batches import PerGroup, column, product, row_squares, transposed
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError, quote
from sscp_cli.core.fourth_moments import FourthMoments
from sscp_cli.core.keys import Key, Keys
from sscp_cli.core.quartics import contract
from sscp_cli.models.accuracy import FEW_DIGITS
from sscp_cli.models.covariance.estimator import Scores
from sscp_cli.models.covariance.shares import examined_places, spread_over_coefficients
from sscp_cli.models.groups import Group
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.table.table import Table

# The rounding in a residual, relative to the terms that it is the difference of.
RESIDUAL_NOISE = 2.0**-51
# One group's terms are taken in runs whose bases have about so many cells.
RUN_CELLS = 1 << 20


class _Meat(NamedTuple):
    """The whitened meat, and a matrix that bounds its rounding.

    `squares` is the size of the residuals, and `reach` that of what they are the difference of.
    `squared_shares` are the sums over rows for the examined coefficients.
    """

    matrix: Array
    noise: Array
    squares: Array
    reach: Array
    squared_shares: Array


@dataclass(frozen=True)
class _MomentTerms:
    """Some terms of the fourth moments of a `group`, or of a batch.

    `group_ids` has each term's place in the batch or, under --within, among the members.
    """

    moments: FourthMoments
    group_ids: Array
    group: Group

    def each(self, values: Array) -> Array:
        """What belongs to each term, of the values of a batch. One group's serve for all."""
        return values[self.group_ids] if self.group.is_batch else values

    def total(self, values: Array) -> Array:
        """Each group's sum of its terms' values."""
        if not self.group.is_batch:
            return np.asarray(values.sum(axis=0))
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.group_ids, prepend=-1)))

    def crossproducts(self, a: Array, b: Array) -> Array:
        """Each group's sum of a' b. Those of a wide group's terms are not made one by one."""
        if self.group.is_batch:
            return self.total(transposed(a) @ b)
        return np.asarray(np.tensordot(a, b, ((0, 1), (0, 1))))

    def centred(self, fit: RegressionFit) -> Array:
        """The predictors and then the response, about the point that the fit passes through."""
        names, solution = [*fit.solution.x, fit.response], fit.solution
        center = solution.center[..., solution.moments.index(names)].map(self.each)
        if members := self.group.members:
            center = members.moments.center[np.ix_(self.group_ids, members.moments.index(names))]
        return self.moments.dense(names).about(center)

    def residuals(self, fit: RegressionFit, centred: Array) -> Array:
        return np.asarray(centred @ column(self.each(fit.residual_weights)))[..., 0]

    def whitened(self, fit: RegressionFit, centred: Array) -> Array:
        """The constant and the predictors, with fitted values for the endogenous ones."""
        solution, values = fit.solution, centred[..., :-1].copy()
        for first in fit.first_stage.fits if fit.first_stage else ():
            values[..., solution.x.index(first.response)] -= self.residuals(
                first, self.centred(first)
            )
        constant = self.moments.ones * column(self.each(solution.root[..., 0, 0]))
        return np.dstack([constant, values @ self.each(solution.whitener)])

    def meat(self, fit: RegressionFit) -> _Meat:
        centred = self.centred(fit)
        residuals, whitened = self.residuals(fit, centred), self.whitened(fit, centred)
        squares = row_squares(residuals)
        sizes = np.linalg.norm(centred, axis=1) * np.abs(self.each(fit.residual_weights))
        return _Meat(
            self.crossproducts(whitened, contract(self.moments.sums, residuals) @ whitened),
            self.crossproducts(whitened, whitened * column(column(self.moments.noise * squares))),
            self.total(squares),
            self.total(sizes.sum(axis=1) ** 2),
            self.total(self.squared_shares(fit, whitened)),
        )

    def squared_shares(self, fit: RegressionFit, whitened: Array) -> Array:
        """Terms x examined coefficients: the sum of f w^2 (z'r)^4."""
        vectors = whitened @ transposed(self.each(fit.unit_contrasts[..., examined_places(fit), :]))
        squares = np.empty((len(vectors), vectors.shape[-1]))
        for j, vector in enumerate(np.moveaxis(vectors, -1, 0)):
            weighted = contract(self.moments.sums, vector)
            squares[:, j] = np.einsum("ti,tij,tj->t", vector, weighted, vector)
        return squares


class MomentScores:
    """The source of scores that contracts a table's fourth moments."""

    def __init__(self, table: Table) -> None:
        self.sums = table.without_folds()
        # Where each group of the analysis stands in the sums.
        self.places = np.arange(len(self.sums))

    def gather(self, keys: Keys, fits: Mapping[Key, Sequence[RegressionFit]]) -> None:
        """There is no pass to make."""
        if keys.names:
            self.places = self.sums.keys.index_of(keys)

    def scores_of(self, fit: RegressionFit) -> Scores:
        meats = (terms.meat(fit) for terms in self._terms_of(fit))
        meat, warnings = reduce(lambda a, b: _Meat(*map(add, a, b)), meats), []
        digits = np.where(fit.mse > 0, np.fmin(_digits(fit, meat), FEW_DIGITS), FEW_DIGITS)
        if (fewest := float(fit.group.common(digits))) < FEW_DIGITS:
            warnings.append(
                f"Rounding may have left some robust errors for {quote(fit.response)} with only "
                f"{fewest:.0f} good digit(s), as after a subtraction or where rows are fitted "
                "almost exactly. Add --data to take them from the rows."
            )
        effective = spread_over_coefficients(fit, 1 / meat.squared_shares, examined_places(fit))
        return Scores(meat.matrix, effective, warnings=warnings)

    def _terms_of(self, fit: RegressionFit) -> Iterator[_MomentTerms]:
        """A batch's terms, or one group's in runs, since they may be many and its fit wide."""
        group = fit.group
        places = self.places[np.ravel(group.places)] if group.key else self.places
        terms = _MomentTerms(*self.sums.fourth_moments(places), group)
        if not (len(terms.group_ids) and np.array_equal(terms.total(terms.moments.n), group.n)):
            raise UsageError(
                "The sums that --sandwich kept are not those of the rows of this analysis.\n"
                "Add --data with the files that the table was built from."
            )
        count = len(terms.group_ids)
        step = (
            count if group.is_batch else RUN_CELLS // terms.moments.size // (fit.solution.p + 2) + 1
        )
        for run in (slice(start, start + step) for start in range(0, count, step)):
            yield _MomentTerms(terms.moments.take(run), terms.group_ids[run], group)


def _digits(fit: RegressionFit, meat: _Meat) -> PerGroup:
    """The fewest good digits among the standard errors."""
    root = fit.solution.root[..., 1:, :] if fit.group.is_within else fit.solution.root
    variances, errors = (
        (product(root, matrix) * root).sum(axis=-1) for matrix in (meat.matrix, meat.noise)
    )
    relative = errors / np.maximum(2 * variances, np.maximum(errors, np.finfo(float).tiny))
    cancelled = np.sqrt(meat.reach / np.where(meat.squares, meat.squares, np.inf))
    worst = relative.max(axis=-1, initial=2.0**-52) + RESIDUAL_NOISE * cancelled
    return np.floor(np.fmax(0.0, -np.log10(worst)))
