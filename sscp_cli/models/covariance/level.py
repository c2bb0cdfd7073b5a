"""The level that a sandwich's tests really have, forecast from how few units the estimates rest on.

A unit is a row or a cluster. If unit g has the share a_g of an estimate's variance, the effective
number of units is 1 / sum a_g^2. The estimated variance is then about a chi-square with one degree
of freedom fewer than that, and too small by one part in that many, before any correction.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sscp_cli.core.batches import PerGroup, column, product, row_squares, transposed
from sscp_cli.core.dd import Array
from sscp_cli.models.inference import BEYOND_DOUBT, f_critical, f_p_value

# A test at the first level is warned of if it would reject a true null more often than the second.
NOMINAL, TOLERATED = 0.05, 0.11
# Above this level the forecast of a far tail cannot be trusted either, so no F is beyond doubt.
HOPELESS = 0.25
# Under this effective number, one unit has over half of the variance.
LONE = 1.8


@dataclass(frozen=True, eq=False)
class SizeForecast:
    """The true level of one fit's tests. Vectors run intercept, predictors; a batch has an axis.

    `effective` is each coefficient's effective number of units, or NaN if it was not examined, and
    `units` that of the fit as a whole. `bias` is the mean of each estimated variance over the true
    one, and `df` the degrees of freedom that each test takes it to have.
    """

    effective: Array
    units: PerGroup
    bias: Array
    df: Array

    def at(self, place: int) -> SizeForecast:
        parts = ("effective", "units", "bias", "df")
        return replace(self, **{part: getattr(self, part)[place] for part in parts})

    @cached_property
    def t_levels(self) -> Array:
        """How often each coefficient's t test at the nominal level would reject a true null."""
        return _p_value(f_critical(NOMINAL, 1, self.df), 1, self.effective, self.bias)

    @property
    def is_liberal(self) -> Array:
        """Marks the coefficients whose t tests reject too often."""
        return np.asarray(self.t_levels > TOLERATED)

    @property
    def holds_nominal_size(self) -> Array:
        """Whether the only t tests that reject too often are those that rest on one unit."""
        return np.asarray(~(self.is_liberal & (self.effective >= LONE)).any(axis=-1))

    def doubts(self, f: PerGroup, directions: Array, contrasts: Array) -> Array:
        """Whether an F test rejects too often, and this `f` is too small to be sure of even so.

        It tests the orthonormal whitened `directions`. `contrasts` are those of the coefficients,
        at unit length. Terms that rest on different units pool those, up to all that there are.
        A test of a coefficient that rests on one unit has the warning of that instead.
        """
        rank = directions.shape[-2]
        involved = row_squares(product(contrasts, transposed(directions))) ** 4
        involved = np.where(self.effective > 0, involved, 0.0)

        def mean(values: Array) -> Array:
            return np.asarray(np.nansum(involved * values, axis=-1) / involved.sum(axis=-1))

        pooled = np.fmin(self.units, (rank + 1) ** 2 / (4 * rank) / mean(1 / self.effective))
        values = np.stack([f_critical(NOMINAL, rank, self.df[..., 0]), f], axis=-1)
        bias = np.nan_to_num(mean(self.bias), nan=1.0)
        level, p = np.moveaxis(_p_value(values, rank, column(pooled), column(bias)), -1, 0)
        is_said = ((self.effective < LONE) & (involved > 0.5)).any(axis=-1)
        is_in_doubt = (p > BEYOND_DOUBT) | (level > HOPELESS)
        return np.asarray((level > TOLERATED) & is_in_doubt & ~is_said)


def _p_value(f: Array, rank: int, effective: Array, bias: Array) -> Array:
    """The tail of a Wald F whose covariance comes from so many units: Hotelling's T-squared."""
    df = np.maximum(effective - rank, 0.01)
    return f_p_value(f * bias * df / (df + rank - 1), rank, df)
