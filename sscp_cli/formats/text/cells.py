"""A column of text cells as numbers: the slow path, for what Arrow's parser does not take."""

import shlex
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import BadRow, DataError, quote, visible
from sscp_cli.core.levels import from_integers
from sscp_cli.core.numerals import PLAIN, is_missing, read_number
from sscp_cli.core.spelling import ISO_DATE, level_text, trim
from sscp_cli.formats.arrow_columns import distinct_values, to_numbers
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.text.numbers import NumberStyle, Survey, survey
from sscp_cli.language.tree import spelled
from sscp_cli.table.read_options import ReadOptions

# The unit of a column of yes and no.
ANSWERS = "answers"


def parse_cells(
    cells: Any,
    name: str,
    style: NumberStyle | None,
    tentative: bool,
    frame: Frame,
    options: ReadOptions,
) -> Array:
    """A column of text cells as numbers, with NaN for those that are missing or skipped.

    `style` is what the file's first rows showed, or None if they showed nothing. A `tentative`
    column may turn out to be text, which is then noted in the frame.
    """
    values = np.full(len(cells), np.nan)
    rows = np.arange(len(cells))
    if style and style.decimal and not style.unit and not tentative:
        cells, rows = _parse_plain(cells, style.decimal, values)
    column = _Column(cells, rows, name, frame, options)
    if tentative and column.is_text():
        column.record_as_text()
        return values
    if style is None or style.decimal is None:
        style = column.guess_style(style)
    values[rows] = column.parse_numbers(style, tentative)
    return values


def parse_levels(column: Coded, name: str, frame: Frame, options: ReadOptions) -> Array:
    """The numbers in a column that has been read as levels."""
    cells = pa.array([*column.levels, None], pa.string())
    rows = from_integers(np.where(column.codes < 0, len(column.levels), column.codes))
    return parse_cells(cells.take(rows), name, None, False, frame, options)


def _parse_plain(cells: Any, decimal: str, values: Array) -> tuple[Any, Array]:
    """Put the ordinary numbers in `values`, and return the other cells and their rows."""
    import pyarrow.compute as pc

    text = cells if decimal == "." else pc.replace_substring(cells, ",", ".")
    pattern = PLAIN if decimal == "." else PLAIN.replace(r"\.", ",")
    plain = pc.match_substring_regex(cells, f"^{pattern}$")
    easy = to_numbers(plain) == 1
    values[easy] = to_numbers(text.filter(plain).cast(pa.string()).cast(pa.float64()))
    others = cells.filter(pc.invert(plain), null_selection_behavior="emit_null")
    return others, np.flatnonzero(~easy)


class _Column:
    """Some cells of one column, each distinct text read once. `rows` are their places."""

    def __init__(
        self, cells: Any, rows: Array, name: str, frame: Frame, options: ReadOptions
    ) -> None:
        self.rows, self.name, self.frame, self.options = rows, name, frame, options
        self.codes, distinct = distinct_values(cells)
        self.texts = [trim(level_text(value)) for value in distinct]

    @cached_property
    def survey(self) -> Survey:
        return survey(self.texts, self.options.na)

    def place_of(self, text: str) -> str:
        return self.frame.place(self.rows[np.argmax(self.codes == self.texts.index(text))])

    def is_text(self) -> bool:
        return bool(self.survey.others) and not self.survey.numeric

    def record_as_text(self) -> None:
        """Put in the frame the error to raise should the column hold numbers elsewhere."""
        word = self.survey.others[0]
        self.frame.text[self.name] = str(_stray_error(self.place_of(word), self.name, word))

    def guess_style(self, known: NumberStyle | None) -> NumberStyle:
        """The style that these cells alone show.

        A column of yes and no gets here only if it is asked for.
        """
        found = self.survey
        decimal = self.options.decimal or found.decimal
        unit = known.unit if known else found.unit if found.units else ANSWERS
        if decimal or not found.doubtful:
            return NumberStyle(decimal or ".", unit)
        raise DataError(
            f"{self.place_of(found.doubtful)}: column {quote(self.name)} holds "
            f"{quote(found.doubtful)}, where the mark could be a decimal mark or a thousands "
            "separator.\nName the decimal mark: --decimal . or --decimal ,"
        )

    def parse_numbers(self, style: NumberStyle, tentative: bool) -> Array:
        read = [self._number(text, style) for text in self.texts]
        values = np.array([np.nan if value is None else value for value in (*read, None)])
        stray = np.array([*(value is None for value in read), False])
        if stray.any():
            all_text = style.unit == ANSWERS and stray.sum() >= np.isfinite(values).sum()
            self._refuse_or_mark(stray[self.codes], all_text and not tentative)
        return np.asarray(values[self.codes])

    def _number(self, text: str, style: NumberStyle) -> float | None:
        """A cell's value: NaN if it is missing, and None if it is not a number in this style."""
        if is_missing(text, self.options.na) or self.options.missing.has_text(text):
            return np.nan
        read = read_number(text, style.decimal or ".", style.unit == ANSWERS)
        unit = "bool" if style.unit == ANSWERS else style.unit
        return read[0] if read and (read[1] == unit or (unit, read) == ("%", (0.0, ""))) else None

    def _refuse_or_mark(self, stray: Array, all_text: bool) -> None:
        first = int(np.argmax(stray))
        text = self.texts[self.codes[first]]
        if all_text:
            raise DataError(
                f"{self.frame.place(self.rows[first])}: column {quote(self.name)} holds text, such "
                f"as {quote(text)}.\n{text_remedy(self.name, text)}"
            )
        if self.options.on_bad != "skip":
            raise _stray_error(self.frame.place(self.rows[first]), self.name, text)
        self.frame.bad[self.name] = np.isin(np.arange(self.frame.rows), self.rows[stray])


def text_remedy(name: str, example: str) -> str:
    """What to do about a column of text that was used as a number."""
    column = visible(spelled(name))
    if ISO_DATE.fullmatch(example):
        return (
            f"A date is no number. Compare it with one in quotes, as in {column} >= '2017-01-01', "
            f"or use year({column}), the days {column} - '2017-01-01', or factor({column})."
        )
    return (
        "Give it to --class or --by, or leave it out. "
        f"In a test, compare it with text in quotes, as in {column} == 'a'."
    )


def _stray_error(where: str, name: str, text: str) -> DataError:
    known = read_number(text, ".") or read_number(text, ",")
    problem = "is not written like the column's other numbers" if known else "is not a number"
    shown = "'" + visible(text[:80]).replace("'", "'\\''") + "'"
    return BadRow(
        f"{where}: column {quote(name)} holds {quote(text)}, which {problem}.\n"
        f"Correct it, pass --na {shown} to treat it as missing, or --on-bad skip to drop such "
        f"rows. If the column is text, pass --drop {shlex.quote(visible(name))}."
    )
