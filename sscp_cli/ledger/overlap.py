"""The ledger's answers for build, merge and subtract, which have entries but few files to read."""

from __future__ import annotations

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from sscp_cli.core.counts import Counts
from sscp_cli.core.errors import DataError, listing, quote, visible, warn
from sscp_cli.files.paths import partition_keys
from sscp_cli.ledger.ledger import Ledger, is_same_file, keys_of
from sscp_cli.ledger.prefixes import Evidence, find_longer, find_longer_unseen
from sscp_cli.table.entry import Entry
from sscp_cli.table.shares import UNRECORDED, filter_of_build


def _display_name(entry: Entry) -> str:
    return "standard input" if entry.name == "-" else visible(entry.name)


def _differ_in_checksum(a: Entry, b: Entry) -> bool:
    """Whether two entries with one digest differ in the checksum of all their bytes.

    Large files may agree in their samples. Checksums compare if made with the same keys.
    """
    first, second = a.digests.checksum, b.digests.checksum
    return bool(first and second) and a.digest == b.digest and first != second


class Removal(NamedTuple):
    """The entries that rows were taken from, as they were; and the part's that match no entry.

    The `doubtful` ones dropped as many rows as the total's entry did, but for other causes.
    """

    before: list[Entry]
    unlisted: list[Entry]
    doubtful: Sequence[Entry] = ()


class Counted:
    """The entries of a table that is being put together."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.ledger = Ledger()
        self._by_file: dict[tuple[int, str], int] = {}
        self._in_memory: dict[tuple[str, int], list[int]] = defaultdict(list)
        self.add(entries)

    def add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            place = self._by_file[entry.inode, entry.digests.plain] = self.ledger.add(entry)
            if not entry.digest and entry.counts.used > 0:
                self._in_memory[entry.fingerprint, entry.counts.used].append(place)

    def places_of(self, entry: Entry, past: bool = True) -> list[int]:
        """The entries with the same content or, with `past`, with one that it once had."""
        digests = (*entry.digests.known_by, *(entry.past_digests if past else ()))
        places = list(self.ledger.places_holding(digests, keys_of(entry)))
        moved = self._by_file.get((entry.inode, entry.digests.plain))
        if moved is not None and is_same_file(self.ledger[moved], entry):
            places.append(moved)
        return [p for p in dict.fromkeys(places) if not _differ_in_checksum(self.ledger[p], entry)]

    def twin(self, entry: Entry) -> Entry | None:
        """A counted entry with the same rows, or some of them: the same file before it grew."""
        if not entry.is_counted:
            return None
        others = (self.ledger[place] for place in self.places_of(entry))
        return next((other for other in others if other.is_counted), None)

    def siblings(self, entries: Sequence[Entry]) -> dict[int, int]:
        """The place here of each entry that is the same build of an input, one of the two sliced.

        Data in memory that version 1.2 saved have no fingerprint, and go by their counts.
        """
        found: dict[int, int] = {}
        for number, entry in enumerate(entries):
            if entry.removed:
                continue
            for place in self._places_of_input(entry):
                other = self.ledger[place]
                is_sliced = entry.is_partial or other.is_partial
                if is_sliced and not other.removed and _are_of_one_build(entry, other):
                    found.setdefault(number, place)
        return found

    def add_shares(self, entries: Sequence[Entry], siblings: Mapping[int, int]) -> None:
        """Add entries, of which the `siblings` bring further rows of an input that is here."""
        for number, place in siblings.items():
            ours, theirs = self.ledger[place], entries[number]
            if ours.is_partial:
                shares = (*ours.shares, *theirs.shares) if theirs.is_partial else theirs.shares
                joined = replace(ours, shares=shares, is_partial=theirs.is_partial)
                self.ledger.entries[place] = joined
        self.add(entry for number, entry in enumerate(entries) if number not in siblings)

    def _places_of_input(self, entry: Entry) -> list[int]:
        """The entries of just the same content, whether a file's or that of data in memory."""
        if not entry.digest:
            return self._in_memory.get((entry.fingerprint, entry.counts.used), [])
        digests, places = {*entry.digests.known_by}, self.places_of(entry, past=False)
        return [p for p in places if digests.intersection(self.ledger[p].digests.known_by)]

    def refuse_twins(self, entries: Sequence[Entry], source: str) -> None:
        for entry in entries:
            if twin := self.twin(entry):
                raise _twice_error(source, entry, twin)

    def settled(self) -> tuple[Entry, ...]:
        """The entries, without the records of removals that have since been added back."""
        return tuple(
            entry
            for entry in self.ledger.entries
            if not (entry.removed and self.twin(replace(entry, removed=False)))
        )

    def remove(self, part: Sequence[Entry], source: str) -> Removal:
        """Take out the shares of a part's entries, or raise an error and change nothing.

        An entry that has none left stays, so that `update` knows its file. A part that has itself
        lost rows of no known input holds only some of each, so all its entries are `unlisted`.
        """
        changed: dict[int, Entry] = {}
        before, unlisted = [], []
        for entry in part:
            if self._is_listed(entry):
                place = self._to_remove(entry, changed, source)
                before.append(changed.get(place) or self.ledger[place])
                changed[place] = _without_shares(before[-1], entry)
            elif entry.counts.used:
                unlisted.append(entry)
        if any(entry.is_deduction for entry in part):
            return Removal([], [*part])
        for place, entry in changed.items():
            self.ledger.entries[place] = entry
        listed = filter(self._is_listed, part)
        doubtful = [a for a, b in zip(listed, before) if _may_drop_other_rows(a.counts, b.counts)]
        return Removal(before, unlisted, doubtful)

    def _is_listed(self, entry: Entry) -> bool:
        """Whether its rows must be found here. Data in memory may be some rows of other data."""
        if entry.counts.read == entry.counts.filtered and not self._places_of_input(entry):
            return False  # as for a partition that --where rules out, which 1.2 listed
        if entry.is_counted:
            return bool(entry.counts.read or not entry.member)
        return bool(entry.fingerprint and self._places_of_input(entry))

    def _to_remove(self, entry: Entry, changed: Mapping[int, Entry], source: str) -> int:
        same = {p: changed.get(p) or self.ledger[p] for p in self._places_of_input(entry)}
        free = [place for place, other in same.items() if not other.removed]
        free.sort(
            key=lambda p: (same[p].counts.read != entry.counts.read, same[p].name != entry.name)
        )
        alike = [place for place in free if same[place].counts.used == entry.counts.used]
        if holding := [place for place in alike if _holds(same[place], entry)]:
            return holding[0]
        if alike:
            held, asked = _rows_in_words(same[alike[0]]), _rows_in_words(entry)
            why = f"gave the total {held}, not {asked}"
        elif free:
            why = f"gave the total {same[free[0]].counts.used:,} rows, not {entry.counts.used:,}"
        elif same:
            why = "was subtracted already"
        elif self.places_of(entry, past=False):
            why = "has grown in the total since this part was built"
        else:
            why = "was never added to the total"
        raise DataError(
            f"{source} cannot be subtracted: its input {entry.quoted_name} {why}.\n"
            "See sscp info for each table's inputs. If the rows are there in another form, pass "
            "--force."
        )


def _are_of_one_build(a: Entry, b: Entry) -> bool:
    """Whether two entries of one input counted the same rows of it."""
    first, second = ((e.counts.read, e.counts.used, filter_of_build(e)) for e in (a, b))
    return first == second


def _may_drop_other_rows(a: Counts, b: Counts) -> bool:
    return a.dropped > 0 and (a.missing, a.bad, a.weightless) != (b.missing, b.bad, b.weightless)


def _holds(total: Entry, part: Entry) -> bool:
    """Whether the first entry of an input has each share that the second has, or does not say."""
    if UNRECORDED in total.shares:
        return part.rows_held in (("",), (UNRECORDED,))
    return part.shares == total.shares or Counter(part.rows_held) <= Counter(total.rows_held)


def _without_shares(total: Entry, part: Entry) -> Entry:
    left = Counter(total.rows_held) - Counter(part.rows_held)
    if not left or part.shares == total.shares or UNRECORDED in total.shares:
        return replace(total, removed=True)
    return replace(total, shares=tuple(left.elements()), is_partial=True)


def _rows_in_words(entry: Entry) -> str:
    if entry.rows_held == ("",):
        return "all its rows"
    if UNRECORDED in entry.shares:
        return "some of its rows"
    return f"its rows where {quote(' or '.join(entry.shares))}"


def _twice_error(source: str, entry: Entry, twin: Entry) -> DataError:
    alias = f" as {_display_name(twin)}" if twin.name != entry.name else ""
    return DataError(
        f"{source} would count {_display_name(entry)} twice: it is already in{alias}.\n"
        "Leave that duplicate out, or pass --allow-duplicates."
    )


def check_repeats(entries: Iterable[Entry], merging: bool = False) -> None:
    """Warn of inputs with the same bytes, or of which one is another before it grew.

    In a merge, one that grew under its own name is refused, as an equal one was.
    """
    counted = Counted()
    for entry in (entry for entry in entries if entry.is_counted):
        if twin := counted.twin(entry):
            return _warn_of_repeat(entry, twin, "are")
        counted.add([entry])
    ledger = counted.ledger
    texts = {place: entry for place, entry in enumerate(ledger.entries) if entry.head}
    found = find_longer(ledger, texts, {}) if len(texts) > 1 else {}
    if merging:
        found = find_longer_unseen(texts) | found
    for place, longer in found.items():
        if (
            merging
            and longer.evidence is not Evidence.HEADER
            and ledger[place].name == ledger[longer.place].name != "-"
        ):
            raise _twice_error("The merge", ledger[place], ledger[longer.place])
    if found:
        place, longer = next(iter(found.items()))
        how = "are" if longer.evidence is Evidence.BYTES else "seem to be"
        _warn_of_repeat(ledger[place], ledger[longer.place], how)
    return None


def _warn_of_repeat(entry: Entry, other: Entry, how: str) -> None:
    first, second = (quote(os.path.basename(e.name)) for e in (entry, other))
    warn(
        f"The rows of {first} {how} in {second} too, and are counted twice. If that is intended, "
        "pass --allow-duplicates."
    )


class DeltaVersions:
    """The version at which each partition of a Delta table was read, by the tables of a merge."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, str], int] = {}

    def check(self, entries: Iterable[Entry], source: str) -> None:
        versions = {}
        for member in (entry.member for entry in entries if entry.member and entry.is_counted):
            versions[member.table, str(partition_keys(member.path))] = member.version
        if any(self._seen.get(key, version) != version for key, version in versions.items()):
            warn(
                f"{source} and a table before it read the same Delta table at different versions. "
                "If it was compacted or rewritten in between, rows are counted twice."
            )
        self._seen |= versions


def warn_of_lost_inputs(old: Iterable[Entry], new: Iterable[Entry], output: str) -> None:
    """Warn of the inputs that the `old` result of a merge had, and the `new` one lacks.

    That happens when a merge's pattern matches its own earlier result, which it leaves out.
    """
    counted = Counted(new)
    if lost := [entry.name for entry in old if entry.is_counted and not counted.twin(entry)]:
        warn(
            f"{visible(output)} matches the pattern but is left out as the last run's result, so "
            f"the rows of {listing(map(os.path.basename, lost), 5)} are no longer in it. To add to "
            "a running total, name it beside the new tables."
        )
