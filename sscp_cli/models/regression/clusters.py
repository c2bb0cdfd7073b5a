"""Clustered covariances, one way or two: sums of scores by cluster, and what is nested in them."""

from __future__ import annotations

import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sscp_cli.core.block import Block, Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.effects import FIRST_SUM, WEIGHT, LevelSums
from sscp_cli.core.errors import DataError
from sscp_cli.core.levels import from_integers, integers_of, level_array, occurring
from sscp_cli.kernels.effects import WAITING_CELLS, add_level_sums
from sscp_cli.kernels.hashes import mix
from sscp_cli.kernels.levels import sums_by_level
from sscp_cli.models.regression.fit import Fit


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


def with_clusters(fit: Fit, sums: ClusterSums, whiten: Array, nested: tuple[bool, ...]) -> Fit:
    """The fit with a root of its whitened meat, corrected for small samples.

    Absorbed effects that are nested in the clusters cost only the intercept's degree of freedom,
    as in fixest.
    """
    totals = [add_level_sums(parts).sums for parts in sums.ways]
    count, n, df = min(map(len, totals)), fit.sample.n, fit.df_error or np.nan
    if count < 2:
        raise DataError("--cluster needs at least two clusters.\nChoose another column.")
    doubts = list(fit.doubts)
    if fixed := fit.sample.fixed:
        df += fixed.absorption.parameters - fixed.absorption.parameters_besides(nested)
    elif any(nested):
        doubts.append(
            "The groups are nested in the clusters, yet --within counts a parameter for each, "
            "which makes the standard errors larger than fixest's. --absorb does not."
        )
    roots = [np.asarray(np.linalg.qr(own @ whiten, mode="r")).T for own in totals]
    root = _two_way(roots, fit.sample.is_within, doubts) if roots[1:] else roots[0]
    meat = root * np.sqrt(count / (count - 1) * (n - 1) / df)
    return replace(fit, meat=meat, clusters=count, vcov="cluster", doubts=doubts, nested=nested)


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
