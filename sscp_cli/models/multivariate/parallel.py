"""Horn's parallel analysis: how many eigenvalues are larger than those of uncorrelated data."""

from __future__ import annotations

from functools import lru_cache
from numbers import Integral
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError
from sscp_cli.results.tidy import TidyTable
from sscp_cli.table.table import Need, Table

# What -k takes.
Count: TypeAlias = int | Literal["parallel"] | None

PARALLEL_REMARK = "Number kept: by parallel analysis."
QUANTILE = 0.95
# The eigenvalues of many variables vary little, so fewer matrices serve: this many cells in all.
FEWEST_DRAWS, MOST_DRAWS, CELLS = 20, 1000, 4_000_000


class ParallelAnalysis(NamedTuple):
    """Each eigenvalue and the threshold that it must exceed, how many are kept, and any doubts."""

    scree: TidyTable
    kept: int
    warnings: list[str]


def needs_of_count(k: Count) -> dict[str, list[Need]]:
    return {"Parallel analysis": ["n"] if k == "parallel" else []}


def check_count(k: object) -> None:
    if k is None or k == "parallel":
        return
    if not isinstance(k, Integral):
        raise UsageError(f"-k is a whole number or 'parallel', not {k!r}.")
    if k < 1:
        raise UsageError("-k is at least 1.")


def parallel_analysis(eigenvalues: Array, df: float, table: Table) -> ParallelAnalysis:
    """For the falling `eigenvalues` of correlations on `df` degrees of freedom."""
    if df < 2:
        raise DataError("There are too few rows for a parallel analysis.\nGive -k a number.")
    limits = thresholds(int(df), len(eigenvalues))
    count = int(np.cumprod(eigenvalues > limits + 1e-9).sum())
    warnings = []
    if not count:
        warnings.append(
            "No eigenvalue is larger than uncorrelated variables would give. One is kept even so, "
            "and may be noise."
        )
    if table.recipe.weight:
        warnings.append(
            "Parallel analysis takes the rows to count equally, so unequal weights may make it "
            "keep too many."
        )
    return ParallelAnalysis(
        TidyTable.of(eigenvalue=eigenvalues, threshold=limits), max(count, 1), warnings
    )


@lru_cache(maxsize=256)
def thresholds(df: int, size: int) -> Array:
    """The `QUANTILE` of each eigenvalue of the correlations of independent normal variables.

    Each matrix is drawn by Bartlett's decomposition, so the work does not grow with the rows.
    """
    random, rank = np.random.default_rng(0), min(df, size)
    draws = min(max(CELLS // (rank * size), FEWEST_DRAWS), MOST_DRAWS)
    places, values = np.arange(rank), np.zeros((draws, size))
    at_once = max(CELLS // (rank * size), 1)
    for part in np.split(values, range(at_once, draws, at_once)):
        roots = np.triu(random.standard_normal((len(part), rank, size)))
        roots[:, places, places] = np.sqrt(random.chisquare(df - places, (len(part), rank)))
        roots /= np.linalg.norm(roots, axis=1, keepdims=True)
        part[:, :rank] = np.linalg.eigvalsh(roots @ roots.transpose(0, 2, 1))[:, ::-1]
    return np.asarray(np.quantile(values, QUANTILE, axis=0))
