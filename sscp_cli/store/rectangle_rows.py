"""A rectangle that is being written: its rows, its pieces and its closing checksums."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from json.encoder import encode_basestring_ascii
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.keys import Key, Keys
from sscp_cli.core.spelling import all_match
from sscp_cli.store.checksums import ROW_MULTIPLE, LabelChecksums, Magnitude, checksum
from sscp_cli.store.meta import opening_rows
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import LabelRows, Rectangle, TextColumn, reserved

# A large rectangle is written in pieces of about this many cells. Each is a Parquet row group,
# which has a cost for each column, so it has no fewer than PIECE_ROWS.
PIECE_CELLS = 1 << 21
PIECE_ROWS = 2048
# What a spreadsheet saves as it found it: short whole numbers, and words that are not values.
_STABLE = r"0|-?[1-9][0-9]{0,10}|(?!(?i:true|false)\n)[^\W\d]+(?: [^\W\d]+)*"


class Run(NamedTuple):
    """Some consecutive rows of one type, in each of some groups: groups x rows x columns."""

    type_: str
    values: Array
    names: Sequence[str] = ("",)


def need_spelling(keys: Iterable[Sequence[str]]) -> bool:
    """Whether a spreadsheet might alter a label of these keys, given by group or by column."""
    return not all_match(_STABLE, [*chain.from_iterable(keys)])


def spelling_texts(keys: Keys) -> list[str]:
    """The text of the META row that spells out each key, as `_meta_text` would give it."""
    quoted = (map(encode_basestring_ascii, column.labels()) for column in keys.columns)
    return [*map("group=[{}]".format, map(",".join, zip(*quoted)))]


def _meta_text(name: str, value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
    return f"{name}={text}"


class RectangleRows:
    """A rectangle that is being written.

    `layout` names the text columns that follow the keys.
    `pieces` hands over rows as they accumulate, and `rectangle` all that are left.
    """

    def __init__(self, keys: Sequence[str], layout: Sequence[str], names: Sequence[str]) -> None:
        self.keys, self.layout, self.names = keys, layout, names
        # The labels of the rows not yet handed over: those in columns, then the latest as tuples.
        self._coded: list[LabelRows] = []
        self._latest: list[tuple[str, ...]] = []
        self._blocks: list[Array] = []
        self._rows_held = 0
        self.key: Key = ("",) * len(keys)
        self._label_names = [*map(reserved, keys), *layout]
        self._text, self._magnitude = LabelChecksums(self._label_names, names), Magnitude()
        self._checksum, self._rows_gone = "0", 0

    def add(self, type_: str, values: Array, names: Sequence[str] = ("",), **more: str) -> None:
        cells, place = {"_TYPE_": type_, **more}, self.layout.index("_NAME_")
        layout = [cells.get(column, "") for column in self.layout]
        before, after = (*self.key, *layout[:place]), tuple(layout[place + 1 :])
        self._latest += [(*before, name, *after) for name in names]
        self._hold(np.reshape(values, (len(names), len(self.names))))

    def add_alike(self, type_: str, values: Array, name: str) -> None:
        """Rows that all have one name, and so share their labels."""
        self.add(type_, values[0], [name])
        self._latest += self._latest[-1:] * (len(values) - 1)
        self._hold(values[1:])

    def add_groups(self, keys: Keys, runs: Sequence[Run], spelled: bool) -> None:
        """All the rows of several groups, in a layout of `_TYPE_` and `_NAME_` alone."""
        count, width = len(keys), len(self.names)
        if spelled:
            runs = [Run("META", np.full((count, 1, width), np.nan)), *runs]
        types = TextColumn.of(run.type_ for run in runs for _ in run.names)
        names = [name for run in runs for name in run.names]
        group, row = np.divmod(np.arange(count * len(names)), len(names))
        name = row
        if spelled:  # each group starts with a META row of its own, which has no key
            name = np.where(row == 0, len(names) + group, row)
            group = np.where(row == 0, count, group)
            names += spelling_texts(keys)
        parts = (TextColumn.of([*column.labels(), ""]).take(group) for column in keys.columns)
        self.add_columns(
            LabelRows([*parts, types.take(row), TextColumn.of(names).take(name)]),
            np.concatenate([run.values for run in runs], axis=1).reshape(-1, width),
        )

    def add_columns(self, labels: LabelRows, values: Array) -> None:
        """Rows whose labels are already columns."""
        self._code_latest()
        self._coded.append(labels)
        self._hold(values)

    def meta(self, name: str, value: Any) -> None:
        key, self.key = self.key, ("",) * len(self.keys)
        self.add("META", np.full(len(self.names), np.nan), [_meta_text(name, value)])
        self.key = key

    def open(self, kind: str, recipe: Recipe, reading: Mapping[str, Any], since: int = 1) -> None:
        for name, value in opening_rows(kind, recipe, reading, since):
            self.meta(name, value)

    def start_group(self, key: Key, spelled: bool) -> None:
        self.key = key
        if spelled:
            self.meta("group", key)

    def pieces(self) -> Iterator[Rectangle]:
        """Hand over the rows so far, if they are many. Call it after a row that is not META."""
        if self._rows_held < max(PIECE_ROWS, PIECE_CELLS // len(self.names), ROW_MULTIPLE):
            return
        count = self._rows_held // ROW_MULTIPLE * ROW_MULTIPLE
        labels, values = self._labels(), np.concatenate(self._blocks)
        self._coded, self._latest = [], list(labels[count:])
        self._blocks = [values[count:].copy()]
        self._rows_held -= count
        self._rows_gone += count
        self._check(labels[:count], values[:count])
        yield Rectangle(self._label_names, self.names, labels[:count], values[:count])

    def rectangle(self, close: bool = True) -> Rectangle:
        closing_rows = np.full((2 if close else 0, len(self.names)), np.nan)
        values = np.concatenate([*self._blocks, closing_rows])
        if close:
            self._check(self._labels(), values[:-2])
            self.meta("check", [*self._text.both(), float(self._magnitude)])
            count = self._rows_gone + self._rows_held + 1
            self.meta("end", f"{count}:{checksum(values[-2:-1], self._checksum)}")
        return Rectangle(self._label_names, self.names, self._labels(), values)

    def _hold(self, values: Array) -> None:
        self._blocks.append(values)
        self._rows_held += len(values)

    def _code_latest(self) -> None:
        if self._latest or not self._coded:
            self._coded.append(LabelRows.of(self._latest, len(self._label_names)))
            self._latest = []

    def _labels(self) -> LabelRows:
        """The labels of the rows held."""
        self._code_latest()
        self._coded = [LabelRows.concat(self._coded)]
        return self._coded[0]

    def _check(self, labels: LabelRows, values: Array) -> None:
        self._text.add(labels)
        self._magnitude.add(values)
        self._checksum = checksum(values, self._checksum)
