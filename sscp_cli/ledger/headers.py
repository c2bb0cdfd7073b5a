"""Column names for a log that lost its header when it was rotated: those of its predecessor."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from sscp_cli.core.errors import InputChanged, SscpError
from sscp_cli.core.numerals import is_word
from sscp_cli.files.failures import Unreachable
from sscp_cli.files.input import Input
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.open import open_source
from sscp_cli.formats.text.delimited import Delimited
from sscp_cli.ledger.candidate import Candidate, names_of
from sscp_cli.ledger.draft import Draft
from sscp_cli.ledger.findings import Match
from sscp_cli.table.read_options import ReadOptions

ColumnNames = tuple[str, ...]


class Headers:
    """The handing down of names along each log, from its oldest file to its newest."""

    def __init__(
        self, draft: Draft, options: ReadOptions, start_of: Callable[[Candidate], Match | None]
    ) -> None:
        self._draft, self._options, self._start_of = draft, options, start_of

    def hand_down(self, inputs: Iterable[Input], unknown: Sequence[Candidate]) -> None:
        """Give `default_names` to each of the `unknown` texts that needs them.

        `inputs` include those that are left out, past which nothing is handed down.
        """
        if self._options.names or self._options.header:
            return
        logs, by_item = self._draft.names.logs, {c.item: c for c in unknown if c.is_text}
        files: dict[str, list[Input]] = defaultdict(list)
        for item in sorted(inputs, key=lambda item: logs[item.identity].order):
            files[logs[item.identity].log if item.stamp else item.path].append(item)
        shifts = self._draft.names.shifts()
        for log, items in files.items():
            if any(item in by_item for item in items) and self._draft.names.is_log(log, shifts):
                self._walk(log, items, by_item)

    def _walk(self, log: str, items: list[Input], unknown: Mapping[Input, Candidate]) -> None:
        places = [self._place_of(item, unknown) for item in items]
        counted = [index for index, place in enumerate(places) if place is not None]
        first_new = counted[-1] + 1 if counted else 0
        names: ColumnNames = ()
        for index, (item, place) in enumerate(zip(items, places)):
            if index == first_new and (lost := self._out_of_sight(log, places)) is not None:
                names = lost
            entry = None if place is None else self._draft.ledger[place]
            names = (entry.columns if entry else ()) or names
            if item in unknown:
                names = self._name(unknown[item], names, is_last=index == len(items) - 1)
            elif place is None:
                names = ()
            elif entry and not entry.columns:
                names = self._learn(place, item, names)
            names = (entry.next_columns if entry else ()) or names

    def _place_of(self, item: Input, unknown: Mapping[Input, Candidate]) -> int | None:
        """The entry that a file is, or continues."""
        if item in unknown:
            match = self._start_of(unknown[item])
            return match.place if match else None
        seen = self._draft.names.now.get(item.identity)
        return seen[0] if seen else None

    def _out_of_sight(self, log: str, places: list[int | None]) -> ColumnNames | None:
        """The names of the log's newest counted file, if that is not among the inputs."""
        known = self._draft.names.of_log(log)
        if not known:
            return None
        newest, last_written = known[-1][0], max(known, key=lambda s: s[1].stamp.modified)[0]
        if newest in places or last_written in places:
            return None
        first, second = (self._draft.ledger[place] for place in (newest, last_written))
        names = first.next_columns or first.columns
        return names if names == (second.next_columns or second.columns) else ()

    def _name(self, candidate: Candidate, before: ColumnNames, is_last: bool) -> ColumnNames:
        """Settle the names of a text, and return those that it hands down."""
        if is_last and not before:
            return ()
        if candidate.entry.size:
            names, inherits = self._columns(candidate.whole_lines(), before)
            candidate.item.default_names = before if inherits else ()
            return names
        return before

    def _learn(self, place: int, item: Input, before: ColumnNames) -> ColumnNames:
        """The names of a counted file, for an entry that was made without them."""
        names, _ = self._columns(replace(item, may_stop_short=True), before)
        self._draft.ledger.entries[place] = replace(self._draft.ledger[place], columns=names)
        return names

    def _columns(self, item: Input, before: ColumnNames) -> tuple[ColumnNames, bool]:
        """A file's names, and whether they are inherited. A fault is reported when it is read."""
        try:
            if before and self._starts_with_a_row(item, before):
                return before, True
            source = open_source(replace(item), self._options)
        except (InputChanged, Unreachable):
            raise
        except SscpError:
            return (), False
        if not isinstance(source, Delimited) or source.dialect.titles:
            return names_of(source), False
        inherits = not source.columns or source.dialect.width == len(before)
        return (before if inherits else ()), inherits and bool(source.columns)

    def _starts_with_a_row(self, item: Input, names: ColumnNames) -> bool:
        """Whether the first line is data, even if it could pass for a header by itself."""
        try:
            source = open_source(replace(item), replace(self._options, header=True))
        except (InputChanged, Unreachable):
            raise
        except SscpError:
            return False
        if not isinstance(source, Delimited) or not all(map(is_word, names)):
            return False
        cells = source.dialect.titles
        known = {name.casefold() for name in names}
        if len(cells) != len(names) or any(cell.casefold() in known for cell in cells):
            return False
        above_numbers = [
            cell
            for cell, name in zip(cells, source.fields)
            if source.has_rows and source.columns[name] is Kind.NUMBER
        ]
        words = [cell for cell in cells if is_word(cell, self._options.na)]
        return len(words) < len(cells) and not set(words).intersection(above_numbers)


def note_bare_headers(draft: Draft, empty: Iterable[Candidate]) -> None:
    """Remember a header without rows that follows a log's newest entry. It may soon be deleted."""
    logs = draft.names.logs
    for candidate in sorted(empty, key=lambda c: logs[c.entry.name].order):
        generation = logs[candidate.entry.name]
        known = draft.names.of_log(generation.log, now=True)
        if not (known and candidate.entry.columns):
            continue
        place, seen = known[-1]
        if place not in draft.files or logs[seen.name].order < generation.order:
            entry, names = draft.ledger[place], candidate.entry.columns
            later = () if names == entry.columns else names
            draft.ledger.entries[place] = replace(entry, next_columns=later)
