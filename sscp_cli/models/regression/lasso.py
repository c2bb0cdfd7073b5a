"""The lasso and elastic-net path, from the correlation matrix G and c = X'y / n:

    minimise  b'G b / 2 - c'b + lambda (r |b|_1 + (1 - r) |b|^2 / 2)

on predictors of unit variance (divisor n), which is scikit-learn's ElasticNet after StandardScaler.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, quote
from sscp_cli.core.model import Fitted
from sscp_cli.core.moments import Moments
from sscp_cli.core.names import Names
from sscp_cli.core.results import Lazy, Part, Result, ResultTable
from sscp_cli.models.accuracy import table_warnings
from sscp_cli.models.least_squares import solve
from sscp_cli.models.regression.cross_validation import (
    Path,
    best_table,
    cross_validate,
    squared_error,
)
from sscp_cli.models.regression.equations import check_linear, equation, path_coefficients
from sscp_cli.models.samples import Sample, analyse, require_listwise
from sscp_cli.models.tuning_grid import Grid, parse_grid
from sscp_cli.models.variables import Variables, columns_of

GRID_POINTS = 100
# Added to the diagonal of each Newton step, so that collinear active columns have one too.
DAMPING = 1e-12


def minimise(gram: Array, target: Array, l1: float, l2: float, start: Array) -> Array:
    """Newton steps on the active set, cut short where a coefficient would change sign.

    It ends on the optimality conditions themselves, not on slow progress.
    """
    b, crowd = start.copy(), True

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
        if not crowd:  # one at a time, and only from an optimal set, cannot fail to descend
            entering &= (np.arange(len(b)) == unmet.argmax()) & (unmet[b != 0] <= tolerance).all()
        active = np.flatnonzero((b != 0) | entering)
        curvature = gram[np.ix_(active, active)] + (l2 + DAMPING) * np.eye(len(active))
        step = np.zeros_like(b)
        step[active] = np.linalg.solve(curvature, (slope - l1 * signs)[active])
        crossing = (b + step) * signs < 0
        clipped = np.where(crossing, 0.0, b + step)
        if not crossing.any() or objective(clipped) < objective(b):
            b, crowd = clipped, True
            continue
        reach = np.where(crossing, -b / step, np.inf)
        b = np.where(reach == reach.min(), 0.0, b + reach.min() * step)
        crowd = False
    raise DataError(
        f"The lasso did not converge at lambda {l1 + l2:g}.\nUse larger values of --lambda."
    )


def _standardized(moments: Moments) -> tuple[Array, Array, Array]:
    """G, c and the standard deviations. A constant predictor is all zeros, and never enters."""
    covariance = moments.csscp / moments.weight
    spread = np.sqrt(np.diagonal(covariance)[:-1])
    spread = np.where(spread > 0, spread, 1.0)
    return covariance[:-1, :-1] / spread / spread[:, None], covariance[:-1, -1] / spread, spread


def lasso_path(moments: Moments, lambdas: Array, l1_ratio: float) -> Path:
    """`moments` has the predictors, then the response."""
    gram, target, spread = _standardized(moments)
    slopes, b = np.zeros((len(target), len(lambdas))), np.zeros(len(target))
    for i in np.argsort(-lambdas).tolist():
        if lambdas[i] == 0:
            slopes[:, i] = solve(moments, moments.names[:-1], moments.names[-1:]).slopes[:, 0]
        else:
            b = minimise(gram, target, lambdas[i] * l1_ratio, lambdas[i] * (1 - l1_ratio), b)
            slopes[:, i] = b / spread
    return Path(slopes, moments.center)


def _default_grid(moments: Moments, l1_ratio: float) -> Array:
    top = np.abs(_standardized(moments)[1]).max() / max(l1_ratio, 1e-3)
    if not top > 0:
        raise DataError(f"No predictor varies with {quote(moments.names[-1])}.\nCheck -y and -x.")
    return np.asarray(
        top * np.geomspace(1, 1e-3 if moments.n > len(moments.names) else 1e-2, GRID_POINTS)
    )


def lasso(
    samples: Sequence[Sample],
    variables: Variables,
    y: Names,
    x: Names,
    lambdas: Grid,
    l1_ratio: float,
) -> Result:
    require_listwise(samples[0].table, "lasso")
    caveats = check_linear(samples[0], True)
    responses, given = variables.responses(y), parse_grid(lambdas, "--lambda")
    if len(responses) > 1:
        raise UsageError("lasso takes one response.\nName it with -y.")
    if not 0 <= l1_ratio <= 1:
        raise UsageError("--l1-ratio lies between 0 (ridge) and 1 (lasso).")
    labels = variables.predictors(x, responses)

    def one(sample: Sample) -> Part:
        effects = variables.effects(labels, sample.moments)
        names = [*(name for name in columns_of(effects) if name not in responses), *responses]
        if len(names) < 2 or sample.n < 2:
            raise DataError("The lasso needs a predictor and two rows.\nCheck -x and the table.")
        sample.require_semidefinite(names)
        moments = sample.moments.select(names)
        grid = _default_grid(moments, l1_ratio) if given is None else given
        path = lasso_path(moments, grid, l1_ratio)
        sse, nonzero = squared_error(moments, path), np.count_nonzero(path.slopes, axis=0)
        df_error = sample.n - nonzero - sample.absorbed
        sbc = np.where(
            df_error > 0,
            sample.n * np.log(sse / sample.n) + np.log(sample.n) * (sample.n - df_error),
            np.inf,
        )
        trace = ResultTable.of(
            lambda_=grid, nonzero=nonzero, r2=1 - sse / moments.squares[-1], sbc=sbc
        )
        choices = {"sbc": int(np.argmin(sbc))}
        if sample.folds is not None:
            checked = cross_validate(
                sample, names, lambda train: lasso_path(train.moments, grid, l1_ratio)
            )
            trace.columns.update(cv_mse=checked.mse.tolist(), cv_se=checked.error.tolist())
            choices |= checked.choices(grid)

        def fitted() -> Fitted:
            best = choices.get("cv", choices["sbc"])
            rmse = np.sqrt(sse[best] / df_error[best]) if df_error[best] > 0 else np.nan
            return (
                replace(
                    equation(sample, effects, names, path, best, rmse), penalty=float(grid[best])
                ),
            )

        estimates = np.vstack([path.intercepts, path.slopes])
        tables: dict[str, Lazy] = {
            "path": trace,
            "coefficients": path_coefficients(
                sample, names, moments.squares, grid, estimates, True
            ),
            "best": best_table(trace, choices),
        }
        return Part(tables, caveats + table_warnings(sample, names), fitted)

    return analyse("lasso", samples, one)
