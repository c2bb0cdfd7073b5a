"""A rectangle's rows, sorted by group and `_TYPE_`."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, listing
from sscp_cli.core.grouping import rows_by_code
from sscp_cli.core.keys import Key, KeyColumn, Keys
from sscp_cli.core.moments import runs
from sscp_cli.language.names import Finder
from sscp_cli.store.meta import read_meta, strings
from sscp_cli.table.rectangle import Rectangle, TextColumn, run_starts, unreserved

_LAYOUT = ("_MODEL_", "_TYPE_", "_NAME_", "_DEPVAR_", "_LABEL_", "")
_STATISTICS = ("_RMSE_", "_EDF_", "_RIDGE_", "_LAMBDA_")
PACKED = "PACKED"
COMPONENT = "_COMPONENT_"


class RowIndex:
    """The rows of a rectangle, indexed by group and type.

    `group_keys` has the keys in order, and `groups` a tuple for each. `of_type` gives row numbers
    for all groups at once, and `rows[key][type]` for one. `columns` gives the place of each
    variable. Rows of packed numbers, which may be millions, are instead the ranges in
    `packed[name]`.
    """

    def __init__(self, rectangle: Rectangle) -> None:
        self.rectangle, self.source = rectangle, rectangle.source
        upper = [name.strip().upper() for name in rectangle.label_names]
        self._layout = {name: i for i, name in enumerate(upper) if name in _LAYOUT}
        places = [i for i, name in enumerate(upper) if name not in _LAYOUT]
        self.keys = tuple(unreserved(rectangle.label_names[i]) for i in places)
        self.row_types = self.column("_TYPE_").map(lambda text: text.strip().upper())
        is_meta, is_packed = self.row_types.equals("META"), self.row_types.equals(PACKED)
        names = self.column("_NAME_").take(is_meta).cells()
        meta_rows = list(zip(np.flatnonzero(is_meta).tolist(), names))
        self.meta = read_meta(meta_rows, rectangle)
        starts, keys = self._stretches(places, meta_rows)

        # The rows that are neither META nor packed, and the group and type of each.
        self._plain = np.flatnonzero(~(is_meta | is_packed))
        lengths = np.diff(np.searchsorted(self._plain, starts), append=len(self._plain))
        self.group_keys, group_ids = keys.take(np.flatnonzero(lengths)).distinct()
        self._group = np.repeat(group_ids.astype(np.int32), lengths[lengths > 0])
        self.packed = self._find_packed(is_packed, starts, keys)
        self._plain_type = self.row_types.take(self._plain)
        self.types = set(self.row_types.texts[np.flatnonzero(np.bincount(self._plain_type.codes))])

        self.special: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        if self.meta and self.is_model and "effects" in self.meta.values:
            self.special[COMPONENT] = len(rectangle.names) - 1
        for j, name in enumerate(rectangle.names[: len(rectangle.names) - len(self.special)]):
            plain = name.strip().upper().replace("INTERCEPT", "INTERCEP")
            if plain in ("INTERCEP", *_STATISTICS):
                self.special[plain] = j
            else:
                self.columns[unreserved(name)] = j
        has_duplicates = len(self.special) + len(self.columns) < len(rectangle.names)
        if has_duplicates or len({*upper}) < len(upper):
            names = [*rectangle.label_names, *rectangle.names]
            twice = dict.fromkeys(name for name in names if names.count(name) > 1)
            raise DataError(
                f"{self.source} has duplicate column names {listing(twice)}.\nRename one."
            )

    def column(self, name: str) -> TextColumn:
        """One of the layout's columns, which is empty if the file lacks it."""
        if name in self._layout:
            return self.rectangle.text.columns[self._layout[name]]
        return TextColumn.of([""]).take(np.zeros(len(self.rectangle.labels), np.intp))

    def _stretches(
        self, places: Sequence[int], meta_rows: Sequence[tuple[int, str]]
    ) -> tuple[Array, Keys]:
        """The first row and the key of each stretch of rows that have one key.

        From the first META row that spells out a key, only such rows count.
        """
        spelled = {i: text[6:] for i, text in meta_rows if text.startswith("group=")}
        text = self.rectangle.text
        columns = [text.columns[j] for j in places]
        if not self.meta:
            columns = [column.map(str.strip) for column in columns]
        starts = np.flatnonzero(run_starts(columns, len(text))[: min(spelled, default=None)])
        plain = (
            KeyColumn(name, codes[starts].astype(np.intp), tuple(texts))
            for name, (codes, texts) in zip(self.keys, columns)
        )
        keys = Keys(tuple(plain), len(starts))
        if spelled:
            keys = Keys.concat([keys, _spelled_keys(self.keys, [*spelled.values()])])
        return np.append(starts, np.array([*spelled], np.intp)), keys

    def _find_packed(self, is_packed: Array, starts: Array, keys: Keys) -> dict[str, Array]:
        """Under each name, the first row of each group and the row after its last; or zeros."""
        if not is_packed.any():
            return {}
        edges = np.flatnonzero(run_starts(self.rectangle.text.columns, len(is_packed)))
        ranges = np.column_stack([edges, np.append(edges[1:], len(is_packed))])[is_packed[edges]]
        groups = self.group_keys.index_of(keys)[np.searchsorted(starts, ranges[:, 0], "right") - 1]
        codes, names = self.column("_NAME_").take(ranges[:, 0])
        found: dict[str, Array] = {}
        for code, chosen in rows_by_code(np.where(groups >= 0, codes, -1)):
            empty = np.zeros((len(self.group_keys), 2), np.intp)
            found.setdefault(names[code], empty)[groups[chosen]] = ranges[chosen]
        return found

    def of_type(self, type_: str) -> tuple[Array, Array]:
        """The rows of a type, group after group, and how many each group has: at least one."""
        chosen = np.flatnonzero(self._plain_type.equals(type_))
        group_ids = self._group[chosen]
        counts = np.bincount(group_ids, minlength=len(self.group_keys))
        if not (len(chosen) and counts.all()):
            raise KeyError(type_)
        return self._plain[chosen[np.argsort(group_ids, kind="stable")]], counts

    @cached_property
    def _by_group(self) -> tuple[Array, Array]:
        """The rows, group after group, and where each group's rows start and the last one's end."""
        ends = np.cumsum(np.bincount(self._group))
        return self._plain[np.argsort(self._group, kind="stable")], np.append(0, ends)

    def rows_of(self, groups: Array) -> Array:
        """Groups x their rows, for the groups at these places, which have equally many."""
        rows, starts = self._by_group
        count = starts[groups[0] + 1] - starts[groups[0]]
        return np.asarray(rows[starts[groups, None] + np.arange(count)])

    def alike_groups(self) -> Iterator[Array]:
        """The places of each set of groups whose rows have the same labels and empty cells."""
        for _, groups in rows_by_code(np.diff(self._by_group[1])):
            for _, members in rows_by_code(self._layout_codes(groups)):
                yield groups[members]

    def _layout_codes(self, groups: Array) -> Array:
        """A code for each of some groups of equally many rows, which is shared if all else is."""
        rows = self.rows_of(groups)
        labels = [self.column(name).codes[rows] for name in self._layout]
        traits = np.hstack([*labels, self._empty_cells[rows].reshape(len(groups), -1)])
        varying = np.ascontiguousarray(traits[:, (traits != traits[0]).any(axis=0)])
        if not varying.size:
            return np.zeros(len(groups), np.intp)
        return np.unique(varying.view(f"V{varying[0].nbytes}").ravel(), return_inverse=True)[1]

    @cached_property
    def _empty_cells(self) -> Array:
        """For each row, a bit for each cell."""
        return np.packbits(np.isnan(self.rectangle.values), axis=1)

    @cached_property
    def groups(self) -> list[Key]:
        return [*self.group_keys]

    @cached_property
    def rows(self) -> dict[Key, dict[str, list[int]]]:
        found: dict[Key, dict[str, list[int]]] = {key: {} for key in self.groups}
        codes, types = self._plain_type
        firsts = np.flatnonzero(np.diff(self._group, prepend=-1) | np.diff(codes, prepend=-1))
        for first, run in zip(firsts, np.split(self._plain, firsts[1:])):
            block = found[self.groups[self._group[first]]]
            block.setdefault(types[codes[first]], []).extend(run.tolist())
        return found

    @cached_property
    def row_names(self) -> list[str]:
        return self.text("_NAME_")

    @property
    def is_model(self) -> bool:
        """Whether it is a model only. PROC PRINCOMP's OUTSTAT= is a model and a table at once."""
        return self.meta.kind == "model" if self.meta else "PARMS" in self.types

    def text(self, column: str) -> list[str]:
        return self.column(column).cells()

    @cached_property
    def finder(self) -> Finder:
        return Finder(self.columns)

    def variable_of(self, row: int) -> str | None:
        """The variable that a matrix row is about; the empty string for the intercept."""
        name = self.row_names[row]
        if name.strip().upper() in ("INTERCEPT", "INTERCEP"):
            return ""
        return self.finder.get(unreserved(name))

    def cells(self, rows: Sequence[int] | Array, names: Sequence[str]) -> Array:
        """These rows at these variables, where the empty name is the intercept."""
        places = [self.columns[name] if name else self.special["INTERCEP"] for name in names]
        values, wanted = self.rectangle.values, np.asarray(rows, np.intp)
        if not values.flags.f_contiguous:
            return values[wanted[:, None], places]
        # Parquet comes by column. A few rows at a time stay in cache while they are turned.
        cells = np.empty((len(wanted), len(places)))
        for run in runs(len(wanted), len(places)):
            cells[run] = values.T.take(wanted[run], axis=1)[places].T
        return cells

    def statistic(self, rows: Array, name: str) -> Array:
        """These rows of a column such as `_RMSE_`, which is empty if the file lacks it."""
        if name not in self.special:
            return np.full(len(rows), np.nan)
        return np.asarray(self.rectangle.values[rows, self.special[name]])


def _spelled_keys(names: Sequence[str], texts: Sequence[str]) -> Keys:
    """The keys that are each written as a JSON list."""
    keys = json.loads(f"[{','.join(texts)}]")
    if len(keys) != len(texts) or {*map(type, keys)} != {list} or {*map(len, keys)} != {len(names)}:
        raise ValueError("a group's key has the wrong length")
    spelled = Keys.of(names, keys)
    for column in spelled.columns:
        strings([*column.levels])
    return spelled
