"""A result table as the sections of a report, according to its kind."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile

from sscp_cli.core.errors import listing
from sscp_cli.report.alignment import Column, Screen, columns_of, rounded, star_notes
from sscp_cli.report.coefficients import coefficient_sections
from sscp_cli.report.path import path_sections
from sscp_cli.report.section import Section, title_of
from sscp_cli.results import tidy
from sscp_cli.results.tidy import TidyTable

MOST_LATEST = 10
# A grid of this many points is thinned to about `GRID_ROWS`.
FINE_GRID = 100
GRID_ROWS = 20
DECIMALS = 4


def table_sections(name: str, table: TidyTable, screen: Screen) -> Iterator[Section]:
    """A whole table."""
    match table.layout.kind:
        case tidy.CoefficientRows():
            yield from coefficient_sections(name, table, screen)
        case tidy.SingleRow(optional) if len(table) == 1:
            row, digits = table.rows()[0], table.layout.finish.digits
            record = {k: rounded(v, k, digits) for k, v in row.items() if v or k not in optional}
            yield Section(name, title_of(name, table), record=record)
        case tidy.Flags():
            yield from _flag_sections(name, table)
        case _:
            yield _section(name, title_of(name, table), table, screen)


def overview_sections(name: str, table: TidyTable, screen: Screen) -> Iterator[Section]:
    """A table as one of several, where a long path or list is only sampled."""
    if not len(table):
        return
    title, rest = title_of(name, table), f"--table {name} has all"
    match table.layout.kind:
        case tidy.CoefficientPath() as kind:
            yield from path_sections(name, table, kind, screen)
        case tidy.LatestRows() if len(table) > MOST_LATEST:
            latest = table.take(slice(-MOST_LATEST, None))
            yield _section(name, f"{title} (the last {MOST_LATEST}; {rest})", latest, screen)
        case tidy.Flags():
            sections = list(_flag_sections(name, table))
            if len(sections) > MOST_LATEST:
                sections[MOST_LATEST - 1].hints.append(f"Others are read in other ways; {rest}.")
            yield from sections[:MOST_LATEST]
        case tidy.GridRows(parameter) if len(table) >= FINE_GRID:
            step = len(table) // GRID_ROWS
            thinned = table.take(slice(None, None, step))
            yield _section(name, f"{title} (one {parameter} in {step}; {rest})", thinned, screen)
        case _:
            yield from table_sections(name, table, screen)


def _flag_sections(name: str, table: TidyTable) -> Iterator[Section]:
    """One for each set of inputs that have the same flags."""
    inputs: dict[tuple[str, str], list[str]] = {}
    for row in table.rows():
        inputs.setdefault((row["flags"], row["guessed"]), []).append(row["input"])
    for (flags, guessed), names in inputs.items():
        title = f"{title_of(name, table)}: {listing(names, 3)}"
        notes = [f"Still guessed, as no one value is known to fit: {guessed}."] if guessed else []
        yield Section(name, title, record={"flags": flags}, notes=notes, is_verbatim=True)


def _section(name: str, title: str, table: TidyTable, screen: Screen) -> Section:
    layout = table.layout
    labels = len(list(takewhile(layout.labels.__contains__, table.columns)))
    columns, notes = _columns(table, screen), star_notes(table)
    return Section(name, title, columns, labels=max(labels, 1), notes=notes, advice=layout.advice)


def _columns(table: TidyTable, screen: Screen) -> list[Column]:
    kind, columns = table.layout.kind, columns_of(table)
    if isinstance(kind, tidy.Fractions):
        decimals = table.layout.finish.digits or DECIMALS
        for column, (name, values) in zip(columns, table.columns.items()):
            if name in table.matrix_columns:
                column.cells = [_fixed(value, decimals) for value in values]
                if isinstance(kind, tidy.Correlations) and screen.width:
                    column.cells = [_shaded(*pair, screen) for pair in zip(column.cells, values)]
    if isinstance(kind, tidy.Shares) and screen.width:
        columns.append(Column("", [_bar(share, screen) for share in table[kind.column]], left=True))
    return columns


def _fixed(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if value == value else "."


def _shaded(cell: str, r: float, screen: Screen) -> str:
    """The number, then a mark that is denser the stronger it is."""
    shades = " ░▒▓█" if screen.unicode else " .:*#"
    return f"{cell} {shades[min(int(abs(r) * 5), 4)] if r == r else ' '}"


def _bar(share: float, screen: Screen) -> str:
    whole, part = divmod(round(share * 24 * 8), 8)
    if screen.unicode:
        return "█" * whole + " ▏▎▍▌▋▊▉"[part]
    return "#" * (whole + 1 if part > 3 else whole)
