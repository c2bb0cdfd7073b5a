"""Which names belong to one rotated log, and in what order, under logrotate's naming schemes."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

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


def uncompressed(name: str) -> str:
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
        self._names = {uncompressed(name) for name in names}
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
        name = uncompressed(name)
        return self._generations.get(name) or Generation(name)

    def is_certain(self, log: str) -> bool:
        """False of part.1.csv and part.2.csv, which without a part.csv may be unrelated."""
        return log not in self._uncertain

    def _exists(self, name: str) -> bool:
        if name not in self._names and name not in self._on_disk:
            self._on_disk[name] = os.path.isfile(name)
        return name in self._names or self._on_disk[name]

    def _read(self, name: str) -> Generation:
        """day-20260131.csv is no rotation unless there is a day.csv; day.csv-20260131 always is."""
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
        lives: dict[tuple[str, str], list[str]] = defaultdict(list)
        for name in self._names - rotated if rotated else ():
            folder, base = os.path.split(name)
            lives[os.path.dirname(folder), base].append(name)
        homes = {}
        for log in rotated:
            folder, base = os.path.split(log)
            parent, own = os.path.split(folder)
            if self._exists(log) or "=" in own:
                continue
            above, beside = _one_folder_up(log), lives.get((parent, base), [])
            if above not in rotated and self._exists(above):
                homes[log] = above
            elif len(beside) == 1 and _OLD_FOLDER.search(own):
                homes[log] = beside[0]
        return homes
