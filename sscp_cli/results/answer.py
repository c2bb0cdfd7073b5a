"""What an analysis finds: named tables for each group, and how they are to be presented."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sscp_cli.core.errors import UsageError
from sscp_cli.language.names import distinct
from sscp_cli.results.group import GroupResult
from sscp_cli.results.plots import Plot
from sscp_cli.results.summaries import MOST_IN_FULL, Summaries, SummaryRule
from sscp_cli.results.tidy import TidyTable


@dataclass(frozen=True)
class Presentation:
    """How an analysis's tables are offered, each by its name, and which plot they make."""

    plot: Plot | None = None
    # What a line for each of many groups holds. Without it, each group is shown in full.
    summary: SummaryRule | None = None
    # Tables that a report for people shows only if --table names them.
    on_request: tuple[str, ...] = ()
    # Tables that a comparison of models sums up, or leaves to --table.
    routine: tuple[str, ...] = ()
    # Long tables that hold no name that the others lack, so that --label need not make them.
    repeats: tuple[str, ...] = ()
    # CSV holds the first table alone. A note points to these, which the user must have asked for.
    csv_hints: tuple[str, ...] = ()
    # For a table that may be absent, how to get it.
    remedies: Mapping[str, str] = field(default_factory=dict)


@dataclass(eq=False, repr=False)
class Answer(Mapping[str, TidyTable]):
    """The tables of an analysis, by name. On grouped input each row starts with the BY columns."""

    command: str
    results: Sequence[GroupResult]
    by: tuple[str, ...] = ()
    presentation: Presentation = field(default_factory=Presentation)

    @cached_property
    def groups(self) -> list[GroupResult]:
        """A result for each group, as a report shows them."""
        return [group for result in self.results for group in result.split()]

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(name for result in self.results for name in result.tables))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return any(name in result.tables for result in self.results)

    def __getitem__(self, name: str) -> TidyTable:
        if name not in self:
            raise KeyError(name)
        results = [result for result in self.results if name in result.tables]
        tables = [result.table(name) for result in results]
        body = tables[0] if len(tables) == 1 else TidyTable.stack(tables)
        counts = [len(result.keys) for result in results]
        heights = np.repeat([len(table) // count for table, count in zip(tables, counts)], counts)
        leading = {}
        if results[0].key:
            keys = np.array([key for result in results for key in result.keys], object)
            leading = dict(zip(distinct(self.by, body.arrays), keys.T))
        if results[0].formula:
            (column,) = distinct(["model"], [*leading, *body.arrays])
            formulas = np.array([result.formula for result in results], object)
            leading = {column: formulas.repeat(counts)} | leading
        return body.with_columns({n: a.repeat(heights) for n, a in leading.items()} | body.arrays)

    def summaries(self, standardized: bool = False) -> list[Summaries]:
        """Each group in a few numbers; nothing if there are few enough to show each in full."""
        groups, summary = [group for group in self.groups if group.key], self.presentation.summary
        most = 1 if groups and groups[0].rows_used.window else MOST_IN_FULL
        if summary is None or len({group.key for group in groups}) <= most:
            return []
        return summary.of(groups, standardized)

    def heading(self, group: GroupResult) -> str:
        """A group's key in words, such as `species = Adelie, sex = male`."""
        return ", ".join(f"{name} = {value}" for name, value in zip(self.by, group.key))

    def choose(self, name: str | None) -> list[str]:
        """The names of the tables to show: that one, or all."""
        if name is None:
            return list(self)
        if name not in self:
            remedy = self.presentation.remedies.get(name, f"Choose from {', '.join(self)}")
            raise UsageError(f"There is no table {name!r} here.\n{remedy}.")
        return [name]
