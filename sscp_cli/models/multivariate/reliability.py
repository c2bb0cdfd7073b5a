"""Cronbach's alpha of a scale that is the sum of its items, as PROC CORR's ALPHA."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, listing
from sscp_cli.results.tidy import SingleRow, TidyTable

# A sum of items with under this share of their variances is a constant, but for rounding.
_CONSTANT = 1e-12


def reliability(
    names: Sequence[str], covariance: Array, r: Array
) -> tuple[dict[str, TidyTable], list[str]]:
    """The tables `reliability` and `items`, and warnings. Constant items are left out."""
    varies = np.isfinite(np.diagonal(r))
    items = [name for name, kept in zip(names, varies) if kept]
    covariance, r = covariance[np.ix_(varies, varies)], r[np.ix_(varies, varies)]
    if len(items) < 2:
        raise DataError("Cronbach's alpha needs two items that vary.\nName more, or use more data.")
    if not np.isfinite(covariance).all():
        raise DataError(
            "Cronbach's alpha needs every covariance, and too few rows have both of some pair.\n"
            "Leave out an item that is mostly missing, or use more data."
        )
    count, variances = len(items), np.diagonal(covariance)
    alpha = float(_alpha(count, variances.sum(), covariance.sum()))
    # For each item, the sum of all the others: its variance, and its covariance with the item.
    others = [np.arange(count) != j for j in range(count)]
    rest = np.array([kept @ covariance @ kept for kept in others])
    rest_variances = np.array([variances[kept].sum() for kept in others])
    shared = (covariance - np.diag(variances)).sum(axis=1)
    item_total = shared / np.sqrt(
        variances * np.where(rest > _CONSTANT * rest_variances, rest, np.nan)
    )
    tables = {
        "reliability": TidyTable.of(
            alpha=alpha, std_alpha=float(_alpha(count, count, r.sum())), items=count
        ).titled("Cronbach's alpha", SingleRow()),
        "items": TidyTable.of(
            variable=items,
            item_total_r=item_total,
            alpha_if_dropped=_alpha(count - 1, rest_variances, rest),
        ).titled("Each item against the sum of the others"),
    }
    warnings = _direction_warnings(items, r)
    if constant := [name for name in names if name not in items]:
        warnings.append(f"Constant, so left out of alpha: {listing(constant)}.")
    if np.isnan(alpha):
        warnings.append("The sum of the items does not vary, so it has no alpha.")
    return tables, warnings


def _alpha(count: int, variances: Array | float, total: Array | float) -> Array:
    """From the sum of the items' `variances`, and the variance of their `total`."""
    factor = count / (count - 1) if count > 1 else np.nan
    return np.asarray(
        np.where(total > _CONSTANT * variances, factor * (1 - variances / total), np.nan)
    )


def _direction_warnings(items: Sequence[str], r: Array) -> list[str]:
    """Names the items whose loadings on the first principal component oppose the majority's."""
    first = np.linalg.eigh(np.nan_to_num(r))[1][:, -1]
    signs = np.where(np.abs(first) > 1e-8, np.sign(first), 0.0)
    majority = np.sign(signs.sum()) or signs[np.flatnonzero(signs)[0]]
    if not (opposed := [name for name, sign in zip(items, signs) if sign == -majority]):
        return []
    return [
        f"Some items run the other way from the rest, which lowers alpha: {listing(opposed)}. "
        "If they are worded in reverse, give each as an expression, such as '6 - item'."
    ]
