"""The lasso and elastic-net path, from the correlation matrix G and c = X'y / n:

    minimise  b'G b / 2 - c'b + lambda (r |b|_1 + (1 - r) |b|^2 / 2)

on predictors of unit variance (divisor n), which is scikit-learn's ElasticNet after StandardScaler.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, quote
from sscp_cli.core.moments import Moments
from sscp_cli.language.names import Names
from sscp_cli.models.accuracy import table_warnings
from sscp_cli.models.coding import Coding, columns_of
from sscp_cli.models.fits.equations import LassoEquations
from sscp_cli.models.groups import Group, GroupStack
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression.cross_validation import (
    FitPath,
    best_table,
    cross_validate,
    squared_error,
)
from sscp_cli.models.regression.linear import (
    LinearAnalysis,
    make_equation,
    path_coefficients,
    require_response,
)
from sscp_cli.models.tuning_grid import Grid, edge_warnings, parse_grid
from sscp_cli.plan.options import ModelOptions
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.head import Head
from sscp_cli.results.plots import PathPlot
from sscp_cli.results.summaries import PathSummary, preferred_criterion
from sscp_cli.results.tidy import CoefficientPath, GridRows, TidyTable

GRID_POINTS = 100
MOST_LAMBDAS_SHOWN = 12
# Added to the diagonal of each Newton step, so that collinear active columns have one too.
DAMPING = 1e-12
# A fit whose squared error is within this factor of the least has little more to gain.
NEAR_LEAST_SQUARES = 1.01


def minimise(gram: Array, target: Array, l1: float, l2: float, start: Array) -> Array:
    """Newton steps on the active set, cut short where a coefficient would change sign.

    It ends on the optimality conditions themselves, not on slow progress.
    """
    b, adds_many = start.copy(), True

    def objective(values: Array) -> float:
        return float(
            values @ (gram @ values / 2 + l2 * values / 2 - target) + l1 * np.abs(values).sum()
        )

    for _ in range(200 + 20 * len(b)):
        slope = target - gram @ b - l2 * b
        signs = np.where(b != 0, np.sign(b), np.sign(slope))
        unmet = np.where(b != 0, np.abs(slope - l1 * signs), np.abs(slope) - l1)
        tolerance = 2e-14 * (np.abs(target).max() + np.abs(b).sum())
        if unmet.max() <= tolerance:
            return b
        entering = (b == 0) & (unmet > tolerance)
        if not adds_many:  # one at a time, and only from an optimal set, cannot fail to descend
            entering &= (np.arange(len(b)) == unmet.argmax()) & (unmet[b != 0] <= tolerance).all()
        active = np.flatnonzero((b != 0) | entering)
        curvature = gram[np.ix_(active, active)] + (l2 + DAMPING) * np.eye(len(active))
        step = np.zeros_like(b)
        step[active] = np.linalg.solve(curvature, (slope - l1 * signs)[active])
        crossing = (b + step) * signs < 0
        clipped = np.where(crossing, 0.0, b + step)
        if not crossing.any() or objective(clipped) < objective(b):
            b, adds_many = clipped, True
            continue
        reach = np.where(crossing, -b / step, np.inf)
        b = np.where(reach == reach.min(), 0.0, b + reach.min() * step)
        adds_many = False
    raise DataError(
        f"The lasso did not converge at lambda {l1 + l2:g}.\nUse larger values of --lambda."
    )


class _Problem:
    """G and c for the penalized predictors, once the first `free` predictors are partialled out.

    `moments` has the predictors, then the response. A constant predictor never enters.
    """

    def __init__(self, moments: Moments, free: int) -> None:
        self.moments, self.free = moments, free
        left, self.through = moments.csscp, np.zeros((0, len(moments.names)))
        if free:
            given_free = solve(moments, moments.names[:free], moments.names[free:])
            varies = given_free.sse > 0
            left, self.through = given_free.residual * np.outer(varies, varies), given_free.slopes
        covariance = left / moments.weight
        spread = np.sqrt(moments.squares[free:-1] / moments.weight)
        self.spread = np.where(spread > 0, spread, 1.0)
        self.gram = covariance[:-1, :-1] / self.spread / self.spread[:, None]
        self.target = covariance[:-1, -1] / self.spread

    def path(self, lambdas: Array, l1_ratio: float) -> FitPath:
        names, b = self.moments.names, np.zeros(len(self.target))
        slopes = np.zeros((len(names) - 1, len(lambdas)))
        for i in np.argsort(-lambdas).tolist():
            if lambdas[i] == 0:
                slopes[:, i] = solve(self.moments, names[:-1], names[-1:]).slopes[:, 0]
                continue
            b = minimise(
                self.gram, self.target, lambdas[i] * l1_ratio, lambdas[i] * (1 - l1_ratio), b
            )
            penalized = b / self.spread
            slopes[:, i] = np.append(self.through @ np.append(-penalized, 1.0), penalized)
        return FitPath(slopes, self.moments.center)

    def default_grid(self, l1_ratio: float) -> Array:
        names, top = self.moments.names, np.abs(self.target).max() / max(l1_ratio, 1e-3)
        if not top > 0:
            raise DataError(f"No predictor varies with {quote(names[-1])}.\nCheck -y and -x.")
        least = 1e-3 if self.moments.n > len(names) else 1e-2
        return np.asarray(top * np.geomspace(1, least, GRID_POINTS))


def lasso_path(
    moments: Moments, lambdas: Array, l1_ratio: float, free: Sequence[str] = ()
) -> FitPath:
    """`moments` has the predictors, then the response. Those in `free` are not penalized."""
    problem = _free_first(moments, free)
    slopes = problem.path(lambdas, l1_ratio).slopes
    return FitPath(slopes[problem.moments.index(moments.names[:-1])], moments.center)


def _free_first(moments: Moments, free: Sequence[str]) -> _Problem:
    return _Problem(moments.select(list(dict.fromkeys([*free, *moments.names]))), len(free))


def _open_ends(
    moments: Moments, free: Sequence[str], grid: Array, path: FitPath, is_default: bool
) -> list[str]:
    """The ends of the grid past which the fit would still change."""
    if is_default:
        sse = squared_error(moments, path)[grid.argmin()]
        least = solve(moments, moments.names[:-1], moments.names[-1:]).sse[0]
        return ["smallest"] if sse > NEAR_LEAST_SQUARES * least else []
    penalized = np.delete(path.slopes[:, grid.argmax()], moments.index(free))
    return ["smallest", "largest"] if penalized.any() else ["smallest"]


@dataclass(kw_only=True)
class LassoOptions(ModelOptions):
    """The options of `lasso`."""

    TERM_OPTIONS = ("include",)

    lambdas: Grid = None
    l1_ratio: float = 1.0
    include: Names = None
    intercept: bool = field(default=True, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_response(self)
        if not 0 <= self.l1_ratio <= 1:
            raise UsageError("--l1-ratio lies between 0 (ridge) and 1 (lasso).")


class Lasso(LinearAnalysis[LassoOptions]):
    """The lasso or elastic-net path: tables `path`, `coefficients` and `best`."""

    command = "lasso"
    options_type = LassoOptions

    def presentation(self) -> Presentation:
        plot = PathPlot("Lasso path", trace="path", coefficients="coefficients", best="best")
        return Presentation(plot, PathSummary(plot))

    def analyse(self, stack: GroupStack) -> list[GroupResult]:
        options, variables = self.options, self.variables
        if not options.intercept:
            raise UsageError("The lasso always has an intercept.\nLeave - 1 out of the formula.")
        responses, self.grid = (
            variables.responses(options.y),
            parse_grid(options.lambdas, "--lambda"),
        )
        if len(responses) > 1:
            raise UsageError("lasso takes one response.\nName it with -y.")
        (self.response,), predictors = responses, variables.predictors(options.x, responses)
        self.labels, self.included = variables.with_included(predictors, options.include, responses)
        return super().analyse(stack)

    def analyse_group(self, group: Group) -> GroupResult:
        coding, l1_ratio = Coding(self.variables, group), self.options.l1_ratio
        terms = coding.terms(self.labels)
        names = [*(name for name in columns_of(terms) if name != self.response), self.response]
        free = columns_of([term for term in terms if term.label in self.included])
        if len(names) - len(free) < 2 or group.n < 2:
            raise DataError(
                "The lasso needs a penalized predictor and two rows.\nCheck -x and the table."
            )
        group.require_semidefinite(names)
        moments = group.moments.select(names)
        grid = _free_first(moments, free).default_grid(l1_ratio) if self.grid is None else self.grid
        path = lasso_path(moments, grid, l1_ratio, free)
        trace, rmse = _trace(group, moments, grid, path)
        choices = {"sbc": int(np.argmin(trace.arrays["sbc"]))}
        if group.folds is not None:
            checked = cross_validate(
                group, names, lambda train: lasso_path(train.moments, grid, l1_ratio, free)
            )
            trace, choices = checked.added_to(trace), choices | checked.choices(grid)

        def make_fit() -> LassoEquations:
            best = choices[preferred_criterion(choices)]
            fit = make_equation(group, terms, names, path, column=best, rmse=rmse[best])
            return LassoEquations.of([replace(fit, penalty=float(grid[best]))])

        warnings = self.caveats + coding.reference_warnings(terms) + table_warnings(group, names)
        open_ends = _open_ends(moments, free, grid, path, is_default=self.grid is None)
        warnings += edge_warnings(grid, {self.response: choices}, open_ends)
        head = Head("Lasso or elastic net", responses=(self.response,), terms=tuple(self.labels))
        return GroupResult(_tables(group, moments, path, trace, choices), head, warnings, make_fit)


def _trace(group: Group, moments: Moments, grid: Array, path: FitPath) -> tuple[TidyTable, Array]:
    """The table with a row for each lambda, and the root mean squared error at each."""
    sse, nonzero = squared_error(moments, path), np.count_nonzero(path.slopes, axis=0)
    n, df_error = group.n, group.df - nonzero
    sbc = np.where(df_error > 0, n * np.log(sse / n) + np.log(n) * (n - df_error), np.inf)
    trace = TidyTable.of(lambda_=grid, nonzero=nonzero, r2=1 - sse / moments.squares[-1], sbc=sbc)
    return trace, np.sqrt(sse / np.where(df_error > 0, df_error, np.nan))


def _tables(
    group: Group, moments: Moments, path: FitPath, trace: TidyTable, choices: dict[str, int]
) -> dict[str, Lazy]:
    best = best_table(trace, choices)

    def coefficients() -> TidyTable:
        grid, estimates = trace.arrays["lambda"], np.vstack([path.intercepts, path.slopes])
        table = path_coefficients(
            group, moments.names, moments.squares, grid, estimates, intercept=True
        )
        kind = CoefficientPath(best=tuple(best["lambda"]), most_lambdas=MOST_LAMBDAS_SHOWN)
        return table.titled("Coefficients", kind)

    return {
        "path": trace.titled("Lasso path", GridRows("lambda")),
        "coefficients": coefficients,
        "best": best,
    }
