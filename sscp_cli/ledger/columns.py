"""The column names of a ledger's entries, which are saved in full only where they change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from sscp_cli.files.digest import marks_of, seal
from sscp_cli.table.entry import Entry

# What copytruncate leaves where the header was, if the writer does not append.
_NULS = marks_of(bytes(8))


@lru_cache(maxsize=16)
def _mark(columns: tuple[str, ...]) -> str:
    return seal(ascii(columns).encode(), 0)[:12]


def spelled_out(entries: Sequence[Entry]) -> list[Entry]:
    """Each entry with its own names, as far as those are known for certain.

    Version 1.1 saved no mark, and meant the last names before the entry. That is false of one that
    `build` made, but only `update` can have named a file without a header.
    """
    by_mark = {_mark(entry.columns): entry.columns for entry in entries if entry.columns}
    last: tuple[str, ...] = ()
    result = []
    for entry in entries:
        last = entry.columns or last
        if entry.columns_mark:
            result.append(replace(entry, columns=by_mark.get(entry.columns_mark, ())))
        elif entry.marks and (not entry.header or entry.marks[:1] == _NULS):
            result.append(replace(entry, columns=last))
        else:
            result.append(entry)
    return result


def abridged(entries: Sequence[Entry]) -> list[Entry]:
    """The inverse of `spelled_out`."""
    last: tuple[str, ...] = ()
    result = []
    for entry in entries:
        if entry.columns and entry.columns == last:
            result.append(replace(entry, columns=(), columns_mark=_mark(last)))
        else:
            result.append(replace(entry, columns_mark="") if entry.columns_mark else entry)
        last = entry.columns or last
    return result
