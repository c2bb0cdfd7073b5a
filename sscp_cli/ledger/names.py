"""Every name that each content has been seen under, as one run of `update` changes them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from sscp_cli.ledger.logs import Generation, Logs
from sscp_cli.table.entry import Entry, Sighting


class Names:
    """For each name, the entry whose content was last there: `before` this run, and `now`."""

    def __init__(self, entries: Sequence[Entry], paths: Iterable[str]) -> None:
        self.before: dict[str, tuple[int, Sighting]] = {}
        for place, entry in enumerate(entries):
            for seen in entry.sightings:
                self.before[seen.name] = place, seen
            if own := entry.sighting:
                self.before[entry.name] = place, own
        self.now: dict[str, tuple[int, Sighting]] = {}
        self.logs = Logs((*self.before, *paths))
        self._by_log: dict[str, dict[str, None]] = defaultdict(dict)
        for name in self.before:
            self._by_log[self.logs[name].log][name] = None
        self._first_names = [entry.name for entry in entries]
        self._vacated: set[str] = set()

    def see(self, place: int, sighting: Sighting | None) -> None:
        if sighting:
            self.now[sighting.name] = place, sighting
            self._by_log[self.logs[sighting.name].log][sighting.name] = None

    def vacate(self, name: str) -> None:
        """Forget what was under a name, since that content is known to have moved on."""
        self._vacated.add(name)

    def place_before(self, name: str) -> int | None:
        return self.before[name][0] if name in self.before else None

    def of_log(self, log: str, now: bool = False) -> list[tuple[int, Sighting]]:
        """The known files of a log, oldest first: before this run or, if there are any, `now`."""
        names = sorted(self._by_log.get(log, ()), key=lambda name: self.logs[name].order)
        seen = [self.now[name] for name in names if now and name in self.now]
        return seen or [self.before[name] for name in names if name in self.before]

    def shifts(self) -> dict[str, int]:
        """How many times each numbered log has been rotated, going by where its content is now."""
        found: dict[str, int] = {}
        for name, (place, _) in self.now.items():
            if place < len(self._first_names) and self.place_before(name) != place:
                old, new = self.logs[self._first_names[place]], self.logs[name]
                if old.log == new.log and new.age > old.age:
                    found[new.log] = min(found.get(new.log, new.age), new.age - old.age)
        return found

    def is_log(self, log: str, shifts: Mapping[str, int]) -> bool:
        """Whether its files are surely one series: by their names, or by how they have moved."""
        return self.logs.is_certain(log) or log in shifts

    def predecessor(self, name: str, shifts: Mapping[str, int]) -> int | None:
        """The entry whose content should be under this name, had it not been replaced.

        After a rotation that is what was a generation younger; a newer generation had none.
        """
        log, age, _ = self.logs[name]
        if age and log in shifts:
            return self._generations.get(Generation(log, age - shifts[log]))
        return self.place_before(name)

    @cached_property
    def _generations(self) -> dict[Generation, int]:
        return {self.logs[name]: place for name, (place, _) in self.before.items()}

    def recorded(self, entries: Sequence[Entry]) -> list[Entry]:
        """The entries with their names brought up to date."""
        rotated = self.shifts()
        kept = {
            name: found
            for name, found in self.before.items()
            if name not in self._vacated and self.logs[name].log not in rotated
        }
        by_place: dict[int, list[Sighting]] = defaultdict(list)
        for place, seen in (kept | self.now).values():
            by_place[place].append(seen)
        return [self._named(entry, by_place[place]) for place, entry in enumerate(entries)]

    def _named(self, entry: Entry, seen: list[Sighting]) -> Entry:
        """Its own name is one that holds all its content, if possible one seen in this run."""
        whole = [s for s in seen if s.size == entry.size]
        own = min(whole, key=lambda s: (s.name not in self.now, s.name != entry.name), default=None)
        name, stamp = (own.name, own.stamp) if own else (entry.name, None)
        others = tuple(sorted(s for s in seen if s is not own))
        if (name, stamp, others) == (entry.name, entry.stamp, entry.sightings):
            return entry
        return replace(entry, name=name, stamp=stamp, sightings=others)
