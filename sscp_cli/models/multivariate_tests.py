"""The four multivariate test statistics and their F approximations, as R has them.

Each takes the `roots`, the min(p, q) largest eigenvalues of inverse(E) H for the crossproducts H of
a hypothesis and E of the errors; the number `p` of responses; and the degrees of freedom `q` of H
and `v` of E.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.models.inference import f_p_value


class MultivariateTest(NamedTuple):
    """A statistic, and the F test that stands for it."""

    value: float
    f: float
    df: int
    df_error: float
    p: float


def _f_test(value: float, ratio: float, df: int, df_error: float) -> MultivariateTest:
    """`ratio` is what F would be if its two degrees of freedom were equal."""
    df_error = float(df_error) if df_error > 0 else np.nan
    f = float(ratio * df_error / df)
    return MultivariateTest(float(value), f, df, df_error, float(f_p_value(f, df, df_error)))


def wilks(roots: Array, p: int, q: int, v: float) -> MultivariateTest:
    """Wilks' lambda, with Rao's F."""
    minus_log = np.log1p(roots).sum()
    t = np.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * p + q * q > 5 else 1.0
    df_error = (v - (p - q + 1) / 2) * t - p * q / 2 + 1
    return _f_test(np.exp(-minus_log), np.expm1(minus_log / t), p * q, df_error)


def pillai(roots: Array, p: int, q: int, v: float) -> MultivariateTest:
    """Pillai's trace."""
    s, trace = min(p, q), (roots / (1 + roots)).sum()
    return _f_test(trace, trace / (1 / (1 + roots)).sum(), p * q, s * (v - p + s))


def hotelling(roots: Array, p: int, q: int, v: float) -> MultivariateTest:
    """The Hotelling-Lawley trace."""
    s, trace = min(p, q), roots.sum()
    return _f_test(trace, trace / s, p * q, s * (v - p - 1) + 2)


def roy(roots: Array, p: int, q: int, v: float) -> MultivariateTest:
    """Roy's largest root. Unless there is only one root, its F is an upper bound."""
    return _f_test(roots.max(), roots.max(), max(p, q), v - max(p, q) + q)
