"""Counted files that have gone while others arrived, which may be the same rows written again."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import accumulate

from sscp_cli.files.input import Input
from sscp_cli.files.paths import partition_keys
from sscp_cli.ledger.draft import Draft
from sscp_cli.ledger.ledger import are_told_apart

# What Spark, Hive and Arrow call the files of one output.
_PART = re.compile(r"part[-_.]|[0-9]{6}_[0-9]|.*[0-9a-f]{8}(-?[0-9a-f]{4}){3}")
# Smaller counts of rows are often equal by chance.
TELLING_ROWS = 20


class Departures:
    """The entries whose files are not among the inputs, by the folder that each has left.

    Those that a writer's markers have `withdrawn` are kept apart, since that is no guess.
    """

    def __init__(self, draft: Draft, paths: Iterable[str], withdrawn: Collection[str]) -> None:
        self._draft, self._paths = draft, set(paths)
        self.withdrawn: dict[str, list[int]] = defaultdict(list)
        self._by_folder: dict[str, list[int]] = defaultdict(list)
        self._by_base: dict[str, list[int]] = defaultdict(list)
        for place, entry in enumerate(draft.old):
            followed = entry.member or entry.replaced or place in draft.files
            if entry.is_counted and entry.stamp and not followed:
                folder, base = os.path.split(entry.name)
                if entry.name in withdrawn:
                    self.withdrawn[folder].append(place)
                else:
                    self._by_folder[folder].append(place)
                    self._by_base[base].append(place)

    @cached_property
    def _moved_folders(self) -> dict[str, str]:
        """Where each folder was, going by the files that have moved with it."""
        moved = {}
        for name, (place, seen) in self._draft.names.now.items():
            old = self._draft.old[place] if place < len(self._draft.old) else None
            if old and old.stamp and old.stamp.written == seen.stamp.written:
                now, before = name, old.name
                while now != before and os.path.basename(now) == os.path.basename(before):
                    now, before = os.path.dirname(now), os.path.dirname(before)
                if now not in (name, before):
                    moved[now] = before
        return moved

    def former_name(self, name: str) -> str | None:
        """What a file was called before its folder moved."""
        folder = name
        while self._moved_folders and folder != (folder := os.path.dirname(folder)):
            if folder in self._moved_folders:
                return self._moved_folders[folder] + name[len(folder) :]
        return None

    def is_gone(self, name: str) -> bool:
        """Whether a file is no longer stored, and not merely left out of this run."""
        return name not in self._paths and Input.find(name) is None

    def replaced_by(self, name: str) -> list[int]:
        """The entries that a new file may have taken the place of. Each is returned once."""
        if self._is_rotated(name):
            return []
        places = [*self._left_partition(name), *self._namesakes(name)]
        return [place for place in places if self.is_gone(self._draft.old[place].name)]

    def compactions(self) -> Iterator[tuple[int, list[int]]]:
        """Entries that have gone, with the first of a few written next that have as many rows.

        That is what remains of a compaction whose output was counted before its sources left.
        """
        old = self._draft.old
        for folder, gone in self._by_folder.items():
            if any(self._is_rotated(old[place].name) for place in gone):
                continue
            rows = sum(old[place].counts.read for place in gone)
            last = max(map(self._write_order, gone))
            later = [
                place
                for place in self._staying_by_folder.get(folder, ())
                if self._write_order(place) > last
            ]
            few = sorted(later, key=self._write_order)[: len(gone) // 2]
            adds_up = rows in accumulate(old[place].counts.read for place in few)
            if adds_up and rows >= TELLING_ROWS and all(self.is_gone(old[p].name) for p in gone):
                yield few[0], gone

    @cached_property
    def _staying_by_folder(self) -> dict[str, list[int]]:
        """The counted entries that are still in sight and are no rotated log, by folder."""
        staying = defaultdict(list)
        for place, entry in enumerate(self._draft.old):
            in_sight = entry.is_counted and entry.stamp and place in self._draft.files
            if in_sight and not self._is_rotated(entry.name):
                staying[os.path.dirname(entry.name)].append(place)
        return staying

    def _is_rotated(self, name: str) -> bool:
        logs = self._draft.names.logs
        return not logs[name].is_live and logs.is_certain(logs[name].log)

    def _write_order(self, place: int) -> tuple[int, int]:
        """A key that sorts entries by when their files were written."""
        stamp = self._draft.old[place].stamp
        return stamp.modified if stamp else 0, place

    def _left_partition(self, name: str) -> list[int]:
        """The entries that have left this file's partition.

        A plain folder is no partition, since files are often deleted once they are counted.
        """
        if not (partition_keys(name) or _PART.match(os.path.basename(name))):
            return []
        return self._by_folder.pop(os.path.dirname(self.former_name(name) or name), [])

    def _namesakes(self, name: str) -> list[int]:
        """Files of the same name in a folder that has gone, unless both are of one dated series."""
        folder, base = os.path.split(name)
        if not (places := self._by_base.get(base)):
            return []
        old = self._draft.old[places[-1]].name
        before = os.path.dirname(old)
        in_series = re.sub("[0-9]+", "", before) == re.sub("[0-9]+", "", folder)
        told_apart = are_told_apart(partition_keys(old), partition_keys(name))
        if in_series or told_apart or os.path.isdir(before):
            return []
        return [places.pop()]
