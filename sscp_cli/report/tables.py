"""A result table as the sections of a report, according to its kind."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

from sscp_cli.core.errors import counted, listing, visible
from sscp_cli.core.remedy import Remedy
from sscp_cli.language.names import distinct
from sscp_cli.report.alignment import (
    GAP,
    Column,
    Screen,
    columns_of,
    finish_notes,
    folds_of,
    number,
    on_the_point,
    rounded,
    star_notes,
    stars,
    width_of,
)
from sscp_cli.report.section import Section, title_of
from sscp_cli.results import tidy
from sscp_cli.results.tidy import CoefficientPath, TidyTable

MOST_LATEST = 10
# A grid of this many points is thinned to about `GRID_ROWS`.
FINE_GRID = 100
GRID_ROWS = 20
DECIMALS = 4
WIDTH = 80
LONGEST_NAME = 20
_MAIN = ("estimate", "std_error", "df", "t", "p", "ci_low", "ci_high")
# More terms than this run down the page, and an overview leaves out those that are zero.
MANY_TERMS = 50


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
    title, rest = title_of(name, table), _has_all(name)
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


def _has_all(name: str) -> str:
    return f"{Remedy('--table', name)} has all"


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
    if isinstance(layout.kind, tidy.FactorLoadings):
        table = table.take(layout.kind.order(table))
    labels = len(list(takewhile(layout.labels.__contains__, table.columns)))
    columns, notes = _columns(table, screen), star_notes(table)
    return Section(name, title, columns, labels=max(labels, 1), notes=notes, advice=layout.advice)


def _columns(table: TidyTable, screen: Screen) -> list[Column]:
    kind, columns = table.layout.kind, columns_of(table)
    if isinstance(kind, tidy.Fractions):
        decimals = table.layout.finish.digits or DECIMALS
        for column, (name, values) in zip(columns, table.columns.items()):
            if name in table.matrix_columns:
                column.cells = [_fixed_point(value, decimals) for value in values]
                if isinstance(kind, tidy.Correlations) and screen.width:
                    column.cells = [_shade(*pair, screen) for pair in zip(column.cells, values)]
    if isinstance(kind, tidy.Shares) and screen.width:
        columns.append(Column("", [_bar(share, screen) for share in table[kind.column]], left=True))
    return columns


def _fixed_point(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if value == value else "."


def _shade(cell: str, r: float, screen: Screen) -> str:
    """The number, then a mark that is denser the stronger it is."""
    shades = " ░▒▓█" if screen.unicode else " .:*#"
    return f"{cell} {shades[min(int(abs(r) * 5), 4)] if r == r else ' '}"


def _bar(share: float, screen: Screen) -> str:
    whole, part = divmod(round(share * 24 * 8), 8)
    if screen.unicode:
        return "█" * whole + " ▏▎▍▌▋▊▉"[part]
    return "#" * (whole + 1 if part > 3 else whole)


class Style(NamedTuple):
    """One way to print the numbers: the significant digits of the estimates and of the interval."""

    digits: int
    interval_digits: int
    on_the_point: bool = True
    with_t: bool = True
    gap: str = GAP


# From the roomiest. The last fits any numbers beside a name of 20 characters.
_STYLES = (
    Style(7, 7),
    Style(7, 5),
    Style(6, 5),
    Style(7, 5, on_the_point=False),
    Style(6, 5, on_the_point=False),
    Style(5, 4, on_the_point=False),
    Style(4, 4, on_the_point=False),
    Style(4, 4, on_the_point=False, gap=" "),
    Style(4, 4, on_the_point=False, with_t=False, gap=" "),
)


def coefficient_sections(name: str, table: TidyTable, screen: Screen) -> Iterator[Section]:
    terms = Column.of("term", table["term"])
    if screen.width:
        room = max(screen.width, WIDTH) - terms.width
    else:
        room = WIDTH - min(terms.width, LONGEST_NAME)
    style = next((s for s in _STYLES if _width(_numbers(table, s), s) <= room), _STYLES[0])
    columns = _numbers(table, style)
    section = Section(name, title_of(name, table), [terms, *columns], gap=style.gap)
    finish = table.layout.finish
    section.notes = finish_notes([finish])
    extras = list(extra_sections(name, table))
    if not extras and "vif" in table.arrays:
        vif = Column.of("vif", table["vif"], digits=finish.digits)
        if _width([*columns, vif], style) <= room:
            section.columns.append(vif)
        elif not finish.hidden:
            section.hints += _largest_vif(table)
    yield from (section, *extras)


def extra_sections(name: str, table: TidyTable) -> Iterator[Section]:
    """The columns that options such as --stb add, in a table of their own."""
    shown = (*_main_columns(table), count_column(table))
    others = [column for column in table.columns if column not in shown]
    if {*others} - {"term", "vif"}:
        digits = table.layout.finish.digits
        columns = [Column.of(column, table[column], digits=digits) for column in others]
        yield Section(name, "More on each coefficient", columns)


def count_column(table: TidyTable) -> str:
    """The column of a table of coefficients that has the number of rows."""
    kind = table.layout.kind
    return kind.count if isinstance(kind, tidy.CoefficientRows) else "n"


def _main_columns(table: TidyTable) -> list[str]:
    """Degrees of freedom stand with the vif, in a second table, unless there is none."""
    return [name for name in _MAIN if name != "df" or "vif" not in table.arrays]


def _numbers(table: TidyTable, style: Style) -> list[Column]:
    digits = {"estimate": style.digits, "std_error": style.digits, "df": 4, "t": 4, "p": 3}
    finish, columns = table.layout.finish, []
    for name in _main_columns(table):
        if finish.digits and name != "df":
            cells = [rounded(v, name, finish.digits) for v in table[name]]
        else:
            cells = [number(v, name, digits.get(name, style.interval_digits)) for v in table[name]]
        if name == "estimate":
            marks = [stars(p, finish) for p in table["p"]]
            room = 0 if style.on_the_point else max(map(len, marks), default=0)
            cells = [cell + mark.ljust(room) for cell, mark in zip(cells, marks)]
        aligned = style.on_the_point and name != "p"
        columns.append(Column(name, on_the_point(cells) if aligned else cells))
    return [column for column in columns if style.with_t or column.head != "t"]


def _width(columns: list[Column], style: Style) -> int:
    return sum(column.width + width_of(style.gap) for column in columns)


def _largest_vif(table: TidyTable) -> Iterator[str]:
    known = [(vif, term) for vif, term in zip(table["vif"], table["term"]) if not math.isnan(vif)]
    if len(known) > 1:
        vif, term = max(known)
        remedy = Remedy("--format", "csv")
        yield f"Largest vif: {number(vif, digits=3)} ({term}); {remedy} has them all."


def path_sections(
    name: str, table: TidyTable, kind: CoefficientPath, screen: Screen
) -> Iterator[Section]:
    """A column for each term; or, of a long or wide path, a column for each of a few lambdas."""
    lambdas, best = list(dict.fromkeys(table["lambda"])), list(dict.fromkeys(kind.best))
    terms, title = table["term"][: len(table) // len(lambdas)], title_of(name, table)
    digits = table.layout.finish.digits

    def at_lambdas(chosen: list[float], which: str) -> Section:
        estimates = [table.rows_where("lambda", value)["estimate"] for value in chosen]
        rows = [row for row in zip(terms, *estimates) if len(terms) <= MANY_TERMS or any(row[1:])]
        headings = ["term", *(f"lambda {number(value)}" for value in chosen)]
        columns = [
            Column.of(text, [row[i] for row in rows], digits=digits)
            for i, text in enumerate(headings)
        ]
        zeros = len(terms) - len(rows)
        notes = [f"Left out, as zero here: {counted(zeros, 'term')}."] if zeros else []
        return Section(name, f"{title} at {which} ({_has_all(name)})", columns, notes=notes)

    if kind.most_lambdas is not None and len(lambdas) > kind.most_lambdas:
        yield at_lambdas(best, "the best lambda")
        return
    # A line with a column for each of many terms is unreadable, even where nothing folds it.
    layout = _by_lambda if len(terms) > MANY_TERMS else _by_term
    sections = [
        Section(name, heading, layout(table, column, lambdas, terms))
        for heading, column in ((title, "estimate"), ("Variance inflation", "vif"))
        if column in table.columns
    ]
    if len(lambdas) > 3 and len(folds_of(sections[0].columns, screen.width)) > 1:
        yield at_lambdas(
            sorted({lambdas[0], *best, lambdas[-1]}), "the first, best and last lambda"
        )
    else:
        yield from sections


def _by_lambda(table: TidyTable, name: str, lambdas: list[float], terms: list[str]) -> list[Column]:
    columns = [Column.of("term", terms)]
    for place, value in enumerate(lambdas):
        values = table[name][place * len(terms) : (place + 1) * len(terms)]
        cells = Column.of(name, values, digits=table.layout.finish.digits).cells
        columns.append(Column(f"lambda {number(value)}", cells))
    return columns


def _by_term(table: TidyTable, name: str, lambdas: list[float], terms: list[str]) -> list[Column]:
    columns = [Column.of("lambda", lambdas)]
    for place, term in enumerate(distinct(terms, ["lambda"])):
        values = table[name][place :: len(terms)]
        if any(value == value for value in values):
            cells = Column.of(name, values, digits=table.layout.finish.digits).cells
            columns.append(Column(visible(term), cells))
    return columns
