"""Text that is not a counted file, but has many of its rows: a snapshot, or a corrected copy."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Hashable, Sequence
from itertools import takewhile

from sscp_cli.files.digest import MARK_LENGTHS, MARKED_ROWS
from sscp_cli.ledger.candidate import Candidate
from sscp_cli.ledger.identity import are_told_apart, keys_of
from sscp_cli.table.entry import Entry

# Fewer marked rows than this may be found in another file by chance.
TELLING_MARKS = 4
# So many equal bytes of rows that all differ are no chance.
TELLING_BYTES = 2048
# A row that stands in many files leads to the last few, which keeps the work linear.
_FILES_FOR_A_ROW = 4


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

    def like(self, candidate: Candidate) -> Entry | None:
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

    def joined_to(self, entry: Entry, rows: list[str]) -> Entry | None:
        """Another entry whose start stands among `rows`, which `entry` has gained by growing."""
        if are_repetitive(rows):
            return None
        for at, row in enumerate(rows):
            for other in self._filed.get(row, ()):
                is_own = other.row_marks[:1] == entry.row_marks[:1]
                told_apart = are_told_apart(keys_of(entry), keys_of(other))
                if not (is_own or told_apart) and _starts(other, rows[at:]):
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
    """A looser test, for a file that is under suspicion for its name."""
    rows, marked = candidate.first_rows(), set(old.row_marks)
    if are_repetitive(rows):
        return shares_a_long_start(old, candidate.entry)
    if not marked:
        return old.head == candidate.entry.head and candidate.header_lines <= 1
    return 2 * len(marked.intersection(rows)) > len(marked)


def shares_a_long_start(a: Entry, b: Entry) -> bool:
    shared = len(list(takewhile(lambda pair: pair[0] == pair[1], zip(a.marks, b.marks))))
    return bool(shared) and MARK_LENGTHS[shared - 1] - b.header >= TELLING_BYTES
