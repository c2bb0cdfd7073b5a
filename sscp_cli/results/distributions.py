"""Each estimate as an array over the groups, for a report or a plot of thousands of them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.results.group import GroupResult

# More groups or windows than this are shown by how their estimates are distributed.
MOST_ONE_BY_ONE = 2000


class Subject(NamedTuple):
    """Some estimates' `table`, their name in the plural and on an axis, and their model.

    `column` is the statistic that they are, such as `proportion`, by which they are rounded.
    """

    table: str
    title: str
    quantity: str
    formula: str = ""
    response: str = ""
    column: str = ""


class BatchSummary(NamedTuple):
    """The numbers of one batch of groups about one subject, each with a value for every group."""

    subject: Subject
    result: GroupResult
    estimates: dict[str, Array]
    p_values: dict[str, Array]
    statistics: dict[str, Array]


@dataclass(frozen=True)
class Distribution:
    """The numbers of all the groups about one subject. Those that do not exist are left out."""

    subject: Subject
    results: Sequence[GroupResult]
    estimates: dict[str, Array]
    p_values: dict[str, Array]
    statistics: dict[str, Array]

    @property
    def count(self) -> int:
        return sum(len(result.keys) for result in self.results)

    @property
    def noun(self) -> str:
        return "window" if self.results[0].rows_used.window else "group"


def distributions_of(batches: Iterable[BatchSummary]) -> list[Distribution]:
    """One for each subject."""
    by_subject: dict[Subject, list[BatchSummary]] = {}
    for batch in batches:
        by_subject.setdefault(batch.subject, []).append(batch)
    return [
        Distribution(
            subject,
            [batch.result for batch in each],
            _joined(batch.estimates for batch in each),
            _joined(batch.p_values for batch in each),
            _joined({"n": np.asarray(batch.result.sizes)} | batch.statistics for batch in each),
        )
        for subject, each in by_subject.items()
    ]


def _joined(parts: Iterable[dict[str, Array]]) -> dict[str, Array]:
    pieces: dict[str, list[Array]] = {}
    for part in parts:
        for name, values in part.items():
            pieces.setdefault(name, []).append(values)
    whole = {name: np.concatenate(each).astype(float) for name, each in pieces.items()}
    return {name: values[np.isfinite(values)] for name, values in whole.items()}
