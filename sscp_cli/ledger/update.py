"""The ledger's answer for `update`: which inputs, or which ends of inputs, are not yet counted.

Each input is matched by content: it is known, or continues an entry, or is the start of one, or is
new. Only then do names matter, to tell whether something new has replaced something counted.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sscp_cli.core.errors import Doubt, quote
from sscp_cli.files.input import Input
from sscp_cli.ledger.candidate import Candidate
from sscp_cli.ledger.headers import Headers
from sscp_cli.ledger.identity import keys_of, possible_digests
from sscp_cli.ledger.ledger import Ledger
from sscp_cli.ledger.names import Names
from sscp_cli.ledger.partitions import PartitionMoves
from sscp_cli.ledger.prefixes import Evidence, find_longer
from sscp_cli.ledger.rotation import is_correction
from sscp_cli.table.entry import Digests, EarlierContent, Entry, Sighting

# How many earlier states of a growing file are remembered, to know an old copy of it by.
MOST_EARLIER = 64
# Files that share no more rows than this may do so by chance.
FEW_ROWS = 2
CHANGED = "has changed since it was counted, and not by growing"


class Fresh(NamedTuple):
    """A range of an input that is to be read, and the place in the ledger for its counts."""

    item: Input
    place: int
    # What reading it must find, if it is read from its start.
    digest: str


class Conflict(NamedTuple):
    """An input that may repeat counted rows. Unless it is `addable`, it cannot be read as new."""

    problem: str
    addable: bool = True


@dataclass
class Plan:
    """What one run is to do. `entries` is the ledger as it will be, but for the new counts."""

    entries: list[Entry] = field(default_factory=list)
    fresh: list[Fresh] = field(default_factory=list)
    conflicts: dict[str, Conflict] = field(default_factory=dict)
    messages: list[str] = field(default_factory=list)


class Match(NamedTuple):
    """An entry whose content, now or in the past, is the first `size` bytes of an input.

    It has `moved` if it was counted in another partition.
    """

    place: int
    size: int
    moved: bool = False


class Reconciliation:
    """One comparison of some inputs with a ledger.

    `used_columns` are those that the table is built on, among which may be partition keys.
    """

    def __init__(self, entries: Sequence[Entry], used_columns: Collection[str]) -> None:
        # A bare header is the start of every file like it, and so says nothing about any.
        self.old = [e for e in entries if e.has_rows or not e.head or e.size > e.header > 0]
        self.ledger, self.names, self.plan = Ledger(self.old), Names(self.old), Plan()
        self._partitions = PartitionMoves(self.ledger, used_columns, self.plan.messages)
        self._headers = Headers(self.old)
        # Where the whole content of each entry is in this run, for those that are in sight.
        self._files: dict[int, Input] = {}
        self._partial: list[tuple[Candidate, int]] = []
        self._new: list[Candidate] = []

    def is_untouched(self, item: Input, final: bool) -> bool:
        """Whether the file is as the last run left it, so that it need not be opened."""
        if item.identity not in self.names.before:
            return False
        place, seen = self.names.before[item.identity]
        entry = self.old[place]
        waits = entry.waiting or (entry.head and not entry.marks and seen.size < (item.size or 0))
        return str(seen.stamp) == item.stamp and entry.waiting != "noted" and not (final and waits)

    def run(self, untouched: Sequence[Input], candidates: Sequence[Candidate]) -> Plan:
        for item in untouched:
            self._see(*self.names.before[item.identity], item)
        # The shorter first, so that of two files which start alike the longer continues it.
        by_size = sorted(candidates, key=lambda candidate: candidate.entry.size)
        rest = self._settle_continued(self._settle_known(by_size))
        texts = {index: c.entry for index, c in enumerate(rest) if c.is_text}
        longer = find_longer(self.ledger, texts, self._files)
        for index, candidate in enumerate(rest):
            if index in longer and longer[index].evidence is Evidence.BYTES:
                self._partial.append((candidate, longer[index].place))
            elif known := self._whole_match(candidate):
                self._record_known(candidate, known)
            else:
                self._extend_or_add(candidate, longer[index].place if index in longer else None)
        for candidate, place in self._partial:
            self._record_partial(candidate, place)
        self._check_names()
        self.plan.entries = self.names.recorded(self.ledger.entries)
        return self.plan

    def _see(self, place: int, sighting: Sighting | None, item: Input) -> None:
        self.names.see(place, sighting)
        if sighting is None or sighting.size == self.ledger[place].size:
            self._files[place] = item

    def _conflict(self, candidate: Candidate, problem: str, addable: bool = True) -> None:
        item = candidate.item
        self.plan.conflicts[item.path] = Conflict(f"{item.name} {problem}.", addable)

    def _holder(self, candidate: Candidate, digests: list[str], size: int) -> Match | None:
        """The entry that has or had this content, preferring the one last seen under this name."""
        named = self.names.before.get(candidate.entry.name, [None])[0]
        places = [
            place
            for place in self.ledger.holding(digests, keys_of(candidate.entry))
            if candidate.is_text or candidate.has_checksum_of(self.ledger[place])
        ]
        if not places:
            former = self._partitions.moved_from(candidate.entry, digests, self._files)
            return None if former is None else Match(former, size, moved=True)
        best = min(places, key=lambda place: (self.ledger[place].size != size, place != named))
        return Match(best, size)

    def _whole_match(self, candidate: Candidate) -> Match | None:
        """The entry that has, or once had, exactly its content."""
        digests = candidate.digests(*self._partitions.former_names(candidate.entry))
        return self._holder(candidate, digests, candidate.entry.size)

    def _warn_if_moved(self, candidate: Candidate, match: Match) -> None:
        if match.moved:
            self._partitions.warn_of_move(self.ledger[match.place], candidate.entry)

    def _record_known(self, candidate: Candidate, match: Match) -> None:
        self._warn_if_moved(candidate, match)
        old = self.ledger[match.place]
        if old.size > candidate.entry.size:
            self._partial.append((candidate, match.place))
        else:
            self.plan.messages += candidate.doubts_against(old)
            self._record(candidate, match.place, _refreshed(old, candidate.entry))

    def _settle_known(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Record those whose content is in the ledger, and return the others."""
        others = []
        for candidate in candidates:
            if known := self._whole_match(candidate):
                self._record_known(candidate, known)
            else:
                others.append(candidate)
        return others

    def _settle_continued(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Record text that has no rows or continues an entry. Return the others, in whole rows."""
        others = []
        for candidate in candidates:
            if not candidate.is_text:
                others.append(candidate)
                continue
            source = self._headers.open(candidate, self.names)
            if not source.has_rows:
                self._partial.append((candidate, -1))
                continue
            match, size = self._trace_starts(candidate), candidate.entry.size
            current = match if match and self._is_current(match) else None
            if current and candidate.continues_a_line_at(current.size):
                problem = "has a last line that was counted, and has since been continued"
                self._conflict(candidate, problem, addable=False)
                continue
            candidate.cut_to_whole_rows(source, current.size if current else 0)
            if candidate.entry.size < size and (known := self._whole_match(candidate)):
                self._record_known(candidate, known)
            elif current:
                self._extend(candidate, current.place)
            else:
                others.append(candidate)
        return others

    def _is_current(self, match: Match) -> bool:
        return self.ledger[match.place].size == match.size

    def _trace_starts(self, candidate: Candidate) -> Match | None:
        """Find the longest start of it that an entry has or had, and warn of any that moved."""
        entry, found = candidate.entry, None
        names = self.ledger.lengths_starting((*entry.marks, *candidate.heads))
        lengths = [length for length in names if entry.header < length < entry.size]
        for length, checks in candidate.prefixes(lengths):
            digests = list(possible_digests(checks, length, entry.name, names[length]))
            if match := self._holder(candidate, digests, length):
                self._warn_if_moved(candidate, match)
                found = match
        return found

    def _extend_or_add(self, candidate: Candidate, perhaps_inside: int | None) -> None:
        match = self._trace_starts(candidate) if candidate.is_text else None
        if match and self._is_current(match) and not candidate.continues_a_line_at(match.size):
            return self._extend(candidate, match.place)
        if match and candidate.rows_before(match.size) > FEW_ROWS:
            other = quote(self.ledger[match.place].name[-80:])
            self._conflict(candidate, f"starts with rows counted in {other}, then goes another way")
        elif perhaps_inside is not None:
            other = quote(self.ledger[perhaps_inside].name[-80:])
            self._conflict(candidate, f"starts like {other}, which is no longer there to compare")
        entry = replace(candidate.entry, columns=self._headers.to_record(candidate))
        place = self.ledger.add(entry)
        self._record(candidate, place, entry)
        self._read(candidate, place, 0)
        return self._new.append(candidate)

    def _extend(self, candidate: Candidate, place: int) -> None:
        old, now = self.ledger[place], candidate.entry
        if old.removed:
            return self._conflict(candidate, "has grown since it was subtracted", addable=False)
        other = self._files.get(place)
        if other and candidate.rows_before(old.size) <= FEW_ROWS:
            self.plan.messages.append(_shared_by_chance(other, candidate.item))
        past = EarlierContent(old.size, old.digests.plain)
        grown = replace(
            now,
            counts=old.counts,
            columns=old.columns,
            earlier=(*old.earlier, old.digest)[-MOST_EARLIER:],
            states=(*old.states, past)[-MOST_EARLIER:],
        )
        self._record(candidate, place, grown)
        return self._read(candidate, place, old.size)

    def _read(self, candidate: Candidate, place: int, begin: int) -> None:
        end = candidate.entry.size if candidate.is_text else None
        item = replace(candidate.item, begin=begin, end=end)
        self.plan.fresh.append(Fresh(item, place, "" if begin else candidate.entry.digest))

    def _record(self, candidate: Candidate, place: int, entry: Entry) -> None:
        """Note that the candidate holds all the content of an entry."""
        old = self.old[place] if place < len(self.old) else None
        waiting, messages = candidate.waiting(old)
        self.plan.messages += messages
        self.ledger[place] = replace(entry, waiting=waiting)
        self._see(place, candidate.sighting, candidate.item)

    def _record_partial(self, candidate: Candidate, place: int) -> None:
        """Note an old copy of a file that grew or, at place -1, a file without rows."""
        name, size = candidate.entry.name, candidate.entry.size
        named, seen = self.names.before.get(name, (None, candidate.sighting))
        if place < 0 or (named == place and seen and size < seen.size):
            self.plan.messages += candidate.waiting(None)[1]
            if named in self._files:
                self.names.vacate(name)  # as when a log starts again after its rotation
            elif place >= 0:
                self._conflict(candidate, CHANGED)
            return
        entry = self.ledger[place]
        if candidate.rows_before(size) <= FEW_ROWS and entry.name != name:
            self.plan.messages.append(_shared_by_chance(candidate.item, self._files.get(place)))
        if (past := EarlierContent(size, candidate.entry.digests.plain)) not in entry.states:
            self.ledger[place] = replace(entry, states=(*entry.states, past))
        self.names.see(place, candidate.sighting)

    def _check_names(self) -> None:
        """New content under an old name is new data only if the old content has moved on."""
        rotations = self.names.rotations()
        for candidate in self._new:
            place = self.names.predecessor(candidate.entry.name, rotations)
            if place is None or self.old[place].removed or not self.old[place].has_rows:
                continue
            old = self._files.get(place)
            header = candidate.entry.header
            if old is None or (candidate.is_text and is_correction(candidate.item, old, header)):
                self._conflict(candidate, CHANGED)


def _refreshed(old: Entry, now: Entry) -> Entry:
    """An entry with what is known of it now, and still with the digest that it was given."""
    content = "" if now.digests.plain == old.digest else now.digests.plain
    checksum = old.digests.checksum or (now.digests.checksum if now.digest == old.digest else "")
    return replace(
        old,
        digests=Digests(old.digest, content, checksum),
        inode=now.inode,
        member=old.member or now.member,
        marks=now.marks,
        header=old.header or now.header,
    )


def _shared_by_chance(short: Input, long: Input | None) -> Doubt:
    return Doubt(
        f"All the few rows of {short.name} stand at the top of "
        f"{long.name if long else 'another input'} too, and are counted once. If they only happen "
        "to be equal, build the table again."
    )
