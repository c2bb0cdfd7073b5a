"""An input as `update` examines it: its digests, and how much of it is whole rows."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from sscp_cli.core.errors import UsageError, WarningText
from sscp_cli.core.remedy import Remedy
from sscp_cli.files import digest
from sscp_cli.files.input import Input
from sscp_cli.files.memory_maps import expose_writes
from sscp_cli.formats.dataset import SMALL_FILE
from sscp_cli.formats.open import TEXT_FORMATS, format_of, open_source
from sscp_cli.formats.source import Source
from sscp_cli.formats.text.lines import Text
from sscp_cli.ledger.ledger import possible_digests
from sscp_cli.ledger.prefixes import prefix_checks
from sscp_cli.table.entry import Entry, Sighting, Stamp
from sscp_cli.table.read_options import ReadOptions

# A compressed file that stops short is taken for one in the writing, until it is this old.
ABANDONED_SECONDS = 24 * 3600
# A file that has not been written to for this long is no longer expected to finish its line.
IDLE_SECONDS = 60
# Some file systems keep times to this many seconds, with one to spare.
COARSEST_CLOCK_SECONDS = 3
# Files that share no more rows than this may do so by chance.
FEW_ROWS = 2
# Among so many of a new file's rows, the marked rows of other files are looked for.
FIRST_ROWS = 128


def names_of(source: Source) -> tuple[str, ...]:
    return tuple(source.fields or source.columns)


@lru_cache(maxsize=16)
def _intern_columns(columns: tuple[str, ...]) -> tuple[str, ...]:
    """One tuple for the thousands of files that have these names."""
    return columns


def _distrust_coarse_stamp(item: Input) -> None:
    """Have the next run open a local file that its clock may let change under the same stamp."""
    stamp = Stamp.parse(item.stamp)
    if item.version and stamp and not stamp.touched % 10**9:
        is_young = abs(time.time_ns() - stamp.touched) < COARSEST_CLOCK_SECONDS * 10**9
        item.stamp = str(stamp._replace(changed="young") if is_young else stamp)


class Candidate:
    """One input of an update. `entry` describes as much of it as can be counted now.

    `unfinished` says why that is less than all: it has a "line", a "quote" or a compressed
    "stream" that is still open.
    """

    def __init__(self, item: Input, options: ReadOptions, final: bool) -> None:
        if item.size is None:
            item.spool()
        item.fix_version()
        expose_writes(item)
        _distrust_coarse_stamp(item)
        self.item, self.options, self.unfinished = item, options, ""
        self.may_grow = bool(item.version) and not final and replace(item).codec != "zip"
        self.lines_end = self.header_lines = 0
        self._first_rows = ""
        copy = self.copy_input()
        self.is_text = format_of(copy, options) in TEXT_FORMATS
        if self.is_text:
            item.may_stop_short = copy.may_stop_short
            self.checks, size = self._read_text(copy)
            self._describe(self.checks, size, copy, 0)
        else:
            copy.may_stop_short = False
            self.checks, size = digest.binary_checks(copy, thorough=True)
            self.entry = digest.with_digests(digest.named_entry(item), item, self.checks, size)
        item.etag = copy.etag

    @property
    def age(self) -> float:
        """The seconds since a local file was written to."""
        return time.time() - self.item.version.modified / 1e9 if self.item.version else 0.0

    @property
    def sighting(self) -> Sighting | None:
        """Its name and stamp now; None for a pipe, which has no name."""
        return self.entry.sighting

    def copy_input(self) -> Input:
        """A copy to read from, so that what is read ahead of thousands of files is not kept."""
        copy = replace(self.item, may_stop_short=self.may_grow and self.age < ABANDONED_SECONDS)
        if (copy.size or 0) < SMALL_FILE:
            copy.hold()
        return copy

    def _read_text(self, copy: Input) -> tuple[list[bytes], int]:
        parts, size = [], 0
        with copy.open() as stream:
            while block := stream.read(digest.UNIT):
                parts.append(digest.checks(block))
                if (last := max(block.rfind(b"\n"), block.rfind(b"\r"))) >= 0:
                    self.lines_end = size + last + 1
                size += len(block)
        self.unfinished = "stream" if copy.stopped_short else ""
        return [b"".join(parts)], size

    def _describe(self, checks: list[bytes], size: int, copy: Input, header: int) -> None:
        head = digest.first_lines(copy)[:size]
        self.heads = digest.head_digests(head)
        entry = digest.with_start(digest.named_entry(self.item), head, header)
        self.checks, self.entry = checks, digest.with_digests(entry, self.item, checks, size)

    def digests(self, *paths: str) -> list[str]:
        """Every digest that a ledger could know this content by, under its path or these."""
        variants = self.checks[:2]
        if not self.is_text and self.checks[2:]:
            variants = [*self.checks, digest.every_eighth(self.checks[0])]
        return [
            found
            for checks in dict.fromkeys(variants)
            for found in possible_digests(checks, self.entry.size, self.entry.name, *paths)
        ]

    def has_checksum_of(self, entry: Entry) -> bool:
        """Whether every byte agrees, as far as an entry with the same samples can tell."""
        whole = possible_digests(self.checks[-1], entry.size, entry.name, self.entry.name)
        return not entry.digests.checksum or entry.digests.checksum in whole

    def prefixes(self, lengths: list[int]) -> Iterator[tuple[int, bytes]]:
        whole = self.entry.size // digest.UNIT * digest.CHECK_BYTES
        return prefix_checks(replace(self.item), lengths, self.checks[0][:whole])

    def whole_lines(self) -> Input:
        """A copy to guess the dialect from, without a line that is still being written."""
        copy = self.copy_input()
        copy.end = self.lines_end if self.may_grow else None
        return copy

    def first_rows(self) -> list[str]:
        """The checksum of each of the first rows of an opened text."""
        return self._first_rows.split()

    def rows_from(self, offset: int) -> list[str]:
        """The checksum of each of the first rows from this offset on."""
        with self.copy_input().open(offset) as stream:
            block = stream.read(min(self.entry.size - offset, digest.UNIT))
        return [digest.row_mark(line) for line in block.split(b"\n", FIRST_ROWS)[:-1]]

    def open_text(self, like: Text | None) -> Text:
        """Open it, and so learn its names and where its rows start."""
        copy = self.whole_lines()
        source = open_source(copy, self.options, like)
        assert isinstance(source, Text)
        head, start = digest.first_lines(copy)[: self.entry.size], source.header_bytes
        lines = head[start:].split(b"\n", FIRST_ROWS)[:-1]
        self._first_rows = " ".join(map(digest.row_mark, lines))
        self.header_lines = head.count(b"\n", 0, start)
        self.entry = replace(
            self.entry,
            header=start,
            row_marks=digest.marks_of_rows(head, start),
            columns=_intern_columns(names_of(source)),
        )
        only_header = not source.has_rows and source.columns
        if only_header and self.entry.size > self.lines_end + 1 and self.may_grow:
            self.unfinished = self.unfinished or "line"
        return source

    def cut_to_whole_rows(self, source: Text, begin: int) -> None:
        """Leave out a last record that its writer may not have finished."""
        if self.options.footer and begin:
            raise UsageError(
                f"{self.item.name} has grown, and has a footer.\nBuild the table again."
            )
        if not self.may_grow or self.options.footer:
            return
        end = source.line_reader.complete_length(begin)
        if end is None or end >= self.entry.size:
            return  # a line that is too long is refused when it is read
        self.unfinished = self.unfinished or ("quote" if self.lines_end > end + 2 else "line")
        ((_, checks),) = self.prefixes([end])
        columns = self.entry.columns
        self._describe([checks], end, self.copy_input(), source.header_bytes)
        self.entry = replace(self.entry, columns=columns)

    def continues_a_line_at(self, offset: int) -> bool:
        """Whether neither side of this offset is a line end. NUL bytes belong to UTF-16."""
        with replace(self.item).open(max(offset - 4, 0)) as stream:
            seam = stream.read(min(offset, 4)).rstrip(b"\0")[-1:] + stream.read(4).lstrip(b"\0")[:1]
        return b"\n" not in seam and b"\r" not in seam

    def rows_before(self, offset: int) -> int:
        """The rows in the first `offset` bytes, counted only as far as the first few."""
        return (
            replace(self.item)
            .head(min(offset, self.entry.header + 4096))[self.entry.header :]
            .count(b"\n")
        )

    def may_repeat_by_chance(self, offset: int) -> bool:
        """Whether the rows in the first `offset` bytes are so few or alike that new ones may be."""
        start = replace(self.item).head(min(offset, self.entry.header + 4096))
        return len(set(start[self.entry.header :].split(b"\n")[:-1])) <= FEW_ROWS

    def describe_wait(self, old: Entry | None) -> tuple[str, list[str]]:
        """What to record and to say of rows that must wait. `old` is the entry before this run.

        While a file grows, an unfinished end is expected. Once it has stopped, rows may be lost.
        """
        name = self.item.name
        grew = old is not None and (old.stamp is None or old.stamp.size != self.item.size)
        if self.unfinished == "quote":
            message = (
                f"{name}: a quote is still open, so all the rows after it wait. If it is a stray, "
                f"remove it, or pass {Remedy('--quote', 'none')}"
            )
            return "noted", [WarningText(message)]
        if self.unfinished == "stream":
            message = f"{name}: the compressed data stop short, so the rest waits for its writer."
            return "noted", [
                message if grew else WarningText(f"{message} If none is at work, it is cut off.")
            ]
        if not self.unfinished:
            return "", []
        message = f"{name}: the last line has no line end, so it waits for the next run (--final)."
        stopped = self.age > IDLE_SECONDS or (old is not None and bool(old.waiting) and not grew)
        return ("warned", [WarningText(message)]) if stopped else ("noted", [message])

    def doubts_against(self, old: Entry) -> list[str]:
        """The warning, if any, that it was written to since `old` was counted.

        `old` has the same digest, which for a large binary file is of samples.
        """
        now = self.entry
        if old.digests.checksum or not now.digests.checksum or old.name != now.name:
            return []
        if not (old.stamp and now.stamp) or old.stamp.modified == now.stamp.modified:
            return []
        message = (
            f"{self.item.name} was written to after `build` read it. Its samples are the "
            "same, so it is not counted again. If values were corrected, build the table again."
        )
        return [WarningText(message)]
