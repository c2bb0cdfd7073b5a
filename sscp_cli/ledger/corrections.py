"""Telling new rows from a corrected copy of counted ones.

A snapshot or a correction has many rows of a counted file. New content under an old name is a
correction too, unless its log was rotated.
"""

from __future__ import annotations

import re
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import takewhile

from sscp_cli.files.digest import MARK_LENGTHS, MARKED_ROWS, UNIT
from sscp_cli.files.input import Input
from sscp_cli.ledger.candidate import Candidate
from sscp_cli.ledger.draft import Draft
from sscp_cli.ledger.ledger import are_told_apart, keys_of
from sscp_cli.ledger.names import Generation
from sscp_cli.table.entry import Entry, Stamp

# Fewer marked rows than this may be found in another file by chance.
TELLING_MARKS = 4
# So many equal bytes of rows that all differ are no chance.
TELLING_BYTES = 2048
# A row that stands in many files leads to the last few, which keeps the work linear.
_FILES_FOR_A_ROW = 4

_BACKUP = re.compile(r".*(~|\.(bak|orig))")


def are_repetitive(rows: Sequence[Hashable]) -> bool:
    """Whether so many rows repeat that those of another file would match them by chance."""
    return len(set(rows)) < 0.9 * len(rows)


class Resemblance:
    """Entries, filed under their marked rows or, if they have none, under their first lines."""

    def __init__(self) -> None:
        self._filed: dict[str, deque[Entry]] = defaultdict(lambda: deque(maxlen=_FILES_FOR_A_ROW))

    def add(self, entry: Entry) -> None:
        if entry.head and not entry.removed:
            for key in entry.row_marks or [entry.head]:
                self._filed[key].append(entry)

    def find_similar(self, candidate: Candidate) -> Entry | None:
        """An entry that most likely shares rows with it. Rows that repeat tell nothing."""
        rows = candidate.first_rows()
        if len(rows) < TELLING_MARKS or are_repetitive(rows):
            return None
        keys, found = keys_of(candidate.entry), set(rows)
        for key in (*rows, candidate.entry.head):
            for entry in self._filed.get(key, ()):
                if _shares_rows(entry, found, candidate) and not are_told_apart(
                    keys, keys_of(entry)
                ):
                    return entry
        return None

    def find_joined(self, entry: Entry, rows: list[str]) -> Entry | None:
        """Another entry whose start stands among `rows`, which `entry` has gained by growing."""
        if are_repetitive(rows):
            return None
        for at, row in enumerate(rows):
            for other in self._filed.get(row, ()):
                is_itself = other.row_marks[:1] == entry.row_marks[:1]
                told_apart = are_told_apart(keys_of(entry), keys_of(other))
                if not (is_itself or told_apart) and _starts(other, rows[at:]):
                    return other
        return None


def _starts(entry: Entry, rows: list[str]) -> bool:
    """Whether enough of its marked rows are within reach, and each is in its place."""
    pairs = [(rows[at], mark) for at, mark in zip(MARKED_ROWS, entry.row_marks) if at < len(rows)]
    return len(set(pairs)) >= TELLING_MARKS and all(row == mark for row, mark in pairs)


def _shares_rows(entry: Entry, rows: set[str], candidate: Candidate) -> bool:
    if not entry.row_marks:
        return candidate.header_lines <= 1
    marked = set(entry.row_marks)
    return len(marked) >= TELLING_MARKS and 4 * len(marked & rows) >= 3 * len(marked)


def may_be_edited(old: Entry, candidate: Candidate) -> bool:
    """Whether the candidate may be `old`, corrected.

    The test is looser than `Resemblance`, for a file that is under suspicion for its name.
    """
    rows, marked = candidate.first_rows(), set(old.row_marks)
    if are_repetitive(rows):
        return shares_a_long_start(old, candidate.entry)
    if not marked:
        return old.head == candidate.entry.head and candidate.header_lines <= 1
    return 2 * len(marked.intersection(rows)) > len(marked)


def shares_a_long_start(a: Entry, b: Entry) -> bool:
    shared = len(list(takewhile(lambda pair: pair[0] == pair[1], zip(a.marks, b.marks))))
    return bool(shared) and MARK_LENGTHS[shared - 1] - b.header >= TELLING_BYTES


def is_correction(new: Input, old: Input, header: int) -> bool:
    """Whether `new` is `old` edited, with `old` kept as a backup under another name.

    It is if most of the old rows are in it. Rows that repeat within a file would match by chance.
    """
    if _BACKUP.fullmatch(old.path):
        return True
    before, after = (
        replace(item, may_stop_short=True).head(UNIT)[header:].splitlines() for item in (old, new)
    )
    if len(before) < 3 or are_repetitive(before):
        return False
    distinct = set(before)
    return 2 * len(distinct.intersection(after)) > len(distinct)


class Rotations:
    """The files that each log has now, and when each was last written to or renamed."""

    def __init__(self, draft: Draft, inputs: Iterable[Input]) -> None:
        self._draft = draft
        self._files: dict[str, dict[Generation, int]] = defaultdict(dict)
        for item in inputs:
            if stamp := Stamp.parse(item.stamp):
                generation = draft.names.logs[item.identity]
                self._files[generation.log][generation] = stamp.touched

    def has_aged_out(self, place: int, name: str) -> bool:
        """Whether rotation explains that an entry is gone, and that `name` has new content.

        The log must have turned since the entry was seen, the oldest files go first, and new
        content is never older than counted content.
        """
        names, new = self._draft.names, self._draft.names.logs[name]
        known = names.of_log(new.log)
        stamp = next((seen.stamp for other, seen in reversed(known) if other == place), None)
        if stamp is None or new.date or not self._has_turned(new.log, stamp.touched):
            return False
        staying = {
            other: seen.name
            for other, seen in names.of_log(new.log, now=True)
            if self._is_old_and_seen(other)
        }
        if any(seen.stamp.modified < stamp.modified for other, seen in known if other in staying):
            return False
        return all(names.logs[other].order < new.order for other in staying.values())

    def _is_old_and_seen(self, place: int) -> bool:
        return place < len(self._draft.old) and place in self._draft.files

    def _has_turned(self, log: str, since: int) -> bool:
        """Whether a log has been rotated since this time.

        A rotation renames every numbered file, or adds a dated one.
        """
        rotated = {g: touched for g, touched in self._files[log].items() if not g.is_live}
        renamed = all(touched > since for g, touched in rotated.items() if g.age)
        return renamed and any(touched > since for touched in rotated.values())

    def has_live_file(self, log: str) -> bool:
        return Generation(log) in self._files[log]
