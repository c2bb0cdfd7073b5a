"""A column of text cells as numbers: the slow path, for what Arrow's parser does not take."""

from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, quote, visible
from sscp_cli.formats.arrow_columns import distinct_values, level_text, to_numbers
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.options import ReadOptions
from sscp_cli.formats.text.numbers import PLAIN, Style, is_missing, read_number, survey, trim


def parse_cells(
    cells: Any, name: str, style: Style | None, tentative: bool, frame: Frame, options: ReadOptions
) -> Array:
    """`style` is what the file's first rows showed, or None if they showed nothing."""
    values, rows = np.full(len(cells), np.nan), np.arange(len(cells))
    if style and style.decimal and not style.unit and not tentative:
        import pyarrow.compute as pc

        text = cells if style.decimal == "." else pc.replace_substring(cells, ",", ".")
        pattern = PLAIN if style.decimal == "." else PLAIN.replace(r"\.", ",")
        plain = pc.match_substring_regex(cells, f"^{pattern}$")
        easy = to_numbers(plain) == 1
        values[easy] = to_numbers(text.filter(plain).cast(pa.string()).cast(pa.float64()))
        cells = cells.filter(pc.invert(plain), null_selection_behavior="emit_null")
        rows = rows[~easy]
    codes, distinct = distinct_values(cells)
    texts = [trim(level_text(value)) for value in distinct]
    found = survey(texts, options.na) if tentative or not (style and style.decimal) else None
    if tentative and found and found.others and not found.numeric:
        row = rows[np.argmax(codes == texts.index(found.others[0]))]
        frame.text[name] = str(_stray(frame.place(row), name, found.others[0]))
        return values
    decimal = (style and style.decimal) or options.decimal or (found and found.decimal)
    if not decimal and found and found.doubtful:
        row = rows[np.argmax(codes == texts.index(found.doubtful))]
        raise DataError(
            f"{frame.place(row)}: column {quote(name)} holds {quote(found.doubtful)}, where the "
            "mark could be a decimal mark or a thousands separator.\n"
            "Name the decimal mark: --decimal . or --decimal ,"
        )
    # A column of yes and no is text unless it is asked for by name, which brings it here.
    answers = style is None and found is not None and not found.units
    unit = "bool" if answers else style.unit if style else found.unit if found else ""
    parsed, stray = np.full(len(texts) + 1, np.nan), np.zeros(len(texts) + 1, dtype=bool)
    for i, text in enumerate(texts):
        if not is_missing(text, options.na):
            read = read_number(text, decimal or ".", answers)
            if read and (read[1] == unit or (unit, read) == ("%", (0.0, ""))):
                parsed[i] = read[0]
            else:
                stray[i] = True
    values[rows] = parsed[codes]
    if stray.any():
        first = int(np.argmax(stray[codes]))
        if answers and not tentative and stray.sum() >= np.isfinite(parsed).sum():
            raise DataError(
                f"{frame.place(rows[first])}: column {quote(name)} holds text, such as "
                f"{quote(texts[codes[first]])}.\nGive it to --class or --by, or leave it out."
            )
        if options.on_bad != "skip":
            raise _stray(frame.place(rows[first]), name, texts[codes[first]])
        frame.bad[name] = np.isin(np.arange(len(values)), rows[stray[codes]])
    return values


def _stray(where: str, name: str, text: str) -> DataError:
    known = read_number(text, ".") or read_number(text, ",")
    problem = "is not written like the column's other numbers" if known else "is not a number"
    shown = "'" + visible(text[:80]).replace("'", "'\\''") + "'"
    return DataError(
        f"{where}: column {quote(name)} holds {quote(text)}, which {problem}.\n"
        f"Correct it, pass --na {shown} to treat it as missing, or --on-bad skip to drop such rows."
    )
