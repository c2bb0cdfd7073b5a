"""A result as LaTeX, to be put in a document with \\input. It needs no packages."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from sscp_cli.report.alignment import Column, Screen, folds_of
from sscp_cli.report.chapters import chapters_of
from sscp_cli.report.latex_text import FALLBACK, FALLBACK_DEFINITION, escape
from sscp_cli.report.latex_width import SIZES, TypeSize, largest_size
from sscp_cli.report.section import Section
from sscp_cli.results.answer import Answer

# A tabular cannot break, so a table too large even in small type is cut into pieces.
PAGE_WIDTH = 80
PAGE_ROWS = 30
_NUMBER = re.compile(r"(\(?<?-?[\d.]*\d)(?:e([+-]\d+))?(\)?)(\**)")


def latex_lines(result: Answer, only: str | None = None) -> Iterator[str]:
    lines = list(_lines(result, only))
    if any(FALLBACK in line for line in lines):
        yield FALLBACK_DEFINITION
    yield from lines


def _lines(result: Answer, only: str | None) -> Iterator[str]:
    for chapter in chapters_of(result, Screen(), only):
        if chapter.heading:
            yield f"\\subsection*{{{escape(chapter.heading)}}}\n\n"
        yield from _sentences(chapter.head)
        for section in chapter.sections:
            yield from (line + "\n" for line in _section_lines(section))
            yield from _sentences(section.notes)


def _sentences(sentences: Sequence[str]) -> Iterator[str]:
    if sentences:
        body = "\\\\\n".join(map(escape, sentences))
        yield f"\\begin{{flushleft}}\n{body}\n\\end{{flushleft}}\n\n"


def _section_lines(section: Section) -> Iterator[str]:
    columns = section.published_columns()
    body = len(columns[0].cells) - section.footer
    title = section.title
    width = None if largest_size(columns) else PAGE_WIDTH
    for fold in folds_of(columns, width, section.labels, " "):
        shown = [columns[i] for i in fold]
        size = largest_size(shown) or SIZES[-1]
        for start in range(0, max(body, 1), PAGE_ROWS):
            end = min(start + PAGE_ROWS, body)
            footer = range(end, end + section.footer) if end == body else range(0)
            yield rf"\begin{{center}}{size.commands}\renewcommand{{\arraystretch}}{{1.2}}"
            yield rf"\textbf{{{escape(title)}}}\\*[0.5ex]"
            yield from _tabular(shown, size, range(start, end), footer)
            yield from (r"\end{center}", "")
            title = f"{section.title} (continued)"


def _tabular(columns: Sequence[Column], size: TypeSize, *blocks: range) -> Iterator[str]:
    """Each block of rows ends with a rule."""
    yield rf"\begin{{tabular}}{{{''.join('l' if column.left else 'r' for column in columns)}}}"
    yield from (
        r"\hline",
        " & ".join(_head(column, size) for column in columns) + r" \\",
        r"\hline",
    )
    for rows in filter(None, blocks):
        for row in rows:
            yield " & ".join(_cell(column, row, size) for column in columns) + r" \\"
        yield r"\hline"
    yield r"\end{tabular}"


def _head(column: Column, size: TypeSize) -> str:
    lines = [*map(escape, size.head_lines(column))]
    if len(lines) < 2:
        return "".join(lines)
    stacked = r"\\".join(rf"\strut {line}" for line in lines)
    return rf"\shortstack[{'l' if column.left else 'r'}]{{{stacked}}}"


def _cell(column: Column, row: int, size: TypeSize) -> str:
    text = column.cells[row].strip()
    if ems := size.wrapped_ems(column, text):  # its last line is level with the estimates
        return rf"\parbox[b]{{{ems:.1f}em}}{{\raggedright\strut {escape(text)}}}"
    found = None if column.left else _NUMBER.fullmatch(text)
    if not found:
        return escape(text)
    digits, exponent, bracket, stars = found.groups()
    power = rf"{{\times}}10^{{{int(exponent)}}}" if exponent else ""
    marks = f"{{}}^{{{stars}}}" if stars else ""
    return f"${digits}{marks}{power}{bracket}$"  # after a power, stars would seem part of it
