"""Records of delimited text: where they end, and their cells by a slow and tolerant parser.

Quotes may break the rules of CSV: some are escaped by a backslash, and strays join rows.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sscp_cli import kernels
from sscp_cli.core.numerals import is_word
from sscp_cli.core.remedy import Remedy
from sscp_cli.core.spelling import decode
from sscp_cli.formats.csv_rows import csv_rows
from sscp_cli.formats.text.guess import Guess

MAX_LINE = 16 << 20
SPACES = " "
# Hive's default delimiter.
HIVE = "\x01"

MOST_SPANS = 200
# What a quoted cell holds, where Q is the quote.
_DOUBLED, _ESCAPED = "[^Q]++|QQ", r"[^Q\\]++|\\.?|QQ"


class Syntax(NamedTuple):
    """The characters that cut text into records and cells.

    An empty `quote` turns quoting off. `escape` is as the flag; None leaves it to each chunk.
    """

    delimiter: str = ","
    quote: str = '"'
    newline: bytes = b"\n"
    comment: str | None = None
    escape: str | None = None

    def without_unused_quote(self, data: bytearray) -> "Syntax":
        """This syntax, with quoting off if the data have no quote, to spare further searches."""
        return self if self.quote.encode() in data else self._replace(quote="")


class Record(NamedTuple):
    """One row of a text file, as cells.

    `line` counts from 0, and `end` is the offset just past the record.
    """

    cells: list[str]
    line: int
    end: int

    @property
    def blank(self) -> bool:
        return not "".join(self.cells).strip(" \t\r\n\x1a\0")

    def decode_cells(self) -> "Record":
        """The record with its cells as the text that their bytes stand for."""
        if all(map(str.isascii, self.cells)):
            return self
        return self._replace(cells=[decode(cell.encode("latin-1")) for cell in self.cells])


def records(text: str, syntax: Syntax) -> Iterator[Record]:
    """Every record but comments. Bytes come as Latin-1 text, so that offsets are byte offsets."""
    end, consumed, start = 0, 0, 0

    def lines() -> Iterator[str]:
        nonlocal end, consumed, start
        for line in io.StringIO(text, newline=""):
            end, consumed = end + len(line), consumed + 1
            if syntax.comment and consumed == start + 1 and line.startswith(syntax.comment):
                start = consumed
            else:
                yield line.replace("\t", " ").strip(" \r\n") + "\n" if spaced else line

    spaced = syntax.delimiter == SPACES
    for cells in csv_rows(
        lines(),
        delimiter=syntax.delimiter,
        quotechar=syntax.quote or None,
        quoting=csv.QUOTE_MINIMAL if syntax.quote else csv.QUOTE_NONE,
        skipinitialspace=True,
    ):
        yield Record(cells, start, end)
        start = consumed


def whole_records(data: Any, syntax: Syntax) -> tuple[int, int]:
    """Where the last whole record ends, and the number of line ends up to there."""
    if kernels.native:
        marks = ord(syntax.delimiter), ord(syntax.quote or "\0"), syntax.newline[0]
        found: tuple[int, int] = kernels.native.scan_lines(data, len(data), *marks)
        return found
    boundary = last_boundary(data, len(data), syntax)
    return boundary, count_lines(data, boundary, syntax.newline)


def last_boundary(data: Any, size: int, syntax: Syntax) -> int:
    """The offset just past the last line end outside quotes in `data[:size]`, or 0."""
    end = int(data.rfind(syntax.newline, 0, size)) + 1
    if not syntax.quote or data.find(syntax.quote.encode(), 0, end) < 0:
        return end
    opens, closes = quoted_spans(data, end, syntax)
    while end and (span := int(np.searchsorted(opens, end)) - 1) >= 0 and closes[span] >= end:
        end = int(data.rfind(syntax.newline, 0, opens[span])) + 1
    return end


def quoted_spans(data: Any, size: int, syntax: Syntax) -> tuple[Any, Any]:
    """Where quoted stretches open and close; one that never closes ends at `size`."""
    quote, before = syntax.quote.encode(), syntax.delimiter.encode() + b"\r\n"
    values = np.frombuffer(data, np.uint8, size)
    marks = np.flatnonzero(values == quote[0])
    opens = marks[::2]
    if np.isin(values[opens[opens > 0] - 1], list(before + quote)).all():
        return opens, np.append(marks[1::2], size)
    # Some quote stands inside an unquoted cell, as in 5" pipe, so counting them proves nothing.
    q, b = re.escape(quote), re.escape(before)
    quoted = re.compile(rb"%b(?<![^%b]%b)(?:[^%b]++|%b%b)*+()" % (q, b, q, q, q, q) + q + b"?")
    spans = [(found.start(), found.start(1)) for found in quoted.finditer(data, 0, size)]
    opens, closes = np.array(spans, dtype=np.int64).reshape(-1, 2).T
    return opens, closes


def count_lines(data: Any, size: int, newline: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8, size) == newline[0]))


def _quoted_cells(inside: str, syntax: Syntax) -> re.Pattern[bytes]:
    """The pattern of a quoted cell.

    Matches each that starts and ends at an edge E of a cell, or runs to the end of the text.
    """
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

    def double_quotes(cell: re.Match[bytes]) -> bytes:
        return b"\\\\".join([p.replace(b"\\" + quote, 2 * quote) for p in cell[0].split(b"\\\\")])

    return bytearray(_quoted_cells(_ESCAPED, syntax).sub(double_quotes, data))


def guess_stray_quotes(
    data: bytearray, syntax: Syntax, width: int, numeric: Sequence[int], where: Callable[[int], str]
) -> Guess[bool]:
    """A guess that takes the quotes as meant, and warns if they may be strays.

    They may be if each line in them is a row by itself.
    """
    if guess_escape(data, syntax) == "backslash":
        return Guess(
            False,
            f"{where(0)}: from here on, a backslash seems to escape a quote, unlike above, and "
            f"rows may be joined.\nIf it does, pass {Remedy('--escape', 'backslash')} and if not, "
            f"{Remedy('--escape', 'none')}",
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
                f"pass {Remedy('--quote', 'none')}",
            )
    return Guess(False)
