"""A table as rows, in each of the layouts that --type offers."""

from __future__ import annotations

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, listing
from sscp_cli.core.moments import Moments, runs
from sscp_cli.core.pairs import Pairs
from sscp_cli.core.quartics import quartic_count
from sscp_cli.store.entries import encode_entry
from sscp_cli.store.meta import table_opening_rows
from sscp_cli.store.rectangle_rows import RectangleRows, Run, need_spelling
from sscp_cli.store.sas_names import warn_of_names_sas_cannot_hold
from sscp_cli.table.rectangle import INTERCEPT, WHOLE_TYPES, Rectangle, reserved
from sscp_cli.table.table import Need, Table

_COMPLETE: tuple[Need, ...] = ("means", "n", "intercept")
# What each layout cannot be written without. Our own would pass a stand-in off as a figure.
_NEEDS: dict[str, tuple[Need, ...]] = {
    "both": _COMPLETE,
    "csscp": _COMPLETE,
    "sscp": _COMPLETE,
    "cov": ("scale", "intercept"),
    "corr": ("intercept",),
}


def table_rectangle(table: Table, type_: str = "both") -> Iterator[Rectangle]:
    """The rectangle in pieces, from top to bottom, each made when it is asked for."""
    if type_ not in _NEEDS:
        raise UsageError(f"--type is one of {', '.join(_NEEDS)}.")
    recipe = table.recipe
    table.require(f"--type {type_}", *_NEEDS[type_])
    if type_ not in WHOLE_TYPES and recipe.patterns:
        raise DataError(
            f"--type {type_} cannot hold patterns of missing values.\nUse --type both or csscp."
        )
    if type_ not in WHOLE_TYPES and recipe.absorb:
        raise DataError(f"--type {type_} cannot hold absorbed effects.\nUse --type both or csscp.")
    if type_ == "sscp" and recipe.pairwise:
        raise DataError("A pairwise table has no one SSCP matrix.\nUse --type both or cov or corr.")
    if type_ in ("cov", "corr") and recipe.pairwise:
        _require_every_pair(table, type_)
    if type_ not in WHOLE_TYPES:
        warn_of_names_sas_cannot_hold(table)
    if recipe.sandwich:
        from sscp_cli.store.fourth_moments import drop_unsavable_moments

        table = drop_unsavable_moments(table, type_)
    return _pieces(table, type_)


def _pieces(table: Table, type_: str) -> Iterator[Rectangle]:
    ours = type_ in WHOLE_TYPES
    writer = _TableWriter(table, with_intercept=type_ not in ("cov", "corr"))
    if ours:
        writer.opening()
    keys = table.sums.keys
    spelled = ours and need_spelling(column.present_levels() for column in keys.columns)
    for batch in _batches(table):
        made = writer.groups(batch, type_)
        if batch.stop - batch.start > 1:
            writer.rows.add_groups(keys.take(np.arange(batch.start, batch.stop)), [*made], spelled)
            yield from writer.rows.pieces()
        else:
            writer.rows.start_group(keys[batch.start], spelled)
            yield from _one_group(table, batch.start, writer.rows, made)
    last = writer.rows.rectangle(close=ours)
    if last.labels:
        yield last


def _batches(table: Table) -> Iterator[slice]:
    """The groups whose rows are made at once. Absorbed levels give each its own layout."""
    count, width = len(table.sums), len(table.names)
    if table.recipe.absorb:
        return (slice(i, i + 1) for i in range(count))
    fourth_moments = quartic_count(width + 1) if table.recipe.sandwich else 0
    return runs(count, width**2 + fourth_moments)


def _one_group(
    table: Table, group: int, rows: RectangleRows, made: Iterator[Run]
) -> Iterator[Rectangle]:
    """Add the current group a run at a time, since its rows may be too many to hold."""
    for run in made:
        rows.add(*run)
        yield from rows.pieces()
    if table.recipe.absorb:
        from sscp_cli.store.effect_sums import write_effect_sums

        yield from write_effect_sums(rows, table.sums.level_sums(group))


def _require_every_pair(table: Table, type_: str) -> None:
    """SAS's layouts could not be read back with a hole in the matrix."""
    stack = table.sums.moments
    holes = np.isnan(stack.covariance() if type_ == "cov" else stack.correlation())
    constant = np.diagonal(stack.squares[..., 0] == 0, 0, 1, 2) & (
        np.diagonal(stack.n, 0, 1, 2) > 1
    )
    holes &= ~(constant[:, :, None] | constant[:, None, :]) | (type_ == "cov")
    if holes.any():
        pair = listing(table.names[i] for i in np.argwhere(holes)[0, 1:])
        raise DataError(
            f"--type {type_} needs every pair, and {pair} have too few rows in common.\n"
            "Use --type both or leave one out with --drop."
        )


class _TableWriter:
    """The maker of each type of row, for all the groups of a stack at once."""

    def __init__(self, table: Table, with_intercept: bool) -> None:
        self.table, self.names = table, [*map(reserved, table.names)]
        stack = table.sums.moments
        self.weighted = bool(table.recipe.weight or (stack.weight != stack.n).any())
        leading = [INTERCEPT] if with_intercept else []
        self.lead = len(leading)
        self.rows = RectangleRows(table.recipe.keys, ("_TYPE_", "_NAME_"), leading + self.names)

    def opening(self) -> None:
        table = self.table
        for name, value in table_opening_rows(table):
            self.rows.meta(name, value)
        self.rows.meta("precision", "extended" if table.extended else "double")
        if table.origin:
            self.rows.meta("origin", table.origin)
        if table.altered:
            self.rows.meta("altered", True)
        for entry in table.ledger:
            self.rows.meta("input", encode_entry(entry))

    def groups(self, batch: slice, type_: str) -> Iterator[Run]:
        sums, pairwise = self.table.sums, self.table.recipe.pairwise
        moments = sums.moments.map(itemgetter(batch))
        if type_ in ("both", "sscp") and not pairwise:
            yield from self.raw(moments)
        if type_ in WHOLE_TYPES:
            yield from (self.pairs if pairwise else self.centred)(moments)
        elif type_ == "sscp":
            yield self.vector("N", moments.n, moments.n)
        else:
            yield from self.like_proc_corr(moments, type_.upper())
        if self.table.recipe.sandwich:
            from sscp_cli.store.fourth_moments import fourth_moment_runs

            groups = np.arange(batch.start, batch.stop)
            yield from fourth_moment_runs(sums, groups, len(self.rows.names))

    def vector(self, type_: str, values: Array, intercept: Any = np.nan) -> Run:
        """One row in each group, from a value for each variable or one for them all."""
        cells = np.empty((len(values), self.lead + len(self.names)))
        cells[:, : self.lead] = np.reshape(intercept, (-1, 1))
        cells[:, self.lead :] = values.reshape(len(values), -1)
        return Run(type_, cells[:, None])

    def matrix(self, type_: str, values: Array) -> Iterator[Run]:
        for rows in runs(*values.shape[1:]):
            empty = np.full((len(values), rows.stop - rows.start, self.lead), np.nan)
            yield Run(type_, np.dstack([empty, values[:, rows]]), self.names[rows])

    def raw(self, moments: Moments) -> Iterator[Run]:
        size = len(self.names)
        sums = (moments.center * moments.total[:, None]).hi
        scaled = moments.mean * np.sqrt(moments.weight)[:, None]
        yield Run("SSCP", np.column_stack([moments.weight, sums])[:, None], [INTERCEPT])
        for rows in runs(size, size):
            if moments.extended or size <= 256:
                raw = moments.raw(rows).hi
            else:
                raw = moments.csscp[:, rows] + scaled[:, rows, None] * scaled[:, None]
            yield Run("SSCP", np.dstack([sums[:, rows], raw]), self.names[rows])

    def centred(self, moments: Moments) -> Iterator[Run]:
        yield from self.matrix("CSSCP", moments.csscp)
        yield self.vector("MEAN", moments.mean, 1.0)
        yield self.vector("N", moments.n, moments.n)
        if self.weighted:
            yield self.vector("SUMWGT", moments.weight, moments.weight)
            yield self.vector("WGT_LO", moments.total.low, moments.total.low)
        yield self.vector("MEAN_LO", moments.center.low)
        if moments.extended:
            yield from self.matrix("CSSCP_LO", moments.cross.low)
        yield self.vector("NOISE", moments.noise)

    def pairs(self, pairs: Moments) -> Iterator[Run]:
        yield from self.like_proc_corr(pairs, "CORR")
        yield from self.matrix("PW_N", pairs.n)
        yield from self.matrix("PW_NOISE", pairs.noise[..., 0])
        parts = {"W": pairs.total, "M": pairs.center[..., 0], "SS": pairs.cross[..., 0, 0]}
        for name, values in (parts | {"CP": pairs.cross[..., 0, 1]}).items():
            yield from self.matrix(f"PW_{name}", values.hi)
            if pairs.extended or name in ("W", "M"):
                yield from self.matrix(f"PW_{name}_LO", values.low)

    def like_proc_corr(self, moments: Moments, type_: str) -> Iterator[Run]:
        lacks = self.table.lacks
        each = moments.each() if isinstance(moments, Pairs) else moments
        if type_ == "COV":
            yield from self.matrix("COV", moments.covariance())
        if "means" not in lacks:
            yield self.vector("MEAN", each.mean, 1.0)
        if "scale" not in lacks:
            yield self.vector("STD", each.std, 0.0)
        if "n" not in lacks:
            yield self.vector("N", each.n)
        if self.weighted:
            yield self.vector("SUMWGT", each.weight)
        if type_ == "CORR":
            yield from self.matrix("CORR", moments.correlation())
