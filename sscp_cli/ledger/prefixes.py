"""Whether one text input is the start of another, for many inputs at one reading of each."""

from __future__ import annotations

import zlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

from sscp_cli.core.errors import DataError, visible, warn
from sscp_cli.files.digest import CHECK_BYTES, UNIT, checks
from sscp_cli.files.failures import Unreachable
from sscp_cli.files.input import Input
from sscp_cli.ledger.ledger import (
    Ledger,
    are_told_apart,
    keys_of,
    marks_reach_rows,
    possible_digests,
)
from sscp_cli.table.entry import Entry


def prefix_checks(
    item: Input, lengths: Iterable[int], known: bytes = b""
) -> Iterator[tuple[int, bytes]]:
    """Each length that the input reaches, in rising order, with the checks of that many bytes.

    `known` are checks of its first whole mebibytes, which then need not be read.
    """
    ordered = sorted(lengths)
    if not ordered:
        return
    done = known[: ordered[0] // UNIT * CHECK_BYTES]
    start = len(done) // CHECK_BYTES * UNIT
    with item.open(start) as stream:
        block, at, crc = b"", 0, 0
        for length in ordered:
            while length > start + len(block):
                if len(block) == UNIT:
                    done, start, block, at, crc = done + checks(block), start + UNIT, b"", 0, 0
                if not (more := stream.read(min(UNIT, ordered[-1] - start) - len(block))):
                    return
                block += more
            crc, at = zlib.crc32(block[at : length - start], crc), length - start
            yield length, (done + crc.to_bytes(CHECK_BYTES) if at else done)


class Evidence(Enum):
    """How much of two inputs is known to agree."""

    BYTES = auto()
    FIRST_ROWS = auto()
    HEADER = auto()


class Overlap(NamedTuple):
    """A longer entry that starts with some input, or seems to."""

    place: int
    evidence: Evidence


def find_longer(
    ledger: Ledger, shorter: Mapping[int, Entry], files: Mapping[int, Input]
) -> dict[int, Overlap]:
    """For each of the `shorter` entries that is the start of one in the ledger, that one.

    `files` say where some of the ledger's entries are now; the others are looked for by name.
    """
    by_start: dict[str, list[int]] = defaultdict(list)
    for index, entry in shorter.items():
        for start in (*entry.marks[-1:], entry.head):
            by_start[start].append(index)
    found: dict[int, Overlap] = {}
    for start, indexes in by_start.items():
        group = _SimilarInputs({index: shorter[index] for index in indexes})
        for place in ledger.places_sharing_start(start):
            if ledger[place].size > group.least:
                found |= group.inside(ledger[place], place, files.get(place), found)
    return found


def find_longer_unseen(entries: Mapping[int, Entry]) -> dict[int, Overlap]:
    """As `find_longer`, for files that are elsewhere and whose marks may all lie in the header."""
    alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for place, entry in sorted(entries.items(), key=lambda pair: pair[1].size):
        alike[entry.name, entry.head].append(place)
        if entry.row_marks:
            alike[entry.name, entry.row_marks[0]].append(place)
        if len(set(entry.row_marks[:4])) == 4:
            alike[entry.row_marks[:4]].append(place)
    return {
        short: Overlap(long, _evidence(entries[short], entries[long]))
        for places in alike.values()
        for short, long in pairwise(places)
        if _may_start(entries[short], entries[long]) and stored_file(entries[long]) is None
    }


def _may_start(short: Entry, long: Entry) -> bool:
    """Whether nothing that the two entries record says otherwise."""
    marks = (*zip(short.marks, long.marks), *zip(short.row_marks, long.row_marks))
    agree = all(a == b for a, b in marks) and not are_told_apart(keys_of(short), keys_of(long))
    return agree and short.size < long.size


def _evidence(short: Entry, long: Entry) -> Evidence:
    """How much of two entries is known to agree.

    Format 1 has no marks, and takes the first lines for rows.
    """
    if (short.row_marks and long.row_marks) or not (short.marks and long.marks):
        return Evidence.FIRST_ROWS
    return Evidence.HEADER


class _SimilarInputs:
    """Inputs that start alike, looked up by length and digest."""

    def __init__(self, entries: Mapping[int, Entry]) -> None:
        self.entries, self.lengths = entries, sorted({entry.size for entry in entries.values()})
        self.least = self.lengths[0]
        self.by_digest: dict[str, list[int]] = defaultdict(list)
        for index, entry in entries.items():
            for digest in entry.digests.known_by:
                self.by_digest[digest].append(index)
        self.telling = {i: e for i, e in entries.items() if not e.marks or marks_reach_rows(e)}
        self.legacy = [entry.name for entry in entries.values() if not entry.marks][:1]

    def inside(
        self, longer: Entry, place: int, item: Input | None, found: Mapping[int, Overlap]
    ) -> dict[int, Overlap]:
        item = item or stored_file(longer)
        if item is None:
            indexes = [
                i for i, e in self.telling.items() if e.size < longer.size and i not in found
            ]
        else:
            lengths = self.lengths[: bisect_left(self.lengths, longer.size)]
            indexes = [
                index
                for length, parts in prefix_checks(item, lengths)
                for digest in possible_digests(parts, length, *self.legacy)
                for index in self.by_digest.get(digest, ())
            ]
        keys = keys_of(longer)
        return {
            index: Overlap(place, Evidence.BYTES if item else Evidence.FIRST_ROWS)
            for index in indexes
            if not are_told_apart(keys, keys_of(self.entries[index]))
        }


def stored_file(entry: Entry) -> Input | None:
    """The file that an entry was made from, if it is still in its place. It may have grown."""
    try:
        item = Input.find(entry.name) if entry.stamp else None
        if item is None or item.stamp == str(entry.stamp):
            return item and replace(item, may_stop_short=True)
        item.may_stop_short = True
        same = (
            digest in entry.digests.known_by
            for length, parts in prefix_checks(item, [entry.size])
            for digest in possible_digests(parts, length, entry.name)
        )
        return item if any(same) else None
    except Unreachable:
        warn(
            f"{visible(entry.name)} starts like another input, and cannot be read now to compare "
            "them. If one is the start of the other, its rows may be counted twice."
        )
        return None
    except DataError:
        return None
