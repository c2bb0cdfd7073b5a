"""A step of iterative refinement, which takes the absorbed matrix to double-double.

With A = D'WD, a float64 solution X and the residual R = S - A X in double-double, the effects
explain X'(S + R) + R' pinv(A) R. The last term is so small that float64 does for it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.dd import DD, Array, cut, slice_bits
from sscp_cli.core.effects import FIRST_SUM, WEIGHT, EffectSums, LevelPairs
from sscp_cli.core.eliminate import eliminate, unit_scale
from sscp_cli.core.moments import DOUBLE_NOISE, EXTENDED_NOISE, Moments
from sscp_cli.models.absorbed.projection import Projection, Projector
from sscp_cli.models.least_squares import INPUT_ROUNDING

# Float64 is enough if rounding is under this share of what each variable adds to the earlier ones.
ENOUGH = 1e-10
# The correction is solved as if the residual had at least this share of the sum of squares.
LEAST_RESIDUAL = 1e-18
LEVELS_AT_ONCE = 4096


class Refined(NamedTuple):
    """The absorbed moments, and the fit of each variable on each effect."""

    moments: Moments
    solved: list[DD]


def falls_short(moments: Moments, absorbed: Moments) -> bool:
    """Whether some regression on the `absorbed` form of these moments may have few digits."""
    scale = unit_scale(absorbed.squares)
    matrix = DD(absorbed.csscp * scale * scale[:, None])
    steps = eliminate(matrix, len(scale), absorbed.noise * scale * scale, extended=False)
    short = steps.rounding > ENOUGH * np.diagonal(steps.work.hi)
    # The indicators of a class add up to one, which takes no more digits to see.
    of_indicator = moments.weight * moments.mean * (1 - moments.mean)
    is_indicator = np.isclose(moments.squares, of_indicator, rtol=1e-9, atol=0)
    return bool((short & (moments.squares > 0) & ~(steps.aliased & is_indicator)).any())


def refine(moments: Moments, sums: EffectSums, projector: Projector, fit: Projection) -> Refined:
    """For moments and level sums that are both in extended precision."""
    offset = moments.center - sums.shift
    centred, residuals = [], []
    for place, solved in enumerate(fit.solved):
        table = sums.table(place)
        weight = table[:, WEIGHT, None]
        centred.append(table[:, FIRST_SUM:] - weight * offset)
        residuals.append(centred[-1] - weight * solved)
    for (a, b), pairs in sums.pairs.items():
        block = _PairWeights(pairs, (len(fit.solved[a]), len(fit.solved[b])))
        residuals[a] -= block.times(fit.solved[b])
        residuals[b] -= block.times(fit.solved[a], transposed=True)

    size = np.maximum(projector.size(fit.solved), moments.squares)
    rest = [residual.hi.copy() for residual in residuals]
    step = projector.project(
        rest, LEAST_RESIDUAL * size + fit.error, EXTENDED_NOISE * (size + sums.mass)
    )
    explained = DD(step.explained)
    for solved, level_sums, residual in zip(fit.solved, centred, residuals):
        for start in range(0, len(solved), LEVELS_AT_ONCE):
            run = slice(start, start + LEVELS_AT_ONCE)
            explained += DD(solved[run].T) @ (level_sums[run] + residual[run])
    cross = moments.cross - (explained + explained.T).map(lambda part: part / 2)
    noise = moments.noise + 2 * EXTENDED_NOISE * (np.sqrt(size) * np.sqrt(sums.mass) + size)
    noise += step.error + 4 * DOUBLE_NOISE * projector.size(step.solved)
    # A value that is not a whole number is itself rounded, in a way that no effect explains.
    absorbed = replace(moments, cross=cross, noise=noise)
    return Refined(
        absorbed.zero_variances(
            absorbed.squares <= noise + INPUT_ROUNDING**2 * moments.raw_squares
        ),
        [DD(first) + second for first, second in zip(fit.solved, step.solved)],
    )


class _PairWeights:
    """The weights of the pairs of two effects, as a sparse matrix cut into slices."""

    def __init__(self, pairs: LevelPairs, shape: tuple[int, int]) -> None:
        from scipy.sparse import csr_array

        self.bits = slice_bits(max(int(np.bincount(codes).max()) for codes in pairs[:2]))
        self.cuts = -(-53 // self.bits)
        weights = DD(pairs.weights, pairs.low)
        self.slices: dict[int, Any] = {
            i: csr_array((part, (pairs.first, pairs.second)), shape=shape)
            for i, part in enumerate(cut(weights, weights.hi.max(), self.bits, self.cuts))
            if part.any()
        }

    def times(self, values: Array, transposed: bool = False) -> DD:
        """The product in double-double: exact for leading slices, and rounded for the tail."""
        parts = cut(DD(values), np.abs(values).max(axis=0), self.bits, self.cuts)
        total = DD.of(0.0)
        for i, weights in self.slices.items():
            exact = self.cuts - i
            for part in (*parts[:exact], sum(parts[exact:])):
                total += (weights.T if transposed else weights) @ part
        return total
