"""What an analysis finds in one group: its tables, head and warnings."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.keys import Key, Keys
from sscp_cli.results.head import NO_COEFFICIENTS, CoefficientFacts, Head, RowsUsed
from sscp_cli.results.tidy import CoefficientRows, TableKind, TidyTable

# A table, or a function that makes it when it is first asked for.
Lazy = TidyTable | Callable[[], TidyTable]


class BatchFacts(Protocol):
    """Gives the facts of the group at any place of a batch. Its `standardizers` are of all."""

    @property
    def standardizers(self) -> Mapping[tuple[str, str], Array]: ...

    def __call__(self, place: int) -> CoefficientFacts: ...


@dataclass(eq=False, repr=False)
class GroupResult:
    """The tables of one group, or of a batch of groups that have equally many rows in each table.

    An analysis gives the tables, the head and the warnings. Its runner adds the keys and the rows.
    """

    tables: Mapping[str, Lazy]
    head: Head = field(default_factory=Head)
    warnings: list[str] = field(default_factory=list)
    # Makes the fit that --save writes and score applies.
    make_fit: Callable[[], Any] | None = None
    # Those of the one group, or of the first. For a batch, `facts_at` gives those of any.
    coefficients: CoefficientFacts = NO_COEFFICIENTS
    facts_at: BatchFacts | None = None
    # Tables that only the plot shows.
    plotted: Mapping[str, Lazy] = field(default_factory=dict)
    # Whether this is about all the groups together, and so opens the report.
    is_overall: bool = False

    # The key of each group, and its number of rows.
    keys: Keys | Sequence[Key] = ((),)
    sizes: Sequence[float] | Array = (math.nan,)
    rows_used: RowsUsed = field(default_factory=RowsUsed)
    # Where each group stands among all. Without it, they come last.
    places: Array | None = None
    # With several formulas, the one that this answers, and its number.
    formula: str = ""
    formula_number: int = 0
    # Whether `formula` is now a label that the user gave it.
    is_formula_labelled: bool = False

    def __post_init__(self) -> None:
        self._made: dict[str, TidyTable] = {}

    @property
    def key(self) -> Key:
        """The key of the one group."""
        return self.keys[0]

    @property
    def n(self) -> float:
        """The number of rows in the one group."""
        return float(self.sizes[0])

    @property
    def fits(self) -> Sequence[dict[str, Any]]:
        """The statistics of each response's fit, if there are coefficients."""
        return self.coefficients.fits

    def table(self, name: str) -> TidyTable:
        """The table of this name, or else the one that is `plotted`. It is made at most once."""
        if name not in self._made:
            found = self.tables[name] if name in self.tables else self.plotted[name]
            with np.errstate(all="ignore"):
                self._made[name] = found() if callable(found) else found
        return self._made[name]

    def by_row(self, name: str, column: str) -> Array:
        """A table's column as a matrix: the rows that each group has x the groups."""
        table = self.table(name)
        return table.arrays[column].reshape(len(self.keys), len(table) // len(self.keys)).T

    def first_rows(self, name: str) -> list[dict[str, Any]]:
        """The first group's rows of a table."""
        table = self.table(name)
        return table.take(slice(len(table) // len(self.keys))).rows()

    def coefficient_terms(self) -> list[str]:
        """The term of each of a group's coefficients, which is the same in every group."""
        return [row["term"] for row in self.first_rows(self.name_of(CoefficientRows))]

    def name_of(self, kind: type[TableKind]) -> str:
        """The name of the first table of this kind."""
        return next(name for name in self.tables if isinstance(self.table(name).layout.kind, kind))

    def map_tables(self, change: Callable[[TidyTable], TidyTable]) -> GroupResult:
        """A copy in which each table is changed, when it is first asked for."""

        def changed_table(name: str) -> TidyTable:
            return change(self.table(name))

        tables = {name: partial(changed_table, name) for name in self.tables}
        plotted = {name: partial(changed_table, name) for name in self.plotted}
        return replace(self, tables=tables, plotted=plotted)

    def split(self) -> list[GroupResult]:
        """A result for each of the groups."""
        return [self] if len(self.keys) == 1 else [*map(self._group_at, range(len(self.keys)))]

    def _group_at(self, place: int) -> GroupResult:
        def rows_of_group(table: TidyTable) -> TidyTable:
            size = len(table) // len(self.keys)
            return table.take(slice(place * size, (place + 1) * size))

        group = self.map_tables(rows_of_group)
        return replace(
            group,
            keys=[self.keys[place]],
            sizes=[self.sizes[place]],
            places=None if self.places is None else self.places[place : place + 1],
            coefficients=self.facts_at(place) if self.facts_at else self.coefficients,
            facts_at=None,
        )

    def flat(self, groups: int) -> GroupResult:
        """A batch's result in which no column has a leading axis."""

        def flat_table(table: Lazy) -> TidyTable:
            return (table() if callable(table) else table).flat(groups)

        tables = {name: partial(flat_table, table) for name, table in self.tables.items()}
        plotted = {name: partial(flat_table, table) for name, table in self.plotted.items()}
        return replace(self, tables=tables, plotted=plotted)

    def __getstate__(self) -> dict[str, Any]:
        """Functions do not pickle: every table is computed, and the result keeps the model."""
        tables = {name: self.table(name) for name in self.tables}
        plotted = {name: self.table(name) for name in self.plotted}
        return self.__dict__ | {"tables": tables, "plotted": plotted, "make_fit": None}
