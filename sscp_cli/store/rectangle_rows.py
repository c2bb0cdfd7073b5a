"""A rectangle that is being written: its rows, its pieces and its closing checksums."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.groups import Key
from sscp_cli.store.checksums import ROW_MULTIPLE, LabelChecksums, Magnitude, checksum
from sscp_cli.store.meta import opening_rows
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import Rectangle, reserved

# A large rectangle is written in pieces of about this many cells. Each is a Parquet row group,
# which has a cost for each column, so it has no fewer than PIECE_ROWS.
PIECE_CELLS = 1 << 21
PIECE_ROWS = 2048
# What a spreadsheet saves as it found it: short whole numbers, and words that are not values.
_STABLE = re.compile(r"0|-?[1-9][0-9]{0,10}|(?!(?i:true|false)$)[^\W\d]+( [^\W\d]+)*")


class RectangleRows:
    """A rectangle that is being written.

    Collects the rows of a rectangle. `layout` names the text columns that follow the keys.
    `pieces` hands over rows as they accumulate, and `rectangle` all that are left.
    """

    def __init__(self, keys: Sequence[str], layout: Sequence[str], names: Sequence[str]) -> None:
        self.keys, self.layout, self.names = keys, layout, names
        self.labels: list[tuple[str, ...]] = []
        self.blocks: list[Array] = []
        self.key: Key = ("",) * len(keys)
        self._label_names = [*map(reserved, keys), *layout]
        self._text, self._magnitude = LabelChecksums(self._label_names, names), Magnitude()
        self._checksum, self._rows_gone = "0", 0

    def add(self, type_: str, values: Array, names: Sequence[str] = ("",), **more: str) -> None:
        cells, place = {"_TYPE_": type_, **more}, self.layout.index("_NAME_")
        layout = [cells.get(column, "") for column in self.layout]
        before, after = (*self.key, *layout[:place]), tuple(layout[place + 1 :])
        self.labels += [(*before, name, *after) for name in names]
        self.blocks.append(np.reshape(values, (len(names), len(self.names))))

    def add_alike(self, type_: str, values: Array, name: str) -> None:
        """Rows that all have one name, and so share their labels."""
        self.add(type_, values[0], [name])
        self.labels += self.labels[-1:] * (len(values) - 1)
        self.blocks.append(values[1:])

    def meta(self, name: str, value: Any) -> None:
        text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
        key, self.key = self.key, ("",) * len(self.keys)
        self.add("META", np.full(len(self.names), np.nan), [f"{name}={text}"])
        self.key = key

    def open(self, kind: str, recipe: Recipe, reading: Mapping[str, Any]) -> None:
        for name, value in opening_rows(kind, recipe, reading):
            self.meta(name, value)

    def groups(self, keys: Sequence[Key], spelled: bool = True) -> Iterator[int]:
        """Make each key current in turn, spelling them all out if a spreadsheet might alter one."""
        spelled &= not all(_STABLE.fullmatch(part) for key in keys for part in key)
        for index, self.key in enumerate(keys):
            if spelled:
                self.meta("group", self.key)
            yield index

    def pieces(self) -> Iterator[Rectangle]:
        """Hand over the rows so far, if they are many. Call it after a row that is not META."""
        if len(self.labels) < max(PIECE_ROWS, PIECE_CELLS // len(self.names), ROW_MULTIPLE):
            return
        count = len(self.labels) // ROW_MULTIPLE * ROW_MULTIPLE
        labels, values = self.labels, np.concatenate(self.blocks)
        self.labels, self.blocks = labels[count:], [values[count:].copy()]
        self._rows_gone += count
        self._check(labels[:count], values[:count])
        yield Rectangle(self._label_names, self.names, labels[:count], values[:count])

    def rectangle(self, close: bool = True) -> Rectangle:
        closing_rows = np.full((2 if close else 0, len(self.names)), np.nan)
        values = np.concatenate([*self.blocks, closing_rows])
        if close:
            self._check(self.labels, values[:-2])
            self.meta("check", [*self._text.both(), float(self._magnitude)])
            count = self._rows_gone + len(self.labels) + 1
            self.meta("end", f"{count}:{checksum(values[-2:-1], self._checksum)}")
        return Rectangle(self._label_names, self.names, self.labels, values)

    def _check(self, labels: Sequence[tuple[str, ...]], values: Array) -> None:
        self._text.add(labels)
        self._magnitude.add(values)
        self._checksum = checksum(values, self._checksum)
