"""How an input is read, as the reading options that would leave nothing to guess."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sscp_cli.core.spelling import decode
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.json_lines import JsonLines
from sscp_cli.formats.source import Source
from sscp_cli.formats.text.delimited import Delimited
from sscp_cli.formats.text.dialect import Dialect
from sscp_cli.formats.text.records import Syntax, records
from sscp_cli.formats.text.sample import SAMPLE_ROWS, offset_of_line, sample_text
from sscp_cli.table.read_options import InputReading, ReadOptions


def pin_options(name: str, source: Source, kind: str, options: ReadOptions) -> InputReading:
    """The options that were given, with what was guessed of `source`, which is still unread."""
    found: dict[str, Any] = {"input_format": kind, **source.chosen}
    if isinstance(source, Delimited | JsonLines):
        head, whole, codec = sample_text(source.line_reader.source, source.options)
        if kind != "xlsx":
            found["encoding"] = codec or _code_page(head)
        if isinstance(source, Delimited):
            is_all_sampled = whole and len(head.splitlines()) <= SAMPLE_ROWS
            found |= _layout(source, head) | {"decimal": _decimal(source.dialect, is_all_sampled)}
            if kind != "xlsx":
                found |= _syntax(source.dialect.syntax, head, whole)
    given = options.saved()
    found = {option: setting for option, setting in found.items() if option not in given}
    guessed = tuple(option for option, setting in found.items() if setting is None)
    return InputReading(name, replace(options, **found).saved(), guessed)


def _code_page(head: bytes) -> str | None:
    """The encoding of text that declares none. None if its lines are not all in the same."""
    lines = [line for line in head.splitlines(keepends=True) if not line.isascii()]
    if lines and not lines[-1].endswith((b"\r", b"\n")) and len(head) >= 1 << 18:
        lines.pop()  # the sample may end within a character
    for codec in ("utf-8", "cp1252"):
        if all(line.decode(codec, "replace") == decode(line) for line in lines):
            return codec
    return None


def _syntax(syntax: Syntax, head: bytes, whole: bool) -> dict[str, Any]:
    """The settings of --delimiter and --escape.

    --escape is named only where it may matter, as a table that keeps it needs format 3.
    """
    found: dict[str, Any] = {"delimiter": syntax.delimiter}
    quote = syntax.quote.encode()
    if quote and b"\\" + quote in head:
        found["escape"] = syntax.escape or ("none" if whole else None)
    elif quote and quote in head and not whole:
        found["escape"] = None
    return found


def _layout(source: Delimited, head: bytes) -> dict[str, Any]:
    return {
        "header": bool(source.dialect.titles),
        "skip": _lines_above(source, head),
        "footer": 0,
        "comment": "none",
    }


def _lines_above(source: Delimited, head: bytes) -> int:
    """The number of lines above the header or, if there is none, above the first row."""
    dialect = source.dialect
    if not dialect.titles:
        return dialect.lines
    text = head[: dialect.start].decode("latin-1").removeprefix("\xef\xbb\xbf")
    # A header may span lines, so go up until the lines from there on make whole rows.
    for line in reversed(range(len(text.encode("latin-1").splitlines()))):
        rows = list(records(text[offset_of_line(text, line) :], dialect.syntax))
        if len(rows) > source.options.skip_after_header and _are_titles(rows[0].cells, dialect):
            return line
    return 0


def _are_titles(cells: list[str], dialect: Dialect) -> bool:
    """Whether the cells hold all the header's words. The last line of a longer header does not."""
    written = decode(" ".join(cells).encode("latin-1"))
    return len(written.split()) >= len(" ".join(dialect.titles).split())


def _decimal(dialect: Dialect, is_all_sampled: bool) -> str | None:
    """The file's decimal mark.

    None if the columns differ in their mark, or the rows that would show it are yet to come.
    """
    numeric = [name for name, kind in dialect.columns.items() if kind is Kind.NUMBER]
    marks = {dialect.styles[name].decimal for name in numeric} - {None}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    return (dialect.decimal or ".") if is_all_sampled else None
