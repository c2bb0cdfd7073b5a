"""A result as Markdown, with the pipe tables that GitHub, Pandoc and notebooks read."""

from __future__ import annotations

import re
from collections.abc import Iterator

from sscp_cli.core.errors import visible
from sscp_cli.report.alignment import Column, Screen
from sscp_cli.report.chapters import chapters_of
from sscp_cli.report.section import Section
from sscp_cli.results.answer import Answer

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
_SPECIAL = re.compile(
    r"""[&<>\\`*_{}\[\]|~^$\#@]          # markup
    | :(?=//|[\w+-]+:) | (?<=www)\.     # what would make a link or an emoji
    | ['"] | (?<=-)- | (?<=\.)\.        # what Pandoc would make a curly quote, dash or ellipsis
    """,
    re.IGNORECASE | re.VERBOSE,
)


def escape(text: str) -> str:
    return _SPECIAL.sub(lambda found: _ENTITIES.get(found[0], "\\" + found[0]), visible(text))


def markdown_lines(result: Answer, only: str | None = None) -> Iterator[str]:
    for count, paragraph in enumerate(_paragraphs(result, only)):
        if count:
            yield "\n"
        yield from (line + "\n" for line in paragraph)


def _paragraphs(result: Answer, only: str | None) -> Iterator[list[str]]:
    for chapter in chapters_of(result, Screen(), only):
        if chapter.heading:
            yield [f"## {escape(chapter.heading)}"]
        if chapter.head:
            # Pandoc would take a leading (1) for the start of a numbered list.
            yield ["- " + re.sub(r"^\(", r"\\(", escape(sentence)) for sentence in chapter.head]
        for section in chapter.sections:
            yield [f"### {escape(section.title)}"]
            yield _table(section)
            yield from ([escape(note)] for note in section.notes)


def _table(section: Section) -> list[str]:
    columns = []
    for column in section.published_columns():
        cells = [escape(cell.strip()) for cell in column.cells]
        head, rule, *body = Column(escape(column.head), ["---", *cells], column.left).padded()
        dashes = "-" * (len(rule) - 1)
        columns.append([head, f":{dashes}" if column.left else f"{dashes}:", *body])
    return [f"| {' | '.join(row)} |" for row in zip(*columns)]
