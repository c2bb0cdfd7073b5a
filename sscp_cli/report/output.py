"""Writing a result to a file or to standard output, in the format that its name asks for."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from sscp_cli.core.errors import UsageError, note, visible
from sscp_cli.core.remedy import Remedy
from sscp_cli.store.atomic import check_writable, replacing

if TYPE_CHECKING:
    from sscp_cli.report.alignment import Screen
    from sscp_cli.results.answer import Answer

# These keep every name and digit. The others are reports for people.
FOR_PROGRAMS = ("csv", "tsv", "parquet", "json")
_FORMATS = {
    **{extension: extension for extension in FOR_PROGRAMS},
    **dict.fromkeys(("pq", "parq"), "parquet"),
    "md": "markdown",
    "tex": "latex",
    "txt": "text",
}


def format_of(path: str, asked: str | None = None) -> str:
    """The format for a path, given any that was `asked` for. Refuses what cannot be written."""
    if path == "-":
        return asked or "text"
    if "://" in path:
        raise UsageError(
            f"{visible(path)}: only local files are written.\nCopy it there afterwards."
        )
    check_writable(path)
    extension = os.path.splitext(path)[1][1:].lower()
    named = _FORMATS.get(extension) or (None if extension else asked)
    if named is None:
        raise UsageError(
            f"{visible(path)}: the name says no format that a result is written in.\n"
            "End it in .csv, .tsv, .parquet, .json, .md, .tex or .txt."
        )
    if asked not in (None, named):
        raise UsageError(f"{visible(path)} is not a name for {asked}.\nLeave out --format.")
    return named


def write_result(
    result: Answer, path: str, form: str, only: str | None = None, screen: Screen | None = None
) -> None:
    """Write every table, or `only` one, atomically. Text is fitted to any `screen`."""
    with replacing(path) as stream:
        if form == "parquet":
            from sscp_cli.report.arrow import write_parquet
            from sscp_cli.store.writers import Unclosed

            write_parquet(result, _one_table(result, only, "Parquet"), Unclosed(stream))
            return
        encoding = sys.stdout.encoding if (path, form) == ("-", "text") else "utf-8"
        lines = lines_of(result, form, only, screen, path == "-" and sys.stdout.isatty())
        stream.writelines(line.encode(encoding, "backslashreplace") for line in lines)


def lines_of(
    result: Answer,
    form: str,
    only: str | None,
    screen: Screen | None = None,
    terminal: bool = False,
) -> Iterator[str]:
    """A result in any format but Parquet, whose module is imported only now."""
    if form == "text":
        from sscp_cli.report.alignment import Screen
        from sscp_cli.report.text import text_lines

        return text_lines(result, screen or Screen(), only)
    if form == "markdown":
        from sscp_cli.report.markdown import markdown_lines

        return markdown_lines(result, only)
    if form == "latex":
        from sscp_cli.report.latex import latex_lines

        return latex_lines(result, only)
    from sscp_cli.report.data import csv_lines, json_lines

    if form == "json":
        return json_lines((name, result[name]) for name in result.choose(only))
    table = result[_one_table(result, only, form.upper())]
    return csv_lines(table, terminal, "\t" if form == "tsv" else ",")


def _one_table(result: Answer, only: str | None, form: str) -> str:
    first, *others = result.choose(only)
    if asked := [name for name in others if name in result.presentation.csv_hints]:
        remedy = Remedy("--table", asked[0])
        note(f"{form} holds one table, {first}. For {asked[0]}, add {remedy}")
    return first
