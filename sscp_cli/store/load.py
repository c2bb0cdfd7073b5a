"""A sheet as a table, whoever wrote it."""

from __future__ import annotations

from sscp_cli.core.errors import DataError
from sscp_cli.core.rectangle import Sheet
from sscp_cli.core.table import Table
from sscp_cli.store.meta import undamaged
from sscp_cli.store.row_index import Blocks


def table_from(sheet: Sheet, n: float | None = None) -> Table:
    with undamaged(sheet.source):
        blocks = Blocks(sheet)
        if blocks.is_model:
            raise DataError(f"{sheet.source} is a model, not a table.\nApply it with sscp score.")
        if blocks.meta:
            from sscp_cli.store.table_in import own_table

            return own_table(blocks, blocks.meta)
        from sscp_cli.store.sas_in import sas_table

        return sas_table(blocks, n)
