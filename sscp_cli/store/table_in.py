"""One of our own tables from its rows."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import DataError, warn
from sscp_cli.core.keys import KeyColumn, Keys, first_appearances
from sscp_cli.core.moments import Moments
from sscp_cli.core.pairs import Pairs
from sscp_cli.core.sums import LEVEL_SUMS, Sums
from sscp_cli.store.entries import decode_entry
from sscp_cli.store.meta import Meta, strings, typed
from sscp_cli.store.rounding import is_in_full, noise_covering, printing_error
from sscp_cli.store.row_index import RowIndex
from sscp_cli.table.shares import with_older_shares
from sscp_cli.table.table import Table


def read_table(index: RowIndex, meta: Meta) -> Table:
    names = tuple(index.columns)
    recipe = meta.recipe(names)
    if len(recipe.keys) != len(index.keys) or not names:
        raise ValueError("columns are missing")
    reader = _TableReader(index, meta.intact)
    stack = reader.pairs() if recipe.pairwise else reader.moments()
    if (
        (stack.n < 0).any()
        or (stack.weight < 0).any()
        or (stack.squares < 0).any()
        or (stack.noise < 0).any()
    ):
        raise ValueError("a count or a sum of squares is negative")
    if not recipe.pairwise and not (stack.weight.all() and stack.n.all()):
        raise ValueError("a group has no rows")
    named = zip(recipe.keys, index.group_keys.columns)
    keys = Keys(tuple(replace(key.compact(), name=name) for name, key in named), len(stack.n))
    sums = Sums(recipe.with_orders(keys), stack)
    if recipe.patterns:
        for pattern in sums.keys.columns[len(recipe.by)].levels:
            strings(json.loads(pattern))
    if "altered" in meta.values:
        warn(f"{index.source} comes from a table that failed its checksum. Build it again.")
    table = Table(
        sums=_with_level_sums(sums, index, meta, len(recipe.absorb)) if recipe.absorb else sums,
        recipe=recipe,
        ledger=tuple(decode_entry(typed(fields, dict)) for fields in meta.all("input")),
        reading=meta.reading(),
        origin=meta.values.get("origin", [""])[0],
        is_slice="slice" in meta.values,
        rows_left_out=meta.rows_left_out(),
        altered=meta.altered or "altered" in meta.values,
    )
    table = with_older_shares(table)
    if not recipe.sandwich:
        return table
    from sscp_cli.store.fourth_moments import read_fourth_moments

    return read_fourth_moments(table, index, meta.intact)


def _with_level_sums(sums: Sums, index: RowIndex, meta: Meta, effects: int) -> Sums:
    from sscp_cli.core.level_sums import LevelSumsPart
    from sscp_cli.store.effect_sums import read_effect_sums

    described = meta.all("effects")
    if len(described) != len(sums):
        raise ValueError("the rows of an absorbed effect are missing")
    groups = enumerate(zip(described, sums.moments.n.tolist()))
    entries = tuple(read_effect_sums(index, i, about, effects, n) for i, (about, n) in groups)
    return sums.with_part(LEVEL_SUMS, LevelSumsPart(entries))


class _TableReader:
    """The reader of a saved table's numbers.

    Each method gives one type of row for all groups at once.
    """

    def __init__(self, index: RowIndex, intact: bool) -> None:
        self.index, self.intact, self.names = index, intact, tuple(index.columns)

    def _finite(self, values: Array, type_: str) -> Array:
        if not np.isfinite(values).all():
            raise DataError(
                f"{self.index.source}: a {type_} row has an empty cell.\nWrite it again."
            )
        return values

    def vector(self, type_: str) -> Array:
        rows, counts = self.index.of_type(type_)
        return self._finite(self.index.cells(rows[np.cumsum(counts) - counts], self.names), type_)

    def matrix(self, type_: str) -> Array:
        index, size = self.index, len(self.names)
        rows, counts = index.of_type(type_)
        if not self.intact:
            rows = self._in_order_of_names(rows, counts)
        values = index.cells(rows, self.names)
        return self._finite(values.reshape(len(counts), size, size), type_)

    def _in_order_of_names(self, rows: Array, counts: Array) -> Array:
        """Each group's row for each variable, from rows that may have been sorted otherwise."""
        labels = KeyColumn.of("", [*map(self.index.row_names.__getitem__, rows.tolist())])
        firsts = rows[first_appearances(labels.codes, len(labels.levels))[0]]
        place_of = {name: place for place, name in enumerate(self.names)}
        places = np.array([place_of.get(self.index.variable_of(row) or "", -1) for row in firsts])
        ordered = np.full((len(counts), len(self.names) + 1), -1)  # the last is for other rows
        ordered[np.arange(len(counts)).repeat(counts), places[labels.codes]] = rows
        if (absent := (ordered[:, :-1] < 0).any(axis=0)).any():
            raise KeyError(self.names[absent.argmax()])
        return ordered[:, :-1].ravel()

    def extended(self, read: Any, type_: str, low: str = "") -> DD:
        """Low-order parts mean nothing once the high-order ones have been rounded."""
        low = low or f"{type_}_LO"
        return DD(read(type_), read(low) if self.intact and low in self.index.types else None)

    def moments(self) -> Moments:
        n = self.vector("N")[:, 0]
        weighted = "SUMWGT" in self.index.types
        total = self.extended(self.vector, "SUMWGT", "WGT_LO")[:, 0] if weighted else DD(n)
        center, cross = self.extended(self.vector, "MEAN"), self.extended(self.matrix, "CSSCP")
        moments = Moments(self.names, n, total, center, cross, self.vector("NOISE"))
        if self.intact:
            return moments
        cells = np.concatenate([moments.csscp, moments.mean[:, None]], axis=1)
        error = printing_error(cells[None], is_in_full(moments.noise[None]))[0]
        moved = 2 * np.sqrt(np.abs(moments.squares * moments.weight[:, None])) * error[:, -1]
        return replace(
            moments, noise=moments.noise + noise_covering(error[:, :-1], moments.squares) + moved
        )

    def pairs(self) -> Pairs:
        total, mean, squares, cross = (
            self.extended(self.matrix, f"PW_{name}") for name in ("W", "M", "SS", "CP")
        )
        error = 0 if self.intact else printing_error(squares.hi[None])[0]
        noise = self.matrix("PW_NOISE") + error
        return Pairs.assemble(self.names, self.matrix("PW_N"), total, mean, squares, cross, noise)
