"""A pandas RangeIndex, which Parquet and Arrow hold as three numbers in their metadata."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.errors import WarningText, quote
from sscp_cli.core.levels import from_integers


class RangeIndex(NamedTuple):
    """A named index of evenly spaced integers, one for each row."""

    name: str
    labels: range

    def column(self, first: int, rows: int) -> Any:
        """The labels of so many rows from the `first`, as an Arrow array."""
        part = self.labels[first : first + rows]
        return from_integers(part.start + part.step * np.arange(rows, dtype=np.int64))

    def caveat(self, where: str, is_doubt: bool) -> str:
        """What to say of its use. A table in memory is more likely to have been sorted since."""
        message = (
            f"{where}: {quote(self.name)} is made from pandas' record of its index, which is "
            "wrong if the rows were sorted since. To store it, use reset_index() first."
        )
        return WarningText(message) if is_doubt else message


def stored_indexes(schema: Any) -> list[Any]:
    """What pandas recorded of its index: the name of each column, or the description of a range."""
    stored = (schema.metadata or {}).get(b"pandas") and schema.pandas_metadata
    return list((stored or {}).get("index_columns", ()))


def named_range(schema: Any) -> RangeIndex | None:
    match stored_indexes(schema):
        case [{"name": str() | int() as name, "start": int(a), "stop": int(b), "step": int(step)}]:
            return RangeIndex(str(name), range(a, b, step)) if step else None
    return None
