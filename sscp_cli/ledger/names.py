"""Every name that each content has been seen under, as one run of `update` changes them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from sscp_cli.ledger import rotation
from sscp_cli.table.entry import Entry, Sighting


class Names:
    """For each name, the entry whose content was last there: `before` this run, and `now`."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.before: dict[str, tuple[int, Sighting]] = {}
        for place, entry in enumerate(entries):
            for seen in entry.sightings:
                self.before[seen.name] = place, seen
            if entry.stamp:
                self.before[entry.name] = place, Sighting(entry.name, entry.stamp, entry.size)
        self.now: dict[str, tuple[int, Sighting]] = {}
        self._first_names = [entry.name for entry in entries]
        self._vacated: set[str] = set()

    def see(self, place: int, sighting: Sighting | None) -> None:
        if sighting:
            self.now[sighting.name] = place, sighting

    def vacate(self, name: str) -> None:
        """Forget what was under a name, since that content is known to have moved on."""
        self._vacated.add(name)

    def rotations(self) -> dict[str, int]:
        """How many times each log has been rotated since the last run."""
        known = len(self._first_names)
        return rotation.shifts(
            (self._first_names[place], name)
            for name, (place, _) in self.now.items()
            if place < known and self.before.get(name, [None])[0] != place
        )

    def predecessor(self, name: str, rotations: Mapping[str, int]) -> int | None:
        """The entry whose content should be under this name, had it not been replaced.

        After a rotation that is what was a generation younger; a newer generation had none.
        """
        log, age = rotation.generation(name)
        if age and log in rotations:
            return self._generations.get((log, age - rotations[log]))
        return self.before[name][0] if name in self.before else None

    @cached_property
    def _generations(self) -> dict[tuple[str, int], int]:
        return {rotation.generation(name): place for name, (place, _) in self.before.items()}

    def latest_of_log(self, name: str) -> int | None:
        """The entry last seen under the live name of the log that this name belongs to."""
        log = rotation.generation(name)[0]
        return self._generations.get((log, 0), self._generations.get((log, 1)))

    def recorded(self, entries: Sequence[Entry]) -> list[Entry]:
        """The entries with their names brought up to date."""
        rotated = self.rotations()
        kept = {
            name: found
            for name, found in self.before.items()
            if name not in self._vacated and rotation.generation(name)[0] not in rotated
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
