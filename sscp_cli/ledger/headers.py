"""Column names for a log that lost its header when it was rotated."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence

from sscp_cli.formats.text.lines import Text
from sscp_cli.ledger.candidate import Candidate
from sscp_cli.ledger.names import Names
from sscp_cli.table.entry import Entry


class Headers:
    """The names of each entry's columns, recorded only where they differ from the last."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self._places = [place for place, entry in enumerate(entries) if entry.columns]
        self._recorded = [entries[place].columns for place in self._places]
        self._last = self._recorded[-1] if self._recorded else ()
        self._found: dict[Candidate, tuple[str, ...]] = {}
        self._like: Text | None = None
        self._shared: tuple[str, ...] = ()

    def open(self, candidate: Candidate, names: Names) -> Text:
        """Open a text input, which without a header takes the names of the log that it succeeds."""
        place = names.latest_of_log(candidate.entry.name)
        if place is not None and (index := bisect_right(self._places, place)):
            candidate.item.default_names = self._recorded[index - 1]
        source = candidate.open_text(self._like)
        columns = tuple(source.columns)
        same = self._like is not None and source.columns is self._like.columns
        self._found[candidate] = self._shared if same else columns
        self._like, self._shared = source, self._found[candidate]
        return source

    def to_record(self, candidate: Candidate) -> tuple[str, ...]:
        columns = self._found.get(candidate, self._last)
        changed, self._last = columns != self._last, columns
        return columns if changed else ()
