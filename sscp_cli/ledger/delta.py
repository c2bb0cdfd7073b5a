"""Following counted rows through a Delta table's compactions and deletions."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sscp_cli.core.errors import DataError, counted, quote
from sscp_cli.files.delta import Action, Commit, DeltaTable
from sscp_cli.files.input import Input
from sscp_cli.ledger.members import History
from sscp_cli.table.entry import Digests, Entry, Member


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
    """With `accept`, rows that were deleted stay counted and are not asked about again."""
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


def superseded(entry: Entry) -> Entry:
    """The entry of a file whose rows the log has moved to another."""
    return replace(entry, member=entry.member and entry.member._replace(superseded=True))


def _as_of_now(entry: Entry, table: DeltaTable, path: str) -> Entry:
    return replace(entry, member=Member(table.id, table.version, path))


def _traced(history: History, counted: Mapping[str, Entry]) -> Lineage:
    """Follow each file from the commit that brought it in. What came before is not its past."""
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
    lineage = _traced(history, {path: entries[place] for path, place in places.items()})
    if lineage.twice:
        raise _rebuild(table, "some files were counted both before and after their compaction")
    if lost := lineage.held - table.live.keys() - lineage.subtracted:
        raise _rebuild(table, f"its log no longer says what became of {quote(min(lost))}")
    for action in lineage.uncounted:
        item = table.input(action.member, action.partition)
        if item is None:
            raise _rebuild(table, "new rows were compacted with counted ones, and then vacuumed")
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
        entries[places[member]] = superseded(_as_of_now(entries[places[member]], table, member))


def _rebuild(table: DeltaTable, why: str) -> DataError:
    return DataError(
        f"{table.name} cannot be brought up to date: {why}.\nBuild the table again, and update it "
        "more often than the Delta table is vacuumed."
    )
