"""The random effects of one grouping: a basis for them, and the parameters of their covariance.

Each level's effects are sigma L u, where u is standard normal. They multiply the grouping's basis,
which is a constant and then its slopes' variables, centred and made orthonormal over all the rows.
So neither the units nor the origin of a variable matter to the search for L.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise, starmap

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, quote
from sscp_cli.core.moments import Moments
from sscp_cli.models.least_squares import solve
from sscp_cli.table.rectangle import INTERCEPT

# A random effect of under this many standard errors of a level's mean counts as none.
SINGULAR = 1e-4


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """The effects that each level of a grouping has. They are correlated within their `blocks`.

    A block lists variables, with None for the intercept. The basis is a constant, and then
    (slopes - their means) @ whitener. Times `coordinates` it gives each of the `terms`.
    L is a `rotation` within each block, times a lower triangle of parameters.
    """

    name: str
    blocks: tuple[tuple[str | None, ...], ...]
    slopes: tuple[str, ...]
    whitener: Array
    coordinates: Array
    rotation: Array

    @staticmethod
    def of(name: str, blocks: Sequence[Sequence[str | None]], moments: Moments) -> RandomEffects:
        """The effects of these variables, whose moments over all the rows are given."""
        terms = [term for block in blocks for term in block]
        for term in (term for term in terms if terms.count(term) > 1):
            raise UsageError(
                f"{quote(name)} has the random effect {quote(term or INTERCEPT)} twice.\n"
                "Keep one. A slope without an intercept is written (0 + x | g)."
            )
        slopes = tuple(term for term in terms if term is not None)
        solution, root = solve(moments, slopes, moments.names[:1]), np.sqrt(moments.weight)
        coordinates = np.eye(1 + len(slopes))
        coordinates[0, 1:] = solution.center.hi[:-1]
        coordinates[1:, 1:] = solution.factor[:, :-1] / root
        places = [0 if term is None else 1 + slopes.index(term) for term in terms]
        return RandomEffects(
            name,
            blocks=tuple(map(tuple, blocks)),
            slopes=slopes,
            whitener=solution.whitener * root,
            coordinates=coordinates[:, places],
            rotation=np.eye(len(terms)),
        )

    @property
    def size(self) -> int:
        """The number of columns in the basis."""
        return 1 + len(self.slopes)

    @property
    def terms(self) -> list[str | None]:
        return [term for block in self.blocks for term in block]

    @cached_property
    def is_free(self) -> Array:
        """Marks the parameters in a square matrix: the lower triangle of each block."""
        return _along_diagonal([np.tri(len(block)) for block in self.blocks]) > 0

    @cached_property
    def to_terms(self) -> Array:
        """What takes L u, whose blocks each have orthonormal columns, to the terms' own effects."""
        return _along_diagonal([*map(self._orthonormalizer, self._spans)])

    @property
    def _spans(self) -> list[slice]:
        """Where each block stands among the terms."""
        return [*starmap(slice, pairwise(accumulate(map(len, self.blocks), initial=0)))]

    def _orthonormalizer(self, span: slice) -> Array:
        columns = self.coordinates[:, span]
        upper = np.linalg.qr(columns, mode="r")
        least = 1e-9 * np.linalg.norm(columns[1:], axis=0) + 1e-14 * np.abs(columns[0])
        for place in np.flatnonzero(np.abs(np.diag(upper)) <= least):
            raise DataError(
                f"The random slope {quote(self.terms[span][place] or '')} of {quote(self.name)} "
                "is constant, or is made up of the effects before it.\nLeave it out."
            )
        return np.linalg.inv(upper)

    @cached_property
    def to_basis(self) -> Array:
        """What takes L u to coefficients of the basis."""
        return np.asarray(self.coordinates @ self.to_terms)

    def start(self, rows_in_a_level: float, is_far: bool) -> Array:
        """Parameters for uncorrelated effects that have about half the residual's spread.

        From a start that `is_far`, every combination of the effects has a large spread, even where
        an intercept and a slope that are held uncorrelated nearly cancel in the data.
        """
        least = np.linalg.svd(self.to_basis)[1].min(initial=1.0)
        spread = 4 / max(least, 1e-6) if is_far else 0.5
        diagonal = np.eye(len(self.terms)) * np.arcsinh(np.sqrt(rows_in_a_level) * spread)
        return np.asarray(diagonal[self.is_free])

    def factor(self, parameters: Array) -> Array:
        """L, in units of the standard error of a level's mean.

        A parameter acts on it linearly near zero, and as a logarithm far from zero, where the
        likelihood depends on ratios. Any values are valid, so a search needs no constraint.
        """
        angles = self._lower(parameters)
        return np.asarray(self.rotation @ (np.sinh(angles) * self._row_scales(angles)))

    def gradient(self, parameters: Array, by_factor: Array) -> Array:
        """The gradient in the parameters, of a function whose gradient in `factor` is given."""
        angles, by_factor = self._lower(parameters), self.rotation.T @ by_factor
        found = by_factor * np.cosh(angles) * self._row_scales(angles)
        through_rows = np.tril(by_factor * np.sinh(angles), -1).sum(axis=1)
        found += np.diag(through_rows * np.sinh(np.diag(angles)))
        return np.asarray(found[self.is_free])

    def align(self, parameters: Array) -> tuple[RandomEffects, Array]:
        """The same covariance, rotated so that its parameters are a falling diagonal.

        A triangle is then as well determined as the covariance is, even where that is singular.
        """
        factor = self.factor(parameters)
        parts = [np.linalg.svd(factor[span, span]) for span in self._spans]
        spreads = _along_diagonal([np.diag(part.S) for part in parts])
        rotated = replace(self, rotation=_along_diagonal([part.U for part in parts]))
        return rotated, np.arcsinh(spreads)[self.is_free]

    def is_singular(self, parameters: Array) -> bool:
        """Whether some combination of the effects has no variance."""
        return bool((np.linalg.svd(self.factor(parameters))[1] < SINGULAR).any())

    def _lower(self, parameters: Array) -> Array:
        angles = np.zeros(self.is_free.shape)
        angles[self.is_free] = parameters
        return angles

    @staticmethod
    def _row_scales(angles: Array) -> Array:
        return np.where(np.eye(len(angles)), 1.0, np.cosh(np.diag(angles))[:, None])


def _along_diagonal(blocks: Sequence[Array]) -> Array:
    from scipy.linalg import block_diag

    return np.asarray(block_diag(np.zeros((0, 0)), *blocks))
