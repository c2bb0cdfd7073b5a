"""Which rows of each input a table holds, as its ledger records through slices and merges.

A share is the rows of an input that pass one filter, and is known by that filter's text. An entry
lists its shares only where they are not just that of the table's own filter.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sscp_cli.table.entry import Entry
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table

# The share of an input in a slice that version 1.2 merged under several filters.
UNRECORDED = "?"


def entries_of(table: Table) -> list[Entry]:
    """The ledger, in which every entry lists its shares, so that it can join another."""
    usual = (_filter_text(table.recipe),)
    return [
        replace(e, shares=e.shares or usual, is_partial=e.is_partial and table.is_partial)
        for e in table.ledger
    ]


def with_entries(table: Table, entries: Iterable[Entry], rows: int | None = None) -> Table:
    """The table with a ledger of entries that list their shares. A slice holds so many `rows`."""
    usual = (_filter_text(table.recipe),)
    ledger = (replace(e, shares=()) if e.removed or e.shares == usual else e for e in entries)
    whole = replace(table, ledger=tuple(ledger), rows_left_out=0)
    if not table.is_slice:
        return whole
    return replace(
        whole, rows_left_out=None if rows is None else max(whole.built_counts.used - rows, 0)
    )


def sliced_ledger(table: Table, test: str) -> tuple[Entry, ...]:
    """The ledger once a test, which joins the table's own filter, has left out some groups."""

    def narrowed(share: str) -> str:
        if share in (UNRECORDED, test):
            return share
        if not share:
            return test
        return " and ".join(f"({text})" if " or " in text else text for text in (share, test))

    def sliced(entry: Entry) -> Entry:
        built_where = filter_of_build(replace(entry, shares=entry.shares or (usual,)))
        shares = tuple(map(narrowed, entry.shares))
        return replace(entry, shares=shares, is_partial=True, built_where=built_where)

    usual = _filter_text(table.recipe)
    return tuple(map(sliced, table.ledger))


def filter_of_build(entry: Entry) -> str:
    """The filter that an entry's counts were made under, if it left out any row."""
    if entry.is_partial or entry.built_where or not entry.counts.filtered:
        return entry.built_where
    return entry.shares[0]


def has_several_filters(table: Table) -> bool:
    """Whether it holds other rows of some input than its own filter would choose."""
    chosen = {("",), (_filter_text(table.recipe),)}
    return any(e.rows_held not in chosen for e in entries_of(table) if not e.removed)


def with_older_shares(table: Table) -> Table:
    """A table that has been read, with what is known of its shares if version 1.2 sliced it."""
    if not table.is_partial or any(entry.is_partial for entry in table.ledger):
        return table
    shares = () if table.recipe.where else (UNRECORDED,)
    ledger = (replace(entry, shares=shares, is_partial=True) for entry in table.ledger)
    return replace(table, ledger=tuple(ledger))


def with_fingerprint(table: Table) -> Table:
    """A new table, with a fingerprint in the entry of any data in memory."""
    if len(table.ledger) != 1 or table.ledger[0].digest:
        return table
    from hashlib import blake2b

    moments = table.sums.moments
    digest = blake2b(digest_size=12)
    for values in (moments.n[..., None], moments.mean, moments.csscp):
        digest.update(np.ascontiguousarray(values.sum(axis=-1)).data)
    for key in table.sums.keys.columns:
        digest.update("\0".join(key.levels).encode(errors="backslashreplace"))
    return replace(table, ledger=(replace(table.ledger[0], fingerprint=digest.hexdigest()),))


def _filter_text(recipe: Recipe) -> str:
    return recipe.where.text if recipe.where else ""
