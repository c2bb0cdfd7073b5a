"""The first rows of a text input, on which every guess is made."""

from __future__ import annotations

import codecs
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from sscp_cli.files.input import Input
from sscp_cli.formats.text.encoding import detect_encoding
from sscp_cli.formats.text.lines import too_long
from sscp_cli.formats.text.numbers import decode
from sscp_cli.formats.text.records import MAX_LINE, Record, Syntax, records
from sscp_cli.table.read_options import ReadOptions

SAMPLE_ROWS = 1000
LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n|\Z)")


def sample_text(source: Input, options: ReadOptions) -> tuple[bytes, bool, str | None]:
    """The first lines in an ASCII-compatible encoding, whether they are all, and any codec."""
    for size in (1 << 18, 1 << 21, 2 * MAX_LINE):
        head = source.head(size)
        whole = len(head) < size
        encoding = detect_encoding(head, options.encoding, source.name, options.delimiter)
        if encoding:
            head = codecs.getincrementaldecoder(encoding)("replace").decode(head).encode()
        lines = max(head.count(b"\n"), head.count(b"\r"))
        if whole or lines > 20 + (options.skip or 0) + options.skip_after_header:
            break
    if len(head) > MAX_LINE and not re.search(rb"[\r\n]", head[: MAX_LINE + 1]):
        raise too_long(f"{source.name}, line 1")
    return head, whole, encoding


def sample_rows(text: str, whole: bool, syntax: Syntax, footer: int = 0) -> list[Record]:
    """The first rows that are not blank, without a last one that may be cut."""
    rows = list(islice((row for row in records(text, syntax) if not row.blank), SAMPLE_ROWS + 1))
    if whole and len(rows) <= SAMPLE_ROWS:
        rows = rows[: max(len(rows) - footer, 0)]
    elif len(rows) > 1:
        rows.pop()
    if text.isascii():
        return rows
    return [row._replace(cells=[decode(c.encode("latin-1")) for c in row.cells]) for row in rows]


def usual_width(rows: Sequence[Record]) -> tuple[int, int]:
    """The commonest number of fields, the later in a tie, and how many rows have it."""
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0] if rows else (0, 0)


def offset_of_line(text: str, line: int) -> int:
    return sum(len(found[0]) for found in islice(LINE.finditer(text), line))
