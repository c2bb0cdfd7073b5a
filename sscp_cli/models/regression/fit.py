"""One response's least-squares fit, with the covariance that its inference rests on."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from sscp_cli.core.batches import (
    PerGroup,
    column,
    per_group,
    prepend,
    product,
    times_vector,
    transposed,
)
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import listing
from sscp_cli.core.moments import Moments
from sscp_cli.models.coding import CodedTerm
from sscp_cli.models.covariance.level import SizeForecast
from sscp_cli.models.groups import Group
from sscp_cli.models.inference import (
    VOID_ERROR,
    f_p_value,
    lengths,
    orthonormal_form,
    sandwich_wald,
    wald,
)
from sscp_cli.models.least_squares import Solution
from sscp_cli.models.regression.cross_validation import FitPath
from sscp_cli.models.regression.estimability import ParameterSpace
from sscp_cli.models.regression.linear import intercepts_of
from sscp_cli.results.head import ErrorsLabel


@dataclass(frozen=True)
class Covariance:
    """The covariance of a fit's estimates, as an estimator finds it. The default is classical.

    It is G G', where G is `solution.root @ meat_root`. No `meat_root` stands for the root mean
    squared error times I.
    """

    label: ErrorsLabel = field(default=ErrorsLabel("classical", "classical (iid)"))
    # The columns that it adds to the table `fit`.
    statistics: Mapping[str, object] = field(default_factory=lambda: {"vcov": "iid"})
    meat_root: Array | None = None
    # The degrees of freedom of its tests, if they are not those for error. Where each test has its
    # own, `df_of_test` gives them from the whitened contrasts and their rank.
    df: float | None = None
    df_of_test: Callable[[Array, int], float] | None = None
    warnings: Sequence[str] = ()
    # The level that its F tests really have, by each key, and what to say of one that is in doubt.
    forecasts: Sequence[SizeForecast] = ()
    f_warning: str = ""
    # These come with the scores, and no estimator sets them: what to call a value of any key
    # that they were summed by, which absorbed effects are nested in it, and any cost of rounding.
    key_noun: str = ""
    nested: tuple[bool, ...] = ()
    rounding_warnings: Sequence[str] = ()


class FTest(NamedTuple):
    """F, the degrees of freedom of its numerator and denominator, and its p-value."""

    f: PerGroup
    df: PerGroup
    df_error: PerGroup
    p: PerGroup


@dataclass(frozen=True)
class FirstStage:
    """A fit of each endogenous column on the exogenous ones and then the `instruments`.

    `overlap` is, for each response, the sum of squares that they explain of its residuals.
    """

    fits: tuple[RegressionFit, ...]
    instruments: tuple[str, ...]
    overlap: dict[str, float]


@dataclass(frozen=True)
class RegressionFit:
    """The least-squares fit of response `k` of a solution. Vectors run intercept, predictors.

    For a batch of groups the estimates, their covariance, the sums of squares and the tests of
    terms each have a leading axis. Other tests are of one group, which `at` gives.
    """

    group: Group
    terms: Sequence[CodedTerm]
    solution: Solution
    k: int = 0
    covariance: Covariance = field(default_factory=Covariance)
    # What its tests have found to warn of.
    warnings: list[str] = field(default_factory=list)
    # For two-stage least squares, whose `group` has fitted values for the endogenous predictors.
    first_stage: FirstStage | None = None
    is_first_stage: bool = False

    def at(self, place: int) -> RegressionFit:
        """The fit of one group of a batch."""
        if not self.group.is_batch:
            return self
        covariance = replace(
            self.covariance,
            meat_root=None if self.meat_root is None else self.meat_root[place],
            forecasts=[forecast.at(place) for forecast in self.covariance.forecasts],
        )
        return replace(
            self,
            group=self.group.at(place),
            solution=self.solution.at(place),
            covariance=covariance,
        )

    @property
    def meat_root(self) -> Array | None:
        return self.covariance.meat_root

    @property
    def has_instruments(self) -> bool:
        """Whether it is either stage of two-stage least squares."""
        return self.is_first_stage or self.first_stage is not None

    @property
    def observed_group(self) -> Group:
        """The group as it is in the data, with no fitted values in it."""
        return self.first_stage.fits[0].group if self.first_stage else self.group

    @property
    def observed(self) -> Moments:
        """The moments of the solution's variables as they are in the data."""
        if self.first_stage is None:
            return self.solution.moments
        return self.observed_group.moments.select(self.solution.moments.names)

    @property
    def squares(self) -> Array:
        """Each variable's sum of squares, about zero if there is no intercept."""
        if self.first_stage is None:
            return self.solution.squares
        return self.observed.squares if self.solution.intercept else self.observed.raw_squares

    @property
    def response(self) -> str:
        return self.solution.moments.names[self.solution.p + self.k]

    @property
    def parameters(self) -> int:
        return self.solution.rank + (self.group.absorbed if self.solution.intercept else 0)

    @property
    def df_error(self) -> PerGroup:
        return per_group(np.maximum(self.group.n - self.parameters, 0.0))

    @property
    def df_inference(self) -> PerGroup:
        return self.df_error if self.covariance.df is None else self.covariance.df

    def df_of_each(self, whitened: Array) -> Array | float:
        """For the t test of each row, which is a contrast times `solution.root`."""
        if (df_of_test := self.covariance.df_of_test) is None:
            return column(self.df_inference) if self.group.is_batch else float(self.df_inference)
        return np.array([df_of_test(row[None], 1) for row in whitened])

    def df_column(self, df: Array | float) -> dict[str, Array | float]:
        """A table's column `df`, which it has only where that differs from row to row."""
        return {"df": df} if self.covariance.df_of_test else {}

    def df_of_all(self, whitened: Array, rank: int) -> PerGroup:
        """For the F test of all such rows. It is a whole number except under CR2."""
        if df_of_test := self.covariance.df_of_test:
            return df_of_test(whitened, rank)
        return per_group(np.asarray(self.df_inference, np.int64))

    @property
    def sse(self) -> PerGroup:
        return np.where(self.df_error, self.solution.sse[..., self.k], 0.0)[()]

    @property
    def sst(self) -> PerGroup:
        return self.squares[..., self.solution.p + self.k][()]

    @property
    def mse(self) -> PerGroup:
        return self.sse / np.where(self.df_error, self.df_error, np.nan)

    @property
    def spreads(self) -> Array:
        """The predictors' standard deviations."""
        squares = self.squares[..., : self.solution.p]
        return np.asarray(np.sqrt(squares / column(self.group.df)))

    @property
    def standardizers(self) -> Array:
        """Each predictor's standard deviation over the response's, as they are in the data."""
        return np.asarray(np.sqrt(self.squares[..., : self.solution.p] / column(self.sst)))

    @property
    def type_1_squares(self) -> Array:
        """Each predictor's Type I sum of squares."""
        return np.asarray(self.solution.factor[..., self.solution.p + self.k] ** 2)

    @property
    def residual_weights(self) -> Array:
        """What multiplies the predictors, and then the response, in a residual."""
        slopes = self.solution.slopes[..., self.k]
        return np.concatenate([-slopes, np.ones((*slopes.shape[:-1], 1))], axis=-1)

    @cached_property
    def estimates(self) -> Array:
        """Zero where a term is aliased."""
        intercept = intercepts_of(self.group, self.solution.intercepts[..., self.k])
        return prepend(intercept, self.solution.slopes[..., self.k])

    @property
    def level(self) -> PerGroup:
        """The prediction at the point that the solution is centred on."""
        return self.solution.center.hi[..., self.solution.p + self.k][()]

    @property
    def whitened_slopes(self) -> Array:
        """The coefficients of the orthonormal predictors that `solution.root` makes."""
        return self.solution.factor[..., self.solution.p + self.k]

    @cached_property
    def root(self) -> Array:
        return self._with_errors(self.solution.root)

    def _with_errors(self, whitened: Array) -> Array:
        if self.meat_root is None:
            return np.asarray(whitened * np.sqrt(self.mse)[..., None, None])
        return product(whitened, self.meat_root)

    def standard_errors(self, root: Array, whitened: Array, names: Sequence[str]) -> Array:
        """The length of each row of `root`, which is the covariance's root for those `whitened`.

        It is NaN, with a warning that has the row's name, where a singular meat leaves nothing.
        """
        errors = lengths(root)
        if self.meat_root is None:
            return errors
        floor = VOID_ERROR * column(np.sqrt(self.mse)) * lengths(whitened)
        is_void = self.group.common((lengths(self._with_errors(whitened)) < floor) & (errors >= 0))
        if is_void.any():
            void = listing(dict.fromkeys(compress(names, is_void)), 5)
            self._warn(
                f"The robust covariance leaves no variance for {void}, as with "
                f"{self._singular_cause}, so there is no standard error, test or interval."
            )
        return np.where(is_void, np.nan, errors)

    @property
    def _singular_cause(self) -> str:
        noun = self.covariance.key_noun
        return f"too few {noun}s" if noun else "rows that the model fits exactly"

    @cached_property
    def unit_contrasts(self) -> Array:
        """Each coefficient's whitened contrast at unit length, or zero if it has no estimate."""
        size = lengths(self.solution.root)
        return np.asarray(self.solution.root / column(np.where(size > 0, size, np.inf)))

    @cached_property
    def whitener(self) -> Array:
        """`solution.root`, with the prediction at the means in place of the intercept."""
        whitener = np.copy(self.solution.root)
        whitener[..., 0, 1:] = 0.0
        return whitener

    @cached_property
    def centred_root(self) -> Array:
        """`root`, with the prediction at the means in place of the intercept."""
        root = np.copy(self.root)
        root[..., :1, :] = self._with_errors(self.whitener[..., :1, :])
        return root

    def places(self, columns: Sequence[str]) -> Array:
        """Where those of these predictors that are not aliased stand among the estimates."""
        index = self.solution.moments.index(columns)
        return np.asarray(index[~self.solution.shared_aliases[index]] + 1)

    def directions_of(self, places: Array) -> Array:
        """Orthonormal whitened contrasts, which are zero if the estimates at these places are."""
        if len(places) == self.solution.rank:
            return np.asarray(np.eye(self.solution.p + 1)[places])
        return transposed(np.linalg.qr(transposed(self.solution.root[..., places, :]))[0])

    def _gap_along(self, directions: Array) -> Array:
        """The estimate of each whitened contrast that leaves the intercept out."""
        return times_vector(directions[..., 1:], self.whitened_slopes)

    def squares_along(self, directions: Array) -> PerGroup:
        """The sum of squares of the hypothesis that these orthonormal contrasts are zero."""
        return per_group((self._gap_along(directions) ** 2).sum(axis=-1))

    def f_test_along(self, directions: Array) -> FTest:
        """The F test of that hypothesis."""
        chi_square = self._chi_square(self._gap_along(directions), directions)
        return self.f_from(chi_square, directions.shape[-2], directions)

    def extra_squares(self, places: Array) -> float:
        """What the residual sum of squares would gain without these terms."""
        return float(self.squares_along(self.directions_of(places)))

    def f_test(self, contrasts: Array, target: Array | float = 0.0) -> FTest:
        """One group's test that contrasts @ estimates = target."""
        gap = contrasts @ np.nan_to_num(self.estimates) - target
        whitened = contrasts @ self.solution.root
        squares, rank = wald(gap, whitened) if len(gap) else (np.nan, 0)
        if self.meat_root is None or not rank or np.isnan(squares):
            return self.f_from(np.float64(squares) / self.mse, rank, whitened)
        return self.f_from(self._chi_square(*orthonormal_form(gap, whitened, rank)), rank, whitened)

    def _chi_square(self, gap: Array, directions: Array) -> PerGroup:
        """The Wald statistic for `gap`, the estimates of some orthonormal whitened contrasts."""
        if self.meat_root is None or not gap.shape[-1]:
            return (gap**2).sum(axis=-1) / self.mse
        statistic = sandwich_wald(gap, directions, self.meat_root, np.sqrt(self.mse))
        if self.group.common(np.isnan(statistic) & (self.mse > 0)):
            self._warn(
                f"The robust covariance is singular, as with {self._singular_cause}, so some F "
                "tests are left out, and some standard errors may be too small."
            )
        if (rank := gap.shape[-1]) > 1:  # a single term has the warnings of its t test
            self._check_level(statistic / rank, directions)
        return statistic

    def _check_level(self, f: Array, directions: Array) -> None:
        doubts = [
            each.doubts(f, directions, self.unit_contrasts) for each in self.covariance.forecasts
        ]
        if doubts and self.group.common(np.any(doubts, axis=0) & (self.mse > 0)):
            self._warn(self.covariance.f_warning)

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def f_from(self, chi_square: PerGroup, df: PerGroup, whitened: Array) -> FTest:
        """The F test, given the Wald statistic of the contrasts that are `whitened`."""
        f, df_error = chi_square / np.where(df, df, np.nan), self.df_of_all(whitened, df)
        if self.covariance.df_of_test and not np.isnan(f):
            f *= df_error / (df_error + df - 1)  # from Hotelling's T-squared
            if np.isnan(df_error):
                self._warn(
                    "Some F tests are left out: under CR2 they have too many terms, or too few "
                    "clusters, for their degrees of freedom to be found."
                )
        return FTest(per_group(np.asarray(f)), df, df_error, per_group(f_p_value(f, df, df_error)))

    @cached_property
    def space(self) -> ParameterSpace:
        return ParameterSpace(self.group.moments, self.terms, self.solution)

    def information(self, penalty: PerGroup) -> PerGroup:
        return information(self.sse, self.group.n, self.parameters, penalty)

    @property
    def path(self) -> FitPath:
        solution = self.solution
        variables = [*range(solution.p), solution.p + self.k]
        return FitPath(solution.slopes[..., [self.k]], solution.center[..., variables])


def information(sse: PerGroup, n: PerGroup, parameters: float, penalty: PerGroup) -> PerGroup:
    """AIC with a penalty of 2, and SBC with one of ln n, as SAS has them."""
    return per_group(n * np.log(np.asarray(sse) / n) + penalty * parameters)
