"""The hc0 and hc1 covariances from the fourth moments that --sandwich kept, without the rows.

Residuals and predictors are linear in a table's variables, and so in the coordinates of each part
of its sums. The meat is then a contraction of those sums.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import UsageError, quote
from sscp_cli.core.fourth_moments import FourthMoments, contracted
from sscp_cli.core.keys import Key
from sscp_cli.models.accuracy import FEW_DIGITS
from sscp_cli.models.regression.fit import Fit
from sscp_cli.models.samples import Sample
from sscp_cli.table.table import Table

KINDS = ("hc0", "hc1")
# The rounding in a residual, relative to the terms that it is the difference of.
RESIDUAL_NOISE = 2.0**-51


class _Meat(NamedTuple):
    """The whitened meat, a matrix that bounds its rounding, and the residuals' relative error."""

    matrix: Array
    noise: Array
    residual_error: float


@dataclass(frozen=True)
class _Part:
    """Some of a sample's rows: their sums, and the key of their BY group."""

    moments: FourthMoments
    key: Key
    sample: Sample

    def centred(self, fit: Fit) -> Array:
        """The predictors and then the response, about the point that the fit passes through."""
        names, solution = [*fit.solution.x, fit.response], fit.solution
        center: DD = solution.center[solution.moments.index(names)]
        if self.sample.members:
            group = self.sample.members.moments.at(self.sample.members.keys.row_of(self.key))
            center = group.center[group.index(names)]
        return self.moments.align(names).about(center)

    def residuals(self, fit: Fit) -> Array:
        return np.asarray(self.centred(fit) @ fit.residual_weights)

    def whitened(self, fit: Fit) -> Array:
        """The constant and the predictors, with fitted values for the endogenous ones."""
        solution, values = fit.solution, self.centred(fit)[:, :-1]
        for first in fit.first_stage.fits if fit.first_stage else ():
            values[:, solution.x.index(first.response)] -= self.residuals(first)
        constant = self.moments.ones * solution.root[0, 0]
        return np.column_stack([constant, values @ solution.whitener])


class KeptSandwich:
    """What gives the fits to a table their robust covariance. `kind` is one of `KINDS`."""

    def __init__(self, table: Table, kind: str) -> None:
        self.kind = kind
        sums = table.without_folds()
        self.groups = {key: sums.fourth_moments(i) for i, key in enumerate(sums.keys)}

    def adjusted(self, fit: Fit) -> Fit:
        """The fit, and its first stage, with the covariance that the sums give."""
        if stage := fit.first_stage:
            firsts = tuple(map(self.adjusted, stage.fits))
            fit = replace(fit, first_stage=replace(stage, fits=firsts))
            fit.doubts.extend(doubt for first in firsts for doubt in first.doubts)
        meat = _meat_of(fit, self._parts_of(fit.sample))
        values, vectors = np.linalg.eigh(np.nan_to_num(meat.matrix))
        if not fit.mse > 0:  # an exact fit has errors of zero, or with no rows to spare, none
            return replace(fit, meat=vectors * fit.mse, vcov=self.kind)
        if (digits := _digits(fit, meat)) < FEW_DIGITS:
            fit.doubts.append(
                f"Rounding may have left some robust errors for {quote(fit.response)} with only "
                f"{digits:.0f} good digit(s), as after a subtraction or where rows are fitted "
                "almost exactly. Add --data to take them from the rows."
            )
        factor = fit.sample.n / fit.df_error if self.kind == "hc1" else 1.0
        root = vectors * np.sqrt(np.maximum(values, 0.0) * factor)
        return replace(fit, meat=root, vcov=self.kind)

    def _parts_of(self, sample: Sample) -> list[_Part]:
        keys = [sample.key] if sample.key else self.groups
        parts = [_Part(own, key, sample) for key in keys for own in self.groups.get(key, ())]
        if sum(part.moments.n for part in parts) != sample.n:
            raise UsageError(
                "The sums that --sandwich kept are not those of the rows of this analysis.\n"
                "Add --data with the files that the table was built from."
            )
        return parts


def _meat_of(fit: Fit, parts: Sequence[_Part]) -> _Meat:
    matrix, noise = np.zeros((2, fit.solution.p + 1, fit.solution.p + 1))
    weights, squares, reach = fit.residual_weights, 0.0, 0.0
    for part in parts:
        centred, whitened = part.centred(fit), part.whitened(fit)
        residuals = centred @ weights
        matrix += whitened.T @ contracted(part.moments.sums, residuals) @ whitened
        noise += part.moments.noise * (residuals @ residuals) * (whitened.T @ whitened)
        squares += residuals @ residuals
        reach += (np.linalg.norm(centred, axis=0) @ np.abs(weights)) ** 2
    return _Meat(matrix, noise, RESIDUAL_NOISE * float(np.sqrt(reach / (squares or np.inf))))


def _digits(fit: Fit, meat: _Meat) -> float:
    """The fewest good digits among the standard errors."""
    root = fit.solution.root[1:] if fit.sample.is_within else fit.solution.root
    root = root[root.any(axis=1)]
    variances, errors = (((root @ own) * root).sum(axis=1) for own in (meat.matrix, meat.noise))
    relative = errors / np.maximum(2 * variances, np.maximum(errors, np.finfo(float).tiny))
    worst = relative.max(initial=2.0**-52) + meat.residual_error
    return float(np.floor(max(0.0, -np.log10(worst))))
