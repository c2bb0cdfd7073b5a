"""The names of counted files: which make one rotated log, and where each content has been seen.

Logs are recognised, and put in order, under logrotate's naming schemes.
"""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from sscp_cli.table.entry import Entry, Sighting

_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst)$")
# A number or a date, at the end or before an extension: app.csv.2, app-20260131.csv.
_ROTATED = re.compile(r"(?P<stem>.*[^-_.:0-9])(?P<tail>[-_.:0-9]*[0-9])(?P<end>\.[A-Za-z]\w*)?")
_TIME_OF_DAY = re.compile(r"(?<=[0-9]{2})T(?=[0-9]{2})")
_NUMBER = re.compile(r"\.[0-9]{1,3}")
_EXTENSION = re.compile(r".+\.[A-Za-z]+")
_OLD_FOLDER = re.compile(r"old|archiv|rotat", re.IGNORECASE)
_DIGITS_IN_DATE = 6


class Generation(NamedTuple):
    """A file's place in a log: its age in rotations, or its date. The live file has neither.

    A file that is never rotated is a log by itself.
    """

    log: str
    age: int = 0
    date: str = ""

    @property
    def is_live(self) -> bool:
        return not (self.age or self.date)

    @property
    def order(self) -> tuple[bool, str, int]:
        """The oldest sorts first. Where a log has both, dates have taken over from numbers."""
        return self.is_live, self.date, -self.age


def strip_compression(name: str) -> str:
    return _COMPRESSED.sub("", name)


def _readings(name: str) -> Iterator[Generation]:
    """Each log that a name could be a rotation of, the longest first. `.0` has the age 1."""
    folder, base = os.path.split(name)
    found = _ROTATED.fullmatch(_TIME_OF_DAY.sub("-", base))
    if found is None:
        return
    stem, tail = found["stem"], found["tail"]
    for cut in reversed(range(len(tail))):
        suffix, digits = tail[cut:], re.sub(r"\D", "", tail[cut:])
        if cut and suffix[0].isdigit():
            continue
        for end in dict.fromkeys((found["end"] or "", "")):
            log = os.path.join(folder, stem + tail[:cut] + end)
            if _NUMBER.fullmatch(suffix):
                yield Generation(log, age=int(digits) + 1)
            elif len(digits) >= _DIGITS_IN_DATE:
                yield Generation(log, date=digits)


def _one_folder_up(name: str) -> str:
    folder, base = os.path.split(name)
    return os.path.join(os.path.dirname(folder), base)


class Logs:
    """The generation of each of some names. A name is read in the light of the others."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = {strip_compression(name) for name in names}
        self._on_disk: dict[str, bool] = {}
        self._uncertain: set[str] = set()
        found = {name: self._read(name) for name in self._names}
        rotated = {g.log for g in found.values() if not g.is_live}
        from_zero = {g.log for g in found.values() if g.age == 1}
        homes = self._homes(rotated)
        self._uncertain -= homes.keys()
        self._generations = {}
        for name, (log, age, date) in found.items():
            first_is_one = age and log not in from_zero
            generation = Generation(homes.get(log, log), age - 1 if first_is_one else age, date)
            self._generations[name] = Generation(name) if name in rotated else generation

    def __getitem__(self, name: str) -> Generation:
        name = strip_compression(name)
        return self._generations.get(name) or Generation(name)

    def is_certain(self, log: str) -> bool:
        """False of part.1.csv and part.2.csv, which without a part.csv may be unrelated."""
        return log not in self._uncertain

    def _exists(self, name: str) -> bool:
        if name not in self._names and name not in self._on_disk:
            self._on_disk[name] = os.path.isfile(name)
        return name in self._names or self._on_disk[name]

    def _read(self, name: str) -> Generation:
        """The generation that a name stands for.

        day-20260131.csv is no rotation unless there is a day.csv; day.csv-20260131 always is.
        """
        readings = list(_readings(name))
        for generation in readings:
            if self._exists(generation.log) or self._exists(_one_folder_up(generation.log)):
                return generation
        for generation in reversed(readings):
            if name[-1].isdigit() and _EXTENSION.fullmatch(os.path.basename(generation.log)):
                return generation
        if readings and readings[0].age:
            self._uncertain.add(readings[0].log)
            return readings[0]
        return Generation(name)

    def _homes(self, rotated: set[str]) -> dict[str, str]:
        """For rotations that `olddir` keeps apart, the live file above or beside their folder."""
        if not rotated:
            return {}
        lives: dict[tuple[str, str], list[str]] = defaultdict(list)
        for name in self._names - rotated:
            folder, base = os.path.split(name)
            lives[os.path.dirname(folder), base].append(name)
        homes = {}
        for log in rotated:
            folder, base = os.path.split(log)
            parent, folder_name = os.path.split(folder)
            if self._exists(log) or "=" in folder_name:
                continue
            above, beside = _one_folder_up(log), lives.get((parent, base), [])
            if above not in rotated and self._exists(above):
                homes[log] = above
            elif len(beside) == 1 and _OLD_FOLDER.search(folder_name):
                homes[log] = beside[0]
        return homes


class NameHistory:
    """For each name, the entry whose content was last there: `before` this run, and `now`."""

    def __init__(self, entries: Sequence[Entry], paths: Iterable[str]) -> None:
        self.before: dict[str, tuple[int, Sighting]] = {}
        for place, entry in enumerate(entries):
            for seen in entry.sightings:
                self.before[seen.name] = place, seen
            if latest := entry.sighting:
                self.before[entry.name] = place, latest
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

    def record_names(self, entries: Sequence[Entry]) -> list[Entry]:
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
        return [self._name_entry(entry, by_place[place]) for place, entry in enumerate(entries)]

    def _name_entry(self, entry: Entry, seen: list[Sighting]) -> Entry:
        """The entry under the names that it has been seen by.

        Its own name is one that holds all its content, if possible one seen in this run.
        """
        whole = [s for s in seen if s.size == entry.size]
        main = min(
            whole, key=lambda s: (s.name not in self.now, s.name != entry.name), default=None
        )
        name, stamp = (main.name, main.stamp) if main else (entry.name, None)
        others = tuple(sorted(s for s in seen if s is not main))
        if (name, stamp, others) == (entry.name, entry.stamp, entry.sightings):
            return entry
        return replace(entry, name=name, stamp=stamp, sightings=others)
