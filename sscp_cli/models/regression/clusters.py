"""Clustered covariances, one way or two: sums of scores by cluster, and what is nested in them."""

from __future__ import annotations

import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Block, Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.effects import FIRST_SUM, WEIGHT, LevelSums
from sscp_cli.core.errors import DataError, UsageError, listing
from sscp_cli.core.level_arithmetic import sums_by_level
from sscp_cli.core.level_sums import WAITING_CELLS, add_level_sums
from sscp_cli.core.levels import from_integers, integers_of, level_array, occurring
from sscp_cli.kernels.hashes import mix
from sscp_cli.models.regression.cluster_leverage import Leverages
from sscp_cli.models.regression.equations import shows_intercept, term_names
from sscp_cli.models.regression.fit import Fit

# The most numbers that the clusters' own crossproducts may take.
MOST_CELLS = 100_000_000


class Clusters(NamedTuple):
    """Each row's place among `ids`, which are the same for a cluster in every block.

    An id is the level itself if that is an integer, and otherwise a 64-bit hash of it.
    """

    codes: Array
    ids: Array

    @staticmethod
    def of(column: Coded) -> Clusters:
        levels = level_array(column.levels)
        if levels.type == "int64":
            return Clusters(column.codes, integers_of(levels))
        is_integer = re.compile("0|-?[1-9][0-9]{0,18}").fullmatch
        ids = [int(text) if is_integer(text) else hash(text) for text in column.levels]
        return Clusters(column.codes, np.array([i % 2**64 for i in ids], np.uint64).view(np.int64))

    def take(self, rows: Array) -> Clusters:
        return Clusters(self.codes[rows], self.ids)

    def crossed(self, other: Clusters) -> Clusters:
        joint = self.codes.astype(np.int64) * len(other.ids) + other.codes
        seen, codes = np.unique(joint, return_inverse=True)
        first, second = np.divmod(seen, len(other.ids))
        ids = mix(mix(self.ids.view(np.uint64)[first]) + other.ids.view(np.uint64)[second])
        return Clusters(codes, ids.view(np.int64))


@dataclass(frozen=True)
class ClusterSums:
    """Sums of scores for each way of clustering, as parts that are added when enough gather.

    With two variables, the third way is by both at once.
    """

    ways: tuple[tuple[LevelSums, ...], ...]

    def __add__(self, other: ClusterSums) -> ClusterSums:
        return ClusterSums(tuple(_thinned(a + b) for a, b in zip(self.ways, other.ways)))


def _thinned(parts: tuple[LevelSums, ...]) -> tuple[LevelSums, ...]:
    first, *waiting = (part.sums.size for part in parts)
    due = sum(waiting) > max(first, WAITING_CELLS // 4) or len(waiting) > 1000
    return (add_level_sums(parts),) if due else parts


def cluster_sums(
    x: Sequence[str], block: Block, scores: Array, center: Array, clusters: Sequence[Clusters]
) -> ClusterSums:
    """The sums of scores x [1, x - center]."""
    ways = [*clusters, clusters[0].crossed(clusters[1])] if len(clusters) == 2 else clusters
    return ClusterSums(tuple((_by_cluster(x, block, scores, center, way),) for way in ways))


def _by_cluster(
    x: Sequence[str], block: Block, scores: Array, center: Array, clusters: Clusters
) -> LevelSums:
    codes, ids = occurring(clusters.codes, from_integers(clusters.ids))
    dense = np.isin(x, block.names)
    values = block.values([name for name, is_dense in zip(x, dense) if is_dense]).T
    found = sums_by_level(codes, len(ids), values, center[dense], scores, None)
    sums = np.zeros((len(ids), len(x) + 1))
    sums[:, 0], sums[:, 1:][:, dense] = found[:, WEIGHT], found[:, FIRST_SUM:]
    if not dense.all():
        from scipy.sparse import csr_array

        adder = csr_array((scores, (codes, np.arange(len(block)))), (len(ids), len(block)))
        others = [name for name, is_dense in zip(x, dense) if not is_dense]
        totals = (adder @ block.sparse.align(others).matrix()).toarray() if block.sparse else 0.0
        sums[:, 1:][:, ~dense] = totals - np.outer(sums[:, 0], center[~dense])
    return LevelSums(ids, sums)


def with_products(
    sums: ClusterSums, fit: Fit, block: Block, center: Array, clusters: Clusters
) -> ClusterSums:
    """The sums of one way, with each cluster's whitened X'WX, flattened, beside its scores."""
    ((scores,),), solution = sums.ways, fit.solution
    _check_size(len(scores.sums), solution.p + 1)
    whitened = block.times(solution.x, solution.whitener, center)
    rows = np.column_stack([np.full(len(block), solution.root[0, 0]), whitened])
    codes, _ = occurring(clusters.codes, from_integers(clusters.ids))
    products = _products(rows * np.sqrt(block.weights)[:, None], codes)
    return ClusterSums(((LevelSums(scores.levels, np.hstack([scores.sums, products])),),))


def _products(rows: Array, codes: Array) -> Array:
    """Each cluster's flattened crossproducts. Clusters of one size are multiplied together."""
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts, products = np.cumsum(sizes) - sizes, np.empty((len(sizes), rows.shape[1] ** 2))
    for size in np.unique(sizes):
        chosen = np.flatnonzero(sizes == size)
        own = rows[order[starts[chosen, None] + np.arange(size)]]
        products[chosen] = (np.swapaxes(own, 1, 2) @ own).reshape(len(chosen), -1)
    return products


def _check_size(count: int, width: int) -> None:
    if count * width**2 > MOST_CELLS:
        raise UsageError(
            f"--cluster-type cr2 and cr3 keep a matrix for each cluster, and {count:,} clusters of "
            f"{width:,} coefficients are too many.\nUse cr1, or fewer clusters or terms."
        )


class Nesting:
    """Whether each level of one effect has been seen in only one cluster. Threads may share it."""

    def __init__(self, levels: int) -> None:
        self.holds, self._lock = True, threading.Lock()
        self._cluster, self._seen = np.zeros(levels, np.int64), np.zeros(levels, dtype=bool)

    def observe(self, places: Array, clusters: Clusters) -> None:
        if not self.holds:
            return
        ids = clusters.ids[clusters.codes]
        with self._lock:
            new = ~self._seen[places]
            self._cluster[places[new]], self._seen[places] = ids[new], True
            self.holds &= bool((self._cluster[places] == ids).all())


def with_clusters(fit: Fit, sums: ClusterSums, kind: str, nested: tuple[bool, ...]) -> Fit:
    """The fit with a root of its whitened meat, corrected for small samples as `kind` says."""
    totals = [add_level_sums(parts).sums for parts in sums.ways]
    count = min(map(len, totals))
    if count < 2:
        raise DataError("--cluster needs at least two clusters.\nChoose another column.")
    fit = replace(
        fit, clusters=count, vcov="cluster", cluster_type=kind, doubts=[*fit.doubts], nested=nested
    )
    return _with_cr1(fit, totals) if kind == "cr1" else _with_leverages(fit, totals[0])


def _with_cr1(fit: Fit, totals: Sequence[Array]) -> Fit:
    """Effects nested in the clusters cost only the intercept's degree of freedom, as in fixest."""
    count, n, df = fit.clusters, fit.sample.n, fit.df_error or np.nan
    doubts, nested = fit.doubts, fit.nested
    if fixed := fit.sample.fixed:
        df += fixed.absorption.parameters - fixed.absorption.parameters_besides(nested)
    elif any(nested):
        doubts.append(
            "The groups are nested in the clusters, yet --within counts a parameter for each, "
            "which makes the standard errors larger than fixest's. --absorb does not."
        )
    roots = [_root(own @ fit.whitener) for own in totals]
    root = _two_way(roots, fit.sample.is_within, doubts) if roots[1:] else roots[0]
    return replace(fit, meat=root * np.sqrt(count / (count - 1) * (n - 1) / df))


def _with_leverages(fit: Fit, totals: Array) -> Fit:
    """CR2 or CR3. Absorbing an effect that is nested in the clusters changes neither."""
    count, width = fit.clusters, fit.solution.p + 1
    _require_nested(fit)
    _check_size(count, width)
    scores = totals[:, :width] @ fit.whitener
    if not fit.df_error:
        scores = scores * np.nan
    leverages = Leverages.of(totals[:, width:].reshape(count, width, width))
    marks = leverages.rest_on_one(fit.solution.root)
    marks[0] &= shows_intercept(fit.sample, fit.solution.intercept)
    if terms := [*compress(term_names(fit.solution.x), marks)]:
        fit.doubts.append(
            f"Without some one cluster there would be no estimate of {listing(terms, 5)}, so the "
            "standard error of each may be far too small."
        )
    if fit.cluster_type == "cr2":
        return replace(fit, meat=_root(leverages.corrected(scores, 0.5)), leverages=leverages)
    return replace(fit, meat=_root(leverages.corrected(scores, 1)) * np.sqrt((count - 1) / count))


def _require_nested(fit: Fit) -> None:
    sample = fit.sample
    names = sample.fixed.names if sample.fixed else ["*".join(sample.table.recipe.by)]
    if crossing := [name for name, is_nested in zip(names, fit.nested) if not is_nested]:
        raise UsageError(
            f"--cluster-type {fit.cluster_type} needs whatever is absorbed to be nested in the "
            f"clusters, which {listing(crossing)} is not.\n"
            "Make it a term of the model, as in factor(year), or use cr1."
        )


def _root(scores: Array) -> Array:
    return np.asarray(np.linalg.qr(scores, mode="r")).T


def _two_way(roots: Sequence[Array], is_within: bool, doubts: list[str]) -> Array:
    first, second, both = (root @ root.T for root in roots)
    meat = first + second - both
    if is_within:  # there is no intercept, so its part may not disturb the others
        meat[0] = meat[:, 0] = 0.0
    values, vectors = np.linalg.eigh(np.nan_to_num(meat))
    if values[0] < -1e-12 * np.trace(both):
        doubts.append(
            "The two-way clustered covariance is not positive semidefinite, as happens with few "
            "clusters. Its negative part was set to zero, so the standard errors are unreliable."
        )
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)))
