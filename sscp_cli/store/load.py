"""A rectangle as a table, whoever wrote it."""

from __future__ import annotations

from sscp_cli.core.errors import DataError, warn
from sscp_cli.table.rectangle import Rectangle
from sscp_cli.table.table import Table


def table_from(rectangle: Rectangle, n: float | None = None) -> Table:
    """The table that a saved file holds. `n` stands in for a missing count."""
    from sscp_cli.store.meta import report_damage
    from sscp_cli.store.row_index import RowIndex

    with report_damage(rectangle.source):
        index = RowIndex(rectangle)
        if index.is_model:
            raise DataError(
                f"{rectangle.source} is a model, not a table.\nApply it with sscp score."
            )
        if n is not None and (index.meta or "N" in index.types):
            warn(f"--n is not used for {rectangle.source}, which has its own count.")
        if index.meta:
            from sscp_cli.store.table_in import read_table

            return read_table(index, index.meta)
        from sscp_cli.store.sas_in import sas_table

        return sas_table(index, n)
