"""What a model can estimate, whichever levels are its references and whichever columns aliased.

As in PROC GLM, think of a parameter for every level of every term. Each such column is a
combination of the columns that were fitted, and a linear function of the parameters is estimable
if it weighs the two sides of each such identity alike.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.batches import column
from sscp_cli.core.dd import Array
from sscp_cli.core.moments import Moments, pick
from sscp_cli.models.coding import CodedTerm
from sscp_cli.models.least_squares import Solution, solve

TOLERANCE = 1e-7


class ParameterSpace:
    """Every column of a model's terms: the fitted predictors first, then the reference levels.

    About the means, column j is the predictors times `weights[:, j]`. `coordinates` are the
    columns in the orthonormal basis of the fit. Of a batch, whose groups have the same aliases,
    only `constraints` may be asked.
    """

    def __init__(self, moments: Moments, terms: Sequence[CodedTerm], solution: Solution) -> None:
        self.solution, self.p = solution, solution.p
        self.names = list(dict.fromkeys([*solution.x, *(n for e in terms for n in e.all_columns)]))
        self.places = {name: j for j, name in enumerate(self.names)}
        columns = moments.select(self.names)
        self.center = columns.mean if solution.intercept else np.zeros_like(columns.mean)
        squares = columns.squares if solution.intercept else columns.raw_squares
        self.spread = np.sqrt(squares / column(columns.weight))
        references = np.ones(len(self.names) - self.p, dtype=bool)
        self.dependent = np.append(_in_every_group(solution.aliased), references)
        weights = np.where(self.dependent, 0.0, np.eye(self.p, len(self.names)))
        self.weights = np.tile(weights, (*self.center.shape[:-1], 1, 1))
        self._express_dependents(moments)

    def _express_dependents(self, moments: Moments) -> None:
        free = np.flatnonzero(~self.dependent)
        others = np.flatnonzero(self.dependent)
        if not (len(free) and len(others)):
            return
        x, y = ([self.names[j] for j in index] for index in (free, others))
        slopes = solve(moments, x, y, self.solution.intercept).slopes
        moved = np.abs(slopes) * self.spread[..., free, None]
        negligible = moved <= 1e-9 * self.spread[..., None, others]
        self.weights[..., free[:, None], others] = np.where(negligible, 0.0, slopes)

    def index(self, names: Sequence[str]) -> Array:
        return np.array([self.places[name] for name in names], dtype=np.intp)

    @property
    def coordinates(self) -> Array:
        return np.asarray(self.solution.factor[:, : self.p] @ self.weights)

    def general_form(self, with_intercept: bool) -> Array:
        """The estimable functions: a row for what each coefficient, intercept first, estimates."""
        moved = self.center[: self.p] @ self.weights
        size = np.abs(self.center[: self.p]) @ np.abs(self.weights) + np.abs(self.center)
        constants = np.where(np.abs(self.center - moved) <= 1e-9 * size, 0.0, self.center - moved)
        form = np.zeros((self.p + 1, len(self.names) + 1))
        form[1:, 1:] = self.weights
        if with_intercept:
            form[0] = np.append(1.0, constants)
        return form

    def is_estimable(self, functions: Array, known: Array | None = None) -> Array:
        """For each row of multipliers, intercept first. Only `known` columns are checked."""
        centred = functions[:, 1:] - functions[:, :1] * self.center
        implied = centred[:, : self.p] @ self.weights
        size = np.abs(centred[:, : self.p]) @ np.abs(self.weights) + np.abs(centred)
        size += 1e-3 * np.abs(functions[:, :1]) * (self.spread + 1e-3 * np.abs(self.center))
        wrong = np.abs(centred - implied) > TOLERANCE * size
        return np.asarray(~(wrong if known is None else wrong[:, known]).any(axis=1))

    def constraints(self, names: Sequence[str], references: bool = False) -> Array:
        """Columns d over `names`, such that |(x - center) . d| > 1 marks a row as not estimable.

        The dependence of a reference level holds in any row, unless absorbed effects are part of
        it. It is included if `references` is set.
        """
        zeros = _in_every_group((self.spread == 0) & (self.center == 0))
        checked = (np.arange(len(zeros)) < self.p) | zeros
        if references:
            checked |= np.isin(self.names, names)
        binding = np.flatnonzero(self.dependent & checked)
        vectors = np.zeros((*self.center.shape, len(binding)))
        vectors[..., : self.p, :] = -self.weights[..., binding]
        vectors[..., binding, np.arange(len(binding))] = 1.0
        size = (self.spread + 1e-6 * np.abs(self.center))[..., None, :] @ np.abs(vectors)
        vectors /= 1e-5 * np.where(size > 0, size, 1e-9)
        return pick(vectors, np.array([self.places.get(name, -1) for name in names]), -2)


def _in_every_group(marks: Array) -> Array:
    return np.asarray(marks.all(axis=0) if marks.ndim > 1 else marks)
