"""Least squares from moments, with a bound on the digits that can be trusted.

Elimination gives V C V' = D for the centred crossproducts C of the predictors. The estimates and
the residual sum of squares are what it leaves in the response's row. It runs in float64, and again
in double-double if the table has those digits and the first answer falls short of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.eliminate import Elimination, eliminate, unit_scale
from sscp_cli.core.moments import EXTENDED_NOISE, Moments

MOST_DIGITS = 15.0
# An estimate under this share of its natural size is zero for every purpose.
NEGLIGIBLE = 1e-8
# Of more than this, some are near zero by chance, and are measured against their standard errors.
MANY_ESTIMATES = 50
# Decimal text is rounded as it is read, so c = a + b holds only to this share of the values.
INPUT_ROUNDING = 5e-16
# A predictor with under this share of its raw sum of squares left is far from its origin.
FAR = 1e-4
# How much smaller than its forecast the part that a higher power adds may be.
POWER_MARGIN = 1e-5
# On lower powers of equal size, a power has about binomial weights, which are under this.
POWER_WEIGHT = 100.0


@dataclass(frozen=True)
class Solution:
    """A solved least-squares problem.

    `moments` holds the `p` predictors, then the responses. Arrays have a column a response. `scale`
    is what each variable was multiplied by, and `noise` is in those units.
    """

    moments: Moments
    p: int
    intercept: bool
    steps: Elimination
    scale: Array
    squares: Array
    noise: Array
    singular: float | None = None

    @property
    def x(self) -> tuple[str, ...]:
        return self.moments.names[: self.p]

    @property
    def aliased(self) -> Array:
        return self.steps.aliased

    @property
    def rank(self) -> int:
        return int(self.p - self.aliased.sum())

    @property
    def extended(self) -> bool:
        return self.steps.work.lo is not None

    @property
    def center(self) -> DD:
        """The point that the fit passes through."""
        return self.moments.center if self.intercept else DD(np.zeros(len(self.scale)))

    @cached_property
    def exact_slopes(self) -> DD:
        p, scale = self.p, self.scale
        return (-self.steps.work[p:, :p].T).map(lambda b: b * (scale[:p, None] / scale[p:]) + 0.0)

    @property
    def slopes(self) -> Array:
        """Zero where a predictor is aliased."""
        return self.exact_slopes.hi

    @cached_property
    def intercepts(self) -> Array:
        return (self.center[self.p :] - (self.exact_slopes.T * self.center[: self.p]).sum()).hi

    @cached_property
    def residual(self) -> Array:
        """The crossproducts of the responses' residuals."""
        scale = self.scale[self.p :]
        return np.asarray(self.steps.work.hi[self.p :, self.p :] / scale / scale[:, None])

    @property
    def symmetric_residual(self) -> Array:
        """A copy of `residual` with its upper triangle in the place of the lower."""
        return np.asarray(np.triu(self.residual) + np.triu(self.residual, 1).T)

    @cached_property
    def sse_noise(self) -> Array:
        return np.asarray((self._reach(np.sqrt(self.noise)) / self.scale[self.p :]) ** 2)

    @cached_property
    def sse(self) -> Array:
        """Zero where it is within its own rounding and that is too small to matter."""
        sse = np.diagonal(self.residual)
        nothing = sse <= np.minimum(self.sse_noise, 1e-12 * self.squares[self.p :])
        return np.where(nothing, 0.0, sse)

    @cached_property
    def factor(self) -> Array:
        """R of a QR factorisation of the centred data: predictors x all variables."""
        return np.asarray(self.steps.upper / self.scale)

    @cached_property
    def whitener(self) -> Array:
        """T, predictors x predictors, with T T' the inverse of C. Zero columns are aliased ones."""
        return np.asarray(
            self.steps.lower.hi.T * self.scale[: self.p, None] / np.sqrt(self.steps.pivots)
        )

    @cached_property
    def inverse_diagonal(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.whitener, self.whitener))

    @cached_property
    def root(self) -> Array:
        """F, with F F' the inverse of X'WX, in the order intercept, predictors."""
        root = np.zeros((self.p + 1, self.p + 1))
        root[1:, 1:] = self.whitener
        if self.intercept:
            center = self.center[: self.p].map(lambda part: part * self.scale[: self.p])
            lower = self.steps.lower
            moved = (lower * center).sum().hi if self.extended else lower.hi @ center.hi
            root[0] = np.append(
                1 / np.sqrt(self.moments.weight), -moved / np.sqrt(self.steps.pivots)
            )
        return root

    def _reach(self, each: Array) -> Array:
        """For each response, `each` summed over the terms of its residual y - X b."""
        return np.asarray(
            np.abs(self.steps.work.hi[self.p :, : self.p]) @ each[: self.p] + each[self.p :]
        )

    @cached_property
    def digits(self) -> Array:
        """The fewest good digits among each response's estimates.

        An error E in C moves b by inverse(C) E [-b, 1], and |E| is under sqrt(noise) sqrt(noise)'.
        """
        p, blur, scale = self.p, np.sqrt(self.noise), self.scale
        root = self.root / np.append(1.0, scale[:p])[:, None]
        size = np.sqrt(np.einsum("ij,ij->i", root, root))
        pulled = np.abs(root[:, 1:] @ root[1:, 1:].T) @ blur[:p]
        spread = np.sqrt(self.moments.squares) * scale
        mean_error = self._reach(self.noise / np.where(spread > 0, np.maximum(spread, blur), 1.0))
        error = np.outer(pulled, self._reach(blur)) + np.outer(size, mean_error)
        estimates = np.abs(np.vstack([self.intercepts * scale[p:], self.steps.work.hi[p:, :p].T]))
        natural = np.ones_like(estimates)
        natural[0] = 1 / np.sqrt(self.moments.weight)
        floor = NEGLIGIBLE * natural
        if p > MANY_ESTIMATES and (df := self.moments.n - self.rank - 1) > 0:
            floor = np.maximum(floor, np.outer(size, np.sqrt(self.sse / df) * scale[p:]))
        relative = error / np.maximum(estimates, floor)
        return np.asarray(np.clip(-np.log10(relative.max(axis=0) + 2.0**-51), 0, MOST_DIGITS))

    @cached_property
    def lost(self) -> Array:
        """Marks the aliased predictors that may only seem so, for want of digits.

        If x keeps a small share of its raw sum of squares, as a year does, each further power of
        x keeps about that share again. A dependence on such an x proves nothing when the rounding
        is as large as that, unless it is a plain sum, as of the slopes of all levels of a class.
        """
        lost = np.zeros(self.p, dtype=bool)
        if self.singular is not None or not self.aliased.any():
            return lost
        raw = (self.moments.raw_squares * self.scale**2)[: self.p]
        kept = self.steps.pivots / np.where(raw > 0, raw, 1.0)
        squares = self.squares * self.scale**2
        for j in np.flatnonzero(self.aliased & (self.squares[: self.p] > 0)).tolist():
            weights = np.abs(self.steps.work.hi[j, :j])
            largest = weights.max(initial=0.0)
            share = kept[:j][weights > 1e-3 * largest].min(initial=1.0)
            hidden = self.steps.rounding[j] > POWER_MARGIN * share * squares[j]
            if share < FAR and hidden and largest < POWER_WEIGHT:
                lost[j] = not self._is_plain_sum(j, kept[:j])
        return lost

    def _is_plain_sum(self, j: int, kept: Array) -> bool:
        """Whether aliased `j` depends on the predictors far from their origin only by 1 or -1.

        `kept` is the share of its raw sum of squares that each earlier predictor keeps.
        """
        scaled = np.append(self.steps.work.hi[j, :j], 1.0)
        weights = scaled * self.scale[: j + 1] / self.scale[j]
        summed = np.flatnonzero((np.abs(np.abs(weights) - 1) < 0.1) & (np.abs(scaled) > 1e-3))
        if len(summed) == 1:
            return False
        # What the other predictors, those near their origin, leave of that sum.
        near = np.setdiff1d(np.flatnonzero((kept >= FAR) & ~self.aliased[:j]), summed)
        forms = np.zeros((len(near) + 1, len(self.scale)))
        forms[np.arange(len(near)), near] = 1.0
        forms[-1, summed] = np.sign(weights[summed]) * self.scale[j] / self.scale[summed]
        matrix = self.moments.cross if self.intercept else self.moments.raw()
        matrix = matrix.map(lambda part: part * self.scale * self.scale[:, None])
        products = DD(forms) @ matrix @ DD(forms.T)
        left = eliminate(products, len(near), np.zeros(len(forms)), self.extended).work.hi[-1, -1]
        return bool(left <= self.steps.rounding[j])

    def depends_on(self, j: int) -> tuple[list[str], bool]:
        """The earlier predictors that make up aliased `j`, and whether a constant does."""
        weights = -self.steps.work.hi[j, :j]
        used = np.abs(weights) > 1e-6 * np.abs(weights).max(initial=0.0)
        center = self.center.hi * self.scale
        terms = weights[used] * center[:j][used]
        size = np.abs(terms).sum() + abs(center[j]) + used.any() / np.sqrt(self.moments.weight)
        constant = bool(abs(center[j] - terms.sum()) > 1e-9 * size)
        return [self.x[i] for i in np.flatnonzero(used)], constant


def solve(
    moments: Moments,
    x: Sequence[str],
    y: Sequence[str],
    intercept: bool = True,
    singular: float | None = None,
) -> Solution:
    moments = moments.select([*x, *y])
    matrix = moments.cross if intercept else moments.raw()
    squares = np.diagonal(matrix.hi).copy()
    scale = unit_scale(squares)
    matrix = matrix.map(lambda part: part * scale * scale[:, None])
    diagonal = np.diagonal(matrix.hi)
    table_noise = moments.noise * scale * scale
    input_noise = (INPUT_ROUNDING * np.sqrt(moments.raw_squares) * scale) ** 2

    def attempt(extended: bool) -> Solution:
        noise = table_noise + diagonal * (EXTENDED_NOISE if extended else 2.0**-51)
        steps = eliminate(matrix, len(x), noise + input_noise, extended, singular)
        return Solution(
            moments,
            p=len(x),
            intercept=intercept,
            steps=steps,
            scale=scale,
            squares=squares,
            noise=noise,
            singular=singular,
        )

    with np.errstate(all="ignore"):
        first = attempt(False)
        if not (moments.extended or not intercept):
            return first
        wanted = 13.5 if len(x) <= 100 else 10.0
        doubtful = (first.aliased & (diagonal[: len(x)] > 0)).any() or (first.digits < wanted).any()
        doubtful |= (first.sse_noise > 10.0**-wanted * first.sse).any()
        doubtful |= (first.inverse_diagonal * squares[: len(x)] > 10.0 ** (15 - wanted)).any()
        return attempt(True) if doubtful else first
