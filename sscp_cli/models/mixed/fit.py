"""One group's mixed model: its estimates, their covariance, and Satterthwaite's degrees of freedom.

Least squares comes first. It finds the aliased terms, and gives the orthonormal predictors and the
residuals that the likelihood is written in. The mixed model then corrects its estimates.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sscp_cli.core.batches import PerGroup
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import DataError, counted, listing, quote
from sscp_cli.core.moments import Moments, pick
from sscp_cli.core.sums import Sums
from sscp_cli.models.accuracy import alias_warnings, digits_warning, fit_warnings
from sscp_cli.models.inference import f_p_value
from sscp_cli.models.mixed.crossproducts import AbsorbedSums, Cells, GroupingSums, KeyedSums
from sscp_cli.models.mixed.effects import RandomEffects
from sscp_cli.models.mixed.likelihood import Evaluation, MixedLikelihood
from sscp_cli.models.mixed.optimum import Optimum, find_optimum
from sscp_cli.models.regression.cross_validation import FitPath
from sscp_cli.models.regression.fit import Covariance, FTest, RegressionFit
from sscp_cli.plan.groupings import Grouping
from sscp_cli.results.head import ErrorsLabel

_LABEL = ErrorsLabel("model-based", "model-based, with Satterthwaite's degrees of freedom")
_FEW_DIGITS = (
    "The random effects, with the predictors, explain nearly all of some variable. Subtract most "
    "of that part from it first, or build the table with --precision extended instead."
)


class Predictions(NamedTuple):
    """What is predicted for each level of one grouping, with the levels on the last axis.

    `estimates` and `errors` have a row for each term, and `of_basis` one for each of the basis.
    """

    estimates: Array
    errors: Array
    of_basis: Array


@dataclass(frozen=True, kw_only=True)
class MixedFit(RegressionFit):
    """A mixed model, as a regression whose `solution` is that of least squares.

    `correction` is what it adds to the coefficients of the columns of `solution.root`.
    """

    optimum: Optimum
    correction: Array

    @property
    def evaluation(self) -> Evaluation:
        return self.optimum.evaluation

    @property
    def likelihood(self) -> MixedLikelihood:
        return self.evaluation.likelihood

    @property
    def mse(self) -> PerGroup:
        """The residual variance."""
        return self.sse * self.evaluation.variance

    @cached_property
    def estimates(self) -> Array:
        return np.asarray(super().estimates + self.solution.root @ self.correction)

    @property
    def level(self) -> PerGroup:
        return super().level + self.whitener[0] @ self.correction

    @property
    def whitened_slopes(self) -> Array:
        return np.asarray(super().whitened_slopes + self.correction[1:])

    @property
    def path(self) -> FitPath:
        return FitPath(self.estimates[1:, None], super().path.center, self.level - super().level)

    def f_from(self, chi_square: PerGroup, df: PerGroup, whitened: Array) -> FTest:
        f, df_error = chi_square / (df or np.nan), self.df_of_all(whitened, df)
        return FTest(float(f), df, df_error, float(f_p_value(f, df, df_error)))

    @property
    def deviance(self) -> float:
        """-2 times the log likelihood, less the sum of the logarithms of any weights."""
        scales = np.diag(self.whitener)[_is_estimated(self)]
        of_x = -2 * np.log(scales).sum() if self.likelihood.reml else 0.0
        return float(self.evaluation.deviance + self.likelihood.df * np.log(self.sse) + of_x)

    @property
    def parameter_count(self) -> int:
        """The fixed effects, the random effects' variances and correlations, and sigma."""
        return self.parameters + len(self.evaluation.parameters) + 1

    @cached_property
    def factors(self) -> list[Array]:
        """For each grouping, the L of its effects."""
        return self.likelihood.factors(self.evaluation.parameters)

    def covariances(self) -> list[Array]:
        """For each grouping, the covariance of the effects of its terms."""
        roots = (e.to_terms @ factor for e, factor in zip(self.likelihood.effects, self.factors))
        return [self.mse * root @ root.T for root in roots]

    @property
    def icc(self) -> float:
        """The random effects' share of the variance around the fixed part, at the mean weight."""
        mean_weight = float(self.group.moments.weight / self.group.n)
        ratio = mean_weight * sum(float((factor**2).sum()) for factor in self.factors)
        return ratio / (1 + ratio)

    @cached_property
    def predictions(self) -> list[Predictions]:
        """For each grouping, the conditional means of its effects, and their standard errors."""
        found, spherical = [], self.evaluation.spherical_effects()
        for effects, factor, (means, covariances) in zip(
            self.likelihood.effects, self.factors, spherical
        ):
            root, scaled = effects.to_terms @ factor, factor @ means * np.sqrt(self.sse)
            variances = np.einsum("ab,bcl,ac->al", root, covariances, root) * self.mse
            errors = np.sqrt(np.maximum(variances, 0.0))
            found.append(Predictions(effects.to_terms @ scaled, errors, effects.to_basis @ scaled))
        return found

    def doubts(self) -> list[str]:
        """Every warning about the fit itself."""
        group, solution = self.group, self.solution
        digits = fit_warnings(group, solution) or digits_warning(
            group, _good_digits(self.evaluation), "the estimates", _FEW_DIGITS
        )
        return alias_warnings(group, solution) + digits + _search_warnings(self.optimum)


class Satterthwaite:
    """The degrees of freedom of tests, from how well the variances of contrasts are known."""

    def __init__(self, optimum: Optimum, is_estimated: Array) -> None:
        self.curvature, self.is_estimated = optimum.curvature, is_estimated
        self.df, self.root = optimum.evaluation.likelihood.df, optimum.evaluation.whitener[:-1, :-1]

    def __call__(self, whitened: Array, rank: int) -> float:
        """For the test of these contrasts, whose principal components count as t tests."""
        roots = whitened[:, self.is_estimated] @ self.root
        if not (rank and np.isfinite(roots).all() and roots.any()):
            return np.nan
        directions = np.linalg.svd(roots, full_matrices=False)[2][:rank] @ self.root.T
        falls = np.einsum(
            "ri,kij,rj->rk", directions, self.curvature.matrix[:, :-1, :-1], directions
        )
        slopes = (self.curvature.log_variance - falls) @ self.curvature.root
        each = 1 / ((slopes**2).sum(axis=1) + 1 / self.df)
        if np.ptp(each) <= 1e-6 * each.max():
            return float(each.mean())
        if each.min() <= 2:
            return 2.0
        mean_f = (each / (each - 2)).mean()
        return float(2 * mean_f / (mean_f - 1))


def fit_mixed(
    start: RegressionFit,
    sums: Sums,
    groupings: Sequence[Grouping],
    effects: Sequence[RandomEffects],
    reml: bool,
) -> MixedFit:
    """The mixed model that adds these effects to a least-squares fit. `sums` are its cells."""
    if not start.sse > 0:
        raise _exact_fit(start)
    is_estimated = _is_estimated(start)
    likelihood = _likelihood(start, sums, groupings, effects, reml)
    try:
        optimum = find_optimum(likelihood)
    except np.linalg.LinAlgError:
        raise _exact_fit(start) from None
    found = optimum.evaluation
    if optimum.is_at_bound or _good_digits(found) < 1:
        raise _exact_fit(start)
    spread = np.eye(len(is_estimated))[:, is_estimated] * np.sqrt(start.sse)
    meat_root = spread @ found.whitener[:-1, :-1] * np.sqrt(found.variance)
    return MixedFit(
        start.group,
        start.terms,
        start.solution,
        covariance=Covariance(
            _LABEL, {}, meat_root, df_of_test=Satterthwaite(optimum, is_estimated)
        ),
        optimum=optimum,
        correction=-spread @ found.residual_weights[:-1],
    )


def _is_estimated(fit: RegressionFit) -> Array:
    """Marks the intercept, if there is one, and the predictors that are not aliased."""
    return np.append(fit.solution.intercept, ~fit.solution.aliased)


def _likelihood(
    start: RegressionFit,
    sums: Sums,
    groupings: Sequence[Grouping],
    effects: Sequence[RandomEffects],
    reml: bool,
) -> MixedLikelihood:
    used = {*start.solution.moments.names}.union(*(each.slopes for each in effects))
    total = start.group.moments.select([name for name in start.group.moments.names if name in used])
    blocks = [_model_columns(start, total), *(_basis_columns(each, total) for each in effects)]
    ends = np.cumsum([block.shape[1] for block in blocks]).tolist()
    cells = Cells(sums, total, np.hstack(blocks))
    levels: list[GroupingSums] = [
        KeyedSums(cells, basis, grouping.columns)
        if grouping.effect is None
        else AbsorbedSums(cells, basis, grouping.effect)
        for grouping, basis in zip(groupings, map(slice, ends, ends[1:]))
    ]
    for each, grouping_sums in zip(effects, levels):
        if each.terms:
            _check_levels(each.name, grouping_sums.count, float(total.n))
    return MixedLikelihood(effects, levels, ends[0], reml)


def _model_columns(start: RegressionFit, total: Moments) -> Array:
    """What takes [1, variables - means] to orthonormal predictors and residuals of unit length."""
    solution = start.solution
    residual = np.append(0.0, start.residual_weights) / np.sqrt(start.sse)
    predictors = np.pad(start.whitener[:, _is_estimated(start)], [(0, 1), (0, 0)])
    columns = np.column_stack([predictors, residual])
    if not solution.intercept:
        columns[0] = (solution.moments.center[None] @ DD(columns[1:])).hi[0]
    return np.vstack([columns[0], pick(columns[1:], solution.moments.index(total.names), axis=0)])


def _basis_columns(effects: RandomEffects, total: Moments) -> Array:
    """What takes [1, variables - means] to the basis of some effects."""
    columns = np.zeros((1 + len(total.names), effects.size))
    columns[0, 0], columns[1 + total.index(effects.slopes), 1:] = 1.0, effects.whitener
    return columns


def _check_levels(name: str, levels: int, rows: float) -> None:
    if levels < 2:
        raise DataError(
            f"{quote(name)} has one level, so the variance between its levels cannot be found.\n"
            "Leave out its random effects."
        )
    if levels >= rows:
        raise DataError(
            f"{quote(name)} has a level for each of the {counted(rows, 'row')}, so its effects "
            "cannot be told from the residuals.\nLeave them out, or use a coarser grouping."
        )


def _exact_fit(start: RegressionFit) -> DataError:
    more = (
        ""
        if start.group.table.extended
        else " If it is only close, use --precision extended instead."
    )
    return DataError(
        f"The model fits {quote(start.response)} exactly, to the digits that the table has, so "
        f"there is no residual variance.\nUse fewer terms or more rows.{more}"
    )


def _good_digits(found: Evaluation) -> float:
    """Those of the residual variance, or of the variance of an estimate if they are fewer."""
    return float(-2 * np.log10((np.sqrt(found.noise) @ np.abs(found.whitener)).max()))


def _search_warnings(optimum: Optimum) -> list[str]:
    likelihood, warnings = optimum.evaluation.likelihood, []
    if not optimum.has_converged:
        warnings.append(
            "The fit did not converge, so its variances, and with them every result, may be "
            "wrong. Use fewer random slopes, or leave out their correlations, as in (x || g)."
        )
    if singular := optimum.singular:
        warnings.append(
            f"The fit is singular: for {listing(singular)}, a variance is zero, or some effects "
            "are perfectly correlated. The data may not support so many random effects."
        )
    flat = (likelihood.effects[k].name for k in likelihood.owners[optimum.curvature.undetermined])
    if names := [name for name in dict.fromkeys(flat) if name not in singular]:
        warnings.append(
            f"The data do not determine the variances of {listing(names)}: other values fit as "
            "well. Leave out a random effect that repeats a fixed term, another or the residual."
        )
    return warnings
