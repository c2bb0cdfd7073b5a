"""Guessing whether a quoted cell that spans lines is two stray quotes with rows between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.numbers import is_word
from sscp_cli.formats.text.records import Syntax, quoted_spans, records

MOST_SPANS = 200


def guess_stray_quotes(
    data: bytearray, syntax: Syntax, width: int, numeric: Sequence[int], where: Callable[[int], str]
) -> Guess[bool]:
    """The quotes are taken as meant. They may be strays if each line in them is a row by itself."""
    opens, closes = quoted_spans(data, len(data), syntax)
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == syntax.newline[0])
    first, last = np.searchsorted(ends, opens), np.searchsorted(ends, closes[: len(opens)])
    unquoted = syntax._replace(quote="")
    for span in np.flatnonzero((last > first) & (last < len(ends)))[:MOST_SPANS].tolist():
        begin = ends[first[span] - 1] + 1 if first[span] else 0
        rows = [
            r.cells
            for r in records(data[begin : ends[last[span]]].decode("latin-1"), unquoted)
            if not r.blank
        ]
        if all(len(row) == width and not any(is_word(row[i]) for i in numeric) for row in rows):
            return Guess(
                False,
                f"{where(int(first[span]))}: a quote joins {len(rows)} lines that each look like a "
                "row, and they are read as one.\nIf quotes are ordinary characters in this file, "
                "pass --quote none.",
            )
    return Guess(False)
