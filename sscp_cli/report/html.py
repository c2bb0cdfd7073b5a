"""Results as HTML, for notebooks. Every name is escaped, and long tables are abridged."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from itertools import islice

from sscp_cli.core.errors import visible
from sscp_cli.report.alignment import Column, Screen, columns_of, record_columns
from sscp_cli.report.chapters import chapters_of
from sscp_cli.report.printing import MOST_COLUMNS, MOST_ROWS, excerpt, omission
from sscp_cli.report.section import Chapter
from sscp_cli.results.answer import Answer
from sscp_cli.results.tidy import TidyTable

MOST_CHAPTERS = 10
# The classes stop MathJax from reading a name with dollar signs as a formula.
_FRAME = '<div class="sscp tex2jax_ignore mathjax_ignore" style="overflow-x:auto">\n{}\n</div>'


def result_html(result: Answer) -> str:
    """The report, for the first few groups or responses."""
    chapters = chapters_of(result, Screen())
    elements = [e for chapter in islice(chapters, MOST_CHAPTERS) for e in _elements(chapter)]
    if next(chapters, None):
        rest = f"Only the first {MOST_CHAPTERS} groups or responses are shown. The tables have all."
        elements.append(_element("p", rest))
    return _FRAME.format("\n".join(elements))


def table_html(table: TidyTable) -> str:
    shown, note = excerpt(table)
    return _FRAME.format(_table(columns_of(shown, styled=False)) + _element("p", note))


def _elements(chapter: Chapter) -> Iterator[str]:
    yield _element("h3", chapter.heading)
    if chapter.head:
        yield f"<p>{'<br/>'.join(map(_text, chapter.head))}</p>"
    for section in chapter.sections:
        columns = section.columns or record_columns(section.record)
        yield _element("h4", section.title)
        yield _table(columns[:MOST_COLUMNS], section.footer)
        cut = omission(len(columns[0].cells) - section.footer, len(columns))
        if cut:
            yield _element("p", f'{cut} result["{section.name}"] has all.')
        yield from (_element("p", note) for note in section.notes)


def _table(columns: Sequence[Column], footer: int = 0) -> str:
    """The last `footer` rows are kept, however many come before them."""
    sides = ["left" if column.left else "right" for column in columns]
    rows = list(zip(*(column.cells for column in columns)))
    end = len(rows) - footer
    head = _row("th", (column.head for column in columns), sides)
    body = "\n".join(_row("td", row, sides) for row in rows[: min(end, MOST_ROWS)] + rows[end:])
    return f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def _row(tag: str, cells: Iterable[str], sides: Sequence[str]) -> str:
    tagged = (
        f'<{tag} style="text-align:{side}">{_text(cell.strip())}</{tag}>'
        for cell, side in zip(cells, sides)
    )
    return f"<tr>{''.join(tagged)}</tr>"


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{_text(text)}</{tag}>" if text else ""


def _text(text: str) -> str:
    return escape(visible(text))
