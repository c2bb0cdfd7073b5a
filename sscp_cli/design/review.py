"""What to say of a finished table that may not be the one that was meant."""

from __future__ import annotations

from sscp_cli.table.saved_levels import table_levels
from sscp_cli.table.table import Table


def note_alike_levels(table: Table) -> None:
    for column, levels in table_levels(table).items():
        from sscp_cli.design.like_levels import note_like_spellings

        note_like_spellings(column, levels)
