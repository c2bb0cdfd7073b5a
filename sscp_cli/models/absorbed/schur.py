"""The effects' normal equations, with the largest effect eliminated."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from sscp_cli.core.dd import Array
from sscp_cli.core.effects import LevelPairs
from sscp_cli.models.absorbed.components import row_starts

# A block with this share of its cells filled is kept dense, where BLAS is much the faster.
DENSE_SHARE = 0.4
# Pairs are worked on in runs of about this many, which bounds the temporaries.
RUN_PAIRS = 1 << 19


class Schur:
    """The Schur complement R - B' inverse(W) B of D'WD = [[W, B], [B', R]].

    W is the diagonal block of the largest effect. The levels of the other effects are numbered
    one effect after another; `spans` has each effect's numbers.
    """

    def __init__(
        self, weights: Sequence[Array], pairs: dict[tuple[int, int], LevelPairs], largest: int
    ) -> None:
        def block(a: int, b: int) -> Any:
            if a > b:
                return block(b, a).T
            return _block(pairs[a, b], (len(weights[a]), len(weights[b])))

        others = [effect for effect in range(len(weights)) if effect != largest]
        ends = np.cumsum([0] + [len(weights[effect]) for effect in others])
        self.spans = {effect: slice(*span) for effect, span in zip(others, pairwise(ends))}
        self.weight = np.concatenate([weights[effect] for effect in others])
        self.inverse = 1 / np.where(weights[largest] > 0, weights[largest], np.inf)
        self.border = {effect: block(largest, effect) for effect in others}
        self.inner = {(a, b): block(a, b) for a, b in combinations(others, 2)}

    def __matmul__(self, x: Array) -> Array:
        return self.inner_product(x) - self.spread(self.level_means(x))

    def level_means(self, x: Array) -> Array:
        """inverse(W) B x: the mean of the other effects in each level of the largest."""
        parts = (block @ x[self.spans[effect]] for effect, block in self.border.items())
        total: Array = next(parts)
        for part in parts:
            total += part
        total *= self.inverse[:, None]
        return total

    def spread(self, values: Array) -> Array:
        """B' values: the sums of the largest effect's values in each level of the others."""
        return np.concatenate([block.T @ values for block in self.border.values()])

    def inner_product(self, x: Array) -> Array:
        """R x."""
        total: Array = self.weight[:, None] * x
        for (a, b), block in self.inner.items():
            total[self.spans[a]] += block @ x[self.spans[b]]
            total[self.spans[b]] += block.T @ x[self.spans[a]]
        return total

    def diagonal(self) -> Array:
        parts = [_column_squares(block, self.inverse) for block in self.border.values()]
        return np.asarray(self.weight - np.concatenate(parts))

    def matrix(self, most: int) -> Any:
        """The complement as a sparse matrix, or None if a block has over `most` entries."""
        place = {effect: i for i, effect in enumerate(self.spans)}
        blocks: list[list[Any]] = [[None] * len(place) for _ in place]
        for a, b in [*zip(place, place), *self.inner]:
            product = _product(self.border[a], self.inverse, self.border[b], most)
            if product is None:
                return None
            own = sparse.diags_array(self.weight[self.spans[a]]) if a == b else self.inner[a, b]
            block = sparse.csr_array(own) - product
            blocks[place[a]][place[b]], blocks[place[b]][place[a]] = block, block.T
        return sparse.block_array(blocks, format="csr")


def _block(pairs: LevelPairs, shape: tuple[int, int]) -> Any:
    """The weights of the pairs as a matrix. A sparse one shares their memory."""
    block = sparse.csr_array(
        (pairs.weights, pairs.second, row_starts(pairs.first, shape[0])), shape=shape
    )
    return block.toarray() if block.nnz >= DENSE_SHARE * shape[0] * shape[1] else block


def _column_squares(block: Any, scale: Array) -> Array:
    """The diagonal of block' diag(scale) block."""
    if isinstance(block, np.ndarray):
        return np.asarray(np.einsum("ij,i,ij->j", block, scale, block))
    # `block * block` would sort the indices, which belong to the table.
    squares = type(block)((block.data**2, block.indices, block.indptr), shape=block.shape)
    return np.asarray(squares.T @ scale)


def _product(left: Any, scale: Array, right: Any, most: int) -> Any:
    """left' diag(scale) right as a sparse matrix, or None once it has over `most` entries."""
    left, right = (b if isinstance(b, np.ndarray) else b.tocsr() for b in (left, right))
    total = sparse.csr_array((left.shape[1], right.shape[1]))
    if sparse.issparse(left) and sparse.issparse(right):
        sizes = np.diff(left.indptr).astype(np.int64) * np.diff(right.indptr)
        if sizes.max() > most:
            return None
        cost, step = np.cumsum(sizes), most // 2
    else:
        cost, step = np.arange(len(scale)) * max(left.size, right.size) // len(scale), RUN_PAIRS
    cuts = np.flatnonzero(np.diff(cost // step)) + 1
    for start, stop in pairwise([0, *cuts, len(scale)]):
        scaled = sparse.diags_array(scale[start:stop]) @ right[start:stop]
        total += sparse.csr_array(left[start:stop].T @ scaled)
        if total.nnz > most:
            return None
    return total
