"""Guessing a text file's delimiter, header and column kinds from its first rows."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from sscp_cli.core.errors import DataError
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.options import ReadOptions
from sscp_cli.formats.text.header import (
    first_table_row,
    has_row_names,
    header_names,
    is_header,
    looks_numeric,
)
from sscp_cli.formats.text.numbers import (
    Style,
    Survey,
    common_decimal,
    decode,
    is_missing,
    survey,
    trim,
)
from sscp_cli.formats.text.records import SPACES, Record, Syntax, records

MAX_FIELDS = 100_000
SAMPLE_ROWS = 1000
_BOM = "\xef\xbb\xbf"
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n|\Z)")


@dataclass(frozen=True)
class Dialect:
    """How one text file is laid out.

    The data start `start` bytes in. Fields past the last name are trailing separators.
    """

    syntax: Syntax
    start: int
    width: int
    columns: dict[str, Kind]
    styles: dict[str, Style]
    decimal: str | None
    padded_quotes: bool = False
    quoted_newlines: bool = False
    notes: tuple[str, ...] = ()
    has_header: bool = False


def sniff(head: bytes, whole: bool, options: ReadOptions, name: str) -> Dialect:
    """`head` is the start of the input, and `whole` says whether that is all of it."""
    text = head.decode("latin-1")
    start, skipped, delimiter = _opening(text, options)
    newline = b"\r" if text.count("\r") > 8 * text.count("\n") else b"\n"
    syntax = Syntax(delimiter or ",", options.quote, newline, options.comment)
    text = text[start:]
    if delimiter is None:
        syntax = syntax._replace(delimiter=_delimiter(text, whole, syntax))
    rows = _sample(text, whole, syntax, options.footer or 0)
    if not rows:
        return Dialect(syntax, len(head), 0, {}, {}, None)
    if (widest := max(len(row.cells) for row in rows)) > MAX_FIELDS:
        raise DataError(
            f"{name} has a line of {widest:,} fields; the limit is {MAX_FIELDS:,}.\n"
            "Check its line ends and --delimiter."
        )
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    top = 0 if options.skip is not None else first_table_row(rows, width)
    first, body = rows[top], rows[top + 1 :]
    where = f"{name}, line {skipped + first.line + 1}"
    surveys = _surveys(body, max(width, len(first.cells)), options)
    notes = []
    if top and not all(row.cells[0].startswith("#") for row in rows[:top]):
        notes.append(
            f"{where} is where the table starts; the lines above it are passed over (--skip)."
        )

    cells = [unicodedata.normalize("NFC", trim(cell)) for cell in first.cells]
    has_header = options.header
    if has_header is None:
        has_header = is_header(cells, surveys, options, where)
    if has_header:
        start += first.end
        if cells[0].startswith("#"):
            cells = [cells[0][1:].strip() or "#", *cells[1:]]
            cells = cells[1:] if cells[0] == "#" and len(cells) > width else cells
        if len(cells) == width - 1 and has_row_names(body, surveys[width - 1]):
            cells.insert(0, "")
            notes.append(
                f"{where} has one name too few, so the first column is taken as row names."
            )
    else:
        start += sum(len(found[0]) for found in islice(_LINE.finditer(text), first.line))
        cells, surveys = [""] * len(cells), _surveys(rows[top:], len(cells), options)
        if options.header is None and not options.names:
            notes.append(
                f"{where} holds numbers, so columns are named V1, V2, ... (--header, --names)."
            )
    while cells and not cells[-1] and surveys[len(cells) - 1].empty:
        cells.pop()
    if not cells:
        return Dialect(syntax, len(head), 0, {}, {}, None)
    row_names = any(cells) and cells[0] in ("", "Unnamed: 0") and len(options.names) != len(cells)
    names = header_names(cells, row_names, options, where)
    if not _is_utf8(text[: first.end]) and not all(name.isascii() for name in names):
        notes.append(legacy_note(name))

    decimal = options.decimal or common_decimal(surveys)
    # With whole numbers only so far, a later comma could be either mark, unless it is quoted.
    open_mark = not (decimal or syntax.delimiter == "," or any(s.doubtful for s in surveys))
    if (
        decimal is None
        and syntax.delimiter != ";"
        and not any("," in (s.doubtful or "") for s in surveys)
    ):
        decimal = "."
    kinds = {n: _kind(found) for n, found in zip(names, surveys)}
    if row_names:
        kinds[names[0]] = Kind.INDEX
    return Dialect(
        syntax,
        start,
        max(width, len(names)),
        kinds,
        {n: _style(found, decimal, options, open_mark) for n, found in zip(names, surveys)},
        decimal,
        bool(syntax.quote) and f"{syntax.delimiter} {syntax.quote}" in text,
        any("\n" in "".join(row.cells) for row in rows),
        tuple(notes),
        has_header,
    )


def legacy_note(name: str) -> str:
    return (
        f"{name} is not UTF-8, so its text is read as Windows-1252. If it is not, pass --encoding."
    )


def _is_utf8(text: str) -> bool:
    return decode(text.encode("latin-1")).encode() == text.encode("latin-1")


def _opening(text: str, options: ReadOptions) -> tuple[int, int, str | None]:
    """The offset and lines past a mark, `--skip`, `sep=;` and comments; and any delimiter given."""
    start, delimiter = len(_BOM) * text.startswith(_BOM), options.delimiter
    for count, found in enumerate(_LINE.finditer(text, start)):
        line = found[0]
        following = _LINE.match(text, found.end())
        if declared := re.fullmatch(r'"?sep=([^\r\n\x80-\xff])"?\s*', line, re.IGNORECASE):
            delimiter = delimiter or declared[1]
        elif count >= (options.skip or 0) and not (
            # The last comment stays, since it may be a header as numpy.savetxt writes one.
            line.startswith("#")
            and following
            and following[0].startswith("#")
            and options.skip is None
        ):
            return found.start(), count, delimiter
    return len(text), 0, delimiter


def _sample(text: str, whole: bool, syntax: Syntax, footer: int = 0) -> list[Record]:
    rows = list(islice((row for row in records(text, syntax) if not row.blank), SAMPLE_ROWS + 1))
    spare = footer if whole and len(rows) <= SAMPLE_ROWS else int(len(rows) > 1)
    rows = rows[: max(len(rows) - spare, 0)]
    if text.isascii():
        return rows
    return [row._replace(cells=[decode(c.encode("latin-1")) for c in row.cells]) for row in rows]


def _delimiter(text: str, whole: bool, syntax: Syntax) -> str:
    """The one that cuts rows evenly and leaves the most of them as numbers."""
    lines = [found[0] for found in islice(_LINE.finditer(text), 200)]
    short = "".join(lines)
    scores = {}
    for candidate in ("\t", ";", "|", ",", SPACES):
        if candidate not in short:
            continue
        rows = _sample(
            short, whole and len(short) == len(text), syntax._replace(delimiter=candidate)
        )
        widths = Counter(len(row.cells) for row in reversed(rows))
        width, count = widths.most_common(1)[0] if rows else (0, 0)
        if width < 2:
            continue
        cells = [cell for row in rows[-12:] for cell in row.cells[:40]]
        numeric = sum(len(trim(c)) + 1 for c in cells if looks_numeric(c))
        share = numeric / sum(len(trim(c)) + 1 for c in cells)
        headed = len(rows[first_table_row(rows, width)].cells) == width
        scores[candidate] = count / len(rows) * (share + 0.3) * (1.0 if headed else 0.9)
        if candidate == SPACES and scores.keys() - {SPACES}:
            scores[candidate] *= 0.6
    # One column whose cells hold a decimal comma or grouped thousands, under a one-word name.
    body = [decode(line.encode("latin-1")) for line in lines[1:-1] if line.strip()]
    if body and not re.search(r"[,;|\t]", lines[0]) and not looks_numeric(lines[0]):
        single = all(looks_numeric(line) or is_missing(trim(line), ()) for line in body)
        if single and not (" " in lines[0].strip() and all(" " in line.strip() for line in body)):
            return ";" if "," in short else ","
    return max(scores, key=lambda candidate: round(scores[candidate], 6), default=",")


def _surveys(rows: Sequence[Record], width: int, options: ReadOptions) -> list[Survey]:
    cells = [row.cells[:width] + [""] * (width - len(row.cells)) for row in rows]
    return [survey(column, options.na) for column in zip(*cells)] or [
        Survey() for _ in range(width)
    ]


def _kind(found: Survey) -> Kind:
    return Kind.EMPTY if found.empty else Kind.NUMBER if found.numeric else Kind.TEXT


def _style(found: Survey, decimal: str | None, options: ReadOptions, open_mark: bool) -> Style:
    own = options.decimal or found.decimal or decimal
    grouped = bool(found.doubtful) and (own is None or own not in (found.doubtful or ""))
    return Style(
        None if open_mark else own, found.unit, found.plain and not grouped and own == decimal
    )
