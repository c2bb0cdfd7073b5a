"""A result as text for people. On a terminal, a long one is abridged."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import replace

from sscp_cli.core.errors import counted, visible
from sscp_cli.report.abridge import abridged
from sscp_cli.report.alignment import Screen, pair_lines, table_lines
from sscp_cli.report.chapters import chapters_of
from sscp_cli.report.section import Chapter, Section
from sscp_cli.results.answer import Answer

__all__ = ["Screen", "text_lines"]

MOST_LINES = 105
WIDTH = 80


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
    used, has_overall = 0, any(group.is_overall for group in result.groups)
    for chapter in chapters:
        opening = len(list(_chapter_lines(replace(chapter, sections=[]), screen)))
        room = MOST_LINES - opening - (used if has_overall else 0)
        sections = abridged(chapter.sections, screen, room)
        lines = list(_chapter_lines(replace(chapter, sections=sections), screen))
        if used and used + len(lines) > MOST_LINES:
            yield ""
            yield from _wrapped(_what_is_left(chapter, 1 + sum(1 for _ in chapters)), screen)
            return
        yield from lines
        used += len(lines)


def _what_is_left(chapter: Chapter, count: int) -> str:
    return (
        f"{counted(count, f'more {chapter.noun}')} not shown; "
        f"--table {chapter.sections[0].name} or a pipe gives all."
    )


def _chapter_lines(chapter: Chapter, screen: Screen) -> Iterator[str]:
    if chapter.heading:
        yield from ("", screen.bold(visible(f"== {chapter.heading} ==")))
    if chapter.head:
        yield ""
    for sentence in chapter.head:
        yield from _wrapped(sentence, screen)
    for section in chapter.sections:
        yield from _section_lines(section, screen)


def _section_lines(section: Section, screen: Screen) -> Iterator[str]:
    yield ""
    yield from map(screen.bold, _wrapped(section.title, screen))
    if section.is_verbatim:
        yield from (f"  {visible(line)}" for line in section.record.values())
    elif section.record:
        yield from pair_lines(section.record, screen)
    else:
        yield from table_lines(section.columns, screen, section.labels, section.gap, section.footer)
    for note in (*section.notes, *section.hints):
        yield from _wrapped(note, screen)


def _wrapped(sentence: str, screen: Screen) -> list[str]:
    return textwrap.wrap(
        visible(sentence),
        screen.width or WIDTH,
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
