"""Quotes that break the rules of CSV: those escaped by a backslash, and strays that join rows."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.numbers import is_word
from sscp_cli.formats.text.records import Syntax, quoted_spans, records

MOST_SPANS = 200
# What a quoted cell holds, where Q is the quote.
_DOUBLED, _ESCAPED = "[^Q]++|QQ", r"[^Q\\]++|\\.?|QQ"


def _quoted_cells(inside: str, syntax: Syntax) -> re.Pattern[bytes]:
    """Matches each that starts and ends at an edge E of a cell, or runs to the end of the text."""
    pattern = rf"(?s)Q(?<![^E ]Q)(?:{inside})*+(?:Q *(?![^E])|\Z)"
    marks = {"Q": syntax.quote, "E": syntax.delimiter + "\r\n"}
    return re.compile(re.sub("[QE]", lambda mark: re.escape(marks[mark[0]]), pattern).encode())


def guess_escape(data: bytearray, syntax: Syntax) -> str | None:
    """The reading that leaves fewer quotes astray, or else none open. None if they are alike."""
    quote = syntax.quote.encode()
    if syntax.escape or not quote or b"\\" not in data:
        return syntax.escape
    values = np.frombuffer(data, np.uint8)
    if not ((values[:-1] == ord("\\")) & (values[1:] == quote[0])).any():
        return None
    lines = data[: data.rfind(syntax.newline) + 1]
    readings = lines, with_doubled_quotes(lines, syntax._replace(escape="backslash"))
    outside = (_quoted_cells(_DOUBLED, syntax).sub(b"", text) for text in readings)
    plain, escaped = ((text.count(quote), not text.endswith(syntax.newline)) for text in outside)
    return None if plain == escaped else "none" if plain < escaped else "backslash"


def with_doubled_quotes(data: bytearray, syntax: Syntax) -> bytearray:
    """The text with each escaped quote doubled instead: plain CSV, with every offset kept."""
    quote = syntax.quote.encode()
    if guess_escape(data, syntax) != "backslash" or not quote:
        return data

    def doubled(cell: re.Match[bytes]) -> bytes:
        return b"\\\\".join([p.replace(b"\\" + quote, 2 * quote) for p in cell[0].split(b"\\\\")])

    return bytearray(_quoted_cells(_ESCAPED, syntax).sub(doubled, data))


def guess_stray_quotes(
    data: bytearray, syntax: Syntax, width: int, numeric: Sequence[int], where: Callable[[int], str]
) -> Guess[bool]:
    """The quotes are taken as meant. They may be strays if each line in them is a row by itself."""
    if guess_escape(data, syntax) == "backslash":
        return Guess(
            False,
            f"{where(0)}: from here on, a backslash seems to escape a quote, unlike above, and "
            "rows may be joined.\nIf it does, pass --escape backslash; if not, --escape none.",
        )
    opens, closes = quoted_spans(data, len(data), syntax)
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == syntax.newline[0])
    first, last = np.searchsorted(ends, opens), np.searchsorted(ends, closes[: len(opens)])
    unquoted = syntax._replace(quote="")
    for span in np.flatnonzero((last > first) & (last < len(ends)))[:MOST_SPANS].tolist():
        begin = ends[first[span] - 1] + 1 if first[span] else 0
        text = data[begin : ends[last[span]]].decode("latin-1")
        rows = [row.cells for row in records(text, unquoted) if not row.blank]
        if all(len(row) == width and not any(is_word(row[i]) for i in numeric) for row in rows):
            return Guess(
                False,
                f"{where(int(first[span]))}: a quote joins {len(rows)} lines that each look like a "
                "row, and they are read as one.\nIf quotes are ordinary characters in this file, "
                "pass --quote none.",
            )
    return Guess(False)
