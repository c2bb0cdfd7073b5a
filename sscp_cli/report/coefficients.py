"""A regression's coefficients, one line a term, with as many digits as there is room for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from sscp_cli.report.alignment import (
    GAP,
    Column,
    Screen,
    finish_notes,
    number,
    on_the_point,
    rounded,
    stars,
    width_of,
)
from sscp_cli.report.section import Section, title_of
from sscp_cli.results.tidy import TidyTable

WIDTH = 80
LONGEST_NAME = 20
_MAIN = ("estimate", "std_error", "t", "p", "ci_low", "ci_high")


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
    if not extras:
        vif = Column.of("vif", table["vif"], digits=finish.digits)
        if _width([*columns, vif], style) <= room:
            section.columns.append(vif)
        elif not finish.hidden:
            section.hints += _largest_vif(table)
    yield from (section, *extras)


def extra_sections(name: str, table: TidyTable) -> Iterator[Section]:
    """The columns that options such as --stb add, in a table of their own."""
    others = [column for column in table.columns if column not in _MAIN]
    if others != ["term", "vif"]:
        digits = table.layout.finish.digits
        columns = [Column.of(column, table[column], digits=digits) for column in others]
        yield Section(name, "More on each coefficient", columns)


def _numbers(table: TidyTable, style: Style) -> list[Column]:
    digits = {"estimate": style.digits, "std_error": style.digits, "t": 4, "p": 3}
    finish, columns = table.layout.finish, []
    for name in _MAIN:
        if finish.digits:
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
        yield f"Largest vif: {number(vif, digits=3)} ({term}); --format csv has them all."
