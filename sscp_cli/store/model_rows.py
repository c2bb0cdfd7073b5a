"""The rows of a saved model, as a fit writes and reads them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.keys import Key
from sscp_cli.store.rectangle_rows import RectangleRows
from sscp_cli.store.row_index import COMPONENT, RowIndex
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import ModelLayout, reserved

if TYPE_CHECKING:
    from sscp_cli.store.effect_estimates import EstimateReader


class ModelWriter:
    """The writer of one model's rows. Each has a type, such as MEAN, and its group's key."""

    def __init__(self, recipe: Recipe, names: Sequence[str], layout: ModelLayout) -> None:
        after = (*layout.after, COMPONENT) if recipe.absorb else layout.after
        self.rows = RectangleRows(
            recipe.by, layout.labels, [*layout.before, *map(reserved, names), *after]
        )
        # In reverse, so that a variable named like the last column, _COMPONENT_, keeps its place.
        self._places = {name: i for i, name in reversed([*enumerate(self.rows.names)])}

    def each_group(self, keys: Sequence[Key]) -> Iterator[int]:
        """The place of each key, which is meanwhile that of the rows that are written."""
        return self.rows.groups(keys)

    def put_vector(self, type_: str, names: Sequence[str], values: Array | float) -> None:
        """Write one row, with a value for each of these variables or the same for all."""
        self.put_cells(type_, [*map(reserved, names)], values)

    def put_matrix(self, type_: str, names: Sequence[str], matrix: Array) -> None:
        """Write a square matrix over these variables."""
        columns = [*map(reserved, names)]
        self.put_cells(type_, columns, matrix, columns)

    def put_cells(
        self,
        type_: str,
        columns: Sequence[str],
        values: Any,
        labels: Sequence[str] = ("",),
        fixed: Mapping[str, float | None] | None = None,
        text: Mapping[str, str] | None = None,
    ) -> None:
        """Write a row for each label, empty but for `columns`, the `fixed` cells and the `text`."""
        cells = np.full((len(labels), len(self.rows.names)), np.nan)
        cells[:, [self._places[name] for name in columns]] = values
        for name, value in (fixed or {}).items():
            if name in self._places:
                cells[:, self._places[name]] = value
        self.rows.add(type_, cells, labels, **(text or {}))

    def put_effects(self, effects: Sequence[EffectEstimates], text: Mapping[str, str]) -> None:
        """Write the estimates of one equation's absorbed effects."""
        from sscp_cli.store.effect_estimates import write_estimates

        write_estimates(self.rows, effects, text)


@dataclass(frozen=True)
class ModelReader:
    """The reader of a saved model's rows, or of those of the group `key`.

    What is missing or empty raises a `KeyError` or a `ValueError`, which is reported as damage.
    """

    index: RowIndex
    # What the fit's layout recorded.
    settings: Mapping[str, Any]
    effects: EstimateReader | None = None
    key: Key = ()

    @staticmethod
    def of(index: RowIndex, recipe: Recipe) -> ModelReader:
        reader = ModelReader(index, index.meta.one("model") if index.meta else {})
        if not (index.meta and recipe.absorb):
            return reader
        from sscp_cli.store.effect_estimates import EstimateReader

        return replace(reader, effects=EstimateReader(index, index.meta, len(recipe.absorb)))

    @property
    def keys(self) -> list[Key]:
        return list(self.index.rows)

    def of_group(self, key: Key) -> ModelReader:
        return replace(self, key=key)

    @property
    def of_type(self) -> Mapping[str, list[int]]:
        """The numbers of the group's rows of each type that it has."""
        return self.index.rows[self.key]

    def numbers(self, type_: str) -> list[int]:
        """The numbers of the group's rows of this type, if there are any."""
        return self.of_type.get(type_, [])

    def names(self, type_: str) -> tuple[str, ...]:
        """The variables that the first row of this type has values for, in the file's order."""
        return self.filled(self.of_type[type_][0])

    def vector(self, type_: str, names: Sequence[str]) -> Array:
        """What `put_vector` wrote, for these variables."""
        return np.asarray(self.finite(self.of_type[type_][:1], names)[0])

    def matrix(self, type_: str, names: Sequence[str]) -> Array:
        """What `put_matrix` wrote, for these variables."""
        return _finite(self.index.square(self.of_type[type_], names))

    def filled(self, row: int) -> tuple[str, ...]:
        """The variables that one row has values for."""
        names = list(self.index.columns)
        return tuple(compress(names, ~np.isnan(self.index.cells([row], names)[0])))

    def finite(self, rows: Sequence[int], names: Sequence[str]) -> Array:
        """These rows at these variables, none of whose cells may be empty."""
        return _finite(self.index.cells(rows, names))

    def next_effects(self) -> tuple[EffectEstimates, ...]:
        """The absorbed effects of the group's next equation."""
        return self.effects.next_in(self.key) if self.effects else ()


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise ValueError("a cell that the model needs is empty")
    return values
