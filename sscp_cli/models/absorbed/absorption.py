"""The absorbed matrix C - S' pinv(D'WD) S, from a table's level sums and pair counts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.effects import COUNT, FIRST_SUM, WEIGHT, EffectSums, LevelSums
from sscp_cli.core.errors import DataError
from sscp_cli.core.moments import Moments
from sscp_cli.models.absorbed.components import connect, redundant_levels
from sscp_cli.models.absorbed.projection import Projection, Projector
from sscp_cli.models.absorbed.refinement import falls_short, refine
from sscp_cli.models.absorbed.singletons import Singletons, find_singletons

# Rounding in the level sums and in their products, relative to the sums of squares involved.
LEVEL_NOISE = 2.0**-48
# Adding one value again and again rounds the same way each time, so a level's sums drift by up to
# this share for each of its rows, though only within one block of rows.
DRIFT, LONGEST_SUM = 2.0**-55, 2.0**17
# A solver's error above this share of a variable's sum of squares is worth a warning.
NOTABLE_ERROR = 1e-8


@dataclass(frozen=True)
class Absorption:
    """What is left of some variables when effects are absorbed. Tuples have an entry an effect.

    `moments` has the absorbed matrix and the count without singletons, but the means and weight
    of all rows. A row's demeaned values are its own, less `moments.mean`, less its level's row of
    each of `solved`. `singleton` marks the levels whose rows were all left out, and `component`
    numbers the connected sets of the first two effects. `levels`, `sets` (how many connected sets
    each effect forms with each later one), `mean` and `squares` (about that mean, before absorbing)
    describe the rows that are not singletons. `solved_low` has the low-order parts of `solved`,
    if the solution was refined to extended precision.
    """

    moments: Moments
    solved: tuple[Array, ...]
    singleton: tuple[Array, ...]
    component: tuple[Array, ...]
    levels: tuple[int, ...]
    sets: Array
    singletons: tuple[int, ...]
    mean: Array
    squares: Array
    warnings: list[str]
    solved_low: tuple[Array, ...] = ()

    @property
    def redundant(self) -> tuple[int, ...]:
        """For each effect, the redundant levels that it adds to those of the earlier ones."""
        totals = [redundant_levels(self.sets[:k, :k]) for k in range(len(self.levels) + 1)]
        return tuple(np.diff(totals).tolist())

    @cached_property
    def parameters(self) -> int:
        """The degrees of freedom that the effects take, the intercept's included."""
        return sum(self.levels) - redundant_levels(self.sets)

    def parameters_besides(self, left_out: Sequence[bool]) -> int:
        """`parameters` less what some effects would take alone, but with the intercept's."""
        if not any(left_out):
            return self.parameters
        places = np.flatnonzero(left_out)
        redundant = redundant_levels(self.sets[np.ix_(places, places)])
        taken = int(np.take(self.levels, places).sum()) - redundant
        return max(self.parameters - taken, 0) + 1


def absorb(
    moments: Moments,
    sums: EffectSums,
    working: Callable[[str], None] | None = None,
    threads: int = 1,
) -> Absorption:
    """Take the effects out of one group's moments. `working` is told how a long solve is going.

    Singletons stay in the equations: they are fitted exactly, and so add nothing to the result.
    """
    sums = sums.align(moments.names)
    weights, centred = _centre_level_sums(moments, sums)
    singletons = find_singletons(sums, centred)
    if not singletons.left[0].any():
        raise DataError(
            "Every row is alone in a level of an absorbed effect, so nothing is left to fit.\n"
            "Absorb fewer effects, or ones with fewer levels."
        )
    component, sets = connect(sums, singletons)
    projector = Projector(weights, sums.pairs, working or (lambda _: None), threads)
    fit = projector.project(centred, moments.squares, sums.mass)
    absorbed = _absorbed_moments(moments, sums, projector, fit)
    # Rows are centred on the rounded mean, so the first effect takes what that leaves.
    if moments.extended and sums.extended and falls_short(moments, absorbed):
        absorbed, exact = refine(moments, sums, projector, fit)
        exact[0] += moments.center.low
        solved, lows = [solution.hi for solution in exact], [solution.low for solution in exact]
    else:
        solved, lows = fit.solved, []
        solved[0] += moments.center.low
    mean, squares = _without(moments, singletons)
    return Absorption(
        moments=replace(absorbed, n=moments.n - sum(singletons.found)),
        solved=tuple(solved),
        singleton=tuple((w > 0) & (left == 0) for w, left in zip(weights, singletons.left)),
        component=component,
        levels=tuple(int(np.count_nonzero(left)) for left in singletons.left),
        sets=sets,
        singletons=singletons.found,
        mean=mean,
        squares=squares,
        warnings=_not_converged(moments, sums, fit),
        solved_low=tuple(lows),
    )


def _centre_level_sums(moments: Moments, sums: EffectSums) -> tuple[list[Array], list[Array]]:
    """Each level's weight, and its sums about the overall mean; zeros if it has no rows."""
    offset = (moments.center - sums.shift).hi
    weights, centred = [], []
    for _, table in sums.effects:
        empty = table[:, COUNT] <= 0
        weights.append(np.where(empty, 0.0, table[:, WEIGHT]))
        about_mean = np.multiply.outer(weights[-1], -offset)
        about_mean += table[:, FIRST_SUM:]
        about_mean[empty] = 0.0
        centred.append(about_mean)
    return weights, centred


def _not_converged(moments: Moments, sums: EffectSums, fit: Projection) -> list[str]:
    unsolved = fit.unfinished | (fit.error > NOTABLE_ERROR * np.maximum(sums.mass, moments.squares))
    places = np.flatnonzero(unsolved & (moments.squares > 0))
    if not len(places):
        return []
    shares = fit.error[places] / moments.squares[places]
    worst = moments.names[places[shares.argmax()]]
    message = (
        f"The absorbed effects did not converge in {fit.iterations:,} iterations: the sum of "
        f'squares of "{worst}" may be off by {shares.max():.0e} of its total. The levels are badly '
        "connected; absorb fewer effects, or ones with fewer levels."
    )
    return [message]


def _absorbed_moments(
    moments: Moments, sums: EffectSums, projector: Projector, fit: Projection
) -> Moments:
    """The moments less what the effects explain, with no spread where only noise is left."""
    cross = moments.cross - (fit.explained + fit.explained.T) / 2
    # On badly connected data the effects are large and cancel, which magnifies the rounding.
    size = np.maximum(projector.size(fit.solved), moments.squares)
    rounding = LEVEL_NOISE * (np.sqrt(size) * np.sqrt(sums.mass) + size)
    absorbed = replace(
        moments,
        cross=cross if moments.extended else DD(cross.hi),
        noise=moments.noise
        + rounding
        + sum(map(_drift, sums.effects, projector.weights, fit.solved))
        + fit.error,
    )
    return absorbed.zero_variances(absorbed.squares <= absorbed.noise)


def _drift(effect: LevelSums, weight: Array, solved: Array) -> Array:
    """A bound on 2 X'dS + X'dW X, where dS and dW are the drift in the sums of busy levels."""
    share = DRIFT * np.minimum(effect.sums[:, COUNT], LONGEST_SUM)
    busy = np.flatnonzero(share > LEVEL_NOISE)
    size, sums = np.abs(solved[busy]), np.abs(effect.sums[busy, FIRST_SUM:])
    return np.asarray(share[busy] @ (size * (2 * sums + weight[busy, None] * size)))


def _without(moments: Moments, singletons: Singletons) -> tuple[Array, Array]:
    """Each variable's mean, and sum of squares about it, in the rows that are not singletons."""
    weight = (moments.total - singletons.weight.sum()).hi
    moved = -singletons.sums.sum(axis=0) / weight
    removed = np.einsum("ij,ij->j", singletons.sums, singletons.sums / singletons.weight[:, None])
    squares = moments.squares - removed - weight * moved * moved
    return (moments.center + moved).hi, np.maximum(squares, 0.0)
