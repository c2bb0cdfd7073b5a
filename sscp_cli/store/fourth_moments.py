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
from sscp_cli.core.grouping import rows_by_code
from sscp_cli.core.quartics import quartic_count
from sscp_cli.core.sums import FOURTH_MOMENTS, Sums
from sscp_cli.store.rectangle_rows import Run
from sscp_cli.store.row_index import PACKED, RowIndex
from sscp_cli.table.rectangle import WHOLE_TYPES
from sscp_cli.table.table import Table

_LISTS = ("sandwich_shift", "sandwich_basis", "sandwich_sums", "sandwich_noise")
_WRONG_LENGTH = "the rows of --sandwich have the wrong length"


def drop_unsavable_moments(table: Table, type_: str) -> Table:
    """The table, without its sums if they cannot be saved. A slice may have grown wider."""
    if type_ not in WHOLE_TYPES:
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


def fourth_moment_runs(sums: Sums, groups: Array, width: int) -> Iterator[Run]:
    """These groups' lists of numbers, laid across rows. Each list's last row ends in gaps."""
    total, owners = add_terms(*sums.fourth_moments(groups), sums.names)
    total = total.take(np.argsort(owners))
    for name, values in zip(_LISTS, (total.shift, total.basis, total.sums, total.noise)):
        lists = values.reshape(len(groups), -1)
        padded = np.pad(lists, [(0, 0), (0, -lists.shape[1] % width)], constant_values=np.nan)
        rows = padded.reshape(len(groups), -1, width)
        yield Run(PACKED, rows, [name] * rows.shape[1])


def read_fourth_moments(table: Table, index: RowIndex, intact: bool) -> Table:
    """The table that was read from `index`, with its sums, unless they have been rounded."""
    if not intact:
        return _drop_fourth_moments(table, f"{index.source} is not as it was written")
    # Groups that have equally many coordinates are read together.
    lengths = np.diff(index.packed["sandwich_basis"])[:, 0]
    alike = [groups for _, groups in rows_by_code(lengths)]
    terms = [_read(index, groups, table.sums.moments.n[groups]) for groups in alike]
    part = FourthMomentsPart.of(FourthMoments.concat(terms), np.concatenate(alike), len(lengths))
    return table.with_sums(table.sums.with_part(FOURTH_MOMENTS, part))


def _read(index: RowIndex, groups: Array, n: Array) -> FourthMoments:
    names = tuple(index.columns)
    shift, basis, sums, noise = (_numbers(index, groups, name) for name in _LISTS)
    basis = basis.reshape(len(groups), -1, len(names) + 1)
    lengths = shift.shape[1], sums.shape[1], noise.shape[1]
    if lengths != (len(names), quartic_count(basis.shape[1]), 1):
        raise ValueError(_WRONG_LENGTH)
    return FourthMoments.of(names, n, shift, basis, sums, noise[:, 0])


def _numbers(index: RowIndex, groups: Array, name: str) -> Array:
    """Groups x the numbers of one of their lists, which must be equally long."""
    firsts, ends = index.packed[name][groups].T
    count = ends[0] - firsts[0]
    if (ends - firsts != count).any():
        raise ValueError(_WRONG_LENGTH)
    cells = index.rectangle.values[firsts[:, None] + np.arange(count)].reshape(len(groups), -1)
    is_filled = np.isfinite(cells)
    if (is_filled != is_filled[0]).any():
        raise ValueError(_WRONG_LENGTH)
    return np.ascontiguousarray(cells[:, is_filled[0]])
