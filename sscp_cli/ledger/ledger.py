"""The ledger: a table's entries, indexed so that each question about an input takes one look-up."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from sscp_cli.files.digest import MARK_LENGTHS
from sscp_cli.ledger.identity import Keys, are_told_apart, keys_of
from sscp_cli.table.entry import Entry


class _ByKeys:
    """The places of the entries with one digest, which may be one in each of many partitions."""

    def __init__(self) -> None:
        self.places: dict[tuple[str, ...], dict[tuple[str | None, ...], list[int]]] = {}

    def add(self, keys: Keys, place: int) -> None:
        self.places.setdefault(tuple(keys), {}).setdefault(tuple(keys.values()), []).append(place)

    def agreeing(self, keys: Keys) -> Iterator[int]:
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

    def holding(self, digests: Iterable[str], keys: Keys | None) -> Iterator[int]:
        """The entries that have or once had one of these digests, and no other value of a key."""
        for digest in digests:
            if found := self._by_digest.get(digest):
                yield from found if keys is None else found.agreeing(keys)

    def lengths_starting(self, starts: Sequence[str]) -> dict[int, str]:
        """The lengths at which text with these marks or head digests may continue an entry.

        Each comes with the entry's name if only format 1's digest of it is known.
        """
        lengths: dict[int, str] = {}
        for start in starts:
            lengths |= self._lengths.get(start, {})
        return lengths

    def sharing_start(self, start: str) -> Iterable[int]:
        """The entries with this mark or, if they have none, this head digest."""
        return self._by_start.get(start, ())
