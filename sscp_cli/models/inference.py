"""Tail probabilities, right far into the tail, and Wald tests. SciPy loads on first use."""

from __future__ import annotations

from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError


def t_p_value(t: Any, df: Any) -> Array:
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(np.where(df > 0, df, np.nan), -np.abs(t)))


def t_multiplier(alpha: float, df: Any) -> Array:
    from scipy.special import stdtrit

    return np.asarray(-stdtrit(np.where(df > 0, df, np.nan), alpha / 2))


def f_p_value(f: Any, df1: Any, df2: Any) -> Array:
    from scipy.special import fdtrc

    return np.asarray(fdtrc(np.where(df1 > 0, df1, np.nan), np.where(df2 > 0, df2, np.nan), f))


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise UsageError("--alpha lies between 0 and 1, such as 0.05.")


def lengths(rows: Array) -> Array:
    """Euclidean lengths that neither overflow nor underflow."""
    top = np.abs(rows).max(axis=1, keepdims=True, initial=0.0)
    unit = rows / np.where(top > 0, top, 1.0)
    return np.asarray(top[:, 0] * np.sqrt(np.einsum("ij,ij->i", unit, unit)))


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
