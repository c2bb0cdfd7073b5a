"""The rows of a saved model, as a fit writes and reads them: for one group, or a batch at once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sscp_cli.core.batches import PerGroup, column, per_group
from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.grouping import rows_by_code, unpack_levels
from sscp_cli.core.keys import Key, Keys
from sscp_cli.store.rectangle_rows import RectangleRows, need_spelling, spelling_texts
from sscp_cli.store.row_index import COMPONENT, RowIndex
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import LabelRows, ModelLayout, Rectangle, TextColumn, reserved

if TYPE_CHECKING:
    from sscp_cli.store.effect_estimates import EstimateReader


class _WrittenRows(NamedTuple):
    """Some rows: each one's group, its place among the writer's labels, and its numbers."""

    groups: Array
    labels: Array
    values: Array


class ModelWriter:
    """The writer of one model's rows. Each has a type, such as MEAN, and its group's key.

    Rows are written for all the groups of a batch at once, from values that have a leading axis or
    that are the same for all. Each group's rows are brought together when they are handed over.
    """

    def __init__(self, recipe: Recipe, names: Sequence[str], layout: ModelLayout) -> None:
        after = (*layout.after, COMPONENT) if recipe.absorb else layout.after
        self.names = [*layout.before, *map(reserved, names), *after]
        # The file so far, which takes its opening META rows and gives its last piece.
        self.rows = RectangleRows(recipe.by, layout.labels, self.names)
        # In reverse, so that a variable named like the last column, _COMPONENT_, keeps its place.
        self._places = {name: i for i, name in reversed([*enumerate(self.names)])}
        # The places, among the keys, of the groups whose rows are being written.
        self.groups: Array = np.zeros(1, np.intp)
        self._keys, self._is_spelled = Keys.none(), False
        self._labels: dict[str, list[str]] = {name: [] for name in layout.labels}
        self._written: list[_WrittenRows] = []

    def use_keys(self, keys: Keys) -> None:
        """Set the keys of all the file's groups, in their order."""
        self._keys = keys
        self._is_spelled = need_spelling([tuple(key.present_levels()) for key in keys.columns])

    def each_group(self, keys: Sequence[Key]) -> Iterator[int]:
        """The place of each key, which is meanwhile that of the rows that are written."""
        self.use_keys(Keys.of(self.rows.keys, keys))
        for place in range(len(keys)):
            self.groups = np.array([place])
            yield place

    def in_file_order(self, names: Sequence[str]) -> list[str]:
        """These variables, as their columns stand from left to right."""
        return sorted(names, key=lambda name: self._places[reserved(name)])

    def put_vector(self, type_: str, names: Sequence[str], values: Array | float) -> None:
        """Write one row, with a value for each of these variables or the same for all."""
        self.put_cells(type_, [*map(reserved, names)], np.atleast_1d(values)[..., None, :])

    def put_matrix(self, type_: str, names: Sequence[str], matrix: Array) -> None:
        """Write a square matrix over these variables."""
        columns = [*map(reserved, names)]
        self.put_cells(type_, columns, matrix, columns)

    def put_cells(
        self,
        type_: str,
        columns: Sequence[str],
        values: Array,
        labels: Sequence[str] = ("",),
        fixed: Mapping[str, PerGroup] | None = None,
        text: Mapping[str, str] | None = None,
    ) -> None:
        """Write a row for each label, empty but for `columns`, the `fixed` cells and the `text`."""
        cells = np.full((len(self.groups), len(labels), len(self.names)), np.nan)
        cells[..., [self._places[name] for name in columns]] = values
        for name, value in (fixed or {}).items():
            if name in self._places:
                cells[..., self._places[name]] = column(value)
        self.add(type_, cells, labels, **(text or {}))

    def put_effects(self, effects: Sequence[EffectEstimates], text: Mapping[str, str]) -> None:
        """Write the estimates of one equation's absorbed effects."""
        from sscp_cli.store.effect_estimates import estimate_rows

        for type_, values, labels in estimate_rows(self.names, effects):
            self.add(type_, values, labels, **({} if type_ == "META" else text))

    def add(self, type_: str, values: Array, labels: Sequence[str], **text: str) -> None:
        """Write whole rows, from groups x labels x all the columns of numbers."""
        groups, places = self.groups, self._add_labels(labels, {"_TYPE_": type_, **text})
        rows = (np.repeat(groups, len(places)), np.tile(places, len(groups)))
        self._written.append(_WrittenRows(*rows, values.reshape(-1, len(self.names))))

    def _add_labels(self, names: Sequence[str], text: Mapping[str, str]) -> Array:
        """The places of some new rows of labels, which differ only in `_NAME_`."""
        start = len(self._labels["_NAME_"])
        for name, cells in self._labels.items():
            cells += names if name == "_NAME_" else [text.get(name, "")] * len(names)
        return np.arange(start, start + len(names))

    def pieces(self) -> Iterator[Rectangle]:
        """Hand over the rows so far, if they are many. They must be all the rows of some groups."""
        present = np.unique(np.concatenate([rows.groups for rows in self._written]))
        keys = unpack_levels(self._keys.take(present))
        spelling = [self._spelling_rows(keys, present)] if self._is_spelled else []
        groups, places, values = map(np.concatenate, zip(*spelling, *self._written))
        order = np.argsort(groups, kind="stable")
        labels = self._label_rows(keys, np.searchsorted(present, groups[order]), places[order])
        self.rows.add_columns(labels, values.take(order, axis=0))
        self._written, self._labels = [], {name: [] for name in self._labels}
        return self.rows.pieces()

    def _spelling_rows(self, keys: Keys, groups: Array) -> _WrittenRows:
        """A META row to open each of these groups, with a key that no spreadsheet will alter."""
        labels = self._add_labels(spelling_texts(keys), {"_TYPE_": "META"})
        return _WrittenRows(groups, labels, np.full((len(groups), len(self.names)), np.nan))

    def _label_rows(self, keys: Keys, groups: Array, places: Array) -> LabelRows:
        """The text of rows that are of these groups, and have the labels at these places."""
        labels = {name: TextColumn.of(cells).take(places) for name, cells in self._labels.items()}
        groups = np.where(labels["_TYPE_"].equals("META"), -1, groups)  # a META row has no key
        columns = (
            TextColumn.of([*c.levels, ""]).take(np.append(c.codes, -1)) for c in keys.columns
        )
        return LabelRows([*(key.take(groups) for key in columns), *labels.values()])


@dataclass(frozen=True, eq=False)
class ModelReader:
    """The reader of a saved model's rows: of the groups at some `places`, which are laid out alike.

    A row is known by its number within its group. If the groups are several, what is read has a
    leading axis. What is missing or empty raises a `KeyError` or a `ValueError`, which is reported
    as damage.
    """

    index: RowIndex
    # What the fit's layout recorded.
    settings: Mapping[str, Any]
    places: Array
    effects: EstimateReader | None = None

    @staticmethod
    def of(index: RowIndex, recipe: Recipe) -> ModelReader:
        """The reader of the whole file, which `each_group` or `each_batch` then divides."""
        settings = index.meta.one("model") if index.meta else {}
        reader = ModelReader(index, settings, np.arange(len(index.group_keys)))
        if not (index.meta and recipe.absorb):
            return reader
        from sscp_cli.store.effect_estimates import EstimateReader

        return replace(reader, effects=EstimateReader(index, index.meta, len(recipe.absorb)))

    @property
    def keys(self) -> Keys:
        return self.index.group_keys.take(self.places)

    def each_group(self) -> Iterator[ModelReader]:
        """A reader for each group of the file, in order."""
        return (replace(self, places=place) for place in self.places[:, None])

    def each_batch(self) -> Iterator[ModelReader]:
        """A reader for each set of groups that are laid out alike. Those with effects are alone."""
        if self.effects:
            return self.each_group()
        return (replace(self, places=places) for places in self.index.alike_groups())

    @cached_property
    def _rows(self) -> Array:
        """Groups x the numbers of their rows in the file."""
        return self.index.rows_of(self.places)

    @cached_property
    def of_type(self) -> Mapping[str, list[int]]:
        """The numbers of a group's rows of each type that it has."""
        codes, types = self.index.row_types.take(self._rows[0])
        return {types[code]: rows.tolist() for code, rows in rows_by_code(codes)}

    def numbers(self, type_: str) -> list[int]:
        """The numbers of a group's rows of this type, if there are any."""
        return self.of_type.get(type_, [])

    def names(self, type_: str) -> tuple[str, ...]:
        """The variables that the first row of this type has values for, in the file's order."""
        return self.filled(self.of_type[type_][0])

    def vector(self, type_: str, names: Sequence[str]) -> Array:
        """What `put_vector` wrote, for these variables."""
        return self.finite(self.of_type[type_][:1], names)[..., 0, :]

    def matrix(self, type_: str, names: Sequence[str]) -> Array:
        """What `put_matrix` wrote, for these variables."""
        rows = {self.index.variable_of(self._rows[0, row]): row for row in self.of_type[type_]}
        return self.finite([rows[name] for name in names], names)

    def text(self, rows: Sequence[int], name: str) -> list[str]:
        """These rows of a column of text, such as `_NAME_`."""
        return self.index.column(name).take(self._rows[0, rows]).cells()

    def filled(self, row: int) -> tuple[str, ...]:
        """The variables that one row has values for."""
        names = list(self.index.columns)
        return tuple(compress(names, ~np.isnan(self.index.cells(self._rows[:1, row], names)[0])))

    def cells(self, rows: Sequence[int], names: Sequence[str]) -> Array:
        """These rows at these variables, with NaN for an empty cell."""
        cells = self.index.cells(self._rows[:, rows].ravel(), names)
        return cells.reshape(*self.shape, len(rows), len(names))

    def finite(self, rows: Sequence[int], names: Sequence[str]) -> Array:
        """These rows at these variables, none of whose cells may be empty."""
        if not np.isfinite(cells := self.cells(rows, names)).all():
            raise ValueError("a cell that the model needs is empty")
        return cells

    def statistic(self, row: int, name: str) -> PerGroup:
        """One row's cell in a column such as `_RMSE_`, or NaN if the file lacks that column."""
        return per_group(self.index.statistic(self._rows[:, row], name).reshape(self.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of the leading axis, if there is one."""
        return self.places.shape if len(self.places) > 1 else ()

    def next_effects(self) -> tuple[EffectEstimates, ...]:
        """The absorbed effects of the group's next equation."""
        return self.effects.next_in(self.keys[0]) if self.effects else ()
