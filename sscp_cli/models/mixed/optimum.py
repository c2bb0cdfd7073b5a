"""The search for the least deviance, and how sharply the deviance rises around it."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.models.mixed.likelihood import Evaluation, MixedLikelihood

# The largest parameter. There the random effects are 2e8 standard errors of a level's mean.
FARTHEST = 20.0
# L-BFGS stays this near to its start, since far beyond the optimum the deviance has few digits.
REACH = 2.5
MOST_ROUNDS, MOST_STEPS = 16, 300
# A singular fit of no more levels than this is searched again.
FEW_LEVELS = 1000
# The step of the central differences, and the Newton step that is short enough to be the last.
DIFFERENCE = LAST_STEP = 1e-4
# A parameter under this is zero, but for the tolerance of the search.
NOTHING = 1e-6
# With the Hessian scaled to a unit diagonal, an eigenvalue under FLAT means that some variances
# are not determined, and one under -SADDLE that the deviance falls further.
FLAT, SADDLE = 1e-5, 1e-3
# A parameter's curvature is taken to be at least this when the Hessian is scaled.
LEAST_CURVATURE = 1e-3


class Curvature:
    """The deviance's gradient and Hessian at a point, and the derivatives of log sigma^2 and M."""

    def __init__(self, likelihood: MixedLikelihood, point: Array) -> None:
        def values(parameters: Array) -> Array:
            at = Evaluation(likelihood, parameters)
            return np.concatenate([at.gradient(), [np.log(at.variance)], at.matrix.ravel()])

        count, width = len(point), len(likelihood.within)
        steps = DIFFERENCE * np.eye(count)
        sides = np.array([[values(point + step), values(point - step)] for step in steps])
        above, below = sides.reshape(count, 2, count + 1 + width**2).swapaxes(0, 1)
        slopes = (above - below) / (2 * DIFFERENCE)
        self.gradient, hessian = np.diag(above + below) / 2, slopes[:, :count]
        self.log_variance = slopes[:, count]
        self.matrix = slopes[:, count + 1 :].reshape(-1, width, width)
        self.scale = np.maximum(np.abs(np.diag(hessian)), LEAST_CURVATURE) ** -0.5
        scaled = (hessian + hessian.T) / 2 * np.outer(self.scale, self.scale)
        self.eigenvalues, self.vectors = np.linalg.eigh(scaled)

    @cached_property
    def root(self) -> Array:
        """F, such that F F' inverts the Hessian in the directions where that is positive."""
        is_curved = self.eigenvalues > FLAT
        whitened = self.vectors[:, is_curved] / np.sqrt(self.eigenvalues[is_curved])
        return np.asarray(self.scale[:, None] * whitened)

    @property
    def undetermined(self) -> Array:
        """Marks the parameters that can change while the deviance does not."""
        flat = self.vectors[:, np.abs(self.eigenvalues) <= FLAT]
        return np.asarray((np.abs(flat) > 0.01).any(axis=1))

    @property
    def newton_step(self) -> Array:
        return np.asarray(-self.root @ (self.gradient @ self.root))

    def way_down(self) -> Array | None:
        """At a saddle, a step along which the deviance falls."""
        if not (self.eigenvalues < -SADDLE).any():
            return None
        direction = self.scale * self.vectors[:, 0]
        return np.asarray(direction / np.abs(direction).max() / 2)


class Optimum(NamedTuple):
    """Where a search ended."""

    evaluation: Evaluation
    curvature: Curvature
    has_converged: bool

    @property
    def is_at_bound(self) -> bool:
        return bool((np.abs(self.evaluation.parameters) > FARTHEST).any())

    @property
    def singular(self) -> list[str]:
        """The groupings in which some combination of the effects has no variance."""
        likelihood = self.evaluation.likelihood
        each = zip(likelihood.effects, likelihood.split(self.evaluation.parameters))
        return [effects.name for effects, parameters in each if effects.is_singular(parameters)]

    def is_better_than(self, other: Optimum) -> bool:
        gain = other.evaluation.deviance - self.evaluation.deviance
        margin = 1e-9 * self.evaluation.likelihood.n
        return self.has_converged and (
            gain > margin or (gain > -margin and not other.has_converged)
        )


def find_optimum(likelihood: MixedLikelihood) -> Optimum:
    """The best optimum that is found, from small variances and perhaps from large ones.

    A second optimum is common among few levels, and where correlations are held at zero.
    """
    found = _search(likelihood, likelihood.start(is_far=False))
    has_few = sum(sums.count for sums in likelihood.sums) <= FEW_LEVELS
    has_zeros = any(len(effects.blocks) > 1 for effects in likelihood.effects)
    if has_zeros or (has_few and found.singular) or not found.has_converged:
        with suppress(np.linalg.LinAlgError):
            other = _search(likelihood, likelihood.start(is_far=True))
            return other if other.is_better_than(found) else found
    return found


def _search(likelihood: MixedLikelihood, point: Array) -> Optimum:
    """L-BFGS comes near, and a step of Newton's method both ends the search and checks it."""
    for _ in range(MOST_ROUNDS):
        start, point = point, _descend(likelihood, point)
        if (np.abs(point) > FARTHEST).any():
            break
        is_held_back = np.isclose(np.abs(point - start), REACH).any()
        likelihood, point = likelihood.align(point)
        if is_held_back:
            continue
        curvature = Curvature(likelihood, point)
        newton, escape = curvature.newton_step, curvature.way_down()
        if escape is None and np.abs(newton).max(initial=0.0) < LAST_STEP:
            best = np.where(np.abs(point + newton) < NOTHING, 0.0, point + newton)
            return Optimum(Evaluation(likelihood, best), curvature, has_converged=True)
        point = point + np.clip(newton if escape is None else escape, -1, 1)
    return Optimum(Evaluation(likelihood, point), Curvature(likelihood, point), has_converged=False)


def _descend(likelihood: MixedLikelihood, start: Array) -> Array:
    """The point at which L-BFGS stops.

    It is scaled so that the Hessian is near I, since curvature grows with the number of levels.
    """
    from scipy.optimize import minimize

    if not len(start):
        return start
    most = likelihood.levels.max()
    scale, highest = np.sqrt(likelihood.levels / most), -np.inf

    def objective(scaled: Array) -> tuple[float, Array]:
        nonlocal highest
        try:
            found = Evaluation(likelihood, scaled / scale)
        except np.linalg.LinAlgError:
            if highest == -np.inf:
                raise
            return highest + 1, np.zeros_like(scaled)  # so that the step is shortened
        highest = max(highest, found.deviance / most)
        return found.deviance / most, found.gradient() / (scale * most)

    bounds = np.add.outer(start, [-REACH, REACH]) * scale[:, None]
    options = {"gtol": 1e-6, "ftol": 1e-15, "maxcor": 30, "maxiter": MOST_STEPS}
    end = minimize(
        objective, start * scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return np.asarray(end.x / scale)
