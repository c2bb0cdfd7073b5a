"""A wide Parquet row group, decoded a few columns at a time into a temporary file.

Arrow holds a dictionary and a page, about 3 MB, for each column that is open. Reading all the
columns side by side, as blocks of rows need them, would take 1.5 GB for 500.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.formats.arrow_columns import to_numbers

COLUMNS_IN_SLAB = 16
MOST_HELD = 512 << 20


def is_worthwhile(columns: int, rows: int, column_bytes: float) -> bool:
    """`column_bytes` is the size of a column's pages in this row group."""
    held, spilled = 3 * columns * min(column_bytes, 1 << 20), 8 * columns * rows
    if held <= MOST_HELD or not hasattr(os, "pwritev"):
        return False
    with contextlib.suppress(OSError):
        folder = tempfile.gettempdir()
        most = held if _is_memory(folder) else 8 * held
        return spilled <= min(most, shutil.disk_usage(folder).free / 4)
    return False


def _is_memory(folder: str) -> bool:
    device = os.stat(folder).st_dev
    with contextlib.suppress(OSError), open("/proc/self/mountinfo") as mounts:
        mark = f" {os.major(device)}:{os.minor(device)} "
        return any(mark in line and " - tmpfs " in line for line in mounts)
    return False


class Spill:
    """A temporary file that holds the decoded columns of one row group.

    The file holds float64 blocks of `step` rows, each laid out column after column.
    """

    def __init__(self, names: Sequence[str], rows: int, step: int) -> None:
        self.names, self.rows, self.step = names, rows, step
        self.file = tempfile.TemporaryFile(prefix=".sscp-")  # noqa: SIM115

    def fill(self, batches: Callable[[Sequence[str]], Iterable[Any]], threads: int) -> bool:
        """`batches` reads some columns, `step` rows at a time. False if the disk has no room."""

        def slab(first: int) -> bool:
            start = 0
            for batch in batches(self.names[first : first + COLUMNS_IN_SLAB]):
                columns = [to_numbers(c).astype(np.float64, copy=False) for c in batch.columns]
                offset = 8 * (start * len(self.names) + first * len(batch))
                if len(batch) != min(self.step, self.rows - start):
                    return False
                try:
                    written = os.pwritev(self.file.fileno(), [c.data for c in columns], offset)
                except OSError:
                    return False
                if written < 8 * len(batch) * len(columns):
                    return False
                start += len(batch)
            return start == self.rows

        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(threads) as pool:
            return all(pool.map(slab, range(0, len(self.names), COLUMNS_IN_SLAB)))

    def read(self, start: int, count: int) -> Array:
        """A row of ones, then each column's values in `count` rows, which lie in one block."""
        within = start % self.step
        values = np.empty((1 + len(self.names), min(self.step, self.rows - start + within)))
        values[0] = 1.0
        self.file.seek(8 * (start - within) * len(self.names))
        self.file.readinto(values[1:].data)
        return np.ascontiguousarray(values[:, within : within + count])
