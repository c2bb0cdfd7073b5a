"""Sums that are still being made from blocks of rows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from sscp_cli.core.accumulate import summarise, summarise_pairs
from sscp_cli.core.block import Block
from sscp_cli.core.sums import FOURTH_MOMENTS, LEVEL_SUMS, Sums

if TYPE_CHECKING:
    from sscp_cli.core.level_sums import RunningEffects
    from sscp_cli.core.parts import SizeLimits

# A result of more cells than this is not made until the rows held for it are half its size.
LARGE_RESULT = 1 << 21
# A group costs as much to make and add as several rows, so many groups wait for this many each.
FEW_GROUPS, ROWS_FOR_A_GROUP = 4096, 12
# With fewer rows than this for each group, the rows take less room than their sums.
FEWEST_ROWS_FOR_A_GROUP = 3


@dataclass(frozen=True)
class BlockSummer:
    """What sums blocks. It adds `in_place` unless the terms may be needed again."""

    limits: SizeLimits
    extended: bool = False
    pairwise: bool = False
    fourth_moments: bool = False
    method: str = "block"
    block_rows: int | None = None
    in_place: bool = False

    def add(self, a: Sums | None, b: Sums | None) -> Sums | None:
        """The sum of those that are given."""
        return a.add(b, self.limits, self.in_place) if a and b else a or b

    def sum_block(self, block: Block) -> Sums:
        """The sums of a block that has rows, but for its level sums. It may be overwritten."""
        self.limits.check_keys(block.keys, len(block.all_names))
        if not self.fourth_moments:
            return self._moments(block)
        from sscp_cli.core.fourth_powers import fourth_moments_of

        self.limits.check_fourth_moments(len(block.keys), len(block.all_names))
        part = fourth_moments_of(block)  # first, since the moments use up the block
        sums = self._moments(block)
        return sums.with_part(FOURTH_MOMENTS, part.take(block.keys.index_of(sums.keys)))

    def _moments(self, block: Block) -> Sums:
        step = self.block_rows
        if step and len(block) > step and self.method != "whole":
            runs = np.split(np.arange(len(block)), range(step, len(block), step))
            total = self._moments(block.take(runs[0]))
            for rows in runs[1:]:
                total = total.add(self._moments(block.take(rows)), self.limits, self.in_place)
            return total
        if self.pairwise:
            return summarise_pairs(block, self.extended)
        return summarise(block, self.extended, self.method)


@dataclass(frozen=True)
class RunningSums:
    """The sums of some rows, with the work put off that is cheaper to do for many rows at once.

    The rows are those of `summed` and of the `held` blocks. `effects` has the level sums of all.
    """

    summed: Sums | None = None
    held: list[Block] = field(default_factory=list)
    effects: RunningEffects | None = None

    @staticmethod
    def of_block(block: Block, summer: BlockSummer) -> RunningSums:
        if not len(block):
            return RunningSums()
        if not block.absorbed:
            return RunningSums(held=[block])
        from sscp_cli.core.level_sums import RunningEffects  # which loads PyArrow

        return RunningSums(
            None, [block], RunningEffects.of_block(block, summer.extended, summer.limits)
        )

    def add(self, other: RunningSums, summer: BlockSummer) -> RunningSums:
        """The sums of the rows of both."""
        summed, a, b = summer.add(self.summed, other.summed), self.effects, other.effects
        effects = a.add(b, summer.limits) if a and b else a or b
        return RunningSums(summed, self.held + other.held, effects)

    def flush_if_due(self, least_rows: float, summer: BlockSummer) -> RunningSums:
        """The same sums, with the held blocks summed if they have enough rows to be worth it.

        With no `least_rows`, no more rows are at hand, and the standard is lower.
        """
        rows_each = ROWS_FOR_A_GROUP if least_rows else FEWEST_ROWS_FOR_A_GROUP
        if not self._is_due(least_rows, rows_each):
            return self
        joined = self._join_blocks(summer)  # which shows how many groups they have in all
        return joined.flush(summer) if joined._is_due(0, FEWEST_ROWS_FOR_A_GROUP) else joined

    def _is_due(self, least_rows: float, rows_each: int) -> bool:
        stored = sum(len(block.sparse.columns) for block in self.held if block.sparse)
        rows = sum(map(len, self.held))
        if not self.held or rows + stored / 4 < least_rows:
            return False
        groups = max(len(block.keys) for block in self.held)
        if groups > FEW_GROUPS and rows < rows_each * groups:
            return False
        result = max(len(block.keys) * len(block.all_names) ** 2 for block in self.held)
        held = rows * len(self.held[0].dense.hi) + 2 * stored
        return result <= max(LARGE_RESULT, 2 * held)

    def _join_blocks(self, summer: BlockSummer) -> RunningSums:
        """The same sums, with the held blocks as one."""
        if len(self.held) < 2:
            return self
        block = Block.concat(self.held)
        summer.limits.check_keys(block.keys, len(block.all_names))
        if summer.in_place:  # callers still hold this value, which would keep the parts in memory
            self.held[:] = [block]
        return replace(self, held=[block])

    def flush(self, summer: BlockSummer) -> RunningSums:
        """The same sums, with no block held back."""
        if not self.held:
            return self
        (block,) = self._join_blocks(summer).held
        return RunningSums(summer.add(self.summed, summer.sum_block(block)), [], self.effects)

    def compact(self, summer: BlockSummer) -> RunningSums:
        """The same sums, with no work left to do, and so as small as they can be."""
        done = self.flush(summer)
        if not (done.effects and done.summed):
            return done
        return replace(done, effects=done.effects.compact(done.summed.names, summer.limits))

    def total(self, summer: BlockSummer) -> Sums | None:
        """The finished sums, or None if there was no row."""
        done = self.compact(summer)
        if not (done.effects and done.summed):
            return done.summed
        return done.summed.with_part(LEVEL_SUMS, done.effects.as_part(done.summed.keys))
