"""The fit of some variables on the absorbed effects, in float64."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.effects import LevelPairs

if TYPE_CHECKING:
    from sscp_cli.models.absorbed.schur import Schur


class Projection(NamedTuple):
    """Each variable's fit on the effects, its crossproducts, and the solver's error in them.

    `unfinished` marks the variables that were still being solved after `iterations`.
    """

    solved: list[Array]
    explained: Array
    error: Array
    unfinished: Array
    iterations: int


@dataclass(frozen=True, eq=False)
class Projector:
    """The solver of D'WD X = S, from each level's weight and the pairs of levels.

    `working` is told how a long solve is going.
    """

    weights: list[Array]
    pairs: Mapping[tuple[int, int], LevelPairs]
    working: Callable[[str], None] = lambda _: None
    threads: int = 1

    @cached_property
    def _largest(self) -> int:
        return int(np.argmax([np.count_nonzero(weight) for weight in self.weights]))

    @cached_property
    def _schur(self) -> Schur:
        from sscp_cli.models.absorbed.schur import Schur

        return Schur(self.weights, self.pairs, self._largest, self.threads)

    def project(self, sums: list[Array], squares: Array, mass: Array) -> Projection:
        """Solve for S, whose entry for the largest effect is used up.

        The tolerance is relative to `squares`, and the rounding in S to `mass`.
        """
        weight, means = self.weights[self._largest], sums[self._largest]
        root = np.sqrt(np.where(weight > 0, weight, np.inf))[:, None]
        means /= root
        explained = means.T @ means
        means /= root
        if len(sums) == 1:
            return Projection([means], explained, np.zeros_like(mass), np.zeros(len(mass), bool), 0)

        from sscp_cli.models.absorbed.conjugate_gradients import solve

        schur = self._schur
        right = np.concatenate([sums[effect] for effect in schur.spans]) - schur.spread(means)
        state = solve(schur, right, squares, np.maximum(mass, squares), self.working)
        residual = right - schur.back_substitute(state.x, means)
        # X'S + S'X - X'AX, once made symmetric: its error is of the second order in that of X.
        explained += state.x.T @ (right + residual)
        solved = [state.x[span] for span in schur.spans.values()]
        solved.insert(self._largest, means)
        return Projection(solved, explained, state.error, state.active, state.iterations)

    def size(self, solved: list[Array]) -> Array:
        """Each variable's sum of squares of its effects, taken one effect at a time."""
        each = (np.einsum("i,ij,ij->j", w, x, x) for w, x in zip(self.weights, solved))
        return np.asarray(sum(each))
