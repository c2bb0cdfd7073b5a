"""The pieces of a report, ready to be written as text, Markdown or LaTeX."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from sscp_cli.report.alignment import GAP, Column, record_columns
from sscp_cli.results.tidy import TidyTable

# Statistics for whoever ran the analysis: the digits that rounding left, and a code for the errors.
_UNPUBLISHED = ("digits", "vcov")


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
    # What to add when a terminal shows only some of the table.
    advice: str = ""
    # Whether the record's values are for a shell, and so stand each on one line, however long.
    is_verbatim: bool = False
    # Whether a terminal with too little room leaves out the middle rows, and not the last.
    keeps_end: bool = False

    def published_columns(self) -> list[Column]:
        """The columns as a document shows them."""
        record = {name: value for name, value in self.record.items() if name not in _UNPUBLISHED}
        return self.columns or record_columns(record)


@dataclass
class Chapter:
    """The report on one group and one response: its heading, opening sentences and tables."""

    heading: str
    head: list[str]
    sections: list[Section]
    # What to call such chapters when counting those that are not shown.
    noun: str = "group"


def title_of(name: str, table: TidyTable) -> str:
    return table.layout.title or name.replace("_", " ").capitalize()
