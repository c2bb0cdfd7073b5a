"""Student's t distribution, for one value or for millions. SciPy loads on first use."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.models.special import special_function

# With this many values for each distinct df, tails are read off curves through SciPy's values.
VALUES_FOR_A_CURVE = 256
# A curve is a polynomial of this degree for each of so many steps in a unit of z.
DEGREE, STEPS = 6, 16
# Beyond this z the tail is under 1e-130, and for one degree of freedom the square of t overflows.
FARTHEST = 25


@np.errstate(all="ignore")
def t_p_value(t: Any, df: Any) -> Array:
    """The two-sided p-value; NaN without degrees of freedom."""
    distinct, places = _distinct(df)
    if np.size(t) < VALUES_FOR_A_CURVE * max(len(distinct), 1):
        return _tails(t, distinct[places])
    t, df = np.broadcast_arrays(t, distinct[places])
    half_square = df / 2 * np.log1p(t * t / df)
    position = np.sqrt(half_square * (2 * STEPS**2))
    is_near = position < FARTHEST * STEPS
    steps = np.where(is_near, position, 0.0).astype(np.intp)
    position -= steps
    steps += places * (FARTHEST * STEPS)
    logs = np.zeros_like(position)
    for coefficients in np.hstack([*map(_curve, distinct.tolist())]):
        logs *= position
        logs += coefficients[steps]
    p = np.exp(np.minimum(logs - half_square, 0.0))
    p[~is_near] = _tails(t[~is_near], df[~is_near])
    return np.asarray(p)


def t_multiplier(alpha: float, df: Any) -> Array:
    """How many standard errors an interval reaches to each side."""
    distinct, places = _distinct(df)
    return np.asarray(-special_function("stdtrit")(distinct, alpha / 2)[places])


def t_test_columns(estimates: Array, errors: Array, df: Any, alpha: float) -> dict[str, Array]:
    """The columns t, p, ci_low and ci_high of a table of estimates."""
    t, margin = estimates / errors, t_multiplier(alpha, df) * errors
    p = t_p_value(t, df)
    return {"t": t, "p": p, "ci_low": estimates - margin, "ci_high": estimates + margin}


def _distinct(df: Any) -> tuple[Array, Array]:
    """The distinct degrees of freedom, with NaN for none, and the place of each among them."""
    df = np.where(df > 0, df, np.nan)
    distinct, _ = np.unique(df, return_counts=True)  # without counts it imports numpy.ma
    return distinct, np.searchsorted(distinct, df)


def _tails(t: Any, df: Any) -> Array:
    return np.asarray(2 * special_function("stdtr")(df, -np.abs(t)))


@lru_cache(maxsize=256)
def _curve(df: float) -> Array:
    """Coefficients x steps, highest power first, of log p + z^2 / 2 within each step.

    With z^2 = df log(1 + t^2 / df), that is smooth and small, so p keeps 12 digits or more.
    """
    nodes = (1 + np.polynomial.chebyshev.chebpts1(DEGREE + 1)) / 2
    squares = ((nodes[:, None] + np.arange(FARTHEST * STEPS)) / STEPS) ** 2
    logs = np.log(_tails(np.sqrt(df * np.expm1(squares / df)), df)) + squares / 2
    return np.linalg.solve(np.vander(nodes), logs)
