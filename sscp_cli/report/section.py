"""The pieces of a report, ready to be written as text, Markdown or LaTeX."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from sscp_cli.report.alignment import GAP, Column
from sscp_cli.results.result import ResultTable


@dataclass
class Section:
    """One table with its title and notes. `name` is what --table calls it.

    The first `labels` columns name the rows. The last `footer` rows sum up those above. A `record`
    is a single row, shown as names and values in place of `columns`.
    """

    name: str
    title: str
    columns: list[Column] = field(default_factory=list)
    labels: int = 1
    footer: int = 0
    gap: str = GAP
    record: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # Advice on the command line, which has no place in a published table.
    hints: list[str] = field(default_factory=list)


@dataclass
class Chapter:
    """The report on one group and one response: its heading, opening sentences and tables."""

    heading: str
    head: list[str]
    sections: list[Section]


def rows_where(table: ResultTable, column: str, value: Any) -> ResultTable:
    """The rows that have this value, without that column."""
    rows = [i for i, cell in enumerate(table[column]) if cell == value]
    return ResultTable(
        {name: [cells[i] for i in rows] for name, cells in table.columns.items() if name != column}
    )


def sliced(table: ResultTable, rows: slice) -> ResultTable:
    return ResultTable({name: cells[rows] for name, cells in table.columns.items()})
