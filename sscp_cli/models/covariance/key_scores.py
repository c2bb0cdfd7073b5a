"""Scores summed by the values of keys, such as clusters or periods, and what is nested in those."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import compress, zip_longest
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.block import Block, Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.effects import COUNT, WEIGHT, LevelSums
from sscp_cli.core.errors import DataError, UsageError
from sscp_cli.core.growing_sums import GrowingSums
from sscp_cli.core.keys import Key, KeyColumn, Keys
from sscp_cli.core.level_arithmetic import sums_by_level
from sscp_cli.core.levels import drop_unused_levels, from_integers, integers_of, level_array
from sscp_cli.kernels.hashes import mix
from sscp_cli.models.covariance.estimator import (
    CR1,
    MOST_CROSSPRODUCTS,
    Estimator,
    KeyScores,
    Scores,
)
from sscp_cli.models.covariance.row_scores import (
    Contrasts,
    GroupRows,
    RowScores,
    SolutionOf,
    center_of,
    centred_times,
)
from sscp_cli.models.covariance.shares import ClusterShares, spread_over_coefficients
from sscp_cli.models.groups import Group
from sscp_cli.models.regression.fit import RegressionFit
from sscp_cli.plan.rows import Rows
from sscp_cli.query.window_rows import WindowRows

# Of a block with more clusters than the first, one is negligible if its shares add up to under
# the second times the block's part of the weight. So over all blocks it loses less than that much.
MANY_CLUSTERS, NEGLIGIBLE = 1000, 0.005


class KeyedRowScores(RowScores):
    """The source of scores that goes through rows, and keeps their sums by each key."""

    def __init__(self, estimator: Estimator, rows: Rows, windows: WindowRows | None) -> None:
        super().__init__(estimator, rows, windows)
        # For each group, absorbed effect and key, whether the effect is nested in the key.
        self.nesting: dict[Key, list[list[Nesting]]] = {}
        # If the estimator goes by the order of its one key, the level that each id stands for.
        self.levels: dict[int, str] = {}
        # For each solution and way, the scores of all its responses, and any shares.
        self.added: dict[tuple[Key, SolutionOf], list[tuple[LevelSums, ClusterShares | None]]] = {}

    def gather(self, keys: Keys, fits: Mapping[Key, Sequence[RegressionFit]]) -> None:
        ways = self.rows.keys.crossings
        self.nesting = {
            key: [[Nesting(count) for _ in ways] for count in _level_counts(each[0].group)]
            for key, each in fits.items()
        }
        super().gather(keys, fits)
        if self.levels:
            from sscp_cli.query.timeline import check_order

            flag = self.estimator.flag
            check_order(self._key_of([*self.levels]), flag, f"{flag} takes")

    def _key_of(self, ids: Sequence[int]) -> KeyColumn:
        (name,) = self.rows.keys.columns
        key = KeyColumn.of(name, [*map(self.levels.__getitem__, ids)])
        return replace(key, order=self.rows.orders.get(name, ()))

    def code_keys(self, columns: Mapping[str, Coded]) -> list[Clusters]:
        coded = {name: Clusters.of(column) for name, column in columns.items()}
        if self.estimator.is_ordered:
            for name, column in columns.items():
                ids, labels = coded[name].ids, column.levels
                self.levels.update(
                    (int(ids[code]), labels[code]) for code in np.unique(column.codes).tolist()
                )
        crossings = self.rows.keys.crossings
        return [reduce(Clusters.crossed, (coded[name] for name in way)) for way in crossings]

    def observe(self, key: Key, rows: GroupRows) -> None:
        for trackers, places in zip(self.nesting[key], rows.places):
            for tracker, way in zip(trackers, rows.keys):
                tracker.observe(places, way)

    def sum_scores(
        self, fits: Sequence[RegressionFit], rows: GroupRows, residuals: Array
    ) -> dict[str, Any]:
        """One table for each way, under the first response, which has the scores of them all."""
        first, block, ways = fits[0], rows.block, [*rows.keys]
        if len(ways) == 2:
            ways.append(ways[0].crossed(ways[1]))
        if block.weight:
            residuals *= block.weights
        center = center_of(first).hi[:-1]
        sums = [_by_cluster(first.solution.x, block, residuals, center, way) for way in ways]
        if self.estimator.needs_crossproducts:
            sums = [_with_crossproducts(each, first, block, way) for each, way in zip(sums, ways)]
        return {first.response: ClusterSums.of(sums)}

    def sum_shares(self, fit: RegressionFit, rows: GroupRows, contrasts: Contrasts) -> ClusterSums:
        if not self.estimator.needs_shares:
            return ClusterSums(())
        weights, shares = rows.block.weights, contrasts.shares(fit, rows.block)
        floor = NEGLIGIBLE * weights.sum() / fit.solution.moments.weight
        return ClusterSums.of(_shares_by_cluster(shares, weights, way, floor) for way in rows.keys)

    def scores_of(self, fit: RegressionFit) -> Scores:
        entry = key, solution = fit.group.key, SolutionOf.fit(fit)
        if entry not in self.added:
            sums: ClusterSums = self.totals.sums.pop((key, solution.first_response))
            totals = [way.total() for way in sums.ways]
            self.added[entry] = [*zip_longest(totals, self._shares(fit, totals))]
        nested = tuple(any(way.holds for way in ways) for ways in self.nesting[key])
        return Scores(by_key=[self._whiten(fit, *way) for way in self.added[entry]], nested=nested)

    def _shares(self, fit: RegressionFit, totals: Sequence[LevelSums]) -> Iterator[ClusterShares]:
        entry = fit.group.key, SolutionOf.fit(fit)
        for way, every in zip(self.totals.sums[entry].ways, totals):
            kept, weights = way.total().sums, every.sums[:, 0]
            shares = spread_over_coefficients(fit, kept[:, 1:], self.contrasts[entry].places)
            yield ClusterShares(kept[:, 0], shares, weights.sum(), float(weights @ weights))

    def _whiten(
        self, fit: RegressionFit, totals: LevelSums, shares: ClusterShares | None
    ) -> KeyScores:
        sums, width, key = totals.sums, fit.solution.p + 1, None
        if len(sums) < 2:
            flag, noun = self.estimator.flag, self.estimator.noun
            raise DataError(f"{flag} needs at least two {noun}s.\nChoose another column.")
        order: Array | slice = slice(None)
        if self.estimator.is_ordered:
            key = self._key_of(integers_of(totals.levels).tolist())
            key = key.take(order := np.argsort(key.ranks()))
        # The sums are about what float64 holds of the means, so the rest is taken off here.
        whitener, start = fit.whitener.copy(), 1 + fit.k * width
        whitener[0] -= center_of(fit).low[:-1] @ whitener[1:]
        scores = sums[order, start : start + width] @ whitener
        if not self.estimator.needs_crossproducts:
            return KeyScores(scores, key, shares=shares)
        _check_size(len(sums), width)
        return KeyScores(scores, key, sums[order, -(width**2) :].reshape(-1, width, width), shares)


def _level_counts(group: Group) -> list[int]:
    if group.fixed_effects:
        return [len(levels) for levels, _ in group.fixed_effects.sums.effects]
    return [len(group.members)] if group.members else []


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
    """Sums of scores, or of shares, for each way. Adding uses up both terms.

    With two variables, the third way is by both at once.
    """

    ways: tuple[GrowingSums, ...]

    @staticmethod
    def of(ways: Iterable[LevelSums]) -> ClusterSums:
        return ClusterSums(tuple(map(GrowingSums, ways)))

    def __add__(self, other: ClusterSums) -> ClusterSums:
        for way, more in zip(self.ways, other.ways):
            way.add(more)
        return self


def _by_cluster(
    x: Sequence[str], block: Block, scores: Array, center: Array, clusters: Clusters
) -> LevelSums:
    """Each cluster's weight, and for each row of `scores` their sum times [1, x - center]."""
    codes, ids = drop_unused_levels(clusters.codes, from_integers(clusters.ids))
    dense = np.isin(x, block.names)
    values = block.values([*compress(x, dense)]).T
    weights = block.weight.hi if block.weight else None
    found = sums_by_level(codes, len(ids), values, center[dense], scores, weights)
    if dense.all():
        return LevelSums(ids, found)
    from scipy.sparse import csr_array

    sums = np.zeros((len(ids), len(scores), 1 + len(x)))
    sums[..., np.append(True, dense)] = found[:, 1:].reshape(len(ids), len(scores), -1)
    others = block.sparse.align([*compress(x, ~dense)]).matrix() if block.sparse else None
    for each, row in zip(sums.swapaxes(0, 1), scores):
        adder = csr_array((row, (codes, np.arange(len(block)))), (len(ids), len(block)))
        totals = 0.0 if others is None else (adder @ others).toarray()
        each[:, np.append(False, ~dense)] = totals - np.outer(each[:, 0], center[~dense])
    return LevelSums(ids, np.column_stack([found[:, COUNT], sums.reshape(len(ids), -1)]))


def _shares_by_cluster(
    shares: Array, weights: Array, clusters: Clusters, floor: float
) -> LevelSums:
    """Each cluster's weight and shares. Of many, those surely under the `floor` are left out."""
    codes, ids = drop_unused_levels(clusters.codes, from_integers(clusters.ids))
    if len(ids) > MANY_CLUSTERS:
        bounds = np.bincount(codes, weights * (shares @ np.ones(shares.shape[1])))
        # One cluster always stays, so that the sums are never empty.
        rows = np.flatnonzero((bounds >= min(floor, np.nan_to_num(bounds).max()))[codes])
        (codes, ids), shares, weights = (
            drop_unused_levels(codes[rows], ids),
            shares[rows],
            weights[rows],
        )
    found = sums_by_level(codes, len(ids), shares.T, np.zeros(shares.shape[1]), weights, None)
    return LevelSums(ids, found[:, WEIGHT:])


def _with_crossproducts(
    scores: LevelSums, fit: RegressionFit, block: Block, clusters: Clusters
) -> LevelSums:
    """The sums of one way, with each cluster's whitened X'WX, flattened, beside its scores."""
    solution = fit.solution
    _check_size(len(scores.sums), solution.p + 1)
    whitened = centred_times(block, solution.x, solution.whitener, center_of(fit)[:-1])
    rows = np.column_stack([np.full(len(block), solution.root[0, 0]), whitened])
    codes, _ = drop_unused_levels(clusters.codes, from_integers(clusters.ids))
    products = _products(rows * np.sqrt(block.weights)[:, None], codes)
    return LevelSums(scores.levels, np.hstack([scores.sums, products]))


def _products(rows: Array, codes: Array) -> Array:
    """Each cluster's flattened crossproducts. Clusters of one size are multiplied together."""
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts, products = np.cumsum(sizes) - sizes, np.empty((len(sizes), rows.shape[1] ** 2))
    for size in np.unique(sizes):
        chosen = np.flatnonzero(sizes == size)
        members = rows[order[starts[chosen, None] + np.arange(size)]]
        products[chosen] = (np.swapaxes(members, 1, 2) @ members).reshape(len(chosen), -1)
    return products


def _check_size(count: int, width: int) -> None:
    if count * width**2 > MOST_CROSSPRODUCTS:
        raise UsageError(
            f"--cluster-type cr2 and cr3 keep a matrix for each cluster, and {count:,} clusters of "
            f"{width:,} coefficients are too many.\nUse {CR1} or fewer clusters or terms."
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
