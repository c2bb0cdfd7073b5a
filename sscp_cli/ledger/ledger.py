"""The ledger: a table's entries, indexed so that each question about an input takes one look-up.

Two inputs with equal bytes are the same data, unless their places tell them apart.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from sscp_cli.files.digest import MARK_LENGTHS, seal
from sscp_cli.files.paths import partition_keys
from sscp_cli.table.entry import Entry

PartitionKeys = Mapping[str, str | None]
# A file of a Delta table is told from the table's others by its name, which is unique there.
_MEMBER = "\0member"


def keys_of(entry: Entry) -> PartitionKeys:
    """The partition keys of an entry's absolute path, however that path was typed."""
    keys = partition_keys(entry.name)
    return keys | {_MEMBER: entry.member.path} if entry.member else keys


def are_told_apart(a: PartitionKeys, b: PartitionKeys) -> bool:
    """Whether some key that both have differs."""
    return any(b.get(name, value) != value for name, value in a.items())


def is_same_file(a: Entry, b: Entry) -> bool:
    """Whether two entries come from one file on disk, perhaps moved but not written to since."""
    if not (a.stamp and b.stamp and (a.inode or b.inode)):
        return False
    same_inode = a.inode == b.inode or not (a.inode and b.inode)
    return same_inode and a.stamp.written == b.stamp.written


def possible_digests(checks: bytes, size: int, *paths: str) -> Iterator[str]:
    """The content digest, then each that format 1 could have made under these paths.

    It took in the keys of the path as typed, which are some last part of the absolute path's.
    """
    yield seal(checks, size)
    for path in dict.fromkeys(paths):
        keys = list(partition_keys(path).items())
        yield from (seal(checks, size, dict(keys[first:])) for first in range(len(keys)))


def marks_reach_rows(entry: Entry) -> bool:
    """Whether a file with the same marks shares much of this one's rows, not just its header."""
    marked = MARK_LENGTHS[len(entry.marks) - 1] if entry.marks else 0
    return 4 * (marked - entry.header) > min(entry.size, MARK_LENGTHS[-1]) - entry.header > 0


class _ByKeys:
    """The places of the entries with one digest, which may be one in each of many partitions."""

    def __init__(self) -> None:
        self.places: dict[tuple[str, ...], dict[tuple[str | None, ...], list[int]]] = {}

    def add(self, keys: PartitionKeys, place: int) -> None:
        self.places.setdefault(tuple(keys), {}).setdefault(tuple(keys.values()), []).append(place)

    def places_agreeing(self, keys: PartitionKeys) -> Iterator[int]:
        for names, by_values in self.places.items():
            if all(name in keys for name in names):
                yield from by_values.get(tuple(keys[name] for name in names), ())
                continue
            for values, places in by_values.items():
                if not are_told_apart(keys, dict(zip(names, values))):
                    yield from places

    def __iter__(self) -> Iterator[int]:
        for by_values in self.places.values():
            for places in by_values.values():
                yield from places


class Ledger:
    """Entries in the order added. An entry's place never changes, though the entry may grow."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.entries: list[Entry] = []
        self._by_digest: dict[str, _ByKeys] = defaultdict(_ByKeys)
        self._lengths: dict[str, dict[int, str]] = defaultdict(dict)
        self._by_start: dict[str, dict[int, None]] = defaultdict(dict)
        for entry in entries:
            self.add(entry)

    def __getitem__(self, place: int) -> Entry:
        return self.entries[place]

    def __setitem__(self, place: int, entry: Entry) -> None:
        self.entries[place] = entry
        keys = keys_of(entry)
        for digest in dict.fromkeys((*entry.digests.known_by, *entry.past_digests)):
            self._by_digest[digest].add(keys, place)
        if not entry.head:
            return
        for start in entry.marks or [entry.head]:
            self._by_start[start][place] = None
        # A length is filed under the longest mark that a file of that length has.
        for size in (entry.size, *(state.size for state in entry.states)):
            reached = [entry.head, *entry.marks[: bisect_right(MARK_LENGTHS, size)]]
            self._lengths[reached[-1]][size] = "" if entry.marks else entry.name

    def add(self, entry: Entry) -> int:
        self.entries.append(entry)
        self[len(self.entries) - 1] = entry
        return len(self.entries) - 1

    def places_holding(self, digests: Iterable[str], keys: PartitionKeys | None) -> Iterator[int]:
        """The entries that have or once had one of these digests, and no other value of a key."""
        for digest in digests:
            if found := self._by_digest.get(digest):
                yield from found if keys is None else found.places_agreeing(keys)

    def lengths_starting(self, starts: Sequence[str]) -> dict[int, str]:
        """The lengths at which text with these marks or head digests may continue an entry.

        Each comes with the entry's name if only format 1's digest of it is known.
        """
        lengths: dict[int, str] = {}
        for start in starts:
            lengths |= self._lengths.get(start, {})
        return lengths

    def places_sharing_start(self, start: str) -> Iterable[int]:
        """The entries with this mark or, if they have none, this head digest."""
        return self._by_start.get(start, ())
