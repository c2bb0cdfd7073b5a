"""What merge and subtract must know of slices, whose ledgers list more rows than they hold."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from sscp_cli.core.groups import Key
from sscp_cli.table.entry import Entry
from sscp_cli.table.table import Table


def are_of_one_table(a: Table, b: Table) -> bool:
    """Whether one is a slice of the other, or both are slices of a third."""
    if not (a.is_partial or b.is_partial):
        return False
    return bool(a.ledger) and _contents(a.ledger) == _contents(b.ledger)


def _contents(ledger: Iterable[Entry]) -> set[tuple[str, int, int]]:
    return {(e.digest, e.counts.read, e.counts.used) for e in ledger if not e.removed}


def share_a_group(a: Table, b: Table) -> bool:
    """A row has one key, so tables with the same BY variables and no group in common share none."""
    return not _by_keys(a).isdisjoint(_by_keys(b))


def _by_keys(table: Table) -> set[Key]:
    return {key[: len(table.recipe.by)] for key in table.groups}


def rows_after(total: Table, part: Table, sign: int) -> int | None:
    """The rows that the total holds once the part is added (1) or subtracted (-1), if known."""
    if total.rows_used is None or part.rows_used is None:
        return None
    return total.rows_used + sign * part.rows_used


def as_slice(table: Table, ledger: Iterable[Entry], rows: int | None) -> Table:
    """The table as a slice that holds so many of the rows of this ledger."""
    whole = replace(table, ledger=tuple(ledger), is_slice=True, rows_left_out=0)
    return replace(whole, rows_left_out=None if rows is None else whole.counts.used - rows)
