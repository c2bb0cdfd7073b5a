"""What names and first rows say against the inputs that content has found new, grown or a copy."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from sscp_cli.core.errors import Doubt, counted, listing, visible
from sscp_cli.core.remedy import Remedy
from sscp_cli.files.input import Input
from sscp_cli.ledger.candidate import Candidate
from sscp_cli.ledger.corrections import (
    TELLING_MARKS,
    Resemblance,
    Rotations,
    is_correction,
    may_be_edited,
    shares_a_long_start,
)
from sscp_cli.ledger.departures import Departures
from sscp_cli.ledger.draft import Draft
from sscp_cli.ledger.findings import CHANGED, Conflict
from sscp_cli.ledger.names import strip_compression
from sscp_cli.table.entry import Entry, Sighting

WAY_OUT = (
    f"use {Remedy('sscp', 'build', '--cache', '.sums')} to get the table of the files that are "
    "there now"
)


class Suspicion(NamedTuple):
    """A new input may repeat rows, such as those of the `replaced` entries. It is still read."""

    problem: str
    remedy: str = f"If so, {WAY_OUT}."
    replaced: Sequence[int] = ()


class Review:
    """The objections to new inputs, once the draft knows where all counted content is."""

    def __init__(self, draft: Draft, inputs: Sequence[Input]) -> None:
        self._draft = draft
        self._rotations = Rotations(draft, inputs)
        self._departures = Departures(draft, (item.identity for item in inputs))
        self._shifts = draft.names.shifts()

    @cached_property
    def _resemblance(self) -> Resemblance:
        resemblance = Resemblance()
        for entry in self._draft.ledger.entries[: len(self._draft.old)]:
            resemblance.add(entry)
        return resemblance

    def objection(self, candidate: Candidate) -> Conflict | Suspicion | None:
        """The gravest objection to a new input, if there is any.

        Later inputs are compared with this one too.
        """
        found = [
            self._objection_to_name(candidate),
            self._objection_to_rows(candidate),
            self._objection_to_place(candidate),
        ]
        self._resemblance.add(candidate.entry)
        conflicts = [objection for objection in found if isinstance(objection, Conflict)]
        return next(filter(None, (*conflicts, *reversed(found))), None)

    def objection_to_growth(self, candidate: Candidate, old: Entry) -> Conflict | Suspicion | None:
        """The objection to an input that has grown, if there is any.

        Counted files that are joined look like the first of them, grown.
        """
        if other := self._resemblance.find_joined(candidate.entry, candidate.rows_from(old.size)):
            return Conflict(f"goes on with rows counted in {other.quoted_name}")
        return None if old.name == candidate.entry.name else self._objection_to_place(candidate)

    def compactions(self) -> Iterator[tuple[str, Suspicion]]:
        """The names of files that earlier runs counted, and that now seem to be compactions."""
        for place, gone in self._departures.compactions():
            problem = (
                f"was counted after {counted(len(gone), 'file')} that have since gone "
                f"({self._list_names(gone)}), and the numbers of rows suggest a compaction. Their "
                "rows may be counted twice"
            )
            yield self._draft.files[place].name, Suspicion(problem, replaced=gone)

    def _list_names(self, places: Sequence[int]) -> str:
        return listing((os.path.basename(self._draft.old[place].name) for place in places), 3)

    def _objection_to_name(self, candidate: Candidate) -> Conflict | Suspicion | None:
        """The objection to new content under an old name, if there is any.

        It is new data only if the old content has moved on.
        """
        names, name = self._draft.names, candidate.entry.name
        place = names.predecessor(name, self._shifts)
        former = self._departures.former_name(name)
        if place is None and former and self._departures.is_gone(former):
            place = names.place_before(former)
        if place is None or not self._draft.old[place].is_counted:
            return None
        if kept := self._draft.files.get(place):
            edited = candidate.is_text and is_correction(
                candidate.item, kept, candidate.entry.header
            )
            return Conflict(CHANGED) if edited else None
        old = self._draft.old[place]
        is_log = names.is_log(names.logs[name].log, self._shifts)
        if not (is_log and self._rotations.has_aged_out(place, name)) or may_be_edited(
            old, candidate
        ):
            return Conflict(CHANGED)
        if names.logs[old.name].is_live:
            return Suspicion(
                "is taken as new, since its log was rotated until the file that was counted last "
                "had gone. Any rows that were deleted in between are missing",
                f"Run update more often. If it is a correction instead, {WAY_OUT}.",
            )
        comparable = len(set(old.row_marks)) >= TELLING_MARKS
        if comparable and self._rotations.has_live_file(names.logs[name].log):
            return None
        return Suspicion("is taken as a new part of its log, but may be a counted one, corrected")

    def _objection_to_rows(self, candidate: Candidate) -> Conflict | Suspicion | None:
        other = self._resemblance.find_similar(candidate)
        if other is None:
            return None
        shown = other.quoted_name
        if shares_a_long_start(other, candidate.entry):
            return Conflict(f"starts with rows counted in {shown}, then goes another way")
        return Suspicion(f"has some of the first rows of {shown}, so rows may be counted twice")

    def _objection_to_place(self, candidate: Candidate) -> Suspicion | None:
        entry = candidate.entry
        places = [] if entry.member else self._departures.replaced_by(entry.name)
        if not places:
            return None
        gone = self._list_names(places)
        return Suspicion(
            f"has arrived where {counted(len(places), 'counted file')} went ({gone}). It may hold "
            "the same rows, written again, which are then counted twice",
            replaced=places,
        )


def copy_warnings(draft: Draft) -> Iterator[Doubt]:
    """A warning of the new names of content that is still under another name too."""
    names, by_place = draft.names, defaultdict(list)
    for place, seen in names.now.values():
        if seen.size == draft.ledger[place].size and draft.ledger[place].member is None:
            by_place[place].append(seen)
    pairs = []
    for place, sightings in by_place.items():
        known = _sightings_before(draft, place)
        new = [seen for seen in sightings if not _is_among(seen, known)]
        others = (
            [seen for seen in sightings if seen not in new]
            or _unlisted_files(known, draft)
            or new[:1]
        )
        pairs += [
            (seen.name, others[0].name)
            for seen in new
            if strip_compression(seen.name) != strip_compression(others[0].name)
        ]
    if pairs:
        (copy, first), more = pairs[0], len(pairs) - 1
        also = f" The same goes for {counted(more, 'other input')}." if more else ""
        yield Doubt(
            f"{visible(copy)} has the bytes of {visible(first)}, so it is taken for a copy and not "
            f"counted.{also} If its rows only happen to be equal, {WAY_OUT}."
        )


def _sightings_before(draft: Draft, place: int) -> list[Sighting]:
    if place >= len(draft.old):
        return []
    old = draft.old[place]
    latest = [old.sighting] if old.sighting else []
    return [*latest, *old.sightings]


def _is_among(seen: Sighting, known: list[Sighting]) -> bool:
    """Whether it is a file that was seen before, perhaps renamed or compressed since."""
    return any(
        strip_compression(old.name) == strip_compression(seen.name)
        or (old.stamp.modified == seen.stamp.modified and _has_left(old))
        for old in known
    )


def _has_left(old: Sighting) -> bool:
    return not os.path.isfile(old.name) or Input.at(old.name).stamp != str(old.stamp)


def _unlisted_files(known: list[Sighting], draft: Draft) -> list[Sighting]:
    """Those that are still on disk, though they are not among the inputs."""
    return [old for old in known if old.name not in draft.names.now and not _has_left(old)]
