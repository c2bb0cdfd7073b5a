"""A second pass over the data that made a table, which checks that they are those data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from sscp_cli.core.accumulate import summarise
from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD
from sscp_cli.core.errors import DataError, counted, listing, other_data, quote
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

    def __add__(self, other: _Seen) -> _Seen:
        if self.sums is None or other.sums is None:
            return other if self.sums is None else self
        return _Seen(self.sums + other.sums, self.value + other.value)

    def settled(self) -> _Seen:
        return self


def rescan(
    table: Table,
    dataset: Dataset,
    settings: Settings,
    visit: Callable[[Block, Frame], T],
    more: Recipe | None = None,
    in_order: Callable[[int, T], None] | None = None,
) -> T:
    """The sum of `visit` over the usable rows, which are grouped by the BY variables alone.

    The frames also have the columns that `more` reads. `in_order` is shown each result in turn,
    with the number of rows before its frame.
    """
    recipe = replace(table.recipe, folds=0)
    limits = Limits(
        settings.max_columns, settings.max_cells, listing((*recipe.by, *recipe.classes))
    )
    designer = Designer(recipe, dataset.options, limits, table.extended and bool(recipe.terms))
    request = joint_request([recipe, more or Recipe()])
    request = replace(request, in_order=in_order is not None)

    def work(chunk: Chunk) -> tuple[int, _Seen]:
        frame = chunk.decode() if chunk.decode else None
        rows = chunk.left_out(frame).read + (frame.rows if frame else 0)
        block = designer.design(frame) if frame and frame.rows else None
        if not (frame and block and len(block)):
            return rows, _Seen()
        value = visit(block, frame)
        plain = replace(block, dense=DD(block.dense.hi))
        return rows, _Seen(summarise(plain), value)

    run = Scan(dataset, request, replace(settings, scheduler=None))
    if in_order is None:
        seen = run.total(lambda chunk: work(chunk)[1])
    else:
        seen = _stream_in_order(run, work, in_order)
    if seen is None or seen.sums is None:
        raise _mismatch(dataset, "they have no usable rows")
    if difference := _difference(table.without_folds(), seen.sums):
        new = _new_levels(table, seen.sums)
        if recipe.means and not table.extended:
            difference += (
                " (or the values in center() are so large as to need --precision extended)"
            )
        raise _mismatch(dataset, f"they have {listing(new)}" if new else difference)
    result: T = seen.value
    return result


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
    if odd := sorted({*saved.keys} ^ {*seen.keys}):
        return f"only one has the group {quote(', '.join(odd[0]))}"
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
