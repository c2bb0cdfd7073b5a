"""Sandwich covariances, whose meat takes a second look at the rows.

With z = [1, x - mean] the meat is the sum of f w^2 e^2 z z' over rows, or of s s' over clusters,
where s sums f w e z. The first is the weighted crossproduct that `build` forms, sparse or dense.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import DataError
from sscp_cli.core.groups import Key
from sscp_cli.core.moments import Moments, outer
from sscp_cli.core.results import Coded
from sscp_cli.kernels.moments import summarise
from sscp_cli.models.regression.fit import Fit

LEVERAGE_ROWS = 8192


class ClusterSums:
    """A row of sums for each cluster. `+` reuses the left side, so that its cost is the right's."""

    def __init__(self, levels: Sequence[str], sums: Array) -> None:
        self.place, self.sums = {level: i for i, level in enumerate(levels)}, sums

    def __add__(self, other: ClusterSums) -> ClusterSums:
        rows = [self.place.setdefault(level, len(self.place)) for level in other.place]
        if len(self.place) > len(self.sums):
            self.sums = np.vstack([self.sums, np.zeros((len(self.place), self.sums.shape[1]))])
        self.sums[rows] += other.sums[: len(rows)]
        return self


@dataclass(frozen=True)
class Meats:
    """The sums so far for each fit, by its group's key and its response."""

    parts: dict[tuple[Key, str], Any]

    def __add__(self, other: Meats) -> Meats:
        shared = {
            key: self.parts[key] + part for key, part in other.parts.items() if key in self.parts
        }
        return Meats(self.parts | other.parts | shared)


def gather(
    fits: Mapping[Key, Sequence[Fit]], kind: str, block: Block, clusters: Coded | None
) -> Meats:
    parts: dict[tuple[Key, str], Moments | ClusterSums] = {}
    whole = [((), None)] if () in fits else []
    for key, rows in whole or block.by_group():
        own = block if rows is None else block.take(rows)
        for fit in fits.get(key, ()):
            part, center, base = _centred(fit, own)
            names, slopes = [*fit.solution.x, fit.response], fit.solution.slopes[:, fit.k]
            residuals = part.times(names, np.append(-slopes, 1.0)[:, None], center)[:, 0]
            if clusters is None:
                parts[key, fit.response] = _by_row(fit, kind, part, residuals, center[:-1], base)
            else:
                codes = clusters.codes if rows is None else clusters.codes[rows]
                scores = part.weights * residuals
                parts[key, fit.response] = _by_cluster(
                    fit, part, scores, center[:-1], Coded(codes, clusters.levels)
                )
    return Meats(parts)


def _centred(fit: Fit, block: Block) -> tuple[Block, Array, Array | float]:
    """The rows, the point to centre them on, and the leverage that the means alone give."""
    names, members = (*fit.solution.x, fit.response), fit.sample.members
    if members is None:
        return block, fit.path.center.hi, fit.solution.root[0, 0] ** 2
    groups = members.arrange(block.keys).stack
    means = groups.mean[:, groups.index(names)][block.codes]
    dense = np.vstack([np.ones(len(block)), (block.values(names) - means).T])
    moved = Block(names, DD(dense), None, block.weight, block.freq)
    return moved, np.zeros(len(names)), 1 / groups.weight[block.codes]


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
    dense = [0, *(i + 1 for i, name in enumerate(block.names) if name in x)]
    reweighted = Block(
        tuple(block.names[i - 1] for i in dense[1:]),
        block.dense[dense],
        block.sparse,
        DD(np.maximum(weights, 1e-200)),
        levels=block.levels,
    )
    return summarise(reweighted, fit.solution.extended and _is_delicate(fit))[()].align(x)


def _is_delicate(fit: Fit) -> bool:
    solution = fit.solution
    return bool((solution.inverse_diagonal * solution.squares[: solution.p] > 1e3).any())


def _by_cluster(
    fit: Fit, block: Block, scores: Array, center: Array, clusters: Coded
) -> ClusterSums:
    from scipy.sparse import csr_array

    seen, codes = np.unique(clusters.codes, return_inverse=True)
    adder = csr_array((scores, (codes, np.arange(len(block)))), (len(seen), len(block)))
    x, place = fit.solution.x, {name: i + 1 for i, name in enumerate(block.names)}
    dense = np.array([name in place for name in x], dtype=bool)
    sums = np.zeros((len(seen), len(x) + 1))
    sums[:, 0] = np.bincount(codes, scores)
    sums[:, 1:][:, dense] = adder @ (block.values([n for n in x if n in place]) - center[dense])
    if not dense.all():
        others = (
            block.sparse.align([n for n in x if n not in place]).matrix() if block.sparse else None
        )
        totals = 0.0 if others is None else (adder @ others).toarray()
        sums[:, 1:][:, ~dense] = totals - np.outer(sums[:, 0], center[~dense])
    return ClusterSums([clusters.levels[code] for code in seen.tolist()], sums)


def with_meat(fit: Fit, kind: str, sums: Moments | ClusterSums) -> Fit:
    """The fit with a root of its whitened meat, corrected for small samples as statsmodels does."""
    solution, n, df = fit.solution, fit.sample.n, fit.df_error or np.nan
    whiten = np.zeros((solution.p + 1, solution.p + 1))
    whiten[0, 0], whiten[1:, 1:] = solution.root[0, 0], solution.whitener
    if isinstance(sums, ClusterSums):
        count = len(sums.place)
        if count < 2:
            raise DataError("--cluster needs at least two clusters.\nChoose another column.")
        root = np.asarray(np.linalg.qr(sums.sums[:count] @ whiten, mode="r")).T
        return replace(
            fit,
            meat=root * np.sqrt(count / (count - 1) * (n - 1) / df),
            clusters=count,
            vcov="cluster",
        )
    origin = DD(np.zeros(solution.p)) if fit.sample.members else solution.center[: solution.p]
    gap = DD.join([DD(np.ones(1)), sums.center - origin], np.concatenate)
    meat = outer(gap * sums.total, gap)
    meat[1:, 1:] = meat[1:, 1:] + sums.cross
    scale = np.append(1.0, solution.scale[: solution.p])
    meat, whiten = meat.map(lambda part: part * scale * scale[:, None]), whiten / scale[:, None]
    white = (DD(whiten.T) @ meat @ DD(whiten)).hi if sums.extended else whiten.T @ meat.hi @ whiten
    values, vectors = np.linalg.eigh(np.nan_to_num(white))
    factor = fit.mse * (n / df if kind == "hc1" else 1.0)
    return replace(fit, meat=vectors * np.sqrt(np.maximum(values, 0.0) * factor), vcov=kind)
