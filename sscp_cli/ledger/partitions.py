"""Equal bytes under different partition keys: other data, unless the file has moved."""

from __future__ import annotations

import os
from collections.abc import Collection, Sequence

from sscp_cli.core.errors import WarningText, listing, visible
from sscp_cli.files.input import Input
from sscp_cli.ledger.ledger import Ledger, keys_of
from sscp_cli.table.entry import Entry


def _size_and_time(entry: Entry) -> tuple[int, int] | None:
    return entry.stamp.written if entry.stamp else None


class PartitionMoves:
    """The entries in partitions whose files have gone, and so may turn up in another."""

    def __init__(self, ledger: Ledger, used_columns: Collection[str]) -> None:
        self.ledger, self.used_columns = ledger, used_columns
        self._known = len(ledger.entries)
        self._names = {_size_and_time(e): e.name for e in ledger.entries if "=" in e.name}
        self._gone: dict[str, list[int]] = {}

    def former_names(self, entry: Entry) -> list[str]:
        """Where a file of this size and time was counted, since format 1's digest depends on it."""
        name = self._names.get(_size_and_time(entry))
        return [name] if name else []

    def moved_from(
        self, now: Entry, digests: Sequence[str], in_sight: Collection[int]
    ) -> int | None:
        """The entry with one of these digests that `now` is, in another partition."""
        if now.member or not self._names:
            return None
        for digest in digests:
            gone = [place for place in self._gone_with(digest) if place not in in_sight]
            if gone:
                place = max(gone, key=lambda place: _is_renamed(self.ledger[place], now))
                return place if self._is_same_data(self.ledger[place], now) else None
        return None

    def _gone_with(self, digest: str) -> list[int]:
        if digest not in self._gone:
            places = dict.fromkeys(self.ledger.places_holding([digest], None))
            self._gone[digest] = [
                place
                for place in places
                if place < self._known
                and self.ledger[place].stamp
                and not self.ledger[place].member
                and Input.find(self.ledger[place].name) is None
            ]
        return self._gone[digest]

    def _is_same_data(self, old: Entry, now: Entry) -> bool:
        """Whether two entries with equal bytes hold the same rows.

        Equal bytes under another value of a key that the table uses are other rows.
        """
        uses_changed_key = any(key in self.used_columns for key in _changed_keys(old, now))
        return _is_renamed(old, now) or not uses_changed_key

    def doubts_of_move(self, old: Entry, now: Entry) -> list[str]:
        """The warning, if any, that a file is taken for one from another partition."""
        changed = _changed_keys(old, now)
        used = [key for key in changed if key in self.used_columns]
        renamed, folder = _is_renamed(old, now), visible(os.path.dirname(old.name))
        if renamed and used:
            what = f"has moved from {folder}, and its rows stay under the old {listing(used)}"
        elif changed and not (renamed or used):
            what = f"has the bytes of a file that has left {folder}, and is not counted again"
        else:
            return []
        return [
            WarningText(f"{visible(now.name)} {what}. If that is wrong, build the table again.")
        ]


def _changed_keys(old: Entry, now: Entry) -> list[str]:
    after = keys_of(now)
    return [key for key, value in keys_of(old).items() if after.get(key, value) != value]


def _is_renamed(old: Entry, now: Entry) -> bool:
    """Whether it is the very same file on disk, untouched or grown."""
    untouched = _size_and_time(old) == _size_and_time(now)
    if not old.inode:
        return untouched and bool(now.inode)
    return old.inode == now.inode and (untouched or now.size > old.size)
