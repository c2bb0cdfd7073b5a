"""Matching an input to a ledger by its content. Nothing here changes the ledger."""

from __future__ import annotations

from sscp_cli.formats.text.lines import Text
from sscp_cli.ledger.candidate import FEW_ROWS, Candidate
from sscp_cli.ledger.draft import Draft
from sscp_cli.ledger.findings import Conflict, Empty, Finding, Grown, Inside, Known, Match, New
from sscp_cli.ledger.ledger import keys_of, possible_digests
from sscp_cli.ledger.prefixes import Evidence, Overlap


class Matcher:
    """The questions that are asked of a draft, from the cheapest on. None means "ask the next"."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self._ledger = draft, draft.ledger

    def as_known(self, candidate: Candidate) -> Known | None:
        """`Known` if an entry has exactly its content."""
        found = self._as_whole(candidate)
        return found if isinstance(found, Known) else None

    def origin(self, candidate: Candidate) -> Match | None:
        """The entry whose rows a text starts with. One line that is no entry may be any header."""
        whole = self._as_whole(candidate)
        match = whole.match if whole else self._longest_start(candidate)
        if match and (self._is_current(match) or candidate.rows_before(match.size) > 1):
            return match
        return None

    def _as_whole(self, candidate: Candidate) -> Known | Inside | None:
        """`Known` if an entry has exactly its content, and `Inside` if one once had."""
        digests = candidate.digests(*self._draft.partitions.former_names(candidate.entry))
        match = self._holder(candidate, digests, candidate.entry.size)
        if match is None:
            return None
        return Known(match) if self._is_current(match) else Inside(match)

    def as_continued(self, candidate: Candidate, source: Text) -> Finding | None:
        """The finding for text that has no rows or continues an entry. It is cut to whole rows."""
        if not source.has_rows:
            return Empty()  # version 1.0 may list a bare header among an entry's earlier contents
        if whole := self._as_whole(candidate):
            return whole
        match, size = self._longest_start(candidate), candidate.entry.size
        current = match if match and self._is_current(match) else None
        if current and candidate.continues_a_line_at(current.size):
            problem = "has a last line that was counted, and has since been continued"
            return Conflict(problem, addable=False)
        candidate.cut_to_whole_rows(source, current.size if current else 0)
        if candidate.entry.size < size and (known := self._as_whole(candidate)):
            return known
        return self._judge_growth(current) if current else None

    def as_remaining(self, candidate: Candidate, longer: Overlap | None) -> Finding:
        """The finding for an input that the cheaper questions left open.

        The draft now holds this run's shorter inputs too.
        """
        if longer and longer.evidence is Evidence.BYTES:
            return Inside(Match(longer.place, candidate.entry.size))
        if known := self._as_whole(candidate):
            return known
        match = self._longest_start(candidate) if candidate.is_text else None
        if match and self._is_current(match) and not candidate.continues_a_line_at(match.size):
            return self._judge_growth(match)
        if match and candidate.rows_before(match.size) > FEW_ROWS:
            other = self._ledger[match.place].quoted_name
            return New(Conflict(f"starts with rows counted in {other}, then goes another way"))
        if longer:
            other = self._ledger[longer.place].quoted_name
            return New(Conflict(f"starts like {other}, which is no longer there to compare"))
        return New()

    def _longest_start(self, candidate: Candidate) -> Match | None:
        """The longest start of a text that an entry has or had."""
        entry, found = candidate.entry, None
        names = self._ledger.lengths_starting((*entry.marks, *candidate.heads))
        lengths = [length for length in names if entry.header < length < entry.size]
        for length, checks in candidate.prefixes(lengths):
            digests = list(possible_digests(checks, length, entry.name, names[length]))
            found = self._holder(candidate, digests, length) or found
        return found

    def _judge_growth(self, match: Match) -> Grown | Conflict:
        if self._ledger[match.place].removed:
            return Conflict("has grown since it was subtracted", addable=False)
        return Grown(match)

    def _is_current(self, match: Match) -> bool:
        return self._ledger[match.place].size <= match.size

    def _holder(self, candidate: Candidate, digests: list[str], size: int) -> Match | None:
        """The entry that has or had this content, preferring the one last seen under this name."""
        named = self._draft.names.place_before(candidate.entry.name)
        places = [
            place
            for place in self._ledger.places_holding(digests, keys_of(candidate.entry))
            if candidate.is_text or candidate.has_checksum_of(self._ledger[place])
        ]
        if not places:
            former = self._draft.partitions.moved_from(candidate.entry, digests, self._draft.files)
            return None if former is None else Match(former, size, moved=True)
        best = min(places, key=lambda place: (self._ledger[place].size != size, place != named))
        return Match(best, size)
