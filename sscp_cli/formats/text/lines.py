"""Cutting a text input into chunks of whole records, from one stream or from byte ranges."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any, NamedTuple

from sscp_cli.core.errors import DataError
from sscp_cli.core.remedy import Remedy
from sscp_cli.files.digest import UNIT, checks
from sscp_cli.files.failures import changed_while_read
from sscp_cli.files.input import Input
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.source import Chunk, Request, Source, Split
from sscp_cli.formats.text.records import (
    MAX_LINE,
    Syntax,
    count_lines,
    last_boundary,
    records,
    whole_records,
    with_doubled_quotes,
)
from sscp_cli.kernels.text import unfilled

CHUNK = 4 * UNIT
# As many chunks as the reducer adds in a row, so that ranges and one stream add up alike.
CHUNKS_IN_RANGE = 16


class Straddle(Exception):
    """A quoted cell crosses the end of a byte range, so the next range would start inside it."""


class Lines(NamedTuple):
    """Whole records of a text input, with where they came from.

    `first_line` is worked out only when a message needs it.
    """

    data: bytearray
    first_line: Callable[[], int]
    first: bool
    last: bool
    progress: float
    checks: bytes
    size: int
    line_ends: int


@dataclass(frozen=True)
class LineReader:
    """A reader that cuts a text input into runs of whole records.

    It reads the range that the input asks for. From the top, `header` bytes are passed over.
    """

    source: Input
    syntax: Syntax
    encoding: str | None
    header: int = 0
    footer: int = 0
    nrows: int | None = None

    def ranges(self, step: int, in_order: bool) -> list[Callable[[], Iterator[Lines]]]:
        """A reader for each range of bytes.

        Each range starts after the last line end before it, on trust that it is not quoted. The
        range before it finds out, and raises `Straddle` if it is.
        """
        end = self.source.size if self.source.end is None else self.source.end
        span = step * CHUNKS_IN_RANGE
        in_order = in_order or bool(
            self.encoding or self.footer or self.nrows or self.header > step
        )
        if in_order or not self.source.seekable or end is None:
            return [partial(self.chunks, step, self.source.begin, self.source.end, final=True)]
        return [
            partial(self.chunks, step, start, min(start + span, end), final=start + span >= end)
            for start in range(self.source.begin, max(end, self.source.begin + 1), span)
        ]

    def chunks(self, step: int, start: int, stop: int | None, final: bool) -> Iterator[Lines]:
        decoder = codecs.getincrementaldecoder(self.encoding)() if self.encoding else None
        counting = self.source.size is None or decoder is not None
        skip = self.header if start == 0 else 0
        at, line, done = start, 0, False
        wanted_rows = self.nrows
        with self.source.open(0 if self.source.seekable else start) as stream:
            rest, stored = self._enter(stream, start), 0
            while not done:
                wanted, offset = step if stop is None else min(step, stop - at), at - len(rest)
                data, size, covered = self._read_after(rest, stream, wanted, stop is not None)
                at, done = at + size, size < wanted or at + size == stop
                if decoder:
                    data = bytearray(rest) + decoder.decode(data[len(rest) :], done).encode()
                if passed := min(skip, len(data)):
                    line += count_lines(data, passed, self.syntax.newline)
                    data = _trim_buffer(data, passed, len(data))
                    skip, offset = skip - passed, offset + passed
                last = done and final
                if last and not data.endswith(self.syntax.newline):
                    data = data + self.syntax.newline
                syntax = self.syntax.without_unused_quote(data)
                data = with_doubled_quotes(data, syntax)
                known_at, lines_since = (start, line) if counting else (offset, 0)
                first_line = partial(self._line_at, known_at, lines_since)
                boundary, ends = whole = whole_records(data, syntax)
                if wanted_rows is not None:
                    boundary, wanted_rows = _first_rows(data, boundary, wanted_rows, self.syntax)
                    if not wanted_rows:
                        data, done, last = data[:boundary], True, False
                self._check_rest(data, boundary, last, done and not final, first_line)
                if wanted_rows != 0:
                    boundary = self._before_footer(data, boundary)
                rest = bytes(data[boundary:])
                data = _trim_buffer(data, 0, boundary)
                if boundary != whole[0]:
                    ends = count_lines(data, boundary, self.syntax.newline)
                line += ends
                before, stored = stored, self.source.stored_at()
                progress = size if self.source.seekable else stored - before
                first = at == size
                yield Lines(data, first_line, first, last, progress, covered, size, line_ends=ends)

    def complete_length(self, begin: int) -> int | None:
        """The offset just past the last whole record, given that one starts at `begin`.

        None if what follows that is too long to be a record still in the writing.
        """
        newline = self.syntax.newline.decode().encode(self.encoding or "ascii")
        at, rest = begin or (0 if self.encoding else self.header), b""
        with replace(self.source, end=None).open(at) as stream:
            while len(rest) <= MAX_LINE and (block := stream.read(CHUNK)):
                data = with_doubled_quotes(bytearray(rest + block), self.syntax)
                if self.encoding:
                    boundary = len(data.rpartition(newline)[0] + data.rpartition(newline)[1])
                else:
                    boundary = whole_records(data, self.syntax)[0]
                at, rest = at + boundary, bytes(data[boundary:])
        return at if len(rest) <= MAX_LINE else None

    def _read_after(
        self, rest: bytes, stream: Any, wanted: int, exactly: bool
    ) -> tuple[bytearray, int, bytes]:
        """`rest` and then the next bytes, with the number of those and their checksums."""
        data = unfilled(len(rest) + wanted)
        data[: len(rest)] = rest
        with memoryview(data)[len(rest) :] as fresh:
            size = stream.readinto(fresh) if wanted else 0
            covered = checks(fresh[:size])
        if size < wanted and exactly:
            raise changed_while_read(self.source.name)
        return _trim_buffer(data, 0, len(rest) + size), size, covered

    def _check_rest(
        self, data: bytearray, boundary: int, last: bool, ends_range: bool, line: Callable[[], int]
    ) -> None:
        """Raise unless what follows the last whole record is short, and left for the next chunk."""
        if len(data) - boundary > (0 if last else MAX_LINE):
            raise self._endless_error(data, boundary, line())
        if ends_range and self.syntax.newline in data[boundary:]:
            raise Straddle

    def _enter(self, stream: IO[bytes], start: int) -> bytes:
        """Move to `start`, and return the part of a line that lies before it."""
        if not self.source.seekable:
            return b""
        if start > self.source.begin:
            for reach in (1 << 16, MAX_LINE):
                stream.seek(max(start - reach, 0))
                before = stream.read(min(reach, start))
                if self.syntax.newline in before:
                    return before.rpartition(self.syntax.newline)[2]
        stream.seek(start)
        return b""

    def _before_footer(self, data: bytearray, boundary: int) -> int:
        for _ in range(self.footer):
            boundary = last_boundary(data, len(data[:boundary].rstrip()), self.syntax)
        return boundary

    def _line_at(self, offset: int, more: int) -> int:
        lines = 1 + more
        if offset:
            with self.source.open() as stream:
                for done in range(0, offset, UNIT):
                    lines += stream.read(min(UNIT, offset - done)).count(self.syntax.newline)
        return lines

    def _endless_error(self, data: bytearray, boundary: int, first_line: int) -> DataError:
        line = first_line + data.count(self.syntax.newline, 0, boundary)
        where = f"{self.source.name}, line {line}"
        if self.syntax.newline in data[boundary:]:
            return DataError(
                f"{where}: a quote opens here and never closes.\n"
                f"Close it, or pass {Remedy('--quote', 'none')} if quotes are ordinary characters "
                "in this file; see also --escape."
            )
        return too_long_error(where)


def _first_rows(data: bytearray, end: int, wanted: int, syntax: Syntax) -> tuple[int, int]:
    """Where to stop in `data[:end]` so as to have no more rows than wanted, and how many remain."""
    for record in records(data[:end].decode("latin-1"), syntax):
        if not record.blank:
            wanted -= 1
        if not wanted:
            return record.end, 0
    return end, wanted


def _trim_buffer(data: bytearray, start: int, stop: int) -> bytearray:
    """`data[start:stop]`, with no copy if it can be resized."""
    try:
        del data[stop:], data[:start]
    except BufferError:  # a profiler, such as Dask's, is holding a frame that has a view of it
        return data[start:stop]
    return data


class Text(Source):
    """A source that is read in chunks of lines."""

    streams_digest = True
    line_reader: LineReader
    has_rows = True

    @property
    def header_bytes(self) -> int:
        """Where the first row starts."""
        return self.line_reader.header

    def cut_into_splits(
        self, request: Request, read: Callable[[Lines], Frame], in_order: bool
    ) -> list[Split]:
        step = CHUNK * min(request.scale, 2)
        ranges = self.line_reader.ranges(step, in_order or request.in_order)
        return [Split(partial(_chunks, runs, read)) for runs in ranges]


def _chunks(runs: Callable[[], Iterator[Lines]], read: Callable[[Lines], Frame]) -> Iterator[Chunk]:
    for lines in runs():
        yield Chunk(partial(read, lines), lines.progress, lines.checks, lines.size)


def too_long_error(where: str) -> DataError:
    return DataError(
        f"{where} is longer than the limit of {MAX_LINE >> 20} MiB.\nCheck its line ends."
    )
