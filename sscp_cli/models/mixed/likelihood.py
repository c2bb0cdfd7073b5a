"""The profiled deviance of a linear mixed model, and its exact gradient.

The rows have the covariance sigma^2 V, with V = inverse(W) + Z L L' Z'. The deviance needs
log det V and M = [X y]' inverse(V) [X y]. The largest grouping is eliminated first, a level at a
time: its rows there, R for the basis and Y for [X y], have the covariance K = I + R L L' R'.
So M = within + the sum of Y' inverse(K) Y, in which nothing cancels. The other groupings follow.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError
from sscp_cli.core.moments import DOUBLE_NOISE
from sscp_cli.models.mixed.crossproducts import (
    GroupingSums,
    gram,
    inverse_transposed,
    triangularize,
)
from sscp_cli.models.mixed.effects import RandomEffects

if TYPE_CHECKING:
    from sscp_cli.models.mixed.linked import LinkedEffects


class MixedLikelihood:
    """The likelihood of some `effects`, each with its `sums`, where [X y] has `width` columns.

    X is orthonormal, and y is what least squares leaves, at unit length. Its parameters are those
    of each of the effects in turn.
    """

    def __init__(
        self, effects: Sequence[RandomEffects], sums: Sequence[GroupingSums], width: int, reml: bool
    ) -> None:
        self.effects, self.sums, self.reml = effects, sums, reml
        total = sums[0].cells.total
        self.n = float(total.n)
        self.df = self.n - (width - 1) if reml else self.n
        # The standard error of a level's mean, if sigma is 1, is the unit of each factor.
        self.units = [float(np.sqrt(each.count / total.weight)) for each in sums]
        self.order = sorted(range(len(sums)), key=lambda k: -sums[k].count * sums[k].size)
        largest, *others = (sums[k] for k in self.order)
        rows, within, noise = largest.level_rows()
        self.basis_rows, self.rows = rows[:, largest.basis].copy(), rows[:, :width].copy()
        self.within, self.noise = within[:width, :width], noise[:width]
        if not np.isfinite(self.within).all():
            raise DataError(
                "The squares of the variables are too large for this fit in float64.\n"
                "Divide the largest by a power of ten."
            )
        self.linked: LinkedEffects | None = None
        if others:
            from sscp_cli.models.mixed import linked

            self.linked = linked.LinkedEffects(largest, rows, others, width)

    @cached_property
    def owners(self) -> Array:
        """For each parameter, the place of its effects."""
        return np.repeat(range(len(self.effects)), [each.is_free.sum() for each in self.effects])

    @property
    def levels(self) -> Array:
        """For each parameter, the number of levels that it is estimated from."""
        return np.array([each.count for each in self.sums])[self.owners]

    def start(self, is_far: bool) -> Array:
        pairs = zip(self.effects, self.sums)
        return np.concatenate(
            [effects.start(self.n / sums.count, is_far) for effects, sums in pairs]
        )

    def split(self, parameters: Array) -> list[Array]:
        """The parameters of each of the effects."""
        return [parameters[self.owners == k] for k in range(len(self.effects))]

    def align(self, parameters: Array) -> tuple[MixedLikelihood, Array]:
        """A copy in which each of the effects is aligned, and the parameters of the same point."""
        aligned = copy.copy(self)
        aligned.effects, parts = zip(
            *map(RandomEffects.align, self.effects, self.split(parameters))
        )
        return aligned, np.concatenate(parts)

    def factors(self, parameters: Array) -> list[Array]:
        """The L of each of the effects."""
        each = zip(self.effects, self.split(parameters), self.units)
        return [effects.factor(own) * unit for effects, own, unit in each]


class Spherical(NamedTuple):
    """The conditional means of one grouping's u, times sigma, and its conditional covariances."""

    means: Array
    covariances: Array


class Evaluation:
    """The likelihood at some parameters, with the fixed effects and sigma at their best there.

    It raises a `LinAlgError` where rounding leaves a matrix that is not positive definite.
    """

    def __init__(self, likelihood: MixedLikelihood, parameters: Array) -> None:
        self.likelihood, self.parameters = likelihood, parameters
        pairs = zip(likelihood.effects, likelihood.factors(parameters))
        factors = [_padded(effects.to_basis @ factor) for effects, factor in pairs]
        # In the coordinates of each basis, and from the largest grouping down.
        self.factors = [factors[k] for k in likelihood.order]
        self._eliminate_largest()
        self.noise = likelihood.noise + DOUBLE_NOISE * np.diag(self.matrix)
        if likelihood.linked:
            self._eliminate_others(likelihood.linked)
        upper = np.linalg.cholesky(self.matrix).T
        self.pivots, self.whitener = np.diag(upper), np.linalg.inv(upper)

    def _eliminate_largest(self) -> None:
        likelihood = self.likelihood
        spread = np.einsum("abl,bc->acl", likelihood.basis_rows, self.factors[0])
        upper = _outer(spread) + np.eye(len(spread))[..., None]
        triangularize(upper)
        self.log_determinant = 2 * float(np.log(np.diagonal(upper)).sum())
        self.whiteners = inverse_transposed(upper)
        self.white_rows = _product(self.whiteners, likelihood.rows)
        self.matrix = likelihood.within + gram(self.white_rows)

    def _eliminate_others(self, linked: LinkedEffects) -> None:
        matrix = linked.matrix(self.whiteners)
        sums = linked.sums + linked.meet(_product(self.whiteners.swapaxes(0, 1), self.white_rows))
        self.inverse = linked.invert(matrix, self.factors[1:])
        solved = linked.layout.times(self.inverse.covariance, sums)
        self.log_determinant += self.inverse.log_determinant
        self.matrix = self.matrix - sums.T @ solved
        self.white_rows -= _product(self.whiteners, linked.in_rows(solved, len(self.whiteners)))
        self.other_sums = sums - linked.layout.times(matrix, solved)

    @property
    def variance(self) -> float:
        """The residual variance, sigma^2."""
        return float(self.pivots[-1] ** 2 / self.likelihood.df)

    @property
    def residual_weights(self) -> Array:
        """What multiplies the columns of [X y] in a residual."""
        return np.asarray(self.whitener[:, -1] * self.pivots[-1])

    @property
    def deviance(self) -> float:
        """-2 times the log likelihood of the new columns, without the part of the weights."""
        fixed = 2 * float(np.log(self.pivots[:-1]).sum()) if self.likelihood.reml else 0.0
        residual = self.likelihood.df * (1 + float(np.log(2 * np.pi * self.variance)))
        return self.log_determinant + fixed + residual

    def gradient(self) -> Array:
        """The derivatives of the deviance by the parameters."""
        likelihood = self.likelihood
        by_factor = dict(zip(likelihood.order, self._by_factors()))
        parts = []
        for k, (effects, own) in enumerate(
            zip(likelihood.effects, likelihood.split(self.parameters))
        ):
            slopes = effects.to_basis.T @ by_factor[k][:, : len(effects.terms)]
            parts.append(effects.gradient(own, slopes * likelihood.units[k]))
        return np.concatenate(parts)

    def _by_factors(self) -> Iterator[Array]:
        """The derivatives by each of the `factors`.

        They are 2 (Z' inverse(V) Z - A A') L, summed over the levels. A is Z' inverse(V) times the
        residuals over sigma and, under REML, times the whitened X.
        """
        likelihood, linked = self.likelihood, self.likelihood.linked
        weights = self.whitener * np.append(
            np.full(len(self.pivots) - 1, likelihood.reml), np.sqrt(likelihood.df)
        )
        inner = self._unexplained - _outer(weights.T @ self.white_rows)
        by_covariance = np.einsum(
            "abl,acl->bc", self._white_basis, _product(inner, self._white_basis)
        )
        yield 2 * by_covariance @ self.factors[0]
        if linked:
            slopes = linked.matrices_by_grouping(self.inverse.slopes)
            scores = linked.by_grouping(self.other_sums @ weights)
            for factor, own, score in zip(self.factors[1:], slopes, scores):
                yield 2 * (own.sum(axis=-1) - _outer(score).sum(axis=-1) @ factor)

    @cached_property
    def _white_basis(self) -> Array:
        return _product(self.whiteners, self.likelihood.basis_rows)

    @cached_property
    def _unexplained(self) -> Array:
        """For each level of the largest grouping, inverse(V) in its whitened rows."""
        unit, linked = np.eye(len(self.whiteners))[..., None], self.likelihood.linked
        if not linked:
            return unit
        forms = linked.quadratic_forms(self.inverse.covariance, self.whiteners.shape)
        return unit - _product(_product(self.whiteners, forms), self.whiteners.swapaxes(0, 1))

    def spherical_effects(self) -> list[Spherical]:
        """The u of each of the effects, given the data and the fixed effects."""
        likelihood, linked = self.likelihood, self.likelihood.linked
        turned = np.einsum("abl,bc->cal", self._white_basis, self.factors[0])
        means = _product(turned, (self.residual_weights @ self.white_rows)[:, None])
        known = _product(_product(turned, self._unexplained), turned.swapaxes(0, 1))
        found = [(means[:, 0], np.eye(len(known))[..., None] - known)]
        if linked:
            scores = linked.by_grouping(self.other_sums @ self.residual_weights)
            others = (factor.T @ score[:, 0] for factor, score in zip(self.factors[1:], scores))
            found += zip(others, linked.matrices_by_grouping(self.inverse.variances))
        by_place = dict(zip(likelihood.order, found))
        sizes = enumerate(len(effects.terms) for effects in likelihood.effects)
        return [Spherical(by_place[k][0][:size], by_place[k][1][:size, :size]) for k, size in sizes]


def _padded(factor: Array) -> Array:
    """A square matrix. An effect that the basis has and the model lacks has no variance."""
    return np.pad(factor, [(0, 0), (0, len(factor) - factor.shape[1])])


def _product(a: Array, b: Array) -> Array:
    """Each level's matrix product."""
    return np.asarray(np.einsum("abl,bcl->acl", a, b))


def _outer(a: Array) -> Array:
    """Each level's matrix times its transpose."""
    return np.asarray(np.einsum("acl,bcl->abl", a, a))
