"""The ridge trace: b = inverse(X'X + lambda S^2) X'y over a grid, and the trace of its projection.

With R the Cholesky factor of the centred X'X, one SVD of R / S serves every lambda. It is the
eigendecomposition of the scaled matrix, without squaring its condition number. A penalised
intercept adds a rank-one term, which Sherman-Morrison carries.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError
from sscp_cli.language.names import Names, as_list
from sscp_cli.models.accuracy import alias_warnings, fit_warnings, table_warnings
from sscp_cli.models.analysis import analyse
from sscp_cli.models.coding import Coding
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression.cross_validation import Path, best_table, cross_validate
from sscp_cli.models.regression.equations import (
    check_linear,
    equation,
    path_coefficients,
    shows_intercept,
)
from sscp_cli.models.samples import Sample, require_listwise
from sscp_cli.models.tuning_grid import Grid, parse_grid
from sscp_cli.models.variables import Variables, columns_of
from sscp_cli.results.about import About
from sscp_cli.results.answer import Answer, Lazy, Part, Presentation
from sscp_cli.results.kinds import CoefficientPath
from sscp_cli.results.plots import PathPlot
from sscp_cli.results.tidy import TidyTable
from sscp_cli.table.model import Fitted

_TITLE, _TRACE = "Ridge regression", "Ridge trace"


@dataclass(frozen=True)
class RidgeOptions:
    """The options of a ridge trace."""

    scale: str = "corr"
    intercept: bool = True
    penalize_intercept: bool = False
    singular: float | None = None


class Ridge:
    """A ridge regression, factored once for any lambda.

    Arrays over the grid have a column for each lambda.
    """

    def __init__(
        self, sample: Sample, x: Sequence[str], y: Sequence[str], options: RidgeOptions
    ) -> None:
        self.sample, self.options = sample, options
        self.ols = ols = solve(sample.moments, x, y, options.intercept, options.singular)
        squares = ols.squares[: ols.p]
        # The degrees of freedom that the intercept, or what is absorbed with it, takes.
        self.absorbed = sample.absorbed if options.intercept else 0
        divisor = max(sample.n - self.absorbed, 1) if options.scale == "sd" else 1
        self.size = np.sqrt(squares / divisor) if options.scale != "none" else np.ones(ols.p)
        self.size[self.size == 0] = 1.0
        left, self.values, right = np.linalg.svd(ols.factor[:, : ols.p] / self.size)
        self.values[ols.rank :] = 0.0
        self.vectors = right.T
        self.target = left.T @ ols.factor[:, ols.p :].sum(axis=1)
        self.mean = right @ (ols.center.hi[: ols.p] / self.size)
        self.level = ols.center.hi[ols.p :].sum()

    def default_grid(self) -> Array:
        """Zero, then 1, 2 and 5 times the powers of ten that span the eigenvalues."""
        eigenvalues = self.values[: self.ols.rank] ** 2 if self.ols.rank else np.ones(1)
        high = int(np.ceil(np.log10(eigenvalues.max())))
        low = max(int(np.floor(np.log10(eigenvalues.min()))) - 2, high - 24)
        steps = (1, 2, 5) if high - low <= 10 else (1,)
        return np.array([0, *(float(f"{m}e{k}") for k in range(low, high + 1) for m in steps)])

    def _parts(self, lambdas: Array) -> tuple[Array, Array, Array, Array]:
        """1 / (eigenvalue + lambda), that times the mean, the intercept's shrinkage, the gain."""
        total = self.values[:, None] ** 2 + lambdas
        inverse = np.where(total > 0, 1 / total, 0.0)
        weight = float(self.ols.moments.weight)
        shrunk = np.zeros(len(lambdas))
        if self.options.penalize_intercept:
            shrunk = lambdas / (weight + lambdas)
        pulled = inverse * self.mean[:, None]
        return (
            inverse,
            pulled,
            shrunk,
            weight * shrunk / (1 + weight * shrunk * (self.mean @ pulled)),
        )

    def path(self, lambdas: Array) -> tuple[Path, Array]:
        """The fits and their residual sums of squares."""
        ols = self.ols
        inverse, pulled, shrunk, gain = self._parts(lambdas)
        rotated = inverse * (self.values * self.target)[:, None]
        rotated += pulled * gain * (self.level - self.mean @ rotated)
        slopes = self.vectors @ rotated / self.size[:, None]
        slopes[:, lambdas == 0] = ols.slopes
        offset = -shrunk * (self.level - self.mean @ rotated)
        missed = self.target[:, None] - self.values[:, None] * rotated
        excess = np.einsum("ij,ij->j", missed, missed) + ols.moments.weight * offset * offset
        return Path(slopes, ols.center, offset), ols.sse[0] + np.where(lambdas > 0, excess, 0.0)

    def df(self, lambdas: Array) -> Array:
        inverse, pulled, shrunk, gain = self._parts(lambdas)
        eigenvalues, reach = self.values**2, self.mean @ pulled
        df = eigenvalues @ inverse - gain * (eigenvalues @ pulled**2)
        df += self.ols.moments.weight * shrunk**2 * reach * (1 - gain * reach)
        df[lambdas == 0] = self.ols.rank
        return np.asarray(df + (self.absorbed - shrunk))

    def vif(self, lambdas: Array) -> Array:
        """diag(A X'X A) times the sums of squares, with A the penalised inverse."""
        inverse, pulled, shrunk, gain = self._parts(lambdas)
        eigenvalues, vectors = self.values[:, None] ** 2, self.vectors
        moved = vectors @ pulled
        variance = vectors**2 @ (eigenvalues * inverse**2)
        variance += (
            gain
            * moved
            * (
                gain * moved * (eigenvalues * pulled**2).sum(axis=0)
                - 2 * vectors @ (eigenvalues * inverse * pulled)
            )
        )
        variance += (
            self.ols.moments.weight * (shrunk * moved * (1 - gain * (self.mean @ pulled))) ** 2
        )
        variance[:, lambdas == 0] = (self.ols.inverse_diagonal * self.size**2)[:, None]
        return np.asarray(variance * (self.ols.squares[: self.ols.p] / self.size**2)[:, None])


def ridge_trace(
    samples: Sequence[Sample],
    variables: Variables,
    y: Names,
    x: Names,
    lambdas: Grid,
    options: RidgeOptions,
) -> Answer:
    table = samples[0].table
    require_listwise(table, "ridge-trace")
    caveats = check_linear(samples[0], options.intercept)
    responses = variables.responses(y) if as_list(y) else []
    if len(responses) > 1 or (not responses and samples[0].folds is not None):
        raise UsageError("ridge-trace takes one response.\nName it with -y.")
    if options.penalize_intercept:
        table.require("--penalize-intercept", "means")
        if not shows_intercept(samples[0], options.intercept):
            raise UsageError("There is no intercept to penalize.\nLeave out --penalize-intercept.")
    labels, given = variables.predictors(x, responses), parse_grid(lambdas, "--lambda")

    def one(sample: Sample) -> Part:
        coding = Coding(variables, sample, options.intercept)
        terms = coding.terms(labels)
        unhonoured = coding.reference_warnings(terms)
        names = [name for name in columns_of(terms) if name not in responses]
        if not names or sample.n < 2:
            raise DataError(
                "Ridge regression needs a predictor and two rows.\nCheck -x and the table."
            )
        sample.require_semidefinite([*names, *responses])
        ridge = Ridge(sample, names, responses, options)
        grid = ridge.default_grid() if given is None else given
        df, ols = ridge.df(grid), ridge.ols
        if not responses:
            trace = TidyTable.of(lambda_=grid, df=df, rmse=np.nan, gcv=np.nan)
            tables: dict[str, Lazy] = {"trace": trace.titled(_TRACE)}
            return Part(
                tables, table_warnings(sample, names) + unhonoured, about=About(title=_TITLE)
            )
        path, sse = ridge.path(grid)
        df_error = sample.n - ols.rank - ridge.absorbed
        rmse = np.sqrt(sse / (df_error if df_error > 0 else np.nan))
        gcv = np.where(
            sample.n - df > 1e-9 * sample.n, sample.n * sse / (sample.n - df) ** 2, np.nan
        )
        trace = TidyTable.of(lambda_=grid, df=df, rmse=rmse, gcv=gcv)
        choices = {"gcv": int(np.argmin(np.where(np.isnan(gcv), np.inf, gcv)))}
        if sample.folds is not None:
            checked = cross_validate(
                sample,
                [*names, *responses],
                lambda train: Ridge(train, names, responses, options).path(grid)[0],
            )
            trace.columns.update(cv_mse=checked.mse.tolist(), cv_se=checked.error.tolist())
            choices |= checked.choices(grid)

        def fitted() -> Fitted:
            best = choices.get("cv", choices["gcv"])
            fit = equation(sample, terms, [*names, *responses], path, column=best, rmse=rmse[best])
            return (replace(fit, penalty=float(grid[best])),)

        chosen = best_table(trace, choices)
        kind = CoefficientPath(best=tuple(chosen["lambda"]))
        tables = {
            "trace": trace.titled(_TRACE),
            "coefficients": _coefficients(ridge, grid, path).titled("Coefficients", kind),
            "best": chosen,
        }
        doubts = table_warnings(sample, [*names, *responses])
        if grid.min() < ridge.values[-1] ** 2 or not grid.all():
            doubts = [f"At lambda 0, {text}" for text in alias_warnings(sample, ols)[:1]]
            doubts += fit_warnings(sample, ols)
        doubts += unhonoured
        about = About(
            title=_TITLE,
            responses=tuple(responses),
            terms=tuple(labels),
            intercept=options.intercept,
        )
        return Part(tables, caveats + doubts, fitted, about=about)

    plot = PathPlot(_TRACE, trace="trace", coefficients="coefficients", best="best")
    return analyse("ridge-trace", samples, one, Presentation(plot=plot))


def _coefficients(ridge: Ridge, grid: Array, path: Path) -> TidyTable:
    ols = ridge.ols
    estimates = np.vstack([path.intercepts, path.slopes])
    estimates[0, grid == 0] = ols.intercepts
    estimates[1:][np.outer(ols.aliased, grid == 0)] = np.nan
    vif = np.vstack([np.full(len(grid), np.nan), ridge.vif(grid)]) + 0 * estimates
    return path_coefficients(
        ridge.sample,
        ols.moments.names,
        ols.squares,
        grid,
        estimates,
        intercept=ols.intercept,
        vif=vif,
    )
