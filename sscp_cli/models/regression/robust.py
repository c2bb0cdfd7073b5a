"""Sandwich covariances, whose meat takes a second look at the rows.

With z = [1, x - mean] the meat is the sum of f w^2 e^2 z z' over rows, or of s s' over clusters,
where s sums f w e z. The first is the weighted crossproduct that `build` forms, sparse or dense.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sscp_cli.core.accumulate import summarise
from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import other_data
from sscp_cli.core.keys import Key
from sscp_cli.core.moments import Moments, outer
from sscp_cli.models.absorbed.level_check import LevelCheck
from sscp_cli.models.regression.clusters import (
    Clusters,
    ClusterSums,
    Nesting,
    cluster_sums,
    with_clusters,
    with_products,
)
from sscp_cli.models.regression.fit import Fit
from sscp_cli.models.samples import Sample

LEVERAGE_ROWS = 8192


@dataclass(frozen=True)
class Meats:
    """The sums so far for each fit, by its group's key and its response.

    With absorbed effects, a group also has the sums of its `LevelCheck`, under None.
    """

    parts: dict[tuple[Key, str | None], Any]

    def __add__(self, other: Meats) -> Meats:
        shared = {
            key: self.parts[key] + part for key, part in other.parts.items() if key in self.parts
        }
        return Meats(self.parts | other.parts | shared)


class Sandwiches:
    """The gathering of the meat of some fits, by group.

    `kind` is as in --robust or, with `ways` of clustering, as in --cluster-type.
    """

    def __init__(self, fits: Mapping[Key, Sequence[Fit]], kind: str, ways: int) -> None:
        self.fits, self.kind = fits, kind
        self.nesting = {
            key: [[Nesting(count) for _ in range(ways)] for count in _level_counts(own[0].sample)]
            for key, own in fits.items()
        }
        self.checks = {
            key: LevelCheck(fixed.sums, fixed.absorption.moments, _variables(_with_stages(own)))
            for key, own in fits.items()
            if (fixed := own[0].sample.fixed)
        }

    @property
    def variables(self) -> set[str]:
        return {name for own in self.fits.values() for name in _variables(_with_stages(own))}

    @property
    def is_delicate(self) -> bool:
        """Whether some fit has variables that are nearly dependent, its response included."""
        fits = (fit for own in self.fits.values() for fit in _with_stages(own))
        return any(_is_delicate(fit) or fit.sse < 1e-6 * fit.sst for fit in fits)

    def check_levels(self, meats: Meats) -> None:
        """Refuse rows whose absorbed levels are not those that the table was built from."""
        if not all(check.agrees(meats.parts[key, None]) for key, check in self.checks.items()):
            raise other_data("some rows have another absorbed level")

    def gather(self, block: Block, clusters: Sequence[Clusters]) -> Meats:
        parts: dict[tuple[Key, str | None], Any] = {}
        groups: Sequence[tuple[Key, Array | None]] = [((), None)]
        for key, rows in groups if () in self.fits else block.by_group():
            if key in self.fits:
                parts |= self._of_group(key, *_taken(block, clusters, rows))
        return Meats(parts)

    def _of_group(
        self, key: Key, block: Block, clusters: Sequence[Clusters]
    ) -> dict[tuple[Key, str | None], Any]:
        fits = _with_stages(self.fits[key])
        sample, places = fits[0].sample, _levels_of(fits[0].sample, block)
        parts: dict[tuple[Key, str | None], Any] = {}
        if sample.fixed:
            parts[key, None] = self.checks[key].of_rows(block, places)
        if sample.fixed and (alone := sample.fixed.are_singletons(places)).any():
            rows = np.flatnonzero(~alone)
            (block, clusters), places = _taken(block, clusters, rows), [own[rows] for own in places]
        if not len(block):
            return parts
        for trackers, own in zip(self.nesting[key], places):
            for tracker, way in zip(trackers, clusters):
                tracker.observe(own, way)
        block, base = _within(fits, block, places)
        for fit in fits:
            parts[key, fit.response] = self._meat(fit, block, base, clusters)
        return parts

    def _meat(
        self, fit: Fit, block: Block, base: Array | None, clusters: Sequence[Clusters]
    ) -> Moments | ClusterSums:
        residuals, center = _residuals(fit, block), _center(fit)[:-1]
        block = _with_fitted_values(fit, block) if fit.first_stage else block
        if clusters:
            sums = cluster_sums(fit.solution.x, block, block.weights * residuals, center, clusters)
            if self.kind == "cr1":
                return sums
            return with_products(sums, fit, block, center, clusters[0])
        leverage = fit.solution.root[0, 0] ** 2 if base is None else base
        return _by_row(fit, self.kind, block, residuals, center=center, base=leverage)

    def adjusted(self, fit: Fit, meats: Meats) -> Fit:
        """The fit, and its first stage, with the covariance that the meat gives."""
        if stage := fit.first_stage:
            firsts = tuple(self.adjusted(first, meats) for first in stage.fits)
            fit = replace(fit, first_stage=replace(stage, fits=firsts))
        sums = meats.parts[fit.sample.key, fit.response]
        if not isinstance(sums, ClusterSums):
            return _with_rows(fit, self.kind, sums, fit.whitener)
        nested = tuple(any(way.holds for way in own) for own in self.nesting[fit.sample.key])
        return with_clusters(fit, sums, self.kind, nested)


def _with_stages(fits: Sequence[Fit]) -> list[Fit]:
    """The fits, and those of their first stage if they have instruments."""
    stage = fits[0].first_stage
    return [*fits, *(stage.fits if stage else ())]


def _variables(fits: Sequence[Fit]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for fit in fits for name in (*fit.solution.x, fit.response)))


def _taken(
    block: Block, clusters: Sequence[Clusters], rows: Array | None
) -> tuple[Block, Sequence[Clusters]]:
    return (
        (block, clusters) if rows is None else (block.take(rows), [c.take(rows) for c in clusters])
    )


def _level_counts(sample: Sample) -> list[int]:
    if sample.fixed:
        return [len(levels) for levels, _ in sample.fixed.sums.effects]
    return [len(sample.members)] if sample.members else []


def _levels_of(sample: Sample, block: Block) -> list[Array]:
    """Each row's place among the levels of each absorbed effect, or among the groups."""
    if sample.fixed:
        return sample.fixed.levels_of(block)
    return [sample.members.keys.index_of(block.keys)[block.codes]] if sample.members else []


def _within(
    fits: Sequence[Fit], block: Block, places: Sequence[Array]
) -> tuple[Block, Array | None]:
    """The rows less whatever is absorbed, and the leverage that the groups' means give."""
    sample, names = fits[0].sample, _variables(fits)
    if sample.fixed:
        dense = DD(sample.fixed.demeaned(block, places, names))
        return Block(names, dense, None, block.weight, block.freq), None
    if not sample.members:
        return block, None
    groups = sample.members.moments
    values = block.values(names) - groups.mean[:, groups.index(names)][places[0]]
    return _dense(block, names, values), 1 / groups.weight[places[0]]


def _dense(block: Block, names: tuple[str, ...], values: Array) -> Block:
    return Block(
        names, DD(np.vstack([np.ones(len(block)), values.T])), None, block.weight, block.freq
    )


def _center(fit: Fit) -> Array:
    """The point, predictors then response, that the rows are to be centred on."""
    return np.zeros(fit.solution.p + 1) if fit.sample.is_within else fit.path.center.hi


def _residuals(fit: Fit, block: Block) -> Array:
    weights = fit.residual_weights[:, None]
    return block.times([*fit.solution.x, fit.response], weights, _center(fit))[:, 0]


def _with_fitted_values(fit: Fit, block: Block) -> Block:
    """The predictors, with the first stage's fitted values for the endogenous ones."""
    x = fit.solution.x
    values = block.values(x).copy()
    for first in fit.first_stage.fits if fit.first_stage else ():
        values[:, x.index(first.response)] -= _residuals(first, block)
    return _dense(block, x, values)


def _by_row(
    fit: Fit, kind: str, block: Block, residuals: Array, center: Array, base: Array | float
) -> Moments:
    x, each = fit.solution.x, block.weights / block.counts
    weights = block.counts * (each * residuals / (np.sqrt(fit.mse) or 1.0)) ** 2
    if kind in ("hc2", "hc3"):
        runs = np.split(np.arange(len(block)), range(LEVERAGE_ROWS, len(block), LEVERAGE_ROWS))
        whitened = (block.take(rows).times(x, fit.solution.whitener, center) for rows in runs)
        slack = 1 - each * (base + np.concatenate([np.einsum("ij,ij->i", z, z) for z in whitened]))
        # A row that fits itself has no residual, and says nothing of the variance.
        weights = np.where(
            slack > 1e-9,
            weights / np.maximum(slack, 1e-9) ** int(kind == "hc3") / np.maximum(slack, 1e-9),
            0.0,
        )
    reweighted = replace(_cut_to(block, x), weight=DD(np.maximum(weights, 1e-200)))
    extended = fit.solution.extended and _is_delicate(fit)
    return summarise(reweighted, extended, overwrite=False).moments.at(0).align(x)


def _cut_to(block: Block, x: Sequence[str]) -> Block:
    """The block's values, without most dense columns that are not in `x`.

    One more column, which as a rule is the response, is cheaper to sum than the rest are to copy.
    """
    places = [i for i, name in enumerate(block.names) if name in x]
    if len(places) + 1 >= len(block.names):
        return Block(block.names, block.dense, block.sparse, levels=block.levels)
    names, dense = tuple(block.names[i] for i in places), block.dense[[0, *(i + 1 for i in places)]]
    return Block(names, dense, block.sparse, levels=block.levels)


def _is_delicate(fit: Fit) -> bool:
    solution = fit.solution
    return bool((solution.inverse_diagonal * solution.squares[: solution.p] > 1e3).any())


def _with_rows(fit: Fit, kind: str, sums: Moments, whiten: Array) -> Fit:
    """The fit with a root of its whitened meat, corrected for small samples as statsmodels does."""
    solution, n, df = fit.solution, fit.sample.n, fit.df_error or np.nan
    origin = DD(np.zeros(solution.p)) if fit.sample.is_within else solution.center[: solution.p]
    gap = DD.join([DD(np.ones(1)), sums.center - origin], np.concatenate)
    meat = outer(gap * sums.total, gap)
    meat[1:, 1:] = meat[1:, 1:] + sums.cross
    scale = np.append(1.0, solution.scale[: solution.p])
    meat, whiten = meat.map(lambda part: part * scale * scale[:, None]), whiten / scale[:, None]
    white = (DD(whiten.T) @ meat @ DD(whiten)).hi if sums.extended else whiten.T @ meat.hi @ whiten
    values, vectors = np.linalg.eigh(np.nan_to_num(white))
    factor = fit.mse * (n / df if kind == "hc1" else 1.0)
    return replace(fit, meat=vectors * np.sqrt(np.maximum(values, 0.0) * factor), vcov=kind)
