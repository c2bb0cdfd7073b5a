"""The ledger's rules: what counts as the same input, and what adding or removing one leaves."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from sscp_cli.core.errors import DataError, quote, visible
from sscp_cli.core.table import Entry


def _shown(entry: Entry) -> str:
    return "standard input" if entry.name == "-" else visible(entry.name)


def _counts(entry: Entry) -> bool:
    """Whether adding it twice would count a row twice."""
    return bool(entry.digest and not entry.removed and (entry.counts.read or ":" in entry.digest))


class Ledger:
    """Entries in the order added, looked up by any digest that they have had."""

    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self.entries: list[Entry] = []
        self._by_digest: dict[str, list[Entry]] = {}
        self._by_start: dict[tuple[str, str], Entry] = {}
        for entry in entries:
            self.add(entry)

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        if _counts(entry):
            for digest in (entry.digest, *entry.earlier):
                self._by_digest.setdefault(digest, []).append(entry)
            self._by_start[entry.name, entry.head] = entry

    def twin(self, entry: Entry) -> Entry | None:
        """An entry that holds the same rows, or some of them: the same file before it grew."""
        if not _counts(entry):
            return None
        for digest in (entry.digest, *entry.earlier):
            for other in self._by_digest.get(digest, ()):
                if not (entry.checksum and other.checksum) or entry.checksum == other.checksum:
                    return other
        namesake = self._by_start.get((entry.name, entry.head))
        grown = namesake and entry.head and entry.name != "-" and namesake.size != entry.size
        return namesake if grown else None

    def extend(self, entries: Sequence[Entry], source: str, allow_duplicates: bool) -> None:
        for entry in () if allow_duplicates else entries:
            if twin := self.twin(entry):
                alias = f" as {_shown(twin)}" if twin.name != entry.name else ""
                raise DataError(
                    f"{source} would count {_shown(entry)} twice: it is already in{alias}.\n"
                    "Leave that duplicate out, or pass --allow-duplicates."
                )
        for entry in entries:
            self.add(entry)

    def settled(self) -> tuple[Entry, ...]:
        """Without the records of removals that have since been added back."""
        return tuple(e for e in self.entries if not (e.removed and e.digest in self._by_digest))


def without(total: Sequence[Entry], part: Sequence[Entry], source: str) -> tuple[Entry, ...]:
    """A removed entry stays, marked, so that `update` does not take its file for a new one."""
    left = list(total)
    for entry in part:
        if entry.removed or not (entry.counts.read or ":" in entry.digest):
            continue
        same = [i for i, e in enumerate(left) if not e.removed and e.digest == entry.digest]
        same.sort(
            key=lambda i: (left[i].counts.read != entry.counts.read, left[i].name != entry.name)
        )
        if same and left[same[0]].counts.used == entry.counts.used:
            left[same[0]] = replace(left[same[0]], removed=True)
            continue
        if same:
            why = f"gave the total {left[same[0]].counts.used:,} rows, not {entry.counts.used:,}"
        elif any(e.digest == entry.digest for e in left):
            why = "was subtracted already"
        elif any(entry.digest in e.earlier for e in left):
            why = "has grown in the total since this part was built"
        else:
            why = "was never added to the total"
        raise DataError(
            f"{source} cannot be subtracted: its input {quote(entry.name[-80:])} {why}.\n"
            "See sscp info for each table's inputs. If the rows are there in another form, pass "
            "--force."
        )
    return tuple(left)
