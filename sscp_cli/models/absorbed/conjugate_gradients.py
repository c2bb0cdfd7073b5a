"""Preconditioned conjugate gradients on the Schur complement, for all variables at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.models.absorbed.preconditioners import Preconditioner, factorise, jacobi
from sscp_cli.models.absorbed.schur import Schur

# A variable is solved when its squared residual is this share of its sum of squares.
TOLERANCE = 1e-20
MOST_ITERATIONS = 10_000
# Convergence is slow if this many iterations do not shrink a squared residual by this factor.
PATIENCE, PROGRESS = 2, 8.0
ROUNDING = 2.0**-51
# A direction with less curvature than this, relative to its weight, is in the null space.
FLAT = 2.0**-46


class ConjugateGradients:
    """The state of the iteration for `schur @ x = right`, with a column for each variable.

    The system is singular, and consistent only up to rounding. So a column stops when its residual
    is down to that rounding, and goes back to its best iterate if it strays into the null space.
    """

    def __init__(self, schur: Schur, right: Array, squares: Array, mass: Array) -> None:
        self.schur, self.squares, self.mass = schur, squares, mass
        self.x, self.residual = np.zeros_like(right), right.copy()
        self.active = np.ones(len(squares), dtype=bool)
        self.iterations = 0
        self.restart(jacobi(schur))

    def restart(self, preconditioner: Preconditioner) -> None:
        """Go on from the present solution with another preconditioner."""
        self.precondition, self.system = preconditioner.apply, preconditioner.system
        self.target = TOLERANCE * self.squares + ROUNDING**2 * preconditioner.gain * self.mass
        self.direction = self.precondition(self.residual)
        self.size = _dots(self.residual, self.direction)
        self.best, self.least = self.x.copy(), self.size
        self.active = self.size > self.target
        self.sizes, self.gains = [self.size], [np.zeros_like(self.size)]

    def step(self) -> None:
        image = self.system @ self.direction
        curvature = _dots(self.direction, image)
        weight = _dots(self.direction, self.schur.weight[:, None] * self.direction)
        strayed = self.active & (curvature <= FLAT * weight)
        self.x[:, strayed] = self.best[:, strayed]
        self.active &= ~strayed

        length = self.size / np.where(self.active, curvature, np.inf)
        self.x += length * self.direction
        self.residual -= length * image
        preconditioned = self.precondition(self.residual)
        size = np.where(self.active, _dots(self.residual, preconditioned), self.least)
        better = size < self.least
        self.best[:, better], self.least = self.x[:, better], np.minimum(size, self.least)

        self.active &= size > self.target
        self.direction *= size / np.where(self.active, self.size, np.inf)
        self.direction += preconditioned
        self.gains.append(length * self.size)
        self.sizes.append(size)
        self.size = size
        self.iterations += 1

    @property
    def slow(self) -> bool:
        if len(self.sizes) <= PATIENCE + 1:
            return False
        return bool(np.any(self.active & (PROGRESS * self.size > self.sizes[-1 - PATIENCE])))

    @property
    def error(self) -> Array:
        """An estimate of how much each absorbed sum of squares is still too large.

        It is at most the squared residual times the condition number, which is about the square
        of the number of iterations. An unfinished column may well gain as much again as it did in
        the later half of them.
        """
        recent = np.sum(self.gains[len(self.gains) // 2 :], axis=0)
        return np.asarray(np.abs(self.size) * len(self.sizes) ** 2 + recent * self.active)


def solve(
    schur: Schur, right: Array, squares: Array, mass: Array, working: Callable[[str], None]
) -> ConjugateGradients:
    """Iterate with the diagonal, and change to a factorisation if that is slow and one is cheap."""
    state, tried = ConjugateGradients(schur, right, squares, mass), False
    while state.active.any() and state.iterations < MOST_ITERATIONS:
        state.step()
        working(f"Absorbing effects: iteration {state.iterations}")
        if not tried and state.slow:
            working("Absorbing effects: factorising")
            tried = True
            if preconditioner := factorise(schur):
                state.restart(preconditioner)
    return state


def _dots(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", a, b))
