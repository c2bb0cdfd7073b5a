"""The first rows of a text input, on which every guess is made, and what cells look like."""

from __future__ import annotations

import codecs
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice

from sscp_cli.core.numerals import is_word, looks_numeric
from sscp_cli.core.spelling import trim
from sscp_cli.files.input import Input
from sscp_cli.formats.text.encoding import detect_encoding
from sscp_cli.formats.text.lines import too_long_error
from sscp_cli.formats.text.records import MAX_LINE, Record, Syntax, records
from sscp_cli.table.read_options import ReadOptions

SAMPLE_ROWS = 1000
_LONG_RUN = 1 << 10
LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n|\Z)")


def leading_nuls(source: Input) -> int:
    """The length of a mebibyte or more of NULs at the start, as copytruncate may leave."""
    if source.size is None or source.head(_LONG_RUN) != bytes(_LONG_RUN):
        return 0
    length = 0
    with source.open() as stream:
        while (block := stream.read(1 << 20)) and not block.lstrip(b"\0"):
            length += len(block)
    return length + len(block) - len(block.lstrip(b"\0")) if block and length else 0


def _head_after(source: Input, start: int, size: int) -> bytes:
    if not start:
        return source.head(size)
    with source.open(start) as stream:
        return stream.read(size if source.end is None else max(min(size, source.end - start), 0))


def sample_text(
    source: Input, options: ReadOptions, start: int = 0
) -> tuple[bytes, bool, str | None]:
    """The first lines in an ASCII-compatible encoding, whether they are all, and any codec."""
    for size in (1 << 18, 1 << 21, 2 * MAX_LINE):
        head = _head_after(source, start, size)
        whole = len(head) < size
        encoding = detect_encoding(head, options.encoding, source.name, options.delimiter)
        if encoding:
            head = codecs.getincrementaldecoder(encoding)("replace").decode(head).encode()
        lines = max(head.count(b"\n"), head.count(b"\r"))
        if whole or lines > 20 + (options.skip or 0) + options.skip_after_header:
            break
    if len(head) > MAX_LINE and not re.search(rb"[\r\n]", head[: MAX_LINE + 1]):
        raise too_long_error(f"{source.name}, line 1")
    return head, whole, encoding


def sample_rows(text: str, whole: bool, syntax: Syntax, footer: int = 0) -> list[Record]:
    """The first rows that are not blank, without a last one that may be cut."""
    rows = list(islice((row for row in records(text, syntax) if not row.blank), SAMPLE_ROWS + 1))
    if whole and len(rows) <= SAMPLE_ROWS:
        rows = rows[: max(len(rows) - footer, 0)]
    elif len(rows) > 1:
        rows.pop()
    return [row.decode_cells() for row in rows]


def usual_width(rows: Sequence[Record]) -> tuple[int, int]:
    """The commonest number of fields, the later in a tie, and how many rows have it."""
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0] if rows else (0, 0)


def offset_of_line(text: str, line: int) -> int:
    return sum(len(found[0]) for found in islice(LINE.finditer(text), line))


def filled_cells(row: Record) -> list[str]:
    return [text for cell in row.cells if (text := trim(cell))]


def is_mostly_numbers(row: Record) -> bool:
    cells = filled_cells(row)[:50]
    return 2 * sum(map(looks_numeric, cells)) > len(cells)


def is_name(cell: str, na: Collection[str] = ()) -> bool:
    """Whether it could name a column or its unit, as a mark such as ** could not."""
    return is_word(cell, na) and bool(re.search(r"[^\W\d]|[%°$€£]", cell))


def shape(cell: str) -> str:
    """A cell with 9 for each run of digits and `a` for each run of letters."""
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", trim(cell)))


def belongs(cell: str, column: Collection[str]) -> bool:
    """Whether a word is one of a column's values, or a code or date like most of them."""
    if not is_word(cell) or cell in column:
        return is_word(cell)
    form = shape(cell)
    return "9" in form and 2 * sum(shape(other) == form for other in column) > len(column)
