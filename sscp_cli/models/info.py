"""What a table holds and how it was made."""

from __future__ import annotations

import contextlib
import os
import shlex
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sscp_cli.core.errors import DataError, visible
from sscp_cli.core.keys import Key
from sscp_cli.core.pairs import Pairs
from sscp_cli.models.analysis import analyse
from sscp_cli.models.samples import Sample, samples_of
from sscp_cli.results.answer import Answer
from sscp_cli.results.group import GroupResult, Lazy
from sscp_cli.results.tidy import Flags, LatestRows, SingleRow, TidyTable
from sscp_cli.table.option_kinds import flag_of
from sscp_cli.table.read_options import InputReading, reading_flags
from sscp_cli.table.table import Table


def info(
    table: Table,
    pool: bool,
    within: bool,
    readings: Sequence[InputReading] = (),
    windows: Table | None = None,
) -> Answer:
    """The variables are described in the table's groups, or in `windows` that were made of them."""
    described, pool = (windows, False) if windows else (table, pool)
    if table.recipe.patterns:
        result = _on_own_rows(described, pool, within)
    else:
        result = _variables(samples_of(described, pool, within))
    overall = _overall(table) | {"reading": _reading(readings)}
    result.results = [*result.results, GroupResult(overall, is_overall=True)]
    return result


def _on_own_rows(table: Table, pool: bool, within: bool) -> Answer:
    """With patterns of missing values, each variable is described on all the rows that have it."""
    found: dict[Key, list[TidyTable]] = {}
    for label in dict.fromkeys(map(table.recipe.owner_of, table.names)):
        with contextlib.suppress(DataError):  # no row has it
            own = table.complete_in([label])
            names = [name for name in own.names if own.recipe.owner_of(name) == label]
            own = own.with_sums(own.sums.align(names))
            for part in _variables(samples_of(own, pool, within)).groups:
                found.setdefault(part.key, []).append(part.table("variables"))
    parts = [
        GroupResult({"variables": TidyTable.stack(own)}, keys=[key]) for key, own in found.items()
    ]
    return Answer("info", parts, () if pool or within else table.recipe.by)


def _variables(samples: Sequence[Sample]) -> Answer:
    table = samples[0].table

    def unless(lacking: set[str], values: object) -> object:
        return np.nan if lacking & {*table.lacks} else values

    def one(sample: Sample) -> GroupResult:
        own = sample.moments.each() if isinstance(sample.moments, Pairs) else sample.moments
        n = np.broadcast_to(own.n, len(table.names))
        variance = own.squares.ravel() / np.where(n > sample.absorbed, n - sample.absorbed, np.nan)
        variables = TidyTable.of(
            variable=table.names,
            n=unless({"n"}, n.astype(np.int64)),
            mean=unless({"means", "intercept"}, own.mean.ravel()),
            std=unless({"scale", "intercept"}, np.sqrt(variance)),
        )
        return GroupResult({"variables": variables})

    return analyse("info", samples, one)


def _reading(readings: Sequence[InputReading]) -> TidyTable:
    return TidyTable.of(
        input=[reading.name for reading in readings],
        flags=[_command_line(reading_flags(reading.settings)) for reading in readings],
        guessed=[" ".join(map(flag_of, reading.guessed)) for reading in readings],
    ).titled("Reading", Flags())


def _command_line(words: Sequence[str]) -> str:
    """The words quoted for a shell. One that would not show is spelled in bytes, as $'\\x1f'."""

    def quoted(word: str) -> str:
        if visible(word) == word:
            return shlex.quote(word)
        return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"

    return " ".join(map(quoted, words))


def _source(table: Table) -> str:
    source = f"imported {table.origin} table" if table.origin else "built by sscp"
    return f"{source}, then sliced" if table.is_slice else source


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
        "groups": len({key[: len(recipe.by)] for key in table.groups}),
        "inputs": sum(not entry.removed for entry in ledger),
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
        "patterns": len({key[len(recipe.by)] for key in table.groups}) if recipe.patterns else 0,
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
            status=["subtracted" if entry.removed else "counted" for entry in ledger],
            rows_read=[entry.counts.read for entry in ledger],
            rows_used=[entry.counts.used for entry in ledger],
            bytes=[entry.size for entry in ledger],
            digest=[entry.digest for entry in ledger],
        ).titled(f"Inputs{whole}", LatestRows()),
    }
