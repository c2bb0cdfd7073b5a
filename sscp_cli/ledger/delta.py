"""Which files of a Delta table are counted, and what compactions and deletions did to them."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from sscp_cli.core.errors import DataError, counted, quote
from sscp_cli.files.delta import Action, Commit, DeltaTable
from sscp_cli.files.digest import binary_checks
from sscp_cli.files.input import Input
from sscp_cli.files.paths import partition_keys
from sscp_cli.ledger.ledger import are_told_apart, possible_digests
from sscp_cli.table.entry import Digests, Entry, Member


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
            if path := self.table.member_at(entry.name) or self._find_moved_file(entry, places):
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

    def _find_moved_file(self, entry: Entry, taken: dict[str, int]) -> str | None:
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


@dataclass
class Lineage:
    """What became of the files that were counted, commit by commit.

    `held` files have only rows that are counted, or that are in the `uncounted` files which were
    compacted with counted ones. `rewritten` files may hold what is left of `deleted` ones.
    """

    held: set[str]
    subtracted: set[str]
    uncounted: list[Action] = field(default_factory=list)
    deleted: set[str] = field(default_factory=set)
    rewritten: set[str] = field(default_factory=set)
    twice: set[str] = field(default_factory=set)

    def follow(self, commit: Commit) -> None:
        removed = {action.member for action in commit.removed if action.changes_data}
        added = {action.member for action in commit.added if action.changes_data}
        lost = (removed & self.held) - self.subtracted
        restored = added & self.deleted
        self.held = (self.held - removed) | restored if removed or restored else self.held
        self.deleted = (self.deleted - restored) | lost
        if lost or removed & self.rewritten:
            self.rewritten |= added - restored
        for sources, results in _compactions(commit):
            self._compact(sources, {action.member for action in results})

    def _compact(self, sources: list[Action], results: set[str]) -> None:
        members = {action.member for action in sources}
        if members & self.rewritten:
            self.rewritten |= results
        if members & self.held:
            self.twice |= (results - members) & self.held
            self.uncounted += [action for action in sources if action.member not in self.held]
            self.held -= members
            self.held |= results


def _compactions(commit: Commit) -> list[tuple[list[Action], list[Action]]]:
    """The files that a commit compacts and those that it makes of them, partition by partition.

    If a folder only loses files or only gains them, a partition is spelled in two ways, and the
    whole commit is taken as one compaction.
    """
    sources = [action for action in commit.removed if not action.changes_data]
    results = [action for action in commit.added if not action.changes_data]
    folders = {_folder(action) for action in sources}
    partitioned = all("=" in action.member for action in (*sources, *results))
    if not partitioned or folders != {_folder(action) for action in results}:
        return [(sources, results)]
    groups: dict[str, tuple[list[Action], list[Action]]] = {name: ([], []) for name in folders}
    for side, actions in enumerate((sources, results)):
        for action in actions:
            groups[_folder(action)][side].append(action)
    return [groups[name] for name in sorted(groups)]


def _folder(action: Action) -> str:
    return os.path.dirname(action.member)


@dataclass
class DeltaChanges:
    """What an update must do about its Delta tables, besides reading their new files.

    `absorbed` are the paths of compacted files, to be recorded but not read. `withheld` are those
    to leave out unless the deletions described in `problems` are accepted.
    """

    entries: list[Entry]
    earlier_files: list[Input] = field(default_factory=list)
    absorbed: set[str] = field(default_factory=set)
    withheld: set[str] = field(default_factory=set)
    problems: list[str] = field(default_factory=list)


def follow_logs(
    entries: Sequence[Entry], tables: Iterable[DeltaTable], accept: bool
) -> DeltaChanges:
    """What the logs of these Delta tables mean for a ledger.

    With `accept`, rows that were deleted stay counted and are not asked about again.
    """
    changes = DeltaChanges(list(entries))
    for table in tables:
        history = History(table)
        places = history.counted_members(changes.entries)
        if places.keys() - table.live.keys():
            _follow(history, places, changes, accept)
        for path in places.keys() & table.live.keys():
            entry = changes.entries[places[path]]
            if entry.member and entry.member.superseded:
                changes.entries[places[path]] = _as_of_now(entry, table, path)
    return changes


def mark_superseded(entry: Entry) -> Entry:
    """The entry of a file whose rows the log has moved to another."""
    return replace(entry, member=entry.member and entry.member._replace(superseded=True))


def _as_of_now(entry: Entry, table: DeltaTable, path: str) -> Entry:
    return replace(entry, member=Member(table.id, table.version, path))


def _trace_lineage(history: History, counted: Mapping[str, Entry]) -> Lineage:
    """What became of the counted files.

    Each is followed from the commit that brought it in. What came before is not its past.
    """
    joining: dict[int | None, set[str]] = defaultdict(set)
    for path, entry in counted.items():
        joining[history.arrival(path, entry)].add(path)
    lineage = Lineage(joining[None], {path for path, entry in counted.items() if entry.removed})
    for commit in history.commits:
        lineage.held |= joining[commit.version]
        lineage.follow(commit)
    return lineage


def _follow(history: History, places: dict[str, int], changes: DeltaChanges, accept: bool) -> None:
    table, entries = history.table, changes.entries
    lineage = _trace_lineage(history, {path: entries[place] for path, place in places.items()})
    if lineage.twice:
        raise _rebuild_error(
            table, "some files were counted both before and after their compaction"
        )
    if lost := lineage.held - table.live.keys() - lineage.subtracted:
        raise _rebuild_error(table, f"its log no longer says what became of {quote(min(lost))}")
    for action in lineage.uncounted:
        item = table.input(action.member, action.partition)
        if item is None:
            raise _rebuild_error(
                table, "new rows were compacted with counted ones, and then vacuumed"
            )
        changes.earlier_files.append(item)
    changes.absorbed |= {table.path_of(member) for member in lineage.held - places.keys()}
    pending = set() if accept else lineage.deleted
    if pending:
        changes.withheld |= {table.path_of(member) for member in lineage.rewritten}
        changes.problems.append(
            f"Rows that were counted have since been deleted or rewritten in the Delta table "
            f"{table.name} ({counted(len(pending), 'file')})."
        )
        # A deleted file that a compaction made is recorded, so that the next run asks again.
        entries += [
            Entry(
                table.path_of(path), Digests("delta:"), member=Member(table.id, table.version, path)
            )
            for path in sorted(pending - places.keys())
        ]
    for member in places.keys() - table.live.keys() - pending:
        entries[places[member]] = mark_superseded(
            _as_of_now(entries[places[member]], table, member)
        )


def _rebuild_error(table: DeltaTable, why: str) -> DataError:
    return DataError(
        f"{table.name} cannot be brought up to date: {why}.\nBuild the table again, and update it "
        "more often than the Delta table is vacuumed."
    )
