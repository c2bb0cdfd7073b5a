"""One table of results: its columns, and how they are meant to be read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from sscp_cli.language.names import distinct
from sscp_cli.results.kinds import TableKind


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


@dataclass(frozen=True, repr=False)
class TidyTable:
    """Columns of equal length. A number that does not exist is NaN.

    `matrix_columns` are those that `beside` added. They are headed by the user's own names, which
    say nothing of how to round them.
    """

    columns: dict[str, list[Any]]
    layout: TableLayout = field(default=TableLayout(), compare=False)
    matrix_columns: frozenset[str] = field(default=frozenset(), compare=False)

    @classmethod
    def of(cls, /, **columns: Any) -> Self:
        """From lists and arrays; a single value is repeated down its column."""
        plain = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in columns.items()}
        length = max((len(v) for v in plain.values() if isinstance(v, list | tuple)), default=1)
        return cls(
            {
                name.rstrip("_"): list(v) if isinstance(v, list | tuple) else [v] * length
                for name, v in plain.items()
            }
        )

    @classmethod
    def stack(cls, tables: Sequence[TidyTable]) -> Self:
        """The rows of one table after another, laid out as the first."""
        names = dict.fromkeys(name for table in tables for name in table.columns)
        columns = {
            name: [v for t in tables for v in t.columns.get(name) or [float("nan")] * len(t)]
            for name in names
        }
        layout = tables[0].layout if tables else TableLayout()
        return cls(columns, layout, frozenset().union(*(t.matrix_columns for t in tables)))

    def beside(self, names: Sequence[str], matrix: Any) -> Self:
        """With the columns of a 2-D array added."""
        added = dict(zip(distinct(names, self.columns), matrix.T.tolist()))
        return replace(
            self, columns=self.columns | added, matrix_columns=self.matrix_columns.union(added)
        )

    def titled(
        self,
        title: str,
        kind: TableKind | None = None,
        *,
        labels: tuple[str, ...] = (),
        advice: str = "",
    ) -> Self:
        """With this `TableLayout`."""
        return replace(self, layout=TableLayout(title, kind or TableKind(), labels, advice))

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, column: str) -> list[Any]:
        return self.columns[column]

    def rows(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row)) for row in zip(*self.columns.values())]
