"""What a chunk of data comes to, and how two such results add."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from sscp_cli.core.counts import Counts
from sscp_cli.core.errors import WarningText
from sscp_cli.core.running import BlockSummer, RunningSums
from sscp_cli.design.fused import can_fuse, sum_frame
from sscp_cli.design.matrix import Designer
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.source import Chunk
from sscp_cli.table.entry import Entry

MOST_NOTES = 8


class Tally(NamedTuple):
    """One input's rows, ledger entry and `Chunk.types`, and for text the checks of its digest."""

    counts: Counts
    checks: bytes = b""
    size: int = 0
    entry: Entry | None = None
    types: tuple[tuple[str, str], ...] = ()

    def join(self, later: Tally) -> Tally:
        counts, checks = self.counts + later.counts, self.checks + later.checks
        return Tally(counts, checks, self.size + later.size, self.entry, self.types)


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
        tally = Tally(chunk.left_out(frame), chunk.checks, chunk.size, chunk.entry, chunk.types)
        if frame is None or not frame.rows:
            notes = chunk.notes + tuple(frame.notes if frame else ())
            return Subtotal(self, {chunk.owner: tally}, self.designer.optional, notes=notes)
        may_fuse = self.method == "block" and not self.block_rows and can_fuse(self.designer)
        needs_block = self.designer.recipe.sandwich
        if may_fuse and not needs_block and (found := sum_frame(self.designer, frame)):
            tallies = {chunk.owner: tally._replace(counts=tally.counts + found.counts)}
            notes = chunk.notes + tuple(frame.notes)
            return Subtotal(
                job=self,
                tallies=tallies,
                all_missing=frozenset(),
                text=frame.text,
                notes=notes,
                running=RunningSums(found.sums),
            )
        block = self.designer.design(frame)
        return Subtotal(
            job=self,
            tallies={chunk.owner: tally._replace(counts=tally.counts + block.row_counts)},
            all_missing=block.all_missing,
            text=frame.text,
            notes=chunk.notes + tuple(frame.notes),
            running=RunningSums.of_block(block, self.summer),
        ).flush(self.gather)

    @cached_property
    def summer(self) -> BlockSummer:
        return BlockSummer(
            limits=self.designer.limits,
            extended=self.designer.extended,
            pairwise=self.designer.recipe.pairwise,
            fourth_moments=self.designer.recipe.sandwich,
            method=self.method,
            block_rows=self.block_rows,
            in_place=self.in_place,
        )


@dataclass(frozen=True)
class Subtotal:
    """The sums of some chunks, which add to those of the next.

    `all_missing` columns have had no value so far, and are left out of the sums. When one turns up
    with a value, the rows from before were incomplete after all, and go.
    """

    job: Job
    tallies: dict[int, Tally]
    all_missing: frozenset[str]
    text: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    running: RunningSums = field(default_factory=RunningSums)

    @property
    def rows(self) -> int:
        return sum(t.counts.read - t.counts.filtered for t in self.tallies.values())

    def __add__(self, other: Subtotal) -> Subtotal:
        all_missing = self.all_missing & other.all_missing
        a, b = self._drop_rows_lacking(all_missing), other._drop_rows_lacking(all_missing)
        tallies = dict(a.tallies)
        for owner, tally in b.tallies.items():
            tallies[owner] = tallies[owner].join(tally) if owner in tallies else tally
        return Subtotal(
            job=self.job,
            tallies=tallies,
            all_missing=all_missing,
            text=b.text | a.text,
            notes=_first_few(a.notes + b.notes),
            running=a.running.add(b.running, self.job.summer),
        ).flush(2 * self.job.gather)

    def settled(self) -> Subtotal:
        return self if self.job.method == "whole" else self.flush(0)

    def flush(self, least_rows: float) -> Subtotal:
        """The subtotal with its held blocks summed, if they are worth it."""
        running = self.running.flush_if_due(least_rows, self.job.summer)
        return self if running is self.running else replace(self, running=running)

    def _drop_rows_lacking(self, all_missing: frozenset[str]) -> Subtotal:
        if all_missing == self.all_missing or self.job.designer.recipe.keeps_incomplete_rows:
            return self
        tallies = {
            owner: tally._replace(counts=replace(tally.counts, used=0))
            for owner, tally in self.tallies.items()
        }
        return replace(self, tallies=tallies, running=RunningSums())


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
        return Subtotals(tuple(subtotal.settled() for subtotal in self.each))


def _first_few(notes: tuple[str, ...]) -> tuple[str, ...]:
    """The first few distinct messages, with warnings ahead of notes."""
    distinct = sorted(dict.fromkeys(notes), key=lambda text: not isinstance(text, WarningText))
    return tuple(distinct[:MOST_NOTES])
