"""The sums of --sandwich in a saved table: their rows, and their part in merging."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, warn
from sscp_cli.core.fourth_moments import FourthMoments, SandwichSums, added, each_part, total_of
from sscp_cli.core.groups import Key
from sscp_cli.core.quartics import quartic_count
from sscp_cli.store.effect_sums import write_packed
from sscp_cli.store.rectangle_rows import RectangleRows
from sscp_cli.store.row_index import RowIndex
from sscp_cli.table.limits import Limits
from sscp_cli.table.rectangle import Rectangle
from sscp_cli.table.sandwich import MOST_COLUMNS, check_sandwich_size
from sscp_cli.table.table import Table

_LISTS = ("sandwich_shift", "sandwich_basis", "sandwich_sums", "sandwich_noise")


def savable(table: Table, type_: str) -> Table:
    """The table, without its sums if they cannot be saved. A slice may have grown wider."""
    if type_ not in ("both", "csscp"):
        return _without_sums(table, f"--type {type_} has no place for them")
    if table.recipe.absorb:
        return _without_sums(table, "the table absorbs effects")
    if len(table.names) > MOST_COLUMNS:
        return _without_sums(table, f"the table has over {MOST_COLUMNS} columns")
    return table


def _without_sums(table: Table, reason: str) -> Table:
    warn(f"The sums of --sandwich are left out, since {reason}. --robust will need --data.")
    return replace(table, recipe=replace(table.recipe, sandwich=False), sandwich={})


def write_sandwich(rows: RectangleRows, table: Table) -> Iterator[Rectangle]:
    """Add the rows of the current group, and hand over the pieces that they fill."""
    total = total_of(table.sandwich[rows.key], table.names)
    lists = total.shift, total.basis.ravel(), total.sums, np.array([total.noise])
    for name, values in zip(_LISTS, lists):
        yield from write_packed(rows, name, values)


def with_saved_sandwich(table: Table, index: RowIndex, intact: bool) -> Table:
    """The table that was read from `index`, with its sums, unless they have been rounded."""
    if not intact:
        return _without_sums(table, f"{index.source} is not as it was written")
    counts = zip(table.groups, table.groups.stack.n.tolist())
    return replace(table, sandwich={key: (_read(index, key, n),) for key, n in counts})


def _read(index: RowIndex, key: Key, n: float) -> FourthMoments:
    names = tuple(index.columns)
    shift, basis, sums, noise = (_numbers(index, key, name) for name in _LISTS)
    basis = basis.reshape(-1, len(names) + 1)
    if (len(shift), len(sums), len(noise)) != (len(names), quartic_count(len(basis)), 1):
        raise ValueError("the rows of --sandwich have the wrong length")
    return FourthMoments(names, n, shift, basis, sums, float(noise[0]))


def _numbers(index: RowIndex, key: Key, name: str) -> Array:
    cells = index.rectangle.values[index.packed[key, name]].ravel()
    return np.asarray(cells[np.isfinite(cells)])


def summed_sandwich(
    a: SandwichSums, b: SandwichSums, names: Sequence[str], limits: Limits
) -> SandwichSums:
    check_sandwich_size(len({*a, *b}), len(names), limits)
    return added(a, b, names)


def sandwich_less(total: Table, part: Table) -> SandwichSums:
    return added(total.sandwich, each_part(part.sandwich, FourthMoments.__neg__), total.names)


def accept_lost_sandwich(source: str, has_it: bool, common: bool) -> None:
    """For a table that has these sums where the one before it lacks them, or the reverse."""
    ours, theirs = ("without", "with") if has_it else ("with", "without")
    difference = f"{source} was built {theirs} --sandwich, the table before it {ours}"
    if not common:
        raise DataError(
            f"{difference}.\nBuild them with the same options, or pass --common to lose those sums."
        )
    warn(f"{difference}, so the result lacks those sums. --robust will need --data.")
