"""Least squares from moments, with a bound on the digits that can be trusted.

Elimination gives V C V' = D for the centred crossproducts C of the predictors. The estimates and
the residual sum of squares are what it leaves in the response's row. It runs in float64, and again
in double-double if the table has those digits and the first answer falls short of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sscp_cli.core.batches import (
    column,
    diagonal,
    prepend,
    product,
    row_squares,
    times_vector,
    transposed,
)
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
    is what each variable was multiplied by, and `noise` is in those units. For a batch of groups,
    every array has a leading axis.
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
    def shared_aliases(self) -> Array:
        """`aliased` without a leading axis, for a batch whose groups are known to agree in it."""
        return self.aliased if self.aliased.ndim == 1 else np.asarray(self.aliased[0])

    @property
    def rank(self) -> int:
        return int(self.p - self.shared_aliases.sum())

    @property
    def extended(self) -> bool:
        return self.steps.work.lo is not None

    @property
    def center(self) -> DD:
        """The point that the fit passes through."""
        return self.moments.center if self.intercept else DD(np.zeros_like(self.scale))

    @cached_property
    def exact_slopes(self) -> DD:
        p, scale = self.p, self.scale
        units = scale[..., :p, None] / scale[..., None, p:]
        return (-self.steps.work[..., p:, :p]).map(lambda b: transposed(b) * units + 0.0)

    @property
    def slopes(self) -> Array:
        """Zero where a predictor is aliased."""
        return self.exact_slopes.hi

    @cached_property
    def intercepts(self) -> Array:
        terms = self.exact_slopes.map(transposed) * self.center[..., None, : self.p]
        return (self.center[..., self.p :] - terms.sum()).hi

    @cached_property
    def residual(self) -> Array:
        """The crossproducts of the responses' residuals."""
        scale, left = self.scale[..., self.p :], self.steps.work.hi[..., self.p :, self.p :]
        return np.asarray(left / scale[..., None, :] / scale[..., None])

    @property
    def symmetric_residual(self) -> Array:
        """A copy of `residual` with its upper triangle in the place of the lower."""
        return np.asarray(np.triu(self.residual) + np.triu(self.residual, 1).T)

    @cached_property
    def sse_noise(self) -> Array:
        return np.asarray((self._reach(np.sqrt(self.noise)) / self.scale[..., self.p :]) ** 2)

    @cached_property
    def sse(self) -> Array:
        """Zero where it is within its own rounding and that is too small to matter."""
        sse = diagonal(self.residual)
        nothing = sse <= np.minimum(self.sse_noise, 1e-12 * self.squares[..., self.p :])
        return np.where(nothing, 0.0, sse)

    @cached_property
    def factor(self) -> Array:
        """R of a QR factorisation of the centred data: predictors x all variables."""
        return np.asarray(self.steps.upper / self.scale[..., None, :])

    @cached_property
    def whitener(self) -> Array:
        """T, predictors x predictors, with T T' the inverse of C. Zero columns are aliased ones."""
        scaled = transposed(self.steps.lower.hi) * self.scale[..., : self.p, None]
        return np.asarray(scaled / np.sqrt(self.steps.pivots)[..., None, :])

    @cached_property
    def inverse_diagonal(self) -> Array:
        return row_squares(self.whitener)

    @cached_property
    def root(self) -> Array:
        """F, with F F' the inverse of X'WX, in the order intercept, predictors."""
        p, whitener = self.p, self.whitener
        root = np.zeros_like(whitener, shape=(*whitener.shape[:-2], p + 1, p + 1))
        root[..., 1:, 1:] = whitener
        if self.intercept:
            center = self.center[..., :p].map(lambda part: part * self.scale[..., :p])
            if self.extended:
                moved = (self.steps.lower * center[..., None, :]).sum().hi
            else:
                moved = times_vector(self.steps.lower.hi, center.hi)
            root[..., 0, 0] = 1 / np.sqrt(self.moments.weight)
            root[..., 0, 1:] = -moved / np.sqrt(self.steps.pivots)
        return root

    def _reach(self, each: Array) -> Array:
        """For each response, `each` summed over the terms of its residual y - X b."""
        weights = np.abs(self.steps.work.hi[..., self.p :, : self.p])
        return np.asarray(times_vector(weights, each[..., : self.p]) + each[..., self.p :])

    @cached_property
    def digits(self) -> Array:
        """The fewest good digits among each response's estimates.

        An error E in C moves b by inverse(C) E [-b, 1], and |E| is under sqrt(noise) sqrt(noise)'.
        """
        p, blur, scale = self.p, np.sqrt(self.noise), self.scale
        root = self.root / prepend(1.0, scale[..., :p])[..., None]
        size = np.sqrt(row_squares(root))[..., None, :]
        inverse = product(root[..., 1:], transposed(root[..., 1:, 1:]))
        pulled = times_vector(np.abs(inverse), blur[..., :p])[..., None, :]
        spread = np.sqrt(self.moments.squares) * scale
        mean_error = self._reach(self.noise / np.where(spread > 0, np.maximum(spread, blur), 1.0))
        error = pulled * column(self._reach(blur)) + size * column(mean_error)
        estimates = prepend(self.intercepts * scale[..., p:], self.steps.work.hi[..., p:, :p])
        floor = np.full_like(estimates, NEGLIGIBLE)
        floor[..., 0] /= column(np.sqrt(self.moments.weight))
        if p > MANY_ESTIMATES and (df := self.moments.n - self.rank - 1) > 0:
            floor = np.maximum(floor, size * column(np.sqrt(self.sse / df) * scale[p:]))
        relative = np.divide(error, np.maximum(np.abs(estimates), floor), order="F")
        return np.asarray(np.clip(-np.log10(relative.max(axis=-1) + 2.0**-51), 0, MOST_DIGITS))

    @cached_property
    def lost(self) -> Array:
        """Marks the aliased predictors that may only seem so, for want of digits.

        If x keeps a small share of its raw sum of squares, as a year does, each further power of
        x keeps about that share again. A dependence on such an x proves nothing when the rounding
        is as large as that, unless it is a plain sum, as of the slopes of all levels of a class.
        """
        lost = self.may_be_lost.copy()
        for j in np.flatnonzero(lost).tolist():
            lost[j] = not self._is_plain_sum(j, self._kept[:j])
        return lost

    @cached_property
    def may_be_lost(self) -> Array:
        """`lost`, with the plain sums still among them. A batch can be asked for this."""
        suspect = self.aliased & (self.squares[..., : self.p] > 0) & (self.singular is None)
        if not suspect.any():
            return np.asarray(suspect)
        weights = np.abs(np.tril(self.steps.work.hi[..., : self.p, : self.p], -1))
        largest = weights.max(axis=-1)
        shares = np.where(weights > 1e-3 * column(largest), self._kept[..., None, :], 1.0)
        share, squares = shares.min(axis=-1), (self.squares * self.scale**2)[..., : self.p]
        hidden = self.steps.rounding > POWER_MARGIN * share * squares
        return np.asarray(suspect & (share < FAR) & hidden & (largest < POWER_WEIGHT))

    @cached_property
    def _kept(self) -> Array:
        """The share of its raw sum of squares that each predictor keeps."""
        raw = (self.moments.raw_squares * self.scale**2)[..., : self.p]
        return np.asarray(self.steps.pivots / np.where(raw > 0, raw, 1.0))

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

    def dependence(self, j: int) -> tuple[Array, Array]:
        """Marks the earlier predictors that make up aliased `j`, and whether a constant does."""
        weights = -self.steps.work.hi[..., j, :j]
        used = np.abs(weights) > 1e-6 * np.abs(weights).max(axis=-1, keepdims=True, initial=0.0)
        center = self.center.hi * self.scale
        terms = np.where(used, weights * center[..., :j], 0.0)
        size = np.abs(terms).sum(axis=-1) + np.abs(center[..., j])
        size = size + used.any(axis=-1) / np.sqrt(self.moments.weight)
        return used, np.abs(center[..., j] - terms.sum(axis=-1)) > 1e-9 * size

    def depends_on(self, j: int) -> tuple[list[str], bool]:
        """One group's `dependence`, by name."""
        used, constant = self.dependence(j)
        return [self.x[i] for i in np.flatnonzero(used)], bool(constant)

    def at(self, place: int) -> Solution:
        """The solution of one group of a batch."""
        steps = self.steps
        return replace(
            self,
            moments=self.moments.at(place),
            steps=Elimination(steps.work[place], steps.aliased[place], steps.rounding[place]),
            scale=self.scale[place],
            squares=self.squares[place],
            noise=self.noise[place],
        )


def solve(
    moments: Moments,
    x: Sequence[str],
    y: Sequence[str],
    intercept: bool = True,
    singular: float | None = None,
) -> Solution:
    """The least-squares solution for one group's moments, or for a batch of narrow ones."""
    moments = moments.select([*x, *y])
    with np.errstate(all="ignore"):
        first = _attempt(moments, len(x), intercept, singular, extended=False)
        if intercept and not moments.extended:
            return first
        doubtful = _needs_extended(first)
        if not doubtful.any():
            return first
        if doubtful.all():
            return _attempt(first.moments, len(x), intercept, singular, extended=True)
        again = moments.take(np.flatnonzero(doubtful))
        return _merge_extended_solutions(
            first, doubtful, _attempt(again, len(x), intercept, singular, extended=True)
        )


def _attempt(
    moments: Moments, p: int, intercept: bool, singular: float | None, extended: bool
) -> Solution:
    if moments.n.ndim:
        moments = moments.map(np.asfortranarray)
    matrix = moments.cross if intercept else moments.raw()
    squares = np.copy(diagonal(matrix.hi))
    scale = unit_scale(squares)
    matrix = matrix if extended else DD(matrix.hi)
    matrix = matrix.map(lambda part: part * scale[..., None, :] * scale[..., None])
    unit = EXTENDED_NOISE if extended else 2.0**-51
    noise = moments.noise * scale * scale + diagonal(matrix.hi) * unit
    input_noise = (INPUT_ROUNDING * np.sqrt(moments.raw_squares) * scale) ** 2
    steps = eliminate(matrix, p, noise + input_noise, extended, singular)
    return Solution(moments, p, intercept, steps, scale, squares, noise, singular)


def _needs_extended(first: Solution) -> Array:
    """For each group, whether double-double could add digits that are wanted."""
    wanted, squares = 13.5 if first.p <= 100 else 10.0, first.squares[..., : first.p]
    inflated = first.inverse_diagonal * squares > 10.0 ** (15 - wanted)
    by_predictor = inflated | (first.aliased & (squares > 0))
    by_response = (first.digits < wanted) | (first.sse_noise > 10.0**-wanted * first.sse)
    return np.asarray(by_predictor.any(axis=-1) | by_response.any(axis=-1))


def _merge_extended_solutions(first: Solution, doubtful: Array, again: Solution) -> Solution:
    """A batch's solution in which the `doubtful` groups have that of their second attempt."""
    steps = first.steps
    steps.work[doubtful], steps.aliased[doubtful] = again.steps.work, again.steps.aliased
    steps.rounding[doubtful], first.noise[doubtful] = again.steps.rounding, again.noise
    return replace(first)  # without what was worked out from the first attempt
