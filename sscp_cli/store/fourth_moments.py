"""The rows of a table that hold the fourth moments of --sandwich, written and read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import warn
from sscp_cli.core.fourth_moments import (
    MOST_COLUMNS,
    FourthMoments,
    FourthMomentsPart,
    add_terms,
)
from sscp_cli.core.keys import Key
from sscp_cli.core.quartics import quartic_count
from sscp_cli.core.sums import FOURTH_MOMENTS, Sums
from sscp_cli.store.effect_sums import write_packed
from sscp_cli.store.rectangle_rows import RectangleRows
from sscp_cli.store.row_index import RowIndex
from sscp_cli.table.rectangle import Rectangle
from sscp_cli.table.table import Table

_LISTS = ("sandwich_shift", "sandwich_basis", "sandwich_sums", "sandwich_noise")


def savable(table: Table, type_: str) -> Table:
    """The table, without its sums if they cannot be saved. A slice may have grown wider."""
    if type_ not in ("both", "csscp"):
        return _drop_fourth_moments(table, f"--type {type_} has no place for them")
    if table.recipe.absorb:
        return _drop_fourth_moments(table, "the table absorbs effects")
    if len(table.names) > MOST_COLUMNS:
        return _drop_fourth_moments(table, f"the table has over {MOST_COLUMNS} columns")
    return table


def _drop_fourth_moments(table: Table, reason: str) -> Table:
    warn(f"The sums of --sandwich are left out, since {reason}. --robust will need --data.")
    recipe = replace(table.recipe, sandwich=False)
    return replace(table, sums=table.sums.without_part(FOURTH_MOMENTS), recipe=recipe)


def write_fourth_moments(rows: RectangleRows, sums: Sums, group: int) -> Iterator[Rectangle]:
    """Add the rows of the current group, and hand over the pieces that they fill."""
    total, _ = add_terms(*sums.fourth_moments(np.array([group])), sums.names)
    lists = total.shift[0], total.basis.ravel(), total.sums[0], total.noise
    for name, values in zip(_LISTS, lists):
        yield from write_packed(rows, name, values)


def read_fourth_moments(table: Table, index: RowIndex, intact: bool) -> Table:
    """The table that was read from `index`, with its sums, unless they have been rounded."""
    if not intact:
        return _drop_fourth_moments(table, f"{index.source} is not as it was written")
    counts = zip(table.sums.keys, table.sums.moments.n.tolist())
    part = FourthMomentsPart.of(
        FourthMoments.concat([_read(index, key, n) for key, n in counts]),
        np.arange(len(table.sums)),
        len(table.sums),
    )
    return table.with_sums(table.sums.with_part(FOURTH_MOMENTS, part))


def _read(index: RowIndex, key: Key, n: float) -> FourthMoments:
    names = tuple(index.columns)
    shift, basis, sums, noise = (_numbers(index, key, name) for name in _LISTS)
    basis = basis.reshape(-1, len(names) + 1)
    if (len(shift), len(sums), len(noise)) != (len(names), quartic_count(len(basis)), 1):
        raise ValueError("the rows of --sandwich have the wrong length")
    return FourthMoments.of(names, np.array([n]), shift[None], basis[None], sums[None], noise)


def _numbers(index: RowIndex, key: Key, name: str) -> Array:
    cells = index.rectangle.values[index.packed[key, name]].ravel()
    return np.asarray(cells[np.isfinite(cells)])
