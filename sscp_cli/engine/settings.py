"""How a pass over the data is run. None of this changes what a table means."""

import os
from collections.abc import Callable
from dataclasses import dataclass

from sscp_cli.table.limits import MAX_CELLS, MAX_COLUMNS

# Told, from any thread, the rows and stored bytes just read, and the bytes in all if known.
Progress = Callable[[int, float, float | None], None]


@dataclass(frozen=True)
class Settings:
    """The options that say how a pass is run."""

    precision: str = "auto"
    method: str = "block"
    block_rows: int | None = None
    threads: int | None = None
    scheduler: str | None = None
    cache: str | os.PathLike[str] | None = None
    max_columns: int = MAX_COLUMNS
    max_cells: int = MAX_CELLS
    progress: Progress | None = None
