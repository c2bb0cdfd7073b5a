"""A frame straight to moments, in one sweep of a kernel, where the recipe is simple enough.

It gives the results of `Designer` and then `summarise`, without the copy of the data between them.
Whatever needs a decision or a message goes that longer way.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from sscp_cli import kernels
from sscp_cli.core.accumulate import (
    RowRoles,
    Stored,
    Summed,
    filled_groups,
    has_cancelled,
    round_whole_levels,
    sum_by_kernel,
)
from sscp_cli.core.block import Coded
from sscp_cli.core.counts import Counts
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.grouping import group_rows
from sscp_cli.core.keys import Keys
from sscp_cli.core.running import FEW_GROUPS, ROWS_FOR_A_GROUP
from sscp_cli.core.sums import Sums
from sscp_cli.design.folds import assign_folds, row_hashes
from sscp_cli.design.matrix import Designer, row_keys
from sscp_cli.design.usable_rows import RowScreen
from sscp_cli.formats.frame import Frame
from sscp_cli.kernels.columns import NARROW

# A result of up to this many cells costs next to nothing to make and to add.
SMALL_RESULT = 1 << 14


class Fused(NamedTuple):
    """The moments of a frame, and what became of its rows."""

    sums: Sums
    counts: Counts


def can_fuse(designer: Designer) -> bool:
    recipe = designer.recipe
    plain = not (
        recipe.terms
        or recipe.keeps_incomplete_rows
        or recipe.features
        or recipe.weight in recipe.computed
        or (recipe.freq and recipe.folds)
    )
    return (
        bool(kernels.native) and plain and not recipe.absorb and 0 < len(recipe.variables) <= NARROW
    )


def sum_frame(designer: Designer, frame: Frame) -> Fused | None:
    """The sums and row counts of a frame, or None if it needs the `Designer`."""
    recipe, screen = designer.recipe, RowScreen(designer.with_levels(frame), designer.options)
    if frame.bad or frame.features or designer.options.missing.numbers:
        return None
    columns = frame.columns(recipe.variables)
    weight, freq = designer.weights(screen)
    labels = {name: _fill(screen.labels(name)) for name in recipe.labelled}
    parts = [labels[name] for name in recipe.by]
    if not all(_has_rows_to_spare(frame.rows, len(part.levels)) for part in parts):
        return None
    if recipe.folds:
        hashed = {name: labels[name] for name in recipe.structural}
        hashes = row_hashes(frame.rows, recipe.variables, columns, None, hashed, recipe.seed)
        folds = assign_folds(hashes, None, recipe.folds)
        if folds.has_repeats:
            return None  # only the usable ones are to be dealt out
        parts.append(folds.folds)
    codes, keys = _group_rows(recipe.keys, parts)
    levels = [f"{name}={level}" for name in recipe.classes for level in labels[name].levels]
    names = (*recipe.variables, *levels)
    if frame.bad or not _is_worthwhile(designer, frame.rows, len(keys), names):
        return None
    weight = weight or DD(None)
    skip = screen.unusable if screen.missing or screen.weightless else None
    rows = RowRoles(weight.hi, weight.lo, freq, codes, skip)
    stored = _indicators([labels[name] for name in recipe.classes])
    summed = sum_by_kernel(
        frame.rows, columns, None, rows, stored, (names, len(keys), designer.extended)
    )
    if (
        summed is None
        or not summed.stack.n.any()
        or (levels and _has_cancelled(summed, len(levels)))
    ):
        return None
    counts = _counts(screen, recipe.variables, summed)
    return Fused(_without_empties(keys, summed, len(levels)), counts)


def _fill(column: Coded) -> Coded:
    """With any code for a missing level, since the row is skipped."""
    codes = column.codes if column.codes.min() >= 0 else np.maximum(column.codes, 0)
    return Coded(codes.astype(np.int64, copy=False), column.levels or [""])


def _group_rows(names: Sequence[str], parts: Sequence[Coded]) -> tuple[Array | None, Keys]:
    """Each row's group id, and the keys of the groups."""
    if not parts:
        return None, Keys.none()
    rows = row_keys(names, parts)
    if len(parts) > 1:
        keys, codes = group_rows(rows)
        return codes, keys
    (column,) = rows.columns
    every_level = replace(column, codes=np.arange(len(column.levels)))
    return column.codes, Keys((every_level,), len(column.levels))


def _has_rows_to_spare(rows: int, groups: int) -> bool:
    """Whether the groups are so few that summing them for this frame alone costs little."""
    return groups <= max(FEW_GROUPS, rows // ROWS_FOR_A_GROUP)


def _is_worthwhile(designer: Designer, rows: int, groups: int, names: Sequence[str]) -> bool:
    """Rows that make a result larger than themselves are better held and summed with others."""
    limits, cells = designer.limits, groups * len(names) ** 2
    small = cells <= max(SMALL_RESULT, 2 * rows * len(designer.recipe.variables))
    distinct = len(designer.recipe.classes) < 2 or len(set(names)) == len(names)
    few = _has_rows_to_spare(rows, groups)
    return small and few and distinct and limits.allow(groups, len(names))


def _indicators(classes: Sequence[Coded]) -> Stored:
    if len(classes) < 2:
        return Stored(None, classes[0].codes, 1) if classes else Stored()
    firsts = np.cumsum([0, *(len(column.levels) for column in classes[:-1])])
    return Stored(None, np.stack([c.codes for c in classes], axis=1) + firsts, len(classes))


def _has_cancelled(summed: Summed, levels: int) -> bool:
    """Whether a level is in nearly all rows of a group, and so must be a dense column."""
    squares, raw = summed.stack.squares[:, -levels:], summed.raw[:, -levels:]
    return bool((has_cancelled(squares, raw) & (squares > 0)).any())


def _counts(screen: RowScreen, names: Sequence[str], summed: Summed) -> Counts:
    missing = {name: count for name, count in zip(names, summed.missing.tolist()) if count}
    return Counts(screen.frame.rows, summed.used, screen.weightless, missing | screen.missing)


def _without_empties(keys: Keys, summed: Summed, levels: int) -> Sums:
    if not levels:
        return filled_groups(keys, summed.stack)
    names = summed.stack.names
    is_level = np.arange(len(names)) >= len(names) - levels
    round_whole_levels(summed, is_level)
    kept = ~is_level | summed.raw.any(axis=0)
    groups = filled_groups(keys, summed.stack)
    return groups if kept.all() else groups.align(list(compress(names, kept)))
