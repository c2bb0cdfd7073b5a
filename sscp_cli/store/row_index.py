"""A rectangle's rows, sorted by group and `_TYPE_`."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, listing
from sscp_cli.core.groups import Key
from sscp_cli.language.names import Finder
from sscp_cli.store.meta import read_meta, strings
from sscp_cli.table.rectangle import Rectangle, label_runs, unreserved

_LAYOUT = ("_MODEL_", "_TYPE_", "_NAME_", "_DEPVAR_", "_LABEL_", "")
_STATISTICS = ("_RMSE_", "_EDF_", "_RIDGE_", "_LAMBDA_")
PACKED = "PACKED"
COMPONENT = "_COMPONENT_"


class RowIndex:
    """The rows of a rectangle, indexed by group and type.

    `rows[key][type]` are row numbers. `columns` gives the place of each variable. Rows of packed
    numbers, which may be millions, are instead the slice `packed[key, name]`.
    """

    def __init__(self, rectangle: Rectangle) -> None:
        self.rectangle, self.source = rectangle, rectangle.source
        upper = [name.strip().upper() for name in rectangle.label_names]
        self._layout = {name: i for i, name in enumerate(upper) if name in _LAYOUT}
        places = [i for i, name in enumerate(upper) if name not in _LAYOUT]
        self.keys = tuple(unreserved(rectangle.label_names[i]) for i in places)
        self.row_names = self.text("_NAME_")
        runs = self._runs()
        self.meta = read_meta(
            [(i, self.row_names[i]) for t, run in runs if t == "META" for i in run], rectangle
        )
        self.packed: dict[tuple[Key, str], slice] = {}
        self.rows: dict[Key, dict[str, list[int]]] = {}
        spelled = None
        for type_, run in runs:
            labels, name = rectangle.labels[run.start], self.row_names[run.start]
            if type_ != "META":
                key = spelled or tuple(
                    labels[j] if self.meta else labels[j].strip() for j in places
                )
                if type_ == PACKED:
                    self.packed[key, name] = slice(run.start, run.stop)
                else:
                    self.rows.setdefault(key, {}).setdefault(type_, []).extend(run)
            elif name.startswith("group="):
                spelled = strings(json.loads(name[6:]))
                if len(spelled) != len(places):
                    raise ValueError("a group's key has the wrong length")
        self.types = {type_ for block in self.rows.values() for type_ in block}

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
        if len(self.special) + len(self.columns) < len(rectangle.names) or len({*upper}) < len(
            upper
        ):
            names = [*rectangle.label_names, *rectangle.names]
            twice = dict.fromkeys(name for name in names if names.count(name) > 1)
            raise DataError(
                f"{self.source} has duplicate column names {listing(twice)}.\nRename one."
            )

    def _runs(self) -> list[tuple[str, range]]:
        """The type and the row numbers of each run of rows with equal labels."""
        runs, place = label_runs(self.rectangle.labels), self._layout.get("_TYPE_")
        ends = accumulate(length for _, length in runs)
        return [
            ("" if place is None else sys.intern(row[place].strip().upper()), range(end - n, end))
            for (row, n), end in zip(runs, ends)
        ]

    @property
    def is_model(self) -> bool:
        """Whether it is a model only. PROC PRINCOMP's OUTSTAT= is a model and a table at once."""
        return self.meta.kind == "model" if self.meta else "PARMS" in self.types

    def text(self, column: str) -> list[str]:
        place = self._layout.get(column)
        return ["" if place is None else labels[place] for labels in self.rectangle.labels]

    @cached_property
    def owners(self) -> list[tuple[str, str]]:
        """The `_MODEL_` and `_DEPVAR_` of each row."""
        return list(zip(self.text("_MODEL_"), self.text("_DEPVAR_")))

    @cached_property
    def finder(self) -> Finder:
        return Finder(self.columns)

    def variable_of(self, row: int) -> str | None:
        """The variable that a matrix row is about; the empty string for the intercept."""
        name = self.row_names[row]
        if name.strip().upper() in ("INTERCEPT", "INTERCEP"):
            return ""
        return self.finder.get(unreserved(name))

    def cells(self, rows: Sequence[int], names: Sequence[str]) -> Array:
        """These rows at these variables, where the empty name is the intercept."""
        places = [self.columns[name] if name else self.special["INTERCEP"] for name in names]
        return self.rectangle.values[np.ix_(rows, places)]

    def statistic(self, row: int, name: str) -> float:
        return (
            float(self.rectangle.values[row, self.special[name]])
            if name in self.special
            else np.nan
        )

    def square(self, rows: Sequence[int], names: Sequence[str]) -> Array:
        """The matrix over `names` that these rows hold, in whatever order they come."""
        place = {self.variable_of(row): row for row in rows}
        return self.cells([place[name] for name in names], names)
