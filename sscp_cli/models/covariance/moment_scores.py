"""The products of scores from the fourth moments that --sandwich kept, without the rows.

Residuals and predictors are linear in a table's variables, and so in the coordinates of each part
of its sums. The meat is then a contraction of those sums.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import UsageError, quote
from sscp_cli.core.fourth_moments import FourthMoments, contract
from sscp_cli.core.keys import Key
from sscp_cli.models.accuracy import FEW_DIGITS
from sscp_cli.models.covariance.estimator import Scores
from sscp_cli.models.groups import Group
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.table.table import Table

# The rounding in a residual, relative to the terms that it is the difference of.
RESIDUAL_NOISE = 2.0**-51


class _Meat(NamedTuple):
    """The whitened meat, a matrix that bounds its rounding, and the residuals' relative error."""

    matrix: Array
    noise: Array
    residual_error: float


@dataclass(frozen=True)
class _RowSet:
    """Some of the rows of a result: their sums, and the key of their BY group."""

    moments: FourthMoments
    key: Key
    group: Group

    def centred(self, fit: RegressionFit) -> Array:
        """The predictors and then the response, about the point that the fit passes through."""
        names, solution = [*fit.solution.x, fit.response], fit.solution
        center: DD = solution.center[solution.moments.index(names)]
        if self.group.members:
            member = self.group.members.moments.at(self.group.members.keys.row_of(self.key))
            center = member.center[member.index(names)]
        return self.moments.align(names).about(center)

    def residuals(self, fit: RegressionFit) -> Array:
        return np.asarray(self.centred(fit) @ fit.residual_weights)

    def whitened(self, fit: RegressionFit) -> Array:
        """The constant and the predictors, with fitted values for the endogenous ones."""
        solution, values = fit.solution, self.centred(fit)[:, :-1]
        for first in fit.first_stage.fits if fit.first_stage else ():
            values[:, solution.x.index(first.response)] -= self.residuals(first)
        constant = self.moments.ones * solution.root[0, 0]
        return np.column_stack([constant, values @ solution.whitener])


class MomentScores:
    """The source of scores that contracts a table's fourth moments."""

    def __init__(self, table: Table) -> None:
        sums = table.without_folds()
        self.groups = {key: sums.fourth_moments(i) for i, key in enumerate(sums.keys)}

    def gather(self, fits: Mapping[Key, Sequence[RegressionFit]]) -> None:
        """There is no pass to make."""

    def scores_of(self, fit: RegressionFit) -> Scores:
        meat, warnings = _meat_of(fit, self._row_sets(fit.group)), []
        if fit.mse > 0 and (digits := _digits(fit, meat)) < FEW_DIGITS:
            warnings.append(
                f"Rounding may have left some robust errors for {quote(fit.response)} with only "
                f"{digits:.0f} good digit(s), as after a subtraction or where rows are fitted "
                "almost exactly. Add --data to take them from the rows."
            )
        return Scores(products=meat.matrix, warnings=warnings)

    def _row_sets(self, group: Group) -> list[_RowSet]:
        keys = [group.key] if group.key else self.groups
        row_sets = [
            _RowSet(moments, key, group) for key in keys for moments in self.groups.get(key, ())
        ]
        if sum(rows.moments.n for rows in row_sets) != group.n:
            raise UsageError(
                "The sums that --sandwich kept are not those of the rows of this analysis.\n"
                "Add --data with the files that the table was built from."
            )
        return row_sets


def _meat_of(fit: RegressionFit, row_sets: Sequence[_RowSet]) -> _Meat:
    matrix, noise = np.zeros((2, fit.solution.p + 1, fit.solution.p + 1))
    weights, squares, reach = fit.residual_weights, 0.0, 0.0
    for rows in row_sets:
        centred, whitened = rows.centred(fit), rows.whitened(fit)
        residuals = centred @ weights
        matrix += whitened.T @ contract(rows.moments.sums, residuals) @ whitened
        noise += rows.moments.noise * (residuals @ residuals) * (whitened.T @ whitened)
        squares += residuals @ residuals
        reach += (np.linalg.norm(centred, axis=0) @ np.abs(weights)) ** 2
    return _Meat(matrix, noise, RESIDUAL_NOISE * float(np.sqrt(reach / (squares or np.inf))))


def _digits(fit: RegressionFit, meat: _Meat) -> float:
    """The fewest good digits among the standard errors."""
    root = fit.solution.root[1:] if fit.group.is_within else fit.solution.root
    root = root[root.any(axis=1)]
    variances, errors = (
        ((root @ matrix) * root).sum(axis=1) for matrix in (meat.matrix, meat.noise)
    )
    relative = errors / np.maximum(2 * variances, np.maximum(errors, np.finfo(float).tiny))
    worst = relative.max(initial=2.0**-52) + meat.residual_error
    return float(np.floor(max(0.0, -np.log10(worst))))
