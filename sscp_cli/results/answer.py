"""What an analysis finds: named tables for each group, and how they are to be presented."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sscp_cli.core.errors import UsageError
from sscp_cli.language.names import distinct
from sscp_cli.results.about import About
from sscp_cli.results.kinds import TableKind
from sscp_cli.results.plots import Plot
from sscp_cli.results.tidy import TidyTable

if TYPE_CHECKING:
    from sscp_cli.table.model import Fitted, Model

Lazy = TidyTable | Callable[[], TidyTable]


@dataclass
class Part:
    """The answer for one group. A table given as a function is computed only if it is asked for."""

    tables: dict[str, Lazy]
    warnings: list[str] = field(default_factory=list)
    fitted: Callable[[], Fitted] | None = None
    key: tuple[str, ...] = ()
    # With several formulas, the one that this part answers.
    model: str = ""
    about: About = field(default_factory=About)
    # For a regression, the statistics of each response's fit. Each gets a chapter of the report.
    fits: Sequence[dict[str, Any]] = ()
    # Whether this part is about all the groups together, and so opens the report.
    is_overall: bool = False

    def table(self, name: str) -> TidyTable:
        found = self.tables[name]
        if callable(found):
            found = self.tables[name] = found()
        return found

    def name_of(self, kind: type[TableKind]) -> str:
        """The name of the first table of this kind."""
        return next(name for name in self.tables if isinstance(self.table(name).layout.kind, kind))

    def __getstate__(self) -> dict[str, Any]:
        """Functions do not pickle: every table is computed, and the result keeps the fit."""
        tables = {name: self.table(name) for name in self.tables}
        return self.__dict__ | {"tables": tables, "fitted": None}


@dataclass(frozen=True)
class Headline:
    """The numbers that stand for a group among many: one `column` of a `table`."""

    table: str
    title: str
    column: str
    # If the table has several rows, the column that tells them apart, as in r1 and r2.
    named_by: str = ""


@dataclass(frozen=True)
class Presentation:
    """How an analysis's tables are offered, each by its name, and which plot they make."""

    plot: Plot | None = None
    # What a line for each of many groups holds. By default, the kind of plot decides.
    headline: Headline | None = None
    # Tables that a report for people shows only if --table names them.
    on_request: tuple[str, ...] = ()
    # Tables that a comparison of models sums up, or leaves to --table.
    routine: tuple[str, ...] = ()
    # CSV holds the first table alone. A note points to these, which the user must have asked for.
    csv_hints: tuple[str, ...] = ()
    # For a table that may be absent, how to get it.
    remedies: Mapping[str, str] = field(default_factory=dict)


@dataclass(eq=False, repr=False)
class Answer(Mapping[str, TidyTable]):
    """The tables of an analysis, by name. On grouped input each row starts with the BY columns."""

    command: str
    parts: Sequence[Part]
    by: Sequence[str] = ()
    presentation: Presentation = field(default_factory=Presentation)
    make_model: Callable[[], Model] | None = None

    def __post_init__(self) -> None:
        self.by = tuple(self.by)

    @cached_property
    def model(self) -> Model:
        if self.make_model is None:
            raise UsageError(f"{self.command} makes no model to save.")
        return self.make_model()

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(name for part in self.parts for name in part.tables))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return any(name in part.tables for part in self.parts)

    def __getitem__(self, name: str) -> TidyTable:
        if name not in self:
            raise KeyError(name)
        parts = [part for part in self.parts if name in part.tables]
        tables = [part.table(name) for part in parts]
        body = tables[0] if len(tables) == 1 else TidyTable.stack(tables)
        owners = [part for part, table in zip(parts, tables) for _ in range(len(table))]
        keys = {}
        if parts[0].key:
            for i, column in enumerate(distinct(self.by, body.columns)):
                keys[column] = [part.key[i] for part in owners]
        if parts[0].model:
            (column,) = distinct(["model"], [*keys, *body.columns])
            keys = {column: [part.model for part in owners]} | keys
        return replace(body, columns=keys | body.columns)

    def heading(self, part: Part) -> str:
        """Such as `species = Adelie, sex = male`."""
        return ", ".join(f"{name} = {value}" for name, value in zip(self.by, part.key))

    def choose(self, name: str | None) -> list[str]:
        """The names of the tables to show: that one, or all."""
        if name is None:
            return list(self)
        if name not in self:
            remedy = self.presentation.remedies.get(name, f"Choose from {', '.join(self)}")
            raise UsageError(f"There is no table {name!r} here.\n{remedy}.")
        return [name]
