"""A second pass over the data that made a table, which checks that they are those data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, TypeVar, cast

import numpy as np

from sscp_cli.core.accumulate import summarise
from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD
from sscp_cli.core.errors import DataError, counted, listing, other_data, quote
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.running import FEW_GROUPS, ROWS_FOR_A_GROUP
from sscp_cli.core.sums import Sums
from sscp_cli.design.columns import joint_request
from sscp_cli.design.matrix import Designer
from sscp_cli.engine.scan import Scan
from sscp_cli.engine.settings import Settings
from sscp_cli.engine.threads import Reducer
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.source import Chunk
from sscp_cli.table.limits import Limits
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table

T = TypeVar("T")


@dataclass(frozen=True)
class _Seen:
    """The sums of the rows seen in a second pass, and of what was made of them."""

    sums: Sums | None = None
    value: Any = None

    @staticmethod
    def of(block: Block, value: Any) -> _Seen:
        """The sums of a block, with `value`. It overwrites the block."""
        return _Seen(summarise(replace(block, dense=DD(block.dense.hi))), value)

    def __add__(self, other: _Seen) -> _Seen:
        if self.sums is None or other.sums is None:
            return other if self.sums is None else self
        return _Seen(self.sums + other.sums, self.value + other.value)

    def settled(self) -> _Seen:
        return self


@dataclass(frozen=True)
class _Waiting:
    """What was `seen`, and blocks of many groups that are `held` until each has a few rows."""

    visit: Callable[[Block], Any]
    least_rows: int
    held: tuple[Block, ...] = ()
    seen: _Seen = _Seen()

    def __add__(self, other: _Waiting) -> _Waiting:
        return replace(self, held=self.held + other.held, seen=self.seen + other.seen).settled()

    def settled(self) -> _Waiting:
        may_wait = all(len(block.keys) > FEW_GROUPS and not block.absorbed for block in self.held)
        return self if may_wait and sum(map(len, self.held)) < self.least_rows else self.flush()

    def flush(self) -> _Waiting:
        if not self.held:
            return self
        block = Block.concat(self.held) if self.held[1:] else self.held[0]
        return replace(self, held=(), seen=self.seen + _Seen.of(block, self.visit(block)))


class SecondPass:
    """One more pass over a table's usable rows, which are grouped by the BY variables alone.

    The frames also have the columns that `more` reads.
    """

    def __init__(
        self, table: Table, dataset: Dataset, settings: Settings, more: Recipe | None = None
    ) -> None:
        self.table, self.dataset, self.settings = table, dataset, replace(settings, scheduler=None)
        recipe = replace(table.recipe, folds=0)
        limits = Limits(
            settings.max_columns, settings.max_cells, listing((*recipe.by, *recipe.classes))
        )
        extended = table.extended and bool(recipe.terms)
        self.designer = Designer(recipe, dataset.options, limits, extended)
        self.request = joint_request([recipe, more or Recipe()])

    def over_frames(
        self, visit: Callable[[Block, Frame], T], in_order: Callable[[int, T], None] | None = None
    ) -> T:
        """The sum of `visit` over each frame and its block.

        `in_order` is shown each result in turn, with the number of rows before its frame.
        """

        def work(chunk: Chunk) -> tuple[int, _Seen]:
            frame, block = self._design(chunk)
            rows = chunk.left_out(frame).read + (frame.rows if frame else 0)
            return rows, _Seen.of(block, visit(block, frame)) if frame and block else _Seen()

        run = self._scan(in_order=in_order is not None)
        if in_order is None:
            return cast(T, self._checked(run.total(lambda chunk: work(chunk)[1])))
        return cast(T, self._checked(_stream_in_order(run, work, in_order)))

    def over_blocks(self, visit: Callable[[Block], T]) -> T:
        """The sum of `visit` over blocks, which are joined where they have many groups."""
        empty = _Waiting(visit, ROWS_FOR_A_GROUP * len(self.table.sums))

        def work(chunk: Chunk) -> _Waiting:
            block = self._design(chunk)[1]
            return replace(empty, held=(block,)).settled() if block else empty

        waiting = self._scan(in_order=False).total(work) or empty
        return cast(T, self._checked(waiting.flush().seen))

    def _scan(self, in_order: bool) -> Scan:
        return Scan(self.dataset, replace(self.request, in_order=in_order), self.settings)

    def _design(self, chunk: Chunk) -> tuple[Frame | None, Block | None]:
        frame = chunk.decode() if chunk.decode else None
        return frame, self.designer.design(frame) if frame and frame.rows else None

    def _checked(self, seen: _Seen | None) -> Any:
        """What was made of the rows, if they are those of the table."""
        table = self.table
        if seen is None or seen.sums is None:
            raise _mismatch(self.dataset, "they have no usable rows")
        if difference := _difference(table.without_folds(), seen.sums):
            new = _new_levels(table, seen.sums)
            if table.recipe.means and not table.extended:
                extended = Remedy("--precision", "extended")
                difference += f" (or the values in center() need {extended} for their size)"
            raise _mismatch(self.dataset, f"they have {listing(new)}" if new else difference)
        return seen.value


def _stream_in_order(
    run: Scan, work: Callable[[Chunk], tuple[int, _Seen]], show: Callable[[int, Any], None]
) -> _Seen | None:
    reducer: Reducer[_Seen] = Reducer()
    before = 0

    def consume(result: tuple[int, _Seen]) -> None:
        nonlocal before
        if result[1].sums is not None:
            show(before, result[1].value)
        reducer.push(result[1])
        before += result[0]

    run.stream(work, consume)
    return reducer.total()


def _new_levels(table: Table, seen: Sums) -> list[str]:
    """The levels that have rows now, but that the table's own classes lack."""
    owner_of, stack, known = table.recipe.owner_of, seen.moments, {*table.names}
    classes = {*map(owner_of, known)}
    with_rows = compress(stack.names, np.count_nonzero(stack.raw_squares, axis=0))
    return [name for name in with_rows if name not in known and owner_of(name) in classes]


def _difference(saved: Sums, seen: Sums) -> str:
    """How the rows differ from the table's sums, if they do."""
    for one, other in ((saved.keys, seen.keys), (seen.keys, saved.keys)):
        if len(odd := np.flatnonzero(other.index_of(one) < 0)):
            return f"only one has the group {quote(', '.join(one[odd[0]]))}"
    a, b = saved.moments, seen.reindex(saved.keys).moments.align(saved.names)
    if (a.n != b.n).any():
        rows = counted(b.n.sum(), "usable row")
        same = a.n.sum() == b.n.sum()
        return "the groups' sizes differ" if same else f"{rows} against {a.n.sum():,.0f}"
    slack = np.sqrt(1e-10 * a.squares + 8 * (a.noise + b.noise) + 1e-28 * a.raw_squares)
    differs = (np.abs(a.csscp - b.csscp) > slack[:, :, None] * slack[:, None, :]).any(axis=2)
    moved = np.abs((a.center - b.center).hi) * np.sqrt(a.weight)[:, None]
    spread = np.maximum(np.sqrt(a.squares), np.maximum(slack, 1e-300))
    differs |= moved > 1e-14 * np.sqrt(a.raw_squares) + slack**2 / spread
    if differs.any():
        names = [a.names[j] for j in np.flatnonzero(differs.any(axis=0))]
        return f"the sums of {listing(names)} differ"
    return ""


def _mismatch(dataset: Dataset, how: str) -> DataError:
    return other_data(how, dataset.name if dataset.inputs else None)
