"""Following counted rows through a Delta table's compactions and deletions."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from sscp_cli.core.errors import DataError, counted, quote
from sscp_cli.files.delta import Action, Commit, DeltaTable
from sscp_cli.files.input import Input
from sscp_cli.table.entry import Entry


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
        by_folder = _by_folder(commit)
        compactions: dict[str, tuple[list[Action], list[Action]]] = defaultdict(lambda: ([], []))
        for side, actions in enumerate((commit.removed, commit.added)):
            for action in actions:
                if not action.changes_data:
                    folder = os.path.dirname(action.member) if by_folder else ""
                    compactions[folder][side].append(action)
        for sources, results in compactions.values():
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


def _by_folder(commit: Commit) -> bool:
    """Whether folders tell the partitions, each of which a compaction rewrites apart."""
    return all("=" in action.member for action in (*commit.added, *commit.removed))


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
        places = _counted_members(table, changes.entries)
        if places.keys() - table.live.keys():
            _follow(table, places, changes, accept)
    return changes


def _counted_members(table: DeltaTable, entries: Sequence[Entry]) -> dict[str, int]:
    """The place of each file of this table that the ledger holds, wherever the table was then."""
    identity, places = table.id.partition("@")[0], {}
    for place, entry in enumerate(entries):
        same = entry.table.partition("@")[0] == identity
        member = entry.member if same else table.member_at(entry.name)
        if member and entry.has_rows and not entry.superseded:
            places[member] = place
    return places


def _follow(table: DeltaTable, places: dict[str, int], changes: DeltaChanges, accept: bool) -> None:
    entries = changes.entries
    lineage = Lineage(set(places), {m for m, place in places.items() if entries[place].removed})
    for commit in table.commits():
        lineage.follow(commit)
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
            Entry(table.path_of(member), "delta:", table=table.id, member=member)
            for member in sorted(pending - places.keys())
        ]
    for member in places.keys() - table.live.keys() - pending:
        entries[places[member]] = replace(entries[places[member]], superseded=True)


def _rebuild(table: DeltaTable, why: str) -> DataError:
    return DataError(
        f"{table.name} cannot be brought up to date: {why}.\nBuild the table again, and update it "
        "more often than the Delta table is vacuumed."
    )
