"""The ledger's answer for `update`: which inputs, or which ends of inputs, are not yet counted.

Each input is matched by content: it is known, or continues an entry, or is the start of one, or is
new. Only then do names matter, to tell whether something new has replaced something counted.
`Matcher` and `Review` decide, and `Draft` records.
"""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from sscp_cli.core.errors import InputChanged, SscpError, WarningText, counted, visible
from sscp_cli.files.input import Input
from sscp_cli.files.memory_maps import hides_writes
from sscp_cli.formats.text.lines import Text
from sscp_cli.ledger.candidate import Candidate
from sscp_cli.ledger.draft import Draft, Fresh
from sscp_cli.ledger.findings import (
    CHANGED,
    Conflict,
    Empty,
    Finding,
    Grown,
    Inside,
    Known,
    Match,
    New,
)
from sscp_cli.ledger.headers import Headers, note_bare_headers
from sscp_cli.ledger.matching import Matcher
from sscp_cli.ledger.prefixes import find_longer
from sscp_cli.ledger.review import Review, Suspicion
from sscp_cli.ledger.uncounted import copy_warnings, lost_lines
from sscp_cli.table.entry import Entry
from sscp_cli.table.read_options import ReadOptions

# Past this many, warnings that rows may repeat are only counted.
MOST_SUSPICIONS = 5


class Decision(StrEnum):
    """What is done with an input."""

    ADD = "add"
    # Only the rows that it has gained are read.
    EXTEND = "extend"
    # It has no row that is not yet counted.
    PASS = "pass"
    # It is left out of this run, as --on-changed skip asks.
    SKIP = "skip"
    # It may repeat counted rows, or cannot be read.
    STOP = "stop"


class Verdict(NamedTuple):
    """The decision on the input of this name. The reason is for people to read."""

    name: str
    decision: Decision
    reason: str


@dataclass
class UpdatePlan:
    """What one run is to do. `entries` is the ledger as it will be, but for the new counts.

    Verdicts, conflicts and failures are filed under the input's path.
    """

    entries: list[Entry] = field(default_factory=list)
    fresh: list[Fresh] = field(default_factory=list)
    verdicts: dict[str, Verdict] = field(default_factory=dict)
    conflicts: dict[str, Conflict] = field(default_factory=dict)
    failures: dict[str, SscpError] = field(default_factory=dict)
    messages: list[str] = field(default_factory=list)


class Reconciliation:
    """One comparison of some inputs with a ledger. The other arguments are those of `Planner`."""

    def __init__(
        self,
        entries: Sequence[Entry],
        inputs: Sequence[Input],
        options: ReadOptions,
        used_columns: Collection[str],
        final: bool,
        expects_rewrites: bool,
        withdrawn: Collection[str],
    ) -> None:
        self._withdrawn = withdrawn
        self._inputs, self._options, self._final = inputs, options, final
        paths = (item.identity for item in inputs)
        self._draft = Draft(entries, paths, used_columns, expects_rewrites)
        self._matcher, self._plan = Matcher(self._draft), UpdatePlan()
        self._new: list[Candidate] = []
        self._grown: list[tuple[Candidate, Entry]] = []
        self._partial: list[tuple[Candidate, Inside | Empty]] = []

    def run(self, left_out: Collection[str]) -> UpdatePlan:
        """The plan for the inputs whose paths are not `left_out`."""
        # The shorter first, so that of two files which start alike the longer continues it.
        candidates = sorted(self._candidates(left_out), key=lambda c: c.entry.size)
        unknown = [c for c in candidates if not self._settle(c, self._matcher.as_known(c))]
        headers = Headers(self._draft, self._options, self._matcher.origin)
        headers.hand_down(self._inputs, unknown)
        self._settle_remaining(self._settle_continued(unknown))
        self._settle_partial()
        self._review(left_out)
        draft = self._draft
        draft.messages += [*copy_warnings(draft), *lost_lines(draft)]
        entries, fresh = draft.finish(self._inputs)
        return replace(self._plan, entries=entries, fresh=fresh, messages=draft.messages)

    @contextlib.contextmanager
    def _collect_failure(self, item: Input) -> Iterator[None]:
        """Record a failure to examine an input, so that the others still get their verdicts."""
        try:
            yield
        except InputChanged:
            raise
        except SscpError as error:
            self._plan.failures[item.path] = error

    def _candidates(self, left_out: Collection[str]) -> list[Candidate]:
        """The inputs that must be opened. The others are as the last run left them."""
        candidates = []
        for item in self._inputs:
            if self._is_untouched(item):
                self._draft.see(*self._draft.names.before[item.identity], item)
                self._decide(item, Decision.PASS, "is untouched since the last run")
            elif item.path not in left_out:
                with self._collect_failure(item):
                    candidates.append(Candidate(item, self._options, self._final))
        return candidates

    def _is_untouched(self, item: Input) -> bool:
        if item.identity not in self._draft.names.before:
            return False
        place, seen = self._draft.names.before[item.identity]
        entry = self._draft.old[place]
        waits = entry.waiting or (entry.head and not entry.marks and seen.size < (item.size or 0))
        same = str(seen.stamp) == item.stamp
        if not same or entry.waiting == "noted" or (self._final and waits):
            return False
        return bool(entry.head) or not hides_writes(item)

    def _settle_continued(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Settle text that has no rows or continues an entry. Return the others, in whole rows."""
        others = []
        like: Text | None = None
        for candidate in candidates:
            with self._collect_failure(candidate.item):
                finding = None
                if candidate.is_text:
                    like = candidate.open_text(like)
                    finding = self._matcher.as_continued(candidate, like)
                if not self._settle(candidate, finding):
                    others.append(candidate)
        return others

    def _settle_remaining(self, candidates: Sequence[Candidate]) -> None:
        texts = {index: c.entry for index, c in enumerate(candidates) if c.is_text}
        longer = find_longer(self._draft.ledger, texts, self._draft.files)
        for index, candidate in enumerate(candidates):
            self._settle(candidate, self._matcher.as_remaining(candidate, longer.get(index)))

    def _settle(self, candidate: Candidate, finding: Finding | None) -> bool:
        """Act on a finding, if there is one. A part of a file waits until all wholes are placed."""
        if isinstance(finding, Known | Grown | Inside) and self._has_returned(
            candidate, finding.match
        ):
            finding = New(Conflict(CHANGED))
        if isinstance(finding, Inside | Empty):
            self._partial.append((candidate, finding))
        elif finding is not None:
            self._enter(candidate, finding)
        return finding is not None

    def _has_returned(self, candidate: Candidate, match: Match) -> bool:
        """Whether a file is overwritten with what it held before its last content."""
        entry, names = self._draft.ledger[match.place], self._draft.names
        is_own = entry.name == candidate.entry.name and names.logs[entry.name].is_live
        is_past = names.place_before(entry.name) not in (None, match.place)
        return is_own and is_past and match.place < len(self._draft.old)

    def _settle_partial(self) -> None:
        for candidate, finding in self._partial:
            was_cut = isinstance(finding, Inside) and self._was_cut(candidate, finding)
            self._enter(candidate, New(Conflict(CHANGED)) if was_cut else finding)
        note_bare_headers(self._draft, [c for c, f in self._partial if isinstance(f, Empty)])

    def _was_cut(self, candidate: Candidate, inside: Inside) -> bool:
        """Whether it held more of this content before, which is now nowhere in sight."""
        place, seen = self._draft.names.before.get(candidate.entry.name, (None, None))
        is_shorter = seen is not None and inside.match.size < seen.size
        return place == inside.match.place and is_shorter and place not in self._draft.files

    def _enter(self, candidate: Candidate, finding: Finding) -> None:
        self._decide(candidate.item, *self._explain_finding(finding))
        if isinstance(finding, Grown):
            self._grown.append((candidate, self._draft.ledger[finding.match.place]))
        self._draft.record(candidate, finding)
        conflict = finding.conflict if isinstance(finding, New) else finding
        if isinstance(conflict, Conflict):
            self._plan.conflicts[candidate.item.path] = conflict
        if isinstance(finding, New):
            self._new.append(candidate)

    def _explain_finding(self, finding: Finding) -> tuple[Decision, str]:
        if isinstance(finding, Conflict):
            return Decision.STOP, finding.problem
        if isinstance(finding, Empty):
            return Decision.PASS, "has no rows"
        if isinstance(finding, New):
            return Decision.ADD, "is new"
        entry = self._draft.ledger[finding.match.place]
        name = visible(entry.name)
        if isinstance(finding, Grown):
            return Decision.EXTEND, f"continues {name} after {entry.size:,} bytes"
        if entry.removed:
            return Decision.PASS, f"was subtracted, as {name}"
        if isinstance(finding, Known):
            return Decision.PASS, f"has the content of {name}"
        return Decision.PASS, f"is the start of {name}"

    def _decide(self, item: Input, decision: Decision, reason: str) -> None:
        self._plan.verdicts[item.path] = Verdict(item.name, decision, reason)

    def _review(self, left_out: Collection[str]) -> None:
        review, suspicions = Review(self._draft, self._inputs, self._withdrawn), []
        objections = [(c.item, review.objection(c)) for c in self._new]
        objections += [(c.item, review.objection_to_growth(c, old)) for c, old in self._grown]
        for item, objection in objections:
            if isinstance(objection, Conflict):
                self._plan.conflicts[item.path] = objection
            elif objection is not None and item.path not in self._plan.conflicts:
                self._decide(item, self._plan.verdicts[item.path].decision, objection.problem)
                suspicions.append((item.name, objection))
        self._note_suspicions([*suspicions, *review.compactions(), *review.withdrawals(left_out)])

    def _note_suspicions(self, suspicions: Sequence[tuple[str, Suspicion]]) -> None:
        """Warn of each, and mark the entries that have gone, so that it is said only once."""
        entries, doubts = self._draft.ledger.entries, []
        for name, suspicion in suspicions:
            doubts.append(WarningText(f"{name} {suspicion.problem}. {suspicion.remedy}"))
            for place in suspicion.replaced:
                entries[place] = replace(entries[place], replaced=True)
        self._draft.messages += doubts[:MOST_SUSPICIONS]
        if rest := doubts[MOST_SUSPICIONS:]:
            more = counted(len(rest), "more input")
            self._draft.messages.append(
                WarningText(f"{more} may repeat counted rows in such ways.")
            )
