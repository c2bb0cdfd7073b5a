"""Going through the groups of a stack in batches, and saying once what many of them warn of."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, counted, warn
from sscp_cli.core.keys import Keys
from sscp_cli.models.groups import Divergence, Group, GroupStack, name_groups
from sscp_cli.results.group import GroupResult

# A batch has at most so many groups, and so many cells in its matrices, to stay in cache.
BATCH_GROUPS = 1 << 14
BATCH_CELLS = 1 << 18
# The warnings of one kind that are given in full.
MOST_OF_A_KIND = 10
# Warnings are of one kind if they differ only in names and numbers.
_PARTICULAR = r'(?:"[^"]*"|\d+(?:[.,e+-]+\d+)*)'
_PARTICULARS = re.compile(rf"{_PARTICULAR}(?:, {_PARTICULAR})*(?: and [\d,]+ more)?")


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
    try:
        return [Finding(places, analyse(stack.batch(places)))]
    except DataError as error:
        return [Finding(places, error.with_traceback(None))]
    except Divergence as divergence:
        marks = divergence.marks
    return [found for part in _alike(marks) for found in findings_of(stack, analyse, places[part])]


def _alike(marks: Array) -> list[Array]:
    """The numbers of the rows that are equal, for each distinct row."""
    order = np.lexsort(marks.T)
    ordered = marks[order]
    return np.split(order, 1 + np.flatnonzero((ordered[1:] != ordered[:-1]).any(axis=1)))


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
