"""One table of results: its arrays, and its kind, which tells `report` how to show them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.language.names import distinct


class TableKind:
    """Rows and columns, shown as they are. The other kinds derive from this."""


@dataclass(eq=False, repr=False)
class SingleRow(TableKind):
    """Statistics, shown as names and values. The `optional` ones are left out if zero or blank."""

    optional: tuple[str, ...] = ()


class Fractions(TableKind):
    """A matrix of numbers between -1 and 1, such as loadings, shown to fixed decimals."""


@dataclass(eq=False, repr=False)
class FactorLoadings(Fractions):
    """Variables, and next their loadings on so many `factors`. A report sorts them by factor."""

    factors: int

    def order(self, table: TidyTable) -> Array:
        """The rows by the factor that each loads on most, and within that from the largest."""
        sizes = np.abs([*table.arrays.values()][1 : 1 + self.factors])
        return np.asarray(np.lexsort([-sizes.max(axis=0), sizes.argmax(axis=0)]))


class Correlations(Fractions):
    """A matrix of correlations, which a terminal shades by their strength."""


@dataclass(eq=False, repr=False)
class Shares(TableKind):
    """Rows that each have a share of a whole in `column`, which a terminal draws as a bar."""

    column: str


class LatestRows(TableKind):
    """A list that grows at its end. An overview shows only the last rows."""


class Flags(TableKind):
    """The `flags` of each `input`, and those still `guessed`. Shown whole, to be pasted."""


@dataclass(eq=False, repr=False)
class GridRows(TableKind):
    """A row for each value of the parameter in `column`. An overview thins out a fine grid."""

    column: str


@dataclass(eq=False, repr=False)
class CoefficientRows(TableKind):
    """A regression's estimates: term, estimate, std_error, t, p, ci_low, ci_high and vif."""

    # The name of its column of counts.
    count: str = "n"


@dataclass(eq=False, repr=False)
class CoefficientPath(TableKind):
    """An estimate for each lambda and term.

    An overview of more than `most_lambdas` shows only the `best`.
    """

    best: tuple[float, ...] = ()
    most_lambdas: int | None = None


@dataclass(frozen=True)
class Finish:
    """How the user wants a table in a report."""

    digits: int | None = None
    stars: bool = False
    # If only some coefficients are shown: those of all models, in order, and this table's others.
    shown: tuple[str, ...] = ()
    hidden: frozenset[str] = frozenset()


@dataclass(frozen=True)
class TableLayout:
    """What a report must know of a table besides its cells."""

    # By default, the table's name.
    title: str = ""
    kind: TableKind = field(default_factory=TableKind)
    # The leading columns that name the rows, repeated in each fold. By default, the first.
    labels: tuple[str, ...] = ()
    # What to add when a terminal shows only some of the table.
    advice: str = ""
    finish: Finish = Finish()


class TidyTable:
    """Named arrays of equal length. A number that does not exist is NaN.

    `matrix_columns` are those that `beside` added. They are headed by the user's names, which say
    nothing of how to round them. While a batch of groups is analysed, the columns that differ among
    them have a leading axis, which `flat` removes.

    >>> TidyTable.of(response="y", term=["a", "b"], estimate=np.array([0.5, 2.0])).columns
    {'response': ['y', 'y'], 'term': ['a', 'b'], 'estimate': [0.5, 2.0]}
    """

    def __init__(
        self,
        columns: Mapping[str, Any],
        layout: TableLayout | None = None,
        matrix_columns: frozenset[str] = frozenset(),
    ) -> None:
        self.arrays = {name: _as_array(cells) for name, cells in columns.items()}
        self.layout = layout or TableLayout()
        self.matrix_columns = matrix_columns

    @classmethod
    def of(cls, /, **columns: Any) -> Self:
        """A table of lists and arrays, in which a single value is repeated down its column."""
        arrays = {name.rstrip("_"): _as_array(cells) for name, cells in columns.items()}
        length = max((array.shape[-1] for array in arrays.values() if array.ndim), default=1)
        return cls({name: a if a.ndim else a.repeat(length) for name, a in arrays.items()})

    @classmethod
    def row(cls, /, **values: Any) -> Self:
        """A table of one row, or of one for each group of a batch."""
        return cls({name: _as_array(value)[..., None] for name, value in values.items()})

    def flat(self, groups: int) -> Self:
        """A batch's table with the rows of one group after those of another."""
        shape = (groups, len(self))
        return self.with_columns(
            {n: np.broadcast_to(a, shape).ravel() for n, a in self.arrays.items()}
        )

    @classmethod
    def stack(cls, tables: Sequence[TidyTable]) -> Self:
        """One table's rows after another's, laid out as the first. A shared last column is last."""
        names = dict.fromkeys(name for table in tables for name in table.arrays)
        lasts = {next(reversed(table.arrays), "") for table in tables}
        if len(lasts) == 1 and (last := lasts.pop()) and last not in tables[0].matrix_columns:
            names[last] = names.pop(last)
        columns = {name: _concatenate([t._array_or_nan(name) for t in tables]) for name in names}
        layout = tables[0].layout if tables else None
        return cls(columns, layout, frozenset().union(*(t.matrix_columns for t in tables)))

    def _array_or_nan(self, name: str) -> Array:
        return self.arrays[name] if name in self.arrays else np.full(len(self), np.nan)

    @cached_property
    def columns(self) -> dict[str, list[Any]]:
        """Each column as a list of Python values."""
        return {name: array.tolist() for name, array in self.arrays.items()}

    def with_columns(self, columns: Mapping[str, Any]) -> Self:
        """A table of the same layout that has just these columns."""
        return type(self)(columns, self.layout, self.matrix_columns)

    def with_layout(self, layout: TableLayout) -> Self:
        return type(self)(self.arrays, layout, self.matrix_columns)

    def beside(self, names: Sequence[str], matrix: Array) -> Self:
        """This table with the columns of a 2-D array added."""
        added = dict(zip(distinct(names, self.arrays), np.moveaxis(matrix, -1, 0)))
        return type(self)(self.arrays | added, self.layout, self.matrix_columns.union(added))

    def titled(
        self,
        title: str,
        kind: TableKind | None = None,
        *,
        labels: tuple[str, ...] = (),
        advice: str = "",
    ) -> Self:
        """This table with a `TableLayout` of these fields."""
        return self.with_layout(TableLayout(title, kind or TableKind(), labels, advice))

    def take(self, rows: Array | slice) -> Self:
        """These rows, in this order."""
        return self.with_columns({name: array[rows] for name, array in self.arrays.items()})

    def rows_where(self, column: str, value: Any) -> Self:
        """The rows that have this value in a column, without that column."""
        # Compared as objects, since NumPy would strip a trailing NUL from a name.
        rows = self.arrays[column] == _as_array([value])
        return self.with_columns({n: a[rows] for n, a in self.arrays.items() if n != column})

    def rows(self) -> list[dict[str, Any]]:
        """Each row as a dict of Python values."""
        return [dict(zip(self.columns, row)) for row in zip(*self.columns.values())]

    def __len__(self) -> int:
        return int(next((array.shape[-1] for array in self.arrays.values()), 0))

    def __getitem__(self, column: str) -> list[Any]:
        return self.columns[column]

    def __eq__(self, other: object) -> bool:
        """Whether two tables have the same cells, with NaN equal to NaN."""
        if not isinstance(other, TidyTable):
            return NotImplemented
        return self._comparable() == other._comparable()

    def _comparable(self) -> dict[str, list[Any]]:
        return {n: [c if c == c else None for c in cells] for n, cells in self.columns.items()}


def _as_array(cells: Any) -> Array:
    """An array from which each cell comes back as it was: a count stays an int beside a NaN."""
    if isinstance(cells, np.ndarray | np.generic | float):
        return np.asarray(cells)
    is_list = isinstance(cells, list | tuple)
    return np.array(cells, float if is_list and {*map(type, cells)} == {float} else object)


def _concatenate(arrays: Sequence[Array]) -> Array:
    if len(arrays) == 1:
        return arrays[0]
    are_alike = len({array.dtype for array in arrays}) == 1
    return np.concatenate(arrays, axis=-1, dtype=None if are_alike else object)
