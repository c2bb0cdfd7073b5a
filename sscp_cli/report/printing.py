"""Results as the text that Python's `print` and `repr` show."""

from __future__ import annotations

import shutil
import sys

from sscp_cli.report.alignment import Screen, columns_of, table_lines
from sscp_cli.report.text import text_lines
from sscp_cli.results.answer import Answer
from sscp_cli.results.tidy import TidyTable

MOST_ROWS = 60
MOST_COLUMNS = 20


def result_text(result: Answer, abridged: bool) -> str:
    """The report that the command prints: fitted to a terminal, or whole for a file or a pipe."""
    is_terminal = sys.stdout is not None and sys.stdout.isatty()
    screen = _terminal() if abridged or is_terminal else Screen()
    return "".join(text_lines(result, screen)).rstrip("\n")


def table_text(table: TidyTable) -> str:
    """If it must be folded, each fold repeats the columns of text that name the rows."""
    shown, note = excerpt(table)
    columns = columns_of(shown, styled=False)
    labels = next((i for i, column in enumerate(columns) if not column.left), 1)
    lines = table_lines(columns, _terminal(), max(labels, 1)) if columns else ()
    return "\n".join([*lines, note]).rstrip("\n")


def excerpt(table: TidyTable) -> tuple[TidyTable, str]:
    """The first rows and columns of a table, and a note if it has more."""
    names = list(table.columns)
    shown = TidyTable({name: table[name][:MOST_ROWS] for name in names[:MOST_COLUMNS]})
    cut = omission(len(table), len(names))
    return shown, f"{cut} The table's .rows() and .to_pandas() have all." if cut else ""


def omission(rows: int, columns: int) -> str:
    """A sentence on how much is shown of a table of this size, unless that is all of it."""
    sizes = {"rows": (MOST_ROWS, rows), "columns": (MOST_COLUMNS, columns)}
    cuts = [f"{most} of {size:,} {what}" for what, (most, size) in sizes.items() if size > most]
    return f"The first {' and '.join(cuts)}." if cuts else ""


def _terminal() -> Screen:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    width = shutil.get_terminal_size((100, 24)).columns
    return Screen(width=width, unicode=encoding.lower().startswith("utf"))
