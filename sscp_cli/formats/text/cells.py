"""A column of text cells as numbers: the slow path, for what Arrow's parser does not take."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import BadRow, DataError, quote, visible
from sscp_cli.core.levels import from_integers
from sscp_cli.core.missing import comma_number
from sscp_cli.core.numerals import PLAIN, is_missing, read_number
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import ISO_DATE, level_text, trim
from sscp_cli.formats.arrow_columns import distinct_values, to_numbers
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.source import Request
from sscp_cli.formats.text.decimal_mark import either_mark
from sscp_cli.formats.text.numbers import NumberStyle, Survey, survey
from sscp_cli.language.tree import spelled
from sscp_cli.table.read_options import ReadOptions, na_remedy

# The unit of a column of yes and no.
ANSWERS = "answers"
# Advice to treat stray cells as missing lists at most so many, of at most so many characters.
MOST_STRAYS = 4
LONGEST_STRAY = 80
# The most cells that are looked at to tell a column of codes from one of measurements.
SURVEYED = 100_000


def parse_cells(
    cells: Any,
    name: str,
    style: NumberStyle | None,
    request: Request,
    frame: Frame,
    options: ReadOptions,
) -> Array:
    """A column of text cells as numbers, with NaN for those that are missing or skipped.

    `style` is what the file's first rows showed, or None if they showed nothing. A column that
    is `tentative` in the request may turn out to be text, which is then noted in the frame.
    """
    values = np.full(len(cells), np.nan)
    others, rows, tentative = cells, np.arange(len(cells)), name in request.tentative
    if style and style.decimal and not style.unit and not tentative:
        others, rows = _parse_plain(cells, style.decimal, values)
    column = _Column(cells, others, rows, name, frame, options, name in request.optional)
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
    return parse_cells(cells.take(rows), name, None, Request(), frame, options)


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
    """Some `cells` of a `whole` column, each distinct text read once. `rows` are their places.

    A column `is_optional` if --drop could leave it out.
    """

    def __init__(
        self,
        whole: Any,
        cells: Any,
        rows: Array,
        name: str,
        frame: Frame,
        options: ReadOptions,
        is_optional: bool,
    ) -> None:
        self.whole, self.is_optional = whole, is_optional
        self.rows, self.name, self.frame, self.options = rows, name, frame, options
        self.codes, distinct = distinct_values(cells)
        self.texts = [trim(level_text(value)) for value in distinct]

    @cached_property
    def survey(self) -> Survey:
        return survey(self.texts, self.options.na)

    def place_of(self, text: str) -> str:
        return self.frame.place(self.rows[np.argmax(self.codes == self.texts.index(text))])

    def is_text(self) -> bool:
        found = self.survey
        if not (found.others and found.numeric):
            return bool(found.others)
        return found.may_be_codes and _survey_rows(self.whole, self.options.na).are_codes

    def record_as_text(self) -> None:
        """Put in the frame the error to raise should the column hold numbers elsewhere."""
        words = self.survey.others
        error = self._stray_error(self.place_of(words[0]), words, self.survey)
        self.frame.text[self.name] = str(error)

    def _stray_error(self, where: str, strays: Sequence[str], found: Survey) -> DataError:
        """The error for the first of the `strays`. Of its remedies, the likeliest comes first."""
        known = read_number(strays[0], ".") or read_number(strays[0], ",")
        problem = "is not written like the column's other numbers" if known else "is not a number"
        as_text = "If the column is text, leave it out or give it to --class."
        if self.is_optional:
            as_text = f"If the column is text, pass {Remedy('--drop', self.name)} to leave it out."
        remedies = [_advise_on_strays(strays, self.options.na), as_text]
        if (len(strays) > MOST_STRAYS and not found.numeric) or found.may_be_codes:
            remedies.reverse()
        return BadRow(
            f"{where}: column {quote(self.name)} holds {quote(strays[0])}, which {problem}.\n"
            f"{' '.join(remedies)}"
        )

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
            f"separator.\nIf the decimal mark is a point, {either_mark('.')}"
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
            strays = dict.fromkeys(self.texts[code] for code in self.codes[stray].tolist())
            found = _survey_rows(self.whole, self.options.na)
            raise self._stray_error(self.frame.place(self.rows[first]), [*strays], found)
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


def _survey_rows(cells: Any, na: Sequence[str]) -> Survey:
    """The survey of a column's first cells, which counts each as often as it stands."""
    codes, distinct = distinct_values(cells[:SURVEYED])
    texts = [*map(level_text, distinct)]
    return survey((texts[code] for code in codes[codes >= 0].tolist()), na)


def _advise_on_strays(strays: Sequence[str], na: Sequence[str]) -> str:
    """What to do about these texts in a column of numbers. Only a few can be named as missing."""
    skip = Remedy("--on-bad", "skip")
    # As --na, a stray such as 1,5 would take every 1.5 with it.
    has_number = any(comma_number(stray) is not None for stray in strays)
    if has_number or len(strays) > MOST_STRAYS or max(map(len, strays)) > LONGEST_STRAY:
        return f"Correct such cells, or pass {skip} to drop their rows."
    them = "it" if len(strays) == 1 else "them"
    return (
        f"Correct {them}, pass {na_remedy(strays, na)} to treat {them} as missing, or {skip} to "
        "drop such rows."
    )
