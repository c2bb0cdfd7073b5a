"""One sheet of a workbook, written out as CSV so that it meets the same guesses as text does."""

import csv
import dataclasses
import io

from sscp_cli.core.errors import listing, quote, require
from sscp_cli.core.names import Finder
from sscp_cli.files.input import Input
from sscp_cli.files.temporary import Spool
from sscp_cli.formats.arrow_columns import level_text
from sscp_cli.formats.options import ReadOptions


def as_csv(source: Input, options: ReadOptions) -> tuple[Input, ReadOptions, tuple[str, ...]]:
    """The text, how to read it, and notes. Line n is row n, but for line breaks within cells."""
    library = require("python_calamine", "excel", "python-calamine")
    with source.open() as stream:
        book = library.CalamineWorkbook.from_filelike(io.BytesIO(stream.read()))
    names = book.sheet_names
    name = Finder(names, "sheet", source.name).one(options.sheet) if options.sheet else names[0]
    choice = f"{source.name}: reading sheet {quote(name)}, not {listing(names[1:])} (--sheet)."
    notes = (choice,) if len(names) > 1 and not options.sheet else ()
    sheet = book.get_sheet_by_name(name)
    copy = Spool()
    text = io.StringIO()
    text.write("\n" * (sheet.start or (0, 0))[0])
    csv.writer(text).writerows(map(level_text, row) for row in sheet.to_python())
    copy.file.write(text.getvalue().encode())
    copy.file.flush()
    fixed = dataclasses.replace(options, delimiter=",", quote='"', encoding=None)
    return Input(source.name, copy.path, copy.file.tell(), spooled=copy), fixed, notes
