"""The ledger's answers for build, merge and subtract, which have entries but few files to read."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace

from sscp_cli.core.errors import DataError, listing, quote, visible, warn
from sscp_cli.files.paths import partition_keys
from sscp_cli.ledger.ledger import Ledger, is_same_file, keys_of
from sscp_cli.ledger.prefixes import Evidence, find_longer, find_longer_unseen
from sscp_cli.table.entry import Entry


def _display_name(entry: Entry) -> str:
    return "standard input" if entry.name == "-" else visible(entry.name)


def _differ_in_checksum(a: Entry, b: Entry) -> bool:
    """Whether two entries with one digest differ in the checksum of all their bytes.

    Large files may agree in their samples. Checksums compare if made with the same keys.
    """
    first, second = a.digests.checksum, b.digests.checksum
    return bool(first and second) and a.digest == b.digest and first != second


class Counted:
    """The entries of a table that is being put together."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.ledger = Ledger()
        self._by_file: dict[tuple[int, str], int] = {}
        self.add(entries)

    def add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self._by_file[entry.inode, entry.digests.plain] = self.ledger.add(entry)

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

    def remove(self, part: Sequence[Entry], source: str) -> list[Entry]:
        """Mark the entries of a subtracted table, which stay so that `update` knows their files."""
        chosen: dict[int, Entry] = {}
        for entry in (entry for entry in part if entry.is_counted):
            if entry.counts.read or not entry.member:
                place = self._to_remove(entry, chosen, source)
                chosen[place] = replace(self.ledger[place], removed=True)
        for place, entry in chosen.items():
            self.ledger.entries[place] = entry
        return list(chosen.values())

    def _to_remove(self, entry: Entry, taken: dict[int, Entry], source: str) -> int:
        known = {place: self.ledger[place] for place in self.places_of(entry, past=False)}
        digests = set(entry.digests.known_by)
        whole = {p: e for p, e in known.items() if digests.intersection(e.digests.known_by)}
        free = [p for p, e in whole.items() if not e.removed and p not in taken]
        free.sort(
            key=lambda p: (whole[p].counts.read != entry.counts.read, whole[p].name != entry.name)
        )
        if free and whole[free[0]].counts.used == entry.counts.used:
            return free[0]
        if free:
            why = f"gave the total {whole[free[0]].counts.used:,} rows, not {entry.counts.used:,}"
        elif whole:
            why = "was subtracted already"
        elif known:
            why = "has grown in the total since this part was built"
        else:
            why = "was never added to the total"
        raise DataError(
            f"{source} cannot be subtracted: its input {entry.quoted_name} {why}.\n"
            "See sscp info for each table's inputs. If the rows are there in another form, pass "
            "--force."
        )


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
