"""Shortening tables to what a person can scroll through on a terminal."""

from __future__ import annotations

from dataclasses import replace

from sscp_cli.report.alignment import Screen, folds_of
from sscp_cli.report.section import Section

FEWEST_ROWS = 6
# The lines around a table's rows: a blank one, the title, the column names and a rule.
_FRAME = 4
_NOTE = 2


def abridged(sections: list[Section], screen: Screen, lines: int) -> list[Section]:
    """Short tables stay whole, and the long ones share equally what is left of `lines`."""
    heights = [_height(section, screen) for section in sections]
    share = lines
    for done, height in enumerate(sorted(heights)):
        share = lines // (len(heights) - done)
        if height > share:
            break
        lines -= height
    return [
        _shortened(section, screen, share) if section.columns and height > share else section
        for section, height in zip(sections, heights)
    ]


def _height(section: Section, screen: Screen) -> int:
    if not section.columns:
        return len(section.record) // 3 + _FRAME
    folds = folds_of(section.columns, screen.width, section.labels, section.gap)
    return len(folds) * (len(section.columns[0].cells) + _FRAME) + len(
        section.notes + section.hints
    )


def _some(cells: list[str], rows: int, section: Section) -> list[str]:
    body = len(cells) - section.footer
    if section.keeps_end and rows < body:
        return [*cells[: rows // 2], "...", *cells[body - rows // 2 :]]
    return cells[:rows] + cells[body:]


def _shortened(section: Section, screen: Screen, lines: int) -> Section:
    """Some rows and the footer, of as many columns as there is room for."""
    labels, footer = section.labels, section.footer
    body = len(section.columns[0].cells) - footer
    # An even number keeps an estimate with the standard error under it.
    rows = min(body, max(FEWEST_ROWS, (lines - _FRAME - _NOTE - footer) // 2 * 2))
    columns = [replace(c, cells=_some(c.cells, rows, section)) for c in section.columns]
    folds = folds_of(columns, screen.width, labels, section.gap)
    kept = folds[: max(1, (lines - _NOTE) // (rows + footer + _FRAME))]
    across = sum(len(fold) - labels for fold in kept)
    shown = [
        f"{some:,} of {total:,} {what}"
        for some, total, what in ((rows, body, "rows"), (across, len(columns) - labels, "columns"))
        if some < total
    ]
    if not shown:
        return section
    note = f"Showing {' and '.join(shown)}; --table {section.name} or a pipe gives all."
    notes = [f"{note} {section.advice}".rstrip(), *section.notes]
    return replace(section, columns=columns[: labels + across], notes=notes)
