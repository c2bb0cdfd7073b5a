"""What names and first rows say against the inputs that content has found new, grown or a copy."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from sscp_cli.core.errors import counted, listing, visible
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
from sscp_cli.table.entry import Entry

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

    def __init__(self, draft: Draft, inputs: Sequence[Input], withdrawn: Collection[str]) -> None:
        self._draft = draft
        self._rotations = Rotations(draft, inputs)
        self._departures = Departures(draft, (item.identity for item in inputs), withdrawn)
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

    def withdrawals(self, left_out: Collection[str]) -> Iterator[tuple[str, Suspicion]]:
        """The folders whose markers disown counted files, unless a file there is `left_out`."""
        waiting = set(map(os.path.dirname, left_out))
        for folder, places in self._departures.withdrawn.items():
            problem = (
                f"has markers by which {counted(len(places), 'counted file')} was overwritten or "
                f"never committed ({self._list_names(places)}). Its rows are still in the table"
            )
            if folder not in waiting:
                yield visible(folder), Suspicion(problem, f"To drop them, {WAY_OUT}.", places)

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

    def _objection_to_place(self, candidate: Candidate) -> Conflict | Suspicion | None:
        entry = candidate.entry
        if withdrawn := self._departures.withdrawn.get(os.path.dirname(entry.name)):
            names = self._list_names(withdrawn)
            return Conflict(f"is beside counted files that Databricks has withdrawn ({names})")
        places = [] if entry.member else self._departures.replaced_by(entry.name)
        if not places:
            return None
        gone = self._list_names(places)
        return Suspicion(
            f"has arrived where {counted(len(places), 'counted file')} went ({gone}). It may hold "
            "the same rows, written again, which are then counted twice",
            replaced=places,
        )
