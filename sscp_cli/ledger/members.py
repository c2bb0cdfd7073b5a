"""Which files of a Delta table a ledger holds, and since which commit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from sscp_cli.files.delta import Action, Commit, DeltaTable
from sscp_cli.files.digest import binary_checks
from sscp_cli.files.folders import partition_keys
from sscp_cli.files.input import Input
from sscp_cli.ledger.identity import are_told_apart, possible_digests
from sscp_cli.table.entry import Entry, Member


class History:
    """A Delta table's log, which is read only if some question needs it."""

    def __init__(self, table: DeltaTable) -> None:
        self.table = table

    @cached_property
    def commits(self) -> list[Commit]:
        return self.table.commits()

    @cached_property
    def _additions(self) -> dict[str, list[int]]:
        """The versions that added each file. RESTORE adds one again."""
        versions = defaultdict(list)
        for commit in self.commits:
            for action in commit.added:
                versions[action.member].append(commit.version)
        return versions

    @cached_property
    def _dead_by_size(self) -> dict[int, dict[str, Action]]:
        dead: dict[int, dict[str, Action]] = defaultdict(dict)
        for commit in self.commits:
            for action in (*commit.added, *commit.removed):
                if action.member not in self.table.live:
                    dead[action.size][action.member] = action
        return dead

    def counted_members(self, entries: Sequence[Entry]) -> dict[str, int]:
        """The place of each of its files that the ledger holds, wherever the table was then."""
        places, strangers = {}, []
        for place, entry in enumerate(entries):
            member = entry.member
            if member and member.table == self.table.id:
                if not member.superseded or self._was_restored(member):
                    places[member.path] = place
            elif entry.has_rows and not (member and member.superseded):
                strangers.append(place)
        for place in strangers:
            entry = entries[place]
            if path := self.table.member_at(entry.name) or self._moved_here(entry, places):
                places[path] = place
        return places

    def arrival(self, path: str, entry: Entry) -> int | None:
        """The version that brought in a counted file; None if the log starts later."""
        versions, member = self._additions.get(path, []), entry.member
        if member is None or member.table != self.table.id:
            return max(versions, default=None)
        if member.superseded:
            return min(version for version in versions if version > member.version)
        return max((version for version in versions if version <= member.version), default=None)

    def _was_restored(self, member: Member) -> bool:
        return any(version > member.version for version in self._additions.get(member.path, ()))

    def _moved_here(self, entry: Entry, taken: dict[str, int]) -> str | None:
        """The file, no longer live, that was counted elsewhere. Live ones are known by content."""
        if entry.head:
            return None
        keys = partition_keys(entry.name)
        paths = [
            path
            for path in self._dead_by_size.get(entry.size, ())
            if path not in taken and not are_told_apart(keys, partition_keys(path))
        ]
        paths.sort(key=lambda path: not entry.name.endswith(f"/{path}"))
        return next((path for path in paths if self._holds(path, entry)), None)

    def _holds(self, path: str, entry: Entry) -> bool:
        """Whether it has the entry's content or, once it has been vacuumed, its name."""
        item = Input.find(self.table.path_of(path))
        if item is None:
            return entry.name.endswith(f"/{path}")
        checks, size = binary_checks(item)
        found = {digest for part in checks for digest in possible_digests(part, size, entry.name)}
        return not found.isdisjoint(entry.digests.known_by)
