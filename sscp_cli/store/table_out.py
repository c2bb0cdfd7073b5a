"""A table as rows, in each of the layouts that --type offers."""

from __future__ import annotations

from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, UsageError, listing
from sscp_cli.core.moments import Moments
from sscp_cli.core.pairs import Pairs
from sscp_cli.core.rectangle import INTERCEPT, Rectangle, reserved
from sscp_cli.core.table import Table
from sscp_cli.store.entries import encode_entry
from sscp_cli.store.meta import Rows

_COMPLETE = ("means", "n", "intercept")
# What each layout cannot be written without. Our own would pass a stand-in off as a figure.
_NEEDS = {
    "both": _COMPLETE,
    "csscp": _COMPLETE,
    "sscp": _COMPLETE,
    "cov": ("scale", "intercept"),
    "corr": ("intercept",),
}


def table_rectangle(table: Table, type_: str = "both") -> Rectangle:
    if type_ not in _NEEDS:
        raise UsageError(f"--type is one of {', '.join(_NEEDS)}.")
    ours, recipe = type_ in ("both", "csscp"), table.recipe
    table.require(f"--type {type_}", *_NEEDS[type_])
    if type_ == "sscp" and recipe.pairwise:
        raise DataError("A pairwise table has no one SSCP matrix.\nUse --type both, cov or corr.")
    if type_ in ("cov", "corr") and recipe.pairwise:
        _require_every_pair(table, type_)
    writer = _Writer(table, with_intercept=type_ not in ("cov", "corr"))
    if ours:
        writer.opening()
    for index in writer.rows.groups(table.groups.labels, ours):
        moments = table.groups.stack.at(index)
        if type_ in ("both", "sscp") and not recipe.pairwise:
            writer.raw(moments)
        if ours:
            (writer.pairs if recipe.pairwise else writer.centred)(moments)
        elif type_ == "sscp":
            writer.vector("N", moments.n, moments.n)
        else:
            writer.like_proc_corr(moments, type_.upper())
    return writer.rows.rectangle(close=ours)


def _require_every_pair(table: Table, type_: str) -> None:
    """SAS's layouts could not be read back with a hole in the matrix."""
    stack = table.groups.stack
    holes = np.isnan(stack.covariance() if type_ == "cov" else stack.correlation())
    constant = np.diagonal(stack.squares[..., 0] == 0, 0, 1, 2) & (
        np.diagonal(stack.n, 0, 1, 2) > 1
    )
    holes &= ~(constant[:, :, None] | constant[:, None, :]) | (type_ == "cov")
    if holes.any():
        pair = listing(table.names[i] for i in np.argwhere(holes)[0, 1:])
        raise DataError(
            f"--type {type_} needs every pair, and {pair} have too few rows in common.\n"
            "Use --type both, or leave one out with --drop."
        )


class _Writer:
    """The writer of each type of row."""

    def __init__(self, table: Table, with_intercept: bool) -> None:
        self.table, self.names = table, [*map(reserved, table.names)]
        stack = table.groups.stack
        self.weighted = bool(table.recipe.weight or (stack.weight != stack.n).any())
        self.lead = int(with_intercept)
        self.rows = Rows(
            table.recipe.keys, ("_TYPE_", "_NAME_"), [INTERCEPT] * self.lead + self.names
        )

    def opening(self) -> None:
        table = self.table
        self.rows.open("table", table.recipe, table.reading)
        self.rows.meta("precision", "extended" if table.extended else "double")
        if table.origin:
            self.rows.meta("origin", table.origin)
        if table.altered:
            self.rows.meta("altered", True)
        for entry in table.ledger:
            self.rows.meta("input", encode_entry(entry))

    def vector(self, type_: str, values: Array, intercept: Any = np.nan) -> None:
        cells = np.append([intercept][: self.lead], np.broadcast_to(values, len(self.names)))
        self.rows.add(type_, cells)

    def matrix(self, type_: str, values: Array) -> None:
        self.rows.add(
            type_, np.hstack([np.full((len(values), self.lead), np.nan), values]), self.names
        )

    def raw(self, moments: Moments) -> None:
        sums = (moments.center * moments.total).hi
        if moments.extended or len(sums) <= 256:
            raw = moments.raw().hi
        else:
            scaled = moments.mean * np.sqrt(moments.weight)
            raw = moments.csscp + np.outer(scaled, scaled)
        self.rows.add("SSCP", np.append(moments.weight, sums), [INTERCEPT])
        self.rows.add("SSCP", np.hstack([sums[:, None], raw]), self.names)

    def centred(self, moments: Moments) -> None:
        self.matrix("CSSCP", moments.csscp)
        self.vector("MEAN", moments.mean, 1.0)
        self.vector("N", moments.n, moments.n)
        if self.weighted:
            self.vector("SUMWGT", moments.weight, moments.weight)
            self.vector("WGT_LO", moments.total.low, moments.total.low)
        self.vector("MEAN_LO", moments.center.low)
        if moments.extended:
            self.matrix("CSSCP_LO", moments.cross.low)
        self.vector("NOISE", moments.noise)

    def pairs(self, pairs: Moments) -> None:
        self.like_proc_corr(pairs, "CORR")
        self.matrix("PW_N", pairs.n)
        self.matrix("PW_NOISE", pairs.noise[..., 0])
        parts = {"W": pairs.total, "M": pairs.center[..., 0], "SS": pairs.cross[..., 0, 0]}
        for name, values in (parts | {"CP": pairs.cross[..., 0, 1]}).items():
            self.matrix(f"PW_{name}", values.hi)
            if pairs.extended or name in ("W", "M"):
                self.matrix(f"PW_{name}_LO", values.low)

    def like_proc_corr(self, moments: Moments, type_: str) -> None:
        lacks = self.table.lacks
        own = moments.each() if isinstance(moments, Pairs) else moments
        if type_ == "COV":
            self.matrix("COV", moments.covariance())
        if "means" not in lacks:
            self.vector("MEAN", own.mean.ravel(), 1.0)
        if "scale" not in lacks:
            self.vector("STD", own.std.ravel(), 0.0)
        if "n" not in lacks:
            self.vector("N", own.n)
        if self.weighted:
            self.vector("SUMWGT", own.weight)
        if type_ == "CORR":
            self.matrix("CORR", moments.correlation())
