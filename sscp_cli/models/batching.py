"""Going through the groups of a stack in batches, and saying once what many of them warn of."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, counted, warn
from sscp_cli.core.keys import Keys
from sscp_cli.models.groups import Divergence, Group, GroupStack, name_groups
from sscp_cli.results.group import BatchFacts, GroupResult
from sscp_cli.results.head import CoefficientFacts
from sscp_cli.results.tidy import TidyTable

# A batch has at most so many groups, and so many cells in its matrices, to stay in cache.
BATCH_GROUPS = 1 << 14
BATCH_CELLS = 1 << 18
# The warnings of one kind that are given in full.
MOST_OF_A_KIND = 10
# Warnings are of one kind if they differ only in names and numbers.
_PARTICULAR = r'(?:"[^"]*"|\d+(?:[.,e+-]+\d+)*)'
_PARTICULARS = re.compile(rf"{_PARTICULAR}(?:, {_PARTICULAR})*(?: and [\d,]+ more)?")

T = TypeVar("T")


class Finding(NamedTuple):
    """What came of the groups at these `places` of a stack: a result, or why there is none."""

    places: Array
    outcome: GroupResult | DataError

    @property
    def warnings(self) -> list[str]:
        if isinstance(self.outcome, DataError):
            return [f"No result. {str(self.outcome).splitlines()[0]}"]
        return self.outcome.warnings


def batches_of(stack: GroupStack, together: bool) -> list[Array]:
    """The places of the groups, in runs of many if they may go `together`. The first is alone."""
    fitting = BATCH_CELLS // max(len(stack.summed.names), 1) ** 2
    size = min(max(fitting, 1), BATCH_GROUPS) if together and stack.allows_batches else 1
    return np.split(np.arange(len(stack)), range(1, len(stack), size))


def findings_of(
    stack: GroupStack, analyse: Callable[[Group], GroupResult], places: Array
) -> list[Finding]:
    """The findings for a batch, which is split wherever its groups diverge."""
    return [Finding(*found) for found in try_in_parts(stack, analyse, places)]


def try_in_parts(
    stack: GroupStack, work: Callable[[Group], T], places: Array
) -> Iterator[tuple[Array, T | DataError]]:
    """`in_alike_parts`, with the error in the place of what a part cannot give."""
    return in_alike_parts(stack, partial(_attempt, work), places)


def _attempt(work: Callable[[Group], T], group: Group) -> T | DataError:
    try:
        return work(group)
    except DataError as error:
        return error.with_traceback(None)


def in_alike_parts(
    stack: GroupStack, work: Callable[[Group], T], places: Array
) -> Iterator[tuple[Array, T]]:
    """The parts of a batch within which the groups do not diverge, and what `work` gives each."""
    try:
        found = work(stack.batch(places))
    except Divergence as divergence:
        marks = divergence.marks
    else:
        yield places, found
        return
    for part in _alike(marks):
        yield from in_alike_parts(stack, work, places[part])


def _alike(marks: Array) -> list[Array]:
    """The numbers of the rows that are equal, for each distinct row."""
    order = np.lexsort(marks.T)
    ordered = marks[order]
    return np.split(order, 1 + np.flatnonzero((ordered[1:] != ordered[:-1]).any(axis=1)))


def without_workings(result: GroupResult, again: Callable[[], GroupResult]) -> GroupResult:
    """A batch's result that keeps only its first table. The rest is made `again` if asked for.

    For a million groups, the workings of a fit take several times the memory of its estimates.
    """
    (first, *others), redone = result.tables, _Redone(again)
    return replace(
        result,
        tables={first: result.table(first)}
        | {name: partial(redone.table, name) for name in others},
        facts_at=redone if result.facts_at else None,
        make_fit=None,
    )


class _Redone:
    """Stands for the parts of a result that were let go."""

    def __init__(self, again: Callable[[], GroupResult]) -> None:
        self.again = again

    def _result(self) -> GroupResult:
        with np.errstate(all="ignore"):
            return self.again()

    def table(self, name: str) -> TidyTable:
        return self._result().table(name)

    @cached_property
    def _facts_at(self) -> BatchFacts:
        facts_at = self._result().facts_at
        assert facts_at is not None
        return facts_at

    @property
    def standardizers(self) -> Mapping[tuple[str, str], Array]:
        return self._facts_at.standardizers

    def __call__(self, place: int) -> CoefficientFacts:
        return self._facts_at(place)

    def __getstate__(self) -> dict[str, Any]:
        return {"_facts_at": self._facts_at}


def warn_by_kind(keys: Keys, findings: Sequence[Finding]) -> None:
    """Give each warning once, with its groups. Of many of one kind, the later ones are counted."""
    places: dict[str, list[Array]] = defaultdict(list)
    for finding in findings:
        for message in dict.fromkeys(finding.warnings):
            places[message].append(finding.places)
    seen: Counter[str] = Counter()
    unsaid: dict[str, list[str]] = defaultdict(list)
    for message, parts in places.items():
        kind = _PARTICULARS.sub("", message)
        seen[kind] += 1
        if seen[kind] > MOST_OF_A_KIND:
            unsaid[kind].append(message)
        else:
            warn(_opening(keys, parts) + message)
    for messages in unsaid.values():
        opening = _opening(keys, [part for message in messages for part in places[message]])
        warn(f"{opening}{counted(len(messages), 'more warning')} of this kind: {messages[0]}")


def _opening(keys: Keys, places: Sequence[Array]) -> str:
    return name_groups(keys.take(np.unique(np.concatenate(places))))
