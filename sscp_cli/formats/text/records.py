"""Records of delimited text: where they end, and their cells by a slow and tolerant parser."""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sscp_cli import kernels
from sscp_cli.core.spelling import decode
from sscp_cli.formats.csv_rows import csv_rows

MAX_LINE = 16 << 20
SPACES = " "
# Hive's default delimiter.
HIVE = "\x01"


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
        """So that text with no quotes is searched for them only once."""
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

    def decoded(self) -> "Record":
        """With its cells as the text that their bytes stand for."""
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
