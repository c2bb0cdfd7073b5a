"""Warnings of rows that `update` leaves uncounted, and that may be new.

An input with the bytes of counted content is passed over. That goes without saying only if it is a
file that was seen before, perhaps touched, renamed, compressed or rotated since.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from sscp_cli.core.errors import WarningText, counted, visible
from sscp_cli.files.failures import Unreachable
from sscp_cli.files.input import Input
from sscp_cli.ledger.draft import Draft
from sscp_cli.ledger.names import strip_compression
from sscp_cli.ledger.review import WAY_OUT
from sscp_cli.table.entry import Sighting, Stamp


def copy_warnings(draft: Draft) -> Iterator[WarningText]:
    """A warning of the inputs that are taken for copies of counted content, or of its start."""
    by_place = defaultdict(list)
    for place, seen in draft.names.now.values():
        if draft.ledger[place].member is None and seen.name not in draft.warned_of:
            by_place[place].append(seen)
    problems = [
        problem
        for place, sightings in by_place.items()
        for problem in _Copies(draft, place, sightings).problems()
    ]
    if problems:
        more = len(problems) - 1
        also = f" The same goes for {counted(more, 'other input')}." if more else ""
        yield WarningText(
            f"{problems[0]} and not counted.{also} If its rows only happen to be equal, {WAY_OUT}."
        )


def lost_lines(draft: Draft) -> Iterator[WarningText]:
    """Warnings of unfinished ends that were left for this run, and have gone before it."""
    for place, old in enumerate(draft.old):
        if old.waiting != "noted" or place in draft.files or not old.sighting:
            continue
        if old.name in draft.names.now or _stamp_now(old.sighting) is None:
            draft.ledger.entries[place] = replace(draft.ledger[place], waiting="warned")
            yield WarningText(
                f"{visible(old.name)} has gone or been replaced, and its unfinished last line was "
                "never counted. If files are whole when update runs, give it --final."
            )


class _Copies:
    """The files that have one entry's content, or its start: `now`, and `before` this run."""

    def __init__(self, draft: Draft, place: int, now: Sequence[Sighting]) -> None:
        self._draft, self._entry, self._now = draft, draft.ledger[place], now
        self._before: list[Sighting] = []
        if place < len(draft.old):
            old = draft.old[place]
            self._before = [*filter(None, [old.sighting]), *old.sightings]
        self._read = draft.names_read.get(place, ())

    def problems(self) -> Iterator[str]:
        """What to say of each file that no earlier one accounts for."""
        strangers = [seen for seen in self._now if not self._is_accounted_for(seen)]
        others = [seen.name for seen in self._now if seen not in strangers]
        first = visible(others[0] if others else self._entry.name)
        for seen in strangers:
            if seen.size < self._entry.size:
                relation = f"has the first rows of {first}, so it is taken for an old copy"
            elif seen.name == self._entry.name and not others:
                relation = "was written again with the same bytes, so it is taken as unchanged"
            else:
                relation = f"has the bytes of {first}, so it is taken for a copy"
            yield f"{visible(seen.name)} {relation}"

    def _is_accounted_for(self, seen: Sighting) -> bool:
        if strip_compression(seen.name) in map(strip_compression, self._read):
            return True
        if not self._before and not self._read:  # it was counted from a pipe, or lost from sight
            return seen.name == self._entry.name
        return any(self._is_same_file(old, seen) for old in self._before) or self._is_older(seen)

    def _is_older(self, seen: Sighting) -> bool:
        """Whether it is the start of a file, and no later than that file, as a backup is."""
        wholes = (s for s in (*self._before, *self._now) if s.size > seen.size)
        return any(seen.stamp.modified < whole.stamp.modified for whole in wholes)

    def _is_same_file(self, old: Sighting, seen: Sighting) -> bool:
        if old.stamp.modified == seen.stamp.modified:
            return _has_same_name(old, seen) or _stamp_now(old) != old.stamp
        if self._has_moved_on(old):
            return False
        if _has_same_name(old, seen):  # a touch looks just like a file that is written again
            return not (self._draft.expects_rewrites and old.name == seen.name)
        return self._is_rotation(old, seen) or _is_relocated(old, seen)

    def _has_moved_on(self, old: Sighting) -> bool:
        """Whether that very file is under another name now, and no longer under its own."""
        same = [s for s in self._now if s.stamp.modified == old.stamp.modified]
        return bool(same) and not any(s.name == old.name for s in same)

    def _is_rotation(self, old: Sighting, seen: Sighting) -> bool:
        logs = self._draft.names.logs
        then, now = logs[old.name], logs[seen.name]
        return then.log == now.log and now.order < then.order and logs.is_certain(now.log)


def _has_same_name(old: Sighting, seen: Sighting) -> bool:
    return strip_compression(old.name) == strip_compression(seen.name)


def _is_relocated(old: Sighting, seen: Sighting) -> bool:
    """Whether its folder has been copied elsewhere and removed, unless in a dated series."""
    same_end = old.name.split("/")[-2:] == seen.name.split("/")[-2:]
    in_series = re.sub("[0-9]+", "", old.name) == re.sub("[0-9]+", "", seen.name)
    return same_end and not in_series and _stamp_now(old) is None


def _stamp_now(old: Sighting) -> Stamp | None:
    """The stamp of what is under that name. A file that is out of reach may still be there."""
    try:
        item = Input.find(old.name)
    except Unreachable:
        return old.stamp
    return Stamp.parse(item.stamp) if item else None
