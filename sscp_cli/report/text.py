"""A result as text for people. On a terminal, a long one is abridged."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import replace

from sscp_cli.core.errors import counted, visible
from sscp_cli.core.remedy import Remedy
from sscp_cli.report.alignment import Screen, folds_of, pair_lines, table_lines
from sscp_cli.report.chapters import chapters_of
from sscp_cli.report.section import Chapter, Section
from sscp_cli.results.answer import Answer

MOST_LINES = 105
WIDTH = 80
FEWEST_ROWS = 6
# The lines around a table's rows: a blank one, the title, the column names and a rule.
_FRAME = 4
_NOTE = 2


def text_lines(result: Answer, screen: Screen, only: str | None = None) -> Iterator[str]:
    """The report, each line with its line end. `only` names one table, which is given whole."""
    chapters = chapters_of(result, screen, only)
    if screen.width and only is None:
        lines = _abridged_lines(result, chapters, screen)
    else:
        lines = (line for chapter in chapters for line in _chapter_lines(chapter, screen))
    next(lines, None)  # the blank line that opens every paragraph
    return (line + "\n" for line in lines)


def _abridged_lines(result: Answer, chapters: Iterator[Chapter], screen: Screen) -> Iterator[str]:
    """As many groups or responses as fit, and always the first.

    After an overall part, a group is cut down to the room that is left.
    """
    used, has_overall = 0, any(part.is_overall for part in result.results)
    for chapter in chapters:
        opening = len(list(_chapter_lines(replace(chapter, sections=[]), screen)))
        room = MOST_LINES - opening - (used if has_overall else 0)
        sections = abridge(chapter.sections, screen, room)
        lines = list(_chapter_lines(replace(chapter, sections=sections), screen))
        if used and used + len(lines) > MOST_LINES:
            yield ""
            yield from _wrap(_what_is_left(chapter, 1 + sum(1 for _ in chapters)), screen)
            return
        yield from lines
        used += len(lines)


def _what_is_left(chapter: Chapter, count: int) -> str:
    return (
        f"{counted(count, f'more {chapter.noun}')} not shown; "
        f"{Remedy('--table', chapter.sections[0].name)} or a pipe gives all."
    )


def _chapter_lines(chapter: Chapter, screen: Screen) -> Iterator[str]:
    if chapter.heading:
        yield from ("", screen.bold(visible(f"== {chapter.heading} ==")))
    if chapter.head:
        yield ""
    for sentence in chapter.head:
        yield from _wrap(sentence, screen)
    for section in chapter.sections:
        yield from _section_lines(section, screen)


def _section_lines(section: Section, screen: Screen) -> Iterator[str]:
    yield ""
    yield from map(screen.bold, _wrap(section.title, screen))
    if section.is_verbatim:
        yield from (f"  {visible(line)}" for line in section.record.values())
    elif section.record:
        yield from pair_lines(section.record, screen)
    else:
        yield from table_lines(section.columns, screen, section.labels, section.gap, section.footer)
    for note in (*section.notes, *section.hints):
        yield from _wrap(note, screen)


def _wrap(sentence: str, screen: Screen) -> list[str]:
    return textwrap.wrap(
        visible(sentence),
        screen.width or WIDTH,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def abridge(sections: list[Section], screen: Screen, lines: int) -> list[Section]:
    """Short tables stay whole, and the long ones share equally what is left of `lines`."""
    heights = [_height(section, screen) for section in sections]
    share = lines
    for done, height in enumerate(sorted(heights)):
        share = lines // (len(heights) - done)
        if height > share:
            break
        lines -= height
    return [
        _shorten(section, screen, share) if section.columns and height > share else section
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


def _shorten(section: Section, screen: Screen, lines: int) -> Section:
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
    remedy = Remedy("--table", section.name)
    note = f"Showing {' and '.join(shown)}; {remedy} or a pipe gives all."
    notes = [f"{note} {section.advice}".rstrip(), *section.notes]
    return replace(section, columns=columns[: labels + across], notes=notes)
