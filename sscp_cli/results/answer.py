"""What an analysis finds: named tables for each group, and how they are to be presented."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, pairwise, starmap
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError
from sscp_cli.core.keys import KeyColumn, Keys
from sscp_cli.language.names import distinct
from sscp_cli.results.distributions import MOST_ONE_BY_ONE, Distribution, distributions_of
from sscp_cli.results.group import GroupResult
from sscp_cli.results.plots import Plot
from sscp_cli.results.summaries import MOST_IN_FULL, Summaries, SummaryRule
from sscp_cli.results.tidy import TidyTable

# A long table is put in order in pieces of about so many groups, which spares a copy of it all.
PIECE_GROUPS = 1 << 15


@dataclass(frozen=True)
class Presentation:
    """How an analysis's tables are offered, each by its name, and which plot they make."""

    plot: Plot | None = None
    # What a line for each of many groups holds. Without it, each group is shown in full.
    summary: SummaryRule | None = None
    # Tables that a report for people shows only if --table names them.
    on_request: tuple[str, ...] = ()
    # Tables that a comparison of models sums up, or leaves to --table.
    routine: tuple[str, ...] = ()
    # Long tables that hold no name that the others lack, so that --label need not make them.
    repeats: tuple[str, ...] = ()
    # CSV holds the first table alone. A note points to these, which the user must have asked for.
    csv_hints: tuple[str, ...] = ()
    # For a table that may be absent, how to get it.
    remedies: Mapping[str, str] = field(default_factory=dict)


class Piece(NamedTuple):
    """Some rows of a table, without their keys, and the number of the group that owns each."""

    group_ids: Array
    table: TidyTable

    @staticmethod
    def join(pieces: Iterable[Piece]) -> Piece:
        group_ids, tables = zip(*pieces)
        return Piece(np.concatenate(group_ids), TidyTable.stack(tables))


@dataclass(eq=False, repr=False)
class Answer(Mapping[str, TidyTable]):
    """The tables of an analysis, by name. On grouped input each row starts with the BY columns."""

    command: str
    results: Sequence[GroupResult]
    by: tuple[str, ...] = ()
    presentation: Presentation = field(default_factory=Presentation)

    @cached_property
    def groups(self) -> list[GroupResult]:
        """A result for each group, as a report shows them."""
        groups = [group for result in self.results for group in result.split()]
        return [groups[i] for i in _in_order(self.results).tolist()]

    @cached_property
    def batches(self) -> list[GroupResult]:
        """The `results`, in the order in which a report shows the first group of each."""

        def start(result: GroupResult) -> tuple[int, int]:
            place = sys.maxsize if result.places is None else int(result.places.min())
            return result.formula_number, place

        return sorted(self.results, key=start)

    @property
    def group_count(self) -> int:
        """The number of groups or windows, counted once for each formula."""
        return sum(len(result.keys) for result in self.results if result.key)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(name for result in self.results for name in result.tables))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return any(name in result.tables for result in self.results)

    def __getitem__(self, name: str) -> TidyTable:
        labels, pieces = self.labelled(name)
        group_ids, body = Piece.join(pieces)
        leading = {c.name: np.array(c.levels, object)[c.codes[group_ids]] for c in labels}
        return body.with_columns(leading | body.arrays)

    def labelled(self, name: str) -> tuple[list[KeyColumn], Iterator[Piece]]:
        """A table in two parts: each group's model and keys, and the other columns, in pieces."""
        if name not in self:
            raise KeyError(name)
        results = [result for result in self.results if name in result.tables]
        counts = np.array([len(result.keys) for result in results])
        heights = np.repeat([len(result.table(name)) for result in results] // counts, counts)
        order, starts = _in_order(results), np.append(0, counts.cumsum())
        # A piece ends with a batch, where all the groups so far come before all the others.
        is_whole = np.maximum.accumulate(order)[starts[1:] - 1] == starts[1:] - 1
        ends = np.flatnonzero(is_whole & (np.diff(starts // PIECE_GROUPS) > 0)) + 1

        def piece(first: int, end: int) -> Piece:
            table = TidyTable.stack([result.table(name) for result in results[first:end]])
            groups = slice(starts[first], starts[end])
            table = _sorted(table, order[groups] - starts[first], heights[groups])
            return Piece(order[groups].repeat(heights[order[groups]]), table)

        taken = dict.fromkeys(column for result in results for column in result.table(name).arrays)
        labels = self._labels(results, [*taken])
        return labels, starmap(piece, pairwise(sorted({0, *ends.tolist(), len(results)})))

    def _labels(self, results: Sequence[GroupResult], taken: list[str]) -> list[KeyColumn]:
        """The model and the keys of each group, under names that are not `taken`."""
        labels = []
        if any(result.key for result in results):
            keys = Keys.concat([*map(self._keys_of, results)])
            labels = [replace(c, name=n) for c, n in zip(keys.columns, distinct(self.by, taken))]
        if results[0].formula:
            (name,) = distinct(["model"], [*(column.name for column in labels), *taken])
            formulas = KeyColumn.of(name, [result.formula for result in results])
            counts = [len(result.keys) for result in results]
            labels.insert(0, formulas.take(np.arange(len(results)).repeat(counts)))
        return labels

    def group_keys(self) -> Keys:
        """The key of every group, once for each formula and in no order."""
        return Keys.concat([self._keys_of(result) for result in self.results if result.key])

    def _keys_of(self, result: GroupResult) -> Keys:
        """Blank for a model that absorbs the groups which the others are fitted in."""
        if not result.key:
            return Keys.of(self.by, [("",) * len(self.by)])
        return result.keys if isinstance(result.keys, Keys) else Keys.of(self.by, result.keys)

    def summaries(self, standardized: bool = False) -> list[Summaries]:
        """Each group in a few numbers; nothing if there are few enough to show each in full."""
        groups, summary = [group for group in self.groups if group.key], self.presentation.summary
        most = 1 if groups and groups[0].rows_used.window else MOST_IN_FULL
        if summary is None or len({group.key for group in groups}) <= most:
            return []
        return summary.of(groups, standardized)

    def distributions(self, standardized: bool = False) -> list[Distribution]:
        """Each estimate over all the groups; nothing if there are few enough for a line each."""
        summary, results = self.presentation.summary, [r for r in self.results if r.key]
        models = len({result.formula_number for result in results})
        if summary is None or self.group_count <= MOST_ONE_BY_ONE * models:
            return []
        return distributions_of(chain(*(summary.of_batch(r, standardized) for r in results)))

    def heading(self, group: GroupResult) -> str:
        """A group's key in words, such as `species = Adelie, sex = male`."""
        return ", ".join(f"{name} = {value}" for name, value in zip(self.by, group.key))

    def choose(self, name: str | None) -> list[str]:
        """The names of the tables to show: that one, or all."""
        if name is None:
            return list(self)
        if name not in self:
            remedy = self.presentation.remedies.get(name, f"Choose from {', '.join(self)}")
            raise UsageError(f"There is no table {name!r} here.\n{remedy}.")
        return [name]


def _in_order(results: Sequence[GroupResult]) -> Array:
    """What sorts the groups of these batches by formula, and then as they stand in the table."""
    if not results:
        return np.arange(0)
    counts = [len(result.keys) for result in results]
    places = [np.full(len(r.keys), sys.maxsize) if r.places is None else r.places for r in results]
    formulas = [result.formula_number for result in results]
    if len({*formulas}) == 1:
        return np.argsort(np.concatenate(places), kind="stable")
    return np.lexsort([np.concatenate(places), np.repeat(formulas, counts)])


def _sorted(table: TidyTable, order: Array, heights: Array) -> TidyTable:
    """A table with its groups, which have so many rows each, in this order."""
    if (np.diff(order) > 0).all():
        return table
    shifts = (heights.cumsum() - heights)[order] - (heights[order].cumsum() - heights[order])
    return table.take(np.arange(len(table)) + shifts.repeat(heights[order]))
