"""What a chunk of data comes to, and how two such results add."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sscp_cli.core.accumulate import summarise_pairs
from sscp_cli.core.block import Block
from sscp_cli.core.counts import Counts
from sscp_cli.core.errors import Doubt
from sscp_cli.core.fourth_moments import SandwichSums, added, sandwich_sums
from sscp_cli.core.groups import Groups
from sscp_cli.design.fused import can_fuse, fused
from sscp_cli.design.matrix import Designer
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.source import Chunk
from sscp_cli.kernels.moments import add, summarise
from sscp_cli.table.entry import Entry
from sscp_cli.table.sandwich import check_sandwich_size

if TYPE_CHECKING:
    from sscp_cli.kernels.effects import RunningEffects

MOST_NOTES = 8
# A result of more cells than this is not made until the rows held for it are half its size.
LARGE_RESULT = 1 << 21


class Tally(NamedTuple):
    """One input's rows, its ledger entry, and for text the checks that make its digest."""

    counts: Counts
    checks: bytes = b""
    size: int = 0
    entry: Entry | None = None

    def joined(self, later: Tally) -> Tally:
        counts, checks = self.counts + later.counts, self.checks + later.checks
        return Tally(counts, checks, self.size + later.size, self.entry)


@dataclass(frozen=True)
class Job:
    """The work that a build does on each chunk.

    Blocks are held until they come to `gather` rows. Sums are made `in_place` unless their terms
    may be needed again, as on a cluster.
    """

    designer: Designer
    method: str = "block"
    block_rows: int | None = None
    gather: float = 0
    in_place: bool = False

    def __call__(self, chunk: Chunk, frame: Frame | None) -> Subtotal:
        tally = Tally(chunk.left_out(frame), chunk.checks, chunk.size, chunk.entry)
        if frame is None or not frame.rows:
            notes = chunk.notes + tuple(frame.notes if frame else ())
            return Subtotal(self, {chunk.owner: tally}, self.designer.optional, notes=notes)
        may_fuse = self.method == "block" and not self.block_rows and can_fuse(self.designer)
        needs_block = self.designer.recipe.sandwich
        if may_fuse and not needs_block and (found := fused(self.designer, frame)):
            tallies = {chunk.owner: tally._replace(counts=tally.counts + found.counts)}
            notes = chunk.notes + tuple(frame.notes)
            return Subtotal(
                job=self,
                tallies=tallies,
                dormant=frozenset(),
                text=frame.text,
                notes=notes,
                groups=found.groups,
            )
        block = self.designer.design(frame)
        return Subtotal(
            job=self,
            tallies={chunk.owner: tally._replace(counts=tally.counts + block.row_counts)},
            dormant=block.dormant,
            text=frame.text,
            notes=chunk.notes + tuple(frame.notes),
            held=(block,) if len(block) else (),
            effects=self._effects(block),
        ).flushed(self.gather)

    def _effects(self, block: Block) -> RunningEffects | None:
        if not (block.absorbed and len(block)):
            return None
        from sscp_cli.kernels.effects import RunningEffects, effect_sums

        limits = self.designer.limits
        return RunningEffects.of(effect_sums(block, limits, self.designer.extended), limits)

    def summarised(self, block: Block) -> Groups:
        step = self.block_rows
        if step and len(block) > step and self.method != "whole":
            runs = np.split(np.arange(len(block)), range(step, len(block), step))
            total = self.summarised(block.take(runs[0]))
            for rows in runs[1:]:
                total = self.added(total, self.summarised(block.take(rows)))
            return total
        if self.designer.recipe.pairwise:
            return summarise_pairs(block, self.designer.extended)
        return summarise(block, self.designer.extended, self.method)

    def added(self, a: Groups, b: Groups) -> Groups:
        if a.labels != b.labels or a.stack.names != b.stack.names:
            width = len({*a.stack.names, *b.stack.names})
            self.designer.limits.check_keys({*a.labels, *b.labels}, width)
        return add(a, b, self.in_place)

    def sandwich_of(self, block: Block) -> SandwichSums:
        if not self.designer.recipe.sandwich:
            return {}
        check_sandwich_size(len(block.keys), len(block.all_names), self.designer.limits)
        return sandwich_sums(block)

    def added_sandwich(
        self, a: SandwichSums, b: SandwichSums, groups: Groups | None
    ) -> SandwichSums:
        """`groups` are the moments of the rows of both."""
        if not (a and b and groups):
            return a or b
        check_sandwich_size(len(groups), len(groups.stack.names), self.designer.limits)
        return added(a, b, groups.stack.names)


@dataclass(frozen=True)
class Subtotal:
    """The sums of some chunks, which add to those of the next.

    `dormant` columns have had no value so far, and are left out of `groups`. When one turns up with
    a value, the rows from before were incomplete after all, and go.
    """

    job: Job
    tallies: dict[int, Tally]
    dormant: frozenset[str]
    text: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    groups: Groups | None = None
    held: tuple[Block, ...] = ()
    effects: RunningEffects | None = None
    sandwich: SandwichSums = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return sum(t.counts.read - t.counts.filtered for t in self.tallies.values())

    def __add__(self, other: Subtotal) -> Subtotal:
        dormant = self.dormant & other.dormant
        a, b = self._woken(dormant), other._woken(dormant)
        tallies = dict(a.tallies)
        for owner, tally in b.tallies.items():
            tallies[owner] = tallies[owner].joined(tally) if owner in tallies else tally
        groups = a.groups or b.groups
        if a.groups and b.groups:
            groups = self.job.added(a.groups, b.groups)
        return Subtotal(
            job=self.job,
            tallies=tallies,
            dormant=dormant,
            text=b.text | a.text,
            notes=_first_few(a.notes + b.notes),
            groups=groups,
            held=a.held + b.held,
            effects=a.effects + b.effects if a.effects and b.effects else a.effects or b.effects,
            sandwich=self.job.added_sandwich(a.sandwich, b.sandwich, groups),
        ).flushed(2 * self.job.gather)

    def settled(self) -> Subtotal:
        return self if self.job.method == "whole" else self.flushed(0)

    def flushed(self, least: float) -> Subtotal:
        if not self.held:
            return self
        stored = sum(len(block.sparse.columns) for block in self.held if block.sparse)
        rows = sum(map(len, self.held))
        if rows + stored / 4 < least:
            return self
        result = max(len(block.keys) * len(block.all_names) ** 2 for block in self.held)
        held = rows * len(self.held[0].dense.hi) + 2 * stored
        return self if result > max(LARGE_RESULT, 2 * held) else self.finished()

    def finished(self) -> Subtotal:
        """With no block held back."""
        if not self.held:
            return self
        block = Block.concat(self.held) if self.held[1:] else self.held[0]
        self.job.designer.limits.check_keys(block.keys, len(block.all_names))
        sandwich = self.job.sandwich_of(block)  # first, since summarising may use up the block
        groups = self.job.summarised(block)
        groups = self.job.added(self.groups, groups) if self.groups else groups
        sandwich = self.job.added_sandwich(self.sandwich, sandwich, groups)
        return replace(self, groups=groups, held=(), sandwich=sandwich)

    def _woken(self, dormant: frozenset[str]) -> Subtotal:
        if dormant == self.dormant or self.job.designer.recipe.keeps_incomplete_rows:
            return self
        tallies = {
            owner: tally._replace(counts=replace(tally.counts, used=0))
            for owner, tally in self.tallies.items()
        }
        return replace(self, tallies=tallies, groups=None, held=(), effects=None, sandwich={})


@dataclass(frozen=True)
class Jobs:
    """Several builds that share the decoding of each chunk."""

    each: tuple[Job, ...]

    def __call__(self, chunk: Chunk) -> Subtotals:
        frame = chunk.decode() if chunk.decode else None
        return Subtotals(tuple(job(chunk, frame and frame.shared()) for job in self.each))


@dataclass(frozen=True)
class Subtotals:
    """The subtotal of each of several builds."""

    each: tuple[Subtotal, ...]

    @property
    def rows(self) -> int:
        return self.each[0].rows

    def __add__(self, other: Subtotals) -> Subtotals:
        return Subtotals(tuple(a + b for a, b in zip(self.each, other.each)))

    def settled(self) -> Subtotals:
        return Subtotals(tuple(own.settled() for own in self.each))


def _first_few(notes: tuple[str, ...]) -> tuple[str, ...]:
    """Warnings are kept ahead of notes."""
    distinct = sorted(dict.fromkeys(notes), key=lambda text: not isinstance(text, Doubt))
    return tuple(distinct[:MOST_NOTES])
