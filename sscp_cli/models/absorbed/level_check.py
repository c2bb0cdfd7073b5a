"""Whether the rows of a second pass have the levels that the table's rows had.

Each level is given a fixed random mark. Sums of marks over the rows can then be found both from
the table and from the rows, and they differ if a row has moved to another level.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import Array
from sscp_cli.core.effects import COUNT, FIRST_SUM, EffectSums, LevelPairs
from sscp_cli.core.moments import Moments

PAIRS_AT_ONCE = 1 << 18


class LevelCheck:
    """The marks for one group's effects, and the mix of the variables `names` that they weigh."""

    def __init__(self, sums: EffectSums, moments: Moments, names: Sequence[str]) -> None:
        rng = np.random.default_rng(0)
        self.sums, self.names = sums, [name for name in names if name in sums.names]
        self.places = np.array([sums.names.index(name) for name in self.names], dtype=np.intp)
        self.marks = [rng.uniform(-1, 1, len(levels)) for levels, _ in sums.effects]
        # Each variable is scaled by the size of its level sums, to which their rounding is tied.
        means = moments.mean[moments.index(self.names)]
        size = np.sqrt(moments.weight * sums.mass[self.places])
        size += 1e-4 * moments.weight * np.abs(means)
        self.mix = rng.uniform(0.5, 1, len(size)) / np.where(size > 0, size, np.inf)
        self.rows = float(sums.effects[0].sums[:, COUNT].sum())

    def of_rows(self, block: Block, places: Sequence[Array]) -> Array:
        """The sums over a block, given each row's place among the levels of each effect."""
        mixed = block.times(self.names, self.mix[:, None], self.sums.shift[self.places])[:, 0]
        mixed, shares = mixed * block.weights, block.counts / self.rows
        marks = [mark[rows] for mark, rows in zip(self.marks, places)]
        counted = [mark * shares for mark in marks]
        return np.array(
            [mark @ mixed for mark in marks]
            + [mark.sum() for mark in counted]
            + [counted[a] @ marks[b] for a, b in self.sums.pairs]
        )

    def agrees(self, found: Array) -> bool:
        """Whether the total of `of_rows` is what the table gives, to rounding."""
        totals = [term @ effect.sums for term, effect in zip(self.marks, self.sums.effects)]
        expected = np.array(
            [term[FIRST_SUM + self.places] @ self.mix for term in totals]
            + [term[COUNT] / self.rows for term in totals]
            + [self._of_pairs(a, b, term) / self.rows for (a, b), term in self.sums.pairs.items()]
        )
        return bool(np.abs(found - expected).max() <= 1e-10 * (len(self.names) + 1))

    def _of_pairs(self, a: int, b: int, pairs: LevelPairs) -> float:
        total = 0.0
        for start in range(0, len(pairs.first), PAIRS_AT_ONCE):
            run = slice(start, start + PAIRS_AT_ONCE)
            marks = self.marks[a][pairs.first[run]] * self.marks[b][pairs.second[run]]
            total += float((marks * pairs.count[run]).sum())
        return total
