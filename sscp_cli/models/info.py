"""What a table holds and how it was made."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError
from sscp_cli.core.keys import Keys, joint_codes
from sscp_cli.core.pairs import Pairs
from sscp_cli.core.remedy import Remedy
from sscp_cli.models.analysis import Analysis
from sscp_cli.models.groups import GroupStack
from sscp_cli.plan.options import AnalysisOptions
from sscp_cli.results.answer import Presentation
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.summaries import ColumnSummary
from sscp_cli.results.tidy import Flags, LatestRows, SingleRow, TidyTable
from sscp_cli.table.entry import Entry
from sscp_cli.table.option_kinds import flag_of
from sscp_cli.table.read_options import InputReading, reading_flags
from sscp_cli.table.recipe import PATTERN
from sscp_cli.table.table import Need, Table


class Info(Analysis[AnalysisOptions]):
    """What a table holds: tables `variables`, `summary`, `missing`, `inputs` and `reading`."""

    command = "info"
    options_type = AnalysisOptions
    takes = ("windows", "whole_table")

    def needs(self) -> Mapping[str, Sequence[Need]]:
        return {}

    def presentation(self) -> Presentation:
        return Presentation(
            summary=ColumnSummary("variables", "mean", "{variable}", "Means", "mean")
        )

    def stack(self) -> GroupStack:
        if self.table.recipe.patterns:  # each variable then has a stack of its own
            return GroupStack(self.table, self.table.sums.keys, self.table.sums.moments)
        return super().stack()

    def analyse(self, stack: GroupStack) -> list[GroupResult]:
        if self.table.recipe.patterns:
            results = self._on_rows_that_have_each()
        else:
            variables = GroupResult({"variables": partial(_variables, stack)})
            results = [self.result_of_stack(stack, variables)]
        table = self.plan.before_windows or self.table
        overall = _overall(table) | {"reading": _reading(self.plan.readings)}
        return [*results, GroupResult(overall, is_overall=True)]

    def _on_rows_that_have_each(self) -> list[GroupResult]:
        """For patterns of missing values: each variable on all the rows that have it."""
        parts = []
        for label in dict.fromkeys(map(self.table.recipe.owner_of, self.table.names)):
            with contextlib.suppress(DataError):  # no row has it
                table = self.table.complete_in([label])
                names = [name for name in table.names if table.recipe.owner_of(name) == label]
                table = table.with_sums(table.sums.align(names))
                parts.append(GroupStack.of(table, self.options.pool, self.options.within))
        return [*_batches_by_rows(parts)] if parts else []


def _batches_by_rows(stacks: Sequence[GroupStack]) -> Iterator[GroupResult]:
    """The variables of some stacks, by group. Groups that are in the same stacks make a batch."""
    keys = Keys.concat([stack.keys for stack in stacks]).distinct()[0]
    tables, places = [*map(_variables, stacks)], [stack.keys.index_of(keys) for stack in stacks]
    kinds, count = joint_codes((((place >= 0).astype(np.intp), 2) for place in places), len(keys))
    whole, starts = TidyTable.stack(tables), np.cumsum([0, *map(len, tables)])
    for kind in np.flatnonzero(np.bincount(kinds, minlength=count)):
        groups = np.flatnonzero(kinds == kind)
        rows = [
            start + len(stack.table.names) * place[groups, None] + np.arange(len(stack.table.names))
            for start, stack, place in zip(starts, stacks, places)
            if place[groups[0]] >= 0
        ]
        variables = whole.take(np.hstack(rows).ravel())
        sizes = np.full(len(groups), np.nan)
        yield GroupResult(
            {"variables": variables}, keys=keys.take(groups), sizes=sizes, places=groups
        )


def _variables(stack: GroupStack) -> TidyTable:
    """The count, mean and standard deviation of each variable, group after group."""
    table, shape = stack.table, (len(stack), len(stack.table.names))

    def unless(lacking: set[str], values: Array) -> object:
        return np.nan if lacking & {*table.lacks} else values.ravel()

    moments = stack.moments.each() if isinstance(stack.moments, Pairs) else stack.moments
    n = np.broadcast_to(moments.n.reshape(len(stack), -1), shape)
    df = n - stack.absorbed[:, None]
    variance = moments.squares.reshape(shape) / np.where(df > 0, df, np.nan)
    return TidyTable.of(
        variable=np.tile(np.array(table.names, object), len(stack)),
        n=unless({"n"}, n.astype(np.int64)),
        mean=unless({"means", "intercept"}, moments.mean),
        std=unless({"scale", "intercept"}, np.sqrt(variance)),
    )


def _reading(readings: Sequence[InputReading]) -> TidyTable:
    return TidyTable.of(
        input=[reading.name for reading in readings],
        flags=[str(Remedy(*reading_flags(reading.settings))) for reading in readings],
        guessed=[" ".join(map(flag_of, reading.guessed)) for reading in readings],
    ).titled("Reading", Flags())


def _source(table: Table) -> str:
    source = f"imported {table.origin} table" if table.origin else "built by sscp"
    return f"{source}, then sliced" if table.is_slice else source


def _is_gone(entry: Entry) -> bool:
    return entry.removed or entry.is_deduction


def _overall(table: Table) -> dict[str, Lazy]:
    recipe, counts, ledger = table.recipe, table.counts, table.ledger
    rows = int(table.sums.moments.n.sum(axis=0).max())
    # No sum records the keys of a dropped row, so it may or may not pass a slice's filter.
    is_dropped_known = not (table.is_partial and counts.dropped)
    is_filtered_known = is_dropped_known and table.rows_used is not None
    whole = " of the whole table" if table.is_partial else ""
    summary = {
        "source": _source(table),
        "precision": "extended" if table.extended else "double",
        "n": np.nan if "n" in table.lacks else rows,
        "rows_read": counts.read,
        "rows_used": np.nan if table.rows_used is None else table.rows_used,
        "rows_dropped": counts.dropped if is_dropped_known else np.nan,
        "variables": len(table.names),
        "groups": len(table.sums.keys.select(recipe.by).distinct()[0]),
        "inputs": sum(not _is_gone(entry) for entry in ledger),
        "missing": recipe.missing,
        "weight": recipe.weight or "",
        "freq": recipe.freq or "",
        "by": ", ".join(recipe.by),
        "classes": ", ".join(recipe.classes),
        "terms": ", ".join(term.label for term in recipe.terms),
        "folds": recipe.folds,
        "seed": recipe.seed,
        "absorb": ", ".join(recipe.absorbed),
        "where": recipe.where.text if recipe.where else "",
        "rows_filtered": counts.filtered if is_filtered_known else np.nan,
        "patterns": len(table.sums.keys.column(PATTERN).compact().levels) if recipe.patterns else 0,
        "sandwich": "kept" if recipe.sandwich else "",
    }
    causes = list(Counter(counts.missing) + Counter(counts.bad))
    optional = tuple(name for name in summary if name != "rows_dropped")
    return {
        "summary": TidyTable.of(**summary).titled("Summary", SingleRow(optional)),
        "missing": TidyTable.of(
            column=[name or "(malformed rows)" for name in causes],
            missing=[counts.missing.get(name, 0) for name in causes],
            bad=[counts.bad.get(name, 0) for name in causes],
        ).titled(f"Missing and bad values{whole}"),
        "inputs": TidyTable.of(
            input=[entry.name for entry in ledger],
            status=["subtracted" if _is_gone(entry) else "counted" for entry in ledger],
            rows_read=[abs(entry.counts.read) for entry in ledger],
            rows_used=[abs(entry.counts.used) for entry in ledger],
            bytes=[entry.size for entry in ledger],
            digest=[entry.digest for entry in ledger],
        ).titled(f"Inputs{whole}", LatestRows()),
    }
