"""Warnings that hold for any analysis of a group: of its folds, and of its thinnest pairs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.errors import listing
from sscp_cli.core.moments import Moments
from sscp_cli.models.groups import Group


def rows_of_pairs(pairs: Moments, names: Sequence[str]) -> tuple[float, float]:
    """The fewest and the most rows that two of these variables share."""
    counts = pairs.select(names).n
    is_pair = ~np.eye(len(counts), dtype=bool) | (len(counts) == 1)
    return float(counts.min()), float(counts.max(where=is_pair, initial=0.0))


def thin_pair_warnings(fewest: float, rows: float) -> list[str]:
    """A warning if a pair goes without most of the `rows` of the table's fullest variable."""
    if not 0 < 2 * fewest < rows:
        return []
    return [
        f"Some pairs have only {fewest:,.0f} of at least {rows:,.0f} rows, which may not stand "
        "for the others."
    ]


def fold_warnings(group: Group) -> list[str]:
    """Warnings of folds that may make the cross-validated error wrong."""
    return _lone_levels(group) + _uneven_folds(group)


def _uneven_folds(group: Group) -> list[str]:
    """Folds far more uneven than chance would make them hold repeated rows together."""
    count = group.table.recipe.folds
    if group.folds is None or not count:
        return []
    expected = group.n / count
    sizes = np.append(group.folds.n, np.zeros(max(count - len(group.folds.n), 0)))
    chi_square = ((sizes - expected) ** 2).sum() / expected
    if chi_square < 3 * count + 30 or np.abs(sizes / expected - 1).max() < 0.2:
        return []
    return [
        "The folds are very uneven, as when equal rows share a fold, so cv_mse may be too large. "
        "Build the table again, from few large files."
    ]


def _lone_levels(group: Group) -> list[str]:
    if group.folds is None:
        return []
    alone = np.count_nonzero(group.folds.raw_squares, axis=0) == 1
    names = [group.folds.names[j] for j in np.flatnonzero(alone)]
    if not (levels := [name for name in names if group.table.recipe.level_of(name)]):
        return []
    return [
        f"Only one fold has {listing(levels, 5)}. Held out, such rows are predicted as another "
        "level, so cv_mse depends on --reference."
    ]
