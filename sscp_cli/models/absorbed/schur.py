"""The effects' normal equations, with the largest effect eliminated."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sscp_cli.core.dd import Array
from sscp_cli.core.effects import LevelPairs
from sscp_cli.kernels.levels import add_product
from sscp_cli.models.absorbed.components import row_starts

# A block with this share of its cells filled is kept dense, where BLAS is much the faster.
DENSE_SHARE = 0.4
# The largest effect is cut into strips of at least this many pairs, for the cache and for threads.
STRIP_PAIRS = 1 << 18
MOST_STRIPS = 8


class Strip(NamedTuple):
    """A run of the largest effect's levels: its part of inverse(W), and of B for each effect."""

    levels: slice
    inverse: Array
    blocks: dict[int, Any]


class Schur:
    """The Schur complement R - B' inverse(W) B of D'WD = [[W, B], [B', R]].

    W is the diagonal block of the largest effect. The levels of the other effects are numbered
    one effect after another; `spans` has each effect's numbers.
    """

    def __init__(
        self,
        weights: Sequence[Array],
        pairs: Mapping[tuple[int, int], LevelPairs],
        largest: int,
        threads: int = 1,
    ) -> None:
        self.threads = threads

        def block(a: int, b: int) -> Any:
            if a > b:
                return block(b, a).T
            pair, shape = pairs[a, b], (len(weights[a]), len(weights[b]))
            starts = row_starts(pair.first, shape[0])
            return sparse.csr_array((pair.weights, pair.second, starts), shape=shape)

        others = [effect for effect in range(len(weights)) if effect != largest]
        ends = np.cumsum([0] + [len(weights[effect]) for effect in others])
        self.spans = {effect: slice(*span) for effect, span in zip(others, pairwise(ends))}
        self.weight = np.concatenate([weights[effect] for effect in others])
        self.inner = {(a, b): _compact(block(a, b)) for a, b in combinations(others, 2)}
        self.strips = _strips(weights[largest], {e: block(largest, e) for e in others})

    def __matmul__(self, x: Array) -> Array:
        return self._inner_product(x) - self._sum(lambda s: _spread(s, self._means(s, x)))

    def spread(self, values: Array) -> Array:
        """B' values: the sums of the largest effect's values in each level of the others."""
        return self._sum(lambda strip: _spread(strip, values[strip.levels]))

    def back_substitute(self, x: Array, means: Array) -> Array:
        """Take inverse(W) B x from the largest effect's `means`, in place; return `self @ x`."""

        def substitute(strip: Strip) -> Array:
            overlap = self._means(strip, x)
            means[strip.levels] -= overlap
            return _spread(strip, overlap)

        return self._inner_product(x) - self._sum(substitute)

    def diagonal(self) -> Array:
        def squares(strip: Strip) -> Array:
            return np.concatenate([_square(b).T @ strip.inverse for b in strip.blocks.values()])

        return np.asarray(self.weight - self._sum(squares))

    def matrix(self, most: int) -> Any:
        """The complement as a sparse matrix, or None if a block has over `most` entries."""
        place = {effect: i for i, effect in enumerate(self.spans)}
        blocks: list[list[Any]] = [[None] * len(place) for _ in place]
        for a, b in [*zip(place, place), *self.inner]:
            crossproducts = (
                sparse.diags_array(self.weight[self.spans[a]]) if a == b else self.inner[a, b]
            )
            block = sparse.csr_array(crossproducts)
            for _, inverse, border in self.strips:
                if block.nnz > most or _product_size(border[a], border[b]) > 2 * most:
                    return None
                scaled = sparse.diags_array(inverse) @ border[b]
                block = block - sparse.csr_array(border[a].T @ scaled)
            blocks[place[a]][place[b]], blocks[place[b]][place[a]] = block, block.T
        return sparse.block_array(blocks, format="csr")

    def _sum(self, part: Callable[[Strip], Array]) -> Array:
        """A sum over the strips, in their order whatever the threads do."""
        if len(self.strips) == 1:
            return part(self.strips[0])
        with ThreadPoolExecutor(self.threads) as pool:
            return np.asarray(sum(pool.map(part, self.strips)))

    def _means(self, strip: Strip, x: Array) -> Array:
        """inverse(W) B x: the mean of the other effects in each level of the strip."""
        total = np.zeros((len(strip.inverse), x.shape[1]))
        for effect, block in strip.blocks.items():
            add_product(total, block, x[self.spans[effect]])
        total *= strip.inverse[:, None]
        return total

    def _inner_product(self, x: Array) -> Array:
        """R x."""
        total: Array = self.weight[:, None] * x
        for (a, b), block in self.inner.items():
            total[self.spans[a]] += block @ x[self.spans[b]]
            total[self.spans[b]] += block.T @ x[self.spans[a]]
        return total


def _strips(weight: Array, border: dict[int, Any]) -> list[Strip]:
    """Each strip returns a sum for every other level, so it needs more pairs than those."""
    pairs, width = np.sum([(block.nnz, block.shape[1]) for block in border.values()], axis=0)
    count = np.clip(pairs // max(STRIP_PAIRS, 4 * width), 1, min(MOST_STRIPS, len(weight)))
    cuts = np.arange(count + 1) * len(weight) // count
    inverse = 1 / np.where(weight > 0, weight, np.inf)
    strips = [Strip(slice(a, b), inverse[a:b], {}) for a, b in pairwise(cuts)]
    for effect, block in border.items():
        rows = block.tocsr()
        for strip in strips:
            strip.blocks[effect] = _compact(rows[strip.levels])
    return strips


def _compact(block: Any) -> Any:
    return block.toarray() if block.nnz >= DENSE_SHARE * block.shape[0] * block.shape[1] else block


def _spread(strip: Strip, values: Array) -> Array:
    sums = [np.zeros((block.shape[1], values.shape[1])) for block in strip.blocks.values()]
    for effect_sums, block in zip(sums, strip.blocks.values()):
        add_product(effect_sums, block, values, transposed=True)
    return np.concatenate(sums)


def _square(block: Any) -> Any:
    """Each entry squared. SciPy's own power would first sort the indices."""
    if isinstance(block, np.ndarray):
        return block**2
    return sparse.csr_array((block.data**2, block.indices, block.indptr), shape=block.shape)


def _product_size(left: Any, right: Any) -> int:
    """A bound on the entries of left' right."""
    cells = int(left.shape[1] * right.shape[1])
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return cells
    return min(cells, int(np.diff(left.indptr).astype(np.int64) @ np.diff(right.indptr)))
