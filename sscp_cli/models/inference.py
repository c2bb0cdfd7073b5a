"""Tail probabilities, right far into the tail, and Wald tests. SciPy loads on first use."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from sscp_cli.core.batches import PerGroup, product, row_squares, times_vector, transposed
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError
from sscp_cli.models.special import special_function
from sscp_cli.models.student import t_multiplier, t_p_value

# A test that rejects too often needs no warning if a cautious p-value is under this.
BEYOND_DOUBT = 0.001
# Nor if it errs only toward rejecting, and its own p-value is over this.
NO_REJECTION = 0.1
# A sandwich's standard error under this share of the classical one is zero but for rounding.
VOID_ERROR = 1e-6
_TUKEY_POINTS = 150
_TUKEY_QUANTILES = 12
# Below this tail the integral is all rounding, and Bonferroni's bound is all but exact.
_TUKEY_LEAST_TAIL = 1e-9


def f_p_value(f: Any, df1: Any, df2: Any) -> Array:
    return np.asarray(
        special_function("fdtrc")(np.where(df1 > 0, df1, np.nan), np.where(df2 > 0, df2, np.nan), f)
    )


def f_critical(alpha: float, df1: int, df2: Array) -> Array:
    """The F whose p-value is `alpha`."""
    distinct, places = np.unique(df2, return_inverse=True)
    return np.asarray(
        special_function("fdtri")(df1, distinct, 1 - alpha)[places].reshape(np.shape(df2))
    )


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise UsageError("--alpha lies between 0 and 1, such as 0.05.")


def lengths(rows: Array) -> Array:
    """Euclidean lengths that neither overflow nor underflow."""
    squares = row_squares(rows)
    if not ((squares < 1e-280) | (squares > 1e280)).any():
        return np.asarray(np.sqrt(squares))
    top = np.abs(rows).max(axis=-1, keepdims=True, initial=0.0)
    unit = rows / np.where(top > 0, top, 1.0)
    return np.asarray(top[..., 0] * np.sqrt(row_squares(unit)))


def wald(gap: Array, root: Array) -> tuple[float, int]:
    """gap' inverse(root root') gap and its rank; NaN if the equations contradict each other."""
    size = lengths(root)
    if not np.isfinite(size).all():
        return np.nan, len(gap)
    size[size == 0] = 1.0
    unit, target = root / size[:, None], gap / size
    if len(gap) > 50:
        # The normal equations are many times quicker, and good where they are well conditioned.
        gram = unit @ unit.T
        with np.errstate(all="ignore"):
            try:
                if np.diagonal(np.linalg.cholesky(gram)).min() > 1e-3:
                    return float(target @ np.linalg.solve(gram, target)), len(gap)
            except np.linalg.LinAlgError:
                pass
    shortest, _, rank, _ = np.linalg.lstsq(unit, target, rcond=1e-13)
    consistent = rank == len(gap) or np.allclose(
        unit @ shortest, target, 0, 1e-6 * np.abs(target).max()
    )
    return float(shortest @ shortest) if consistent else np.nan, int(rank)


def orthonormal_form(gap: Array, root: Array, rank: int) -> tuple[Array, Array]:
    """The same hypothesis, of this `rank`, as a gap and a root whose rows are orthonormal."""
    size = lengths(root)
    size[size == 0] = 1.0
    left, values, right = np.linalg.svd(root / size[:, None], full_matrices=False)
    return left[:, :rank].T @ (gap / size) / values[:rank], right[:rank]


def sandwich_wald(gap: Array, root: Array, meat_root: Array, scale: PerGroup) -> Array:
    """`wald` for the covariance `root M M' root'`, where M is the `meat_root`.

    It is NaN where that is singular. The rows of `root` are orthonormal, and M would be `scale`
    times I were the errors alike.
    """
    robust = product(root, meat_root)
    robust[~np.isfinite(robust).all(axis=(-2, -1))] = 0.0
    left, values, _ = np.linalg.svd(robust, full_matrices=False)
    has_rank = values.shape[-1] == gap.shape[-1]
    is_regular = has_rank & (values[..., -1] > VOID_ERROR * np.fmax(values[..., 0], scale))
    standard = times_vector(transposed(left), gap) / values
    return np.where(is_regular, (standard**2).sum(axis=-1), np.nan)


def tukey_p_value(t: Array, means: int, df: float) -> Array:
    """The Tukey-Kramer p-value of each difference among this many means."""
    plain = t_p_value(t, df)
    usable = np.isfinite(t) & (df > 0)
    if means <= 2 or not usable.any():
        return plain
    from scipy.interpolate import CubicSpline
    from scipy.stats import studentized_range

    q, adjusted = np.sqrt(2) * np.abs(t[usable]), plain.copy()
    if len(q) <= _TUKEY_POINTS:
        adjusted[usable] = studentized_range.sf(q, means, df)
    else:  # each value is a double integral, so many are read off a curve
        grid = np.linspace(0, np.log1p(min(q.max(), 1e3)), _TUKEY_POINTS)
        tail = np.maximum(studentized_range.sf(np.expm1(grid), means, df), 1e-300)
        adjusted[usable] = np.exp(
            CubicSpline(grid, np.log(tail))(np.minimum(np.log1p(q), grid[-1]))
        )
    bound = np.minimum(plain * means * (means - 1) / 2, 1.0)
    return np.where(bound < _TUKEY_LEAST_TAIL, bound, np.clip(adjusted, plain, bound))


def tukey_multiplier(alpha: float, means: int, df: Array) -> Array:
    """How many standard errors the Tukey-Kramer interval of each difference reaches to a side."""
    plain, usable = t_multiplier(alpha, df), df > 0
    if means <= 2 or not usable.any():
        return plain

    def widening(inverse_df: Array) -> Array:
        return np.array(
            [_tukey_widening(alpha, means, 1 / inverse) for inverse in inverse_df.tolist()]
        )

    distinct, places = np.unique(1 / df[usable], return_inverse=True)
    if len(distinct) <= _TUKEY_QUANTILES:
        logs = widening(distinct)
    else:  # each is the root of a double integral, so many are read off a curve
        ends = distinct[[0, -1]]
        logs = np.polynomial.Chebyshev.interpolate(widening, _TUKEY_QUANTILES - 1, ends)(distinct)
    plain[usable] *= np.exp(logs[places])
    return plain


@lru_cache(maxsize=256)
def _tukey_widening(alpha: float, means: int, df: float) -> float:
    """The logarithm of Tukey's multiplier over Student's. It is no more than Bonferroni's."""
    from scipy.optimize import brentq
    from scipy.stats import studentized_range

    plain = float(t_multiplier(alpha, df))
    most = float(np.log(t_multiplier(2 * alpha / (means * (means - 1)), df) / plain))

    def excess(widening: float) -> float:
        return float(studentized_range.sf(np.sqrt(2) * plain * np.exp(widening), means, df) - alpha)

    if alpha < _TUKEY_LEAST_TAIL or not excess(0.0) > 0 > excess(most):
        return most
    return float(brentq(excess, 0.0, most, xtol=1e-10))
