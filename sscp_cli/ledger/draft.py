"""The ledger as one run of `update` will leave it. Nothing here decides what an input is."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from sscp_cli.core.errors import WarningText, visible
from sscp_cli.files.digest import marks_of, seal
from sscp_cli.files.input import Input
from sscp_cli.ledger.candidate import FEW_ROWS, Candidate
from sscp_cli.ledger.findings import Empty, Finding, Grown, Inside, Known, Match, New
from sscp_cli.ledger.ledger import Ledger
from sscp_cli.ledger.names import NameHistory
from sscp_cli.ledger.partitions import PartitionMoves
from sscp_cli.table.entry import Digests, EarlierContent, Entry, Sighting

# How many earlier states of a growing file are remembered, to know an old copy of it by.
MOST_EARLIER = 64

# What copytruncate leaves where the header was, if the writer does not append.
_NULS = marks_of(bytes(8))


class Fresh(NamedTuple):
    """A range of an input that is to be read, and the place in the ledger for its counts."""

    item: Input
    place: int
    # What reading it must find, if it is read from its start.
    digest: str


class Draft:
    """A ledger that is being brought up to date, with what must be read and said for that.

    `old` are the entries before this run. `files` say where the whole content of an entry is now,
    for those that are in sight. `used_columns` are the table's, which may include partition keys.
    If it `expects_rewrites`, the user has said that a file which is written again has new rows.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        paths: Iterable[str],
        used_columns: Collection[str],
        expects_rewrites: bool,
    ) -> None:
        # A bare header is the start of every file like it, and so says nothing about any.
        self.old = [
            e for e in restore_columns(entries) if e.has_rows or not e.head or e.size > e.header > 0
        ]
        self.ledger, self.names = Ledger(self.old), NameHistory(self.old, paths)
        self.files: dict[int, Input] = {}
        self.fresh: list[Fresh] = []
        self.messages: list[str] = []
        self.expects_rewrites = expects_rewrites
        # The names that this run reads each entry's rows from, and those that it has doubts of.
        self.names_read: dict[int, list[str]] = {}
        self.warned_of: set[str] = set()
        self.partitions = PartitionMoves(self.ledger, used_columns)

    def finish(self, inputs: Sequence[Input]) -> tuple[list[Entry], list[Fresh]]:
        """The entries, with the new ones in the order of these inputs, and what is to be read."""
        entries, known = self.names.record_names(self.ledger.entries), len(self.old)
        turns = {item.path: turn for turn, item in enumerate(inputs)}
        arrivals = {fresh.place: turns[fresh.item.path] for fresh in reversed(self.fresh)}
        order = [*range(known), *sorted(range(known, len(entries)), key=arrivals.__getitem__)]
        moved = {place: new for new, place in enumerate(order)}
        ranges = [fresh._replace(place=moved[fresh.place]) for fresh in self.fresh]
        return abridge_columns([entries[place] for place in order]), ranges

    def see(self, place: int, sighting: Sighting | None, item: Input) -> None:
        self.names.see(place, sighting)
        if sighting is None or sighting.size == self.ledger[place].size:
            self.files[place] = item

    def record(self, candidate: Candidate, finding: Finding) -> None:
        """Enter a finding. A conflict leaves no trace."""
        if isinstance(finding, Known | Grown | Inside) and finding.match.moved:
            old = self.ledger[finding.match.place]
            self._warn(candidate, self.partitions.doubts_of_move(old, candidate.entry))
        match finding:
            case Known(found):
                old = self.ledger[found.place]
                self._warn(candidate, candidate.doubts_against(old) or _piped_again(candidate, old))
                self._hold(candidate, found.place, _refresh_entry(old, candidate.entry))
            case Grown(found):
                self._extend(candidate, found.place)
            case Inside(found):
                self._note_start(candidate, found)
            case Empty():
                self._note_empty(candidate)
            case New():
                place = self.ledger.add(candidate.entry)
                self._hold(candidate, place, candidate.entry)
                self._read(candidate, place, 0)

    def _warn(self, candidate: Candidate, doubts: Sequence[str]) -> None:
        self.messages += doubts
        if doubts:
            self.warned_of.add(candidate.entry.name)

    def _may_be_another_file(self, candidate: Candidate, place: int) -> bool:
        """Whether an input that continues an entry may be new, and start alike by chance."""
        old, now, logs = self.ledger[place], candidate.entry, self.names.logs
        if place in self.files or logs[old.name].log != logs[now.name].log:
            return candidate.may_repeat_by_chance(old.size)
        return self.expects_rewrites and candidate.rows_before(old.size) <= FEW_ROWS

    def _extend(self, candidate: Candidate, place: int) -> None:
        old = self.ledger[place]
        if self._may_be_another_file(candidate, place):
            self.messages.append(_chance_warning(visible(old.name), candidate.item.name))
        past = EarlierContent(old.size, old.digests.plain)
        grown = replace(
            candidate.entry,
            counts=old.counts,
            next_columns=old.next_columns,
            earlier=(*old.earlier, old.digest)[-MOST_EARLIER:],
            states=(*old.states, past)[-MOST_EARLIER:],
        )
        self._hold(candidate, place, grown)
        self._read(candidate, place, old.size)

    def _read(self, candidate: Candidate, place: int, begin: int) -> None:
        end = candidate.entry.size if candidate.is_text else None
        item = replace(candidate.item, begin=begin, end=end)
        self.names_read.setdefault(place, []).append(candidate.entry.name)
        self.fresh.append(Fresh(item, place, "" if begin else candidate.entry.digest))

    def _hold(self, candidate: Candidate, place: int, entry: Entry) -> None:
        """Note that the candidate holds all the content of an entry."""
        waiting, messages = candidate.describe_wait(
            self.old[place] if place < len(self.old) else None
        )
        self.messages += messages
        self.ledger[place] = replace(entry, waiting=waiting)
        self.see(place, candidate.sighting, candidate.item)

    def _note_empty(self, candidate: Candidate) -> None:
        self.messages += candidate.describe_wait(None)[1]
        if self.names.place_before(candidate.entry.name) in self.files:
            self.names.vacate(candidate.entry.name)  # as when a log starts again

    def _note_start(self, candidate: Candidate, match: Match) -> None:
        """Note an old copy of a file that grew."""
        entry = self.ledger[match.place]
        if candidate.may_repeat_by_chance(match.size) and entry.name != candidate.entry.name:
            self._warn(candidate, [_chance_warning(candidate.item.name, visible(entry.name))])
        else:
            self._warn(candidate, _piped_again(candidate, entry))
        if (past := EarlierContent(match.size, candidate.entry.digests.plain)) not in entry.states:
            self.ledger[match.place] = replace(entry, states=(*entry.states, past))
        self.names.see(match.place, candidate.sighting)


def _refresh_entry(old: Entry, now: Entry) -> Entry:
    """An entry with what is known of it now, and still with the digest that it was given."""
    content = "" if now.digests.plain == old.digest else now.digests.plain
    checksum = old.digests.checksum or (now.digests.checksum if now.digest == old.digest else "")
    return replace(
        old,
        digests=Digests(old.digest, content, checksum),
        inode=now.inode,
        member=old.member or now.member,
        marks=now.marks,
        replaced=False,
        header=old.header or now.header,
    )


def _chance_warning(short: str, long: str) -> WarningText:
    where = "it again, with more after them" if short == long else f"{long} too"
    return WarningText(
        f"All the few rows of {short} stand at the top of {where}, and are counted once. If they "
        "only happen to be equal, build the table again."
    )


def _piped_again(candidate: Candidate, old: Entry) -> list[str]:
    """The warning, if it is a pipe, that its rows are not counted. A pipe has no name to go by."""
    if candidate.sighting:
        return []
    source = "an earlier pipe" if old.name == "-" else visible(old.name)
    message = (
        f"{candidate.item.name} has rows that were counted from {source}, and adds none. If they "
        "only happen to be equal, build the table again."
    )
    return [WarningText(message)]


@lru_cache(maxsize=16)
def _mark(columns: tuple[str, ...]) -> str:
    return seal(ascii(columns).encode(), 0)[:12]


def restore_columns(entries: Sequence[Entry]) -> list[Entry]:
    """Each entry with its own names, as far as those are known for certain.

    Version 1.1 saved no mark, and meant the last names before the entry. That is false of one that
    `build` made, but only `update` can have named a file without a header.
    """
    by_mark = {_mark(entry.columns): entry.columns for entry in entries if entry.columns}
    last: tuple[str, ...] = ()
    result = []
    for entry in entries:
        last = entry.columns or last
        if entry.columns_mark:
            result.append(replace(entry, columns=by_mark.get(entry.columns_mark, ())))
        elif entry.marks and (not entry.header or entry.marks[:1] == _NULS):
            result.append(replace(entry, columns=last))
        else:
            result.append(entry)
    return result


def abridge_columns(entries: Sequence[Entry]) -> list[Entry]:
    """The entries as they are saved, with names in full only where they change."""
    last: tuple[str, ...] = ()
    result = []
    for entry in entries:
        if entry.columns and entry.columns == last:
            result.append(replace(entry, columns=(), columns_mark=_mark(last)))
        else:
            result.append(replace(entry, columns_mark="") if entry.columns_mark else entry)
        last = entry.columns or last
    return result
