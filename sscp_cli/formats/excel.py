"""One sheet of a workbook, written out as CSV so that its layout meets the guesses of text."""

import csv
import dataclasses
import datetime as dt
import io
from collections.abc import Callable
from typing import Any, NamedTuple

from sscp_cli.core.errors import listing, quote, require
from sscp_cli.core.spelling import level_text
from sscp_cli.files.input import Input
from sscp_cli.files.temporary import Spool
from sscp_cli.language.names import Finder
from sscp_cli.table.read_options import ReadOptions


class Sheet(NamedTuple):
    """A sheet as text, in which line n is row n but for line breaks within cells.

    `typed` are the columns with fractions stored as numbers, whose decimal mark is no guess.
    `durations` are those with lengths of time, which are written in seconds.
    """

    text: Input
    options: ReadOptions
    typed: frozenset[int]
    durations: frozenset[int]
    notes: tuple[str, ...]
    name: str


def read_sheet(
    source: Input, options: ReadOptions, spell: Callable[[Any], str] = level_text
) -> Sheet:
    """The sheet that the options choose, with each cell's value as `spell` writes it."""
    library = require("python_calamine", "excel", "python-calamine")
    with source.open() as stream:
        book = library.CalamineWorkbook.from_filelike(io.BytesIO(stream.read()))
    names = book.sheet_names
    name = (
        Finder(names, "sheet", source.name).one(options.sheet, "--sheet")
        if options.sheet
        else names[0]
    )
    others = listing(other for other in names if other != name)
    choice = f"{source.name}: reading sheet {quote(name)}, not {others} (--sheet)."
    sheet = book.get_sheet_by_name(name)
    rows = sheet.to_python()
    durations = set()
    for row in rows:
        for i, value in enumerate(row):
            if isinstance(value, dt.timedelta):
                row[i] = value.total_seconds()
                durations.add(i)

    def text(value: Any) -> str:
        written = spell(value)
        return written.replace(".", options.decimal or ".") if _is_fraction(value) else written

    lines = io.StringIO()
    lines.write("\n" * (sheet.start or (0, 0))[0])
    csv.writer(lines).writerows(map(text, row) for row in rows)
    copy = Spool()
    copy.file.write(lines.getvalue().encode())
    copy.file.flush()
    # Every message about the sheet starts with this name, and so says what else there is.
    shown = (
        f"{source.name} (sheet {quote(name)}; --sheet also has {others})" if others else source.name
    )
    return Sheet(
        Input(shown, copy.path, copy.file.tell(), spooled=copy),
        dataclasses.replace(options, delimiter=",", quote='"', escape="none", encoding=None),
        frozenset(i for row in rows for i, value in enumerate(row) if _is_fraction(value)),
        frozenset(durations),
        (choice,) if others and not options.sheet else (),
        name,
    )


def _is_fraction(value: Any) -> bool:
    return isinstance(value, float) and not value.is_integer()
