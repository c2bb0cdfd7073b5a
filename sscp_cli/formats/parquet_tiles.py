"""A wide Parquet row group, decoded a few columns at a time into tiles of all the columns.

Arrow holds a dictionary and a page, about 3 MB, for each column that is open. Reading all the
columns side by side, as blocks of rows need them, would take 1.5 GB for 500. A tile is one chunk's
rows as BLAS takes them: a row of ones, then a row of float64 for each column.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections import UserDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.formats.arrow_columns import to_numbers
from sscp_cli.formats.frame import Frame
from sscp_cli.kernels.columns import NARROW
from sscp_cli.kernels.text import unfilled

# The most bytes of tiles that one row group may have in memory.
MEMORY_BUDGET = 256 << 20
# Past the budget, a temporary file is used only if Arrow would otherwise hold more than this.
MOST_HELD = 512 << 20
# A row group with fewer tiles is read as it stands.
FEWEST_TILES = 4
# The columns that are decoded together, and about how many rows of them: a page's worth.
SLAB_COLUMNS, SLAB_ROWS = 4, 20_000

# Reads these columns of the row group, in batches of so many rows.
Reader = Callable[[Sequence[str], int], Iterable[Any]]


class Tiles:
    """The decoded columns of one row group, `step` rows to a tile. Subclasses store them."""

    def __init__(self, names: Sequence[str], rows: int, step: int) -> None:
        self.names, self.rows, self.step = list(names), rows, step
        self.lengths = [min(step, rows - start) for start in range(0, rows, step)]
        self.singles: set[str] = set()  # the columns that are stored as float32

    def put(self, tile: int, column: int, values: Array) -> bool:
        """Store a tile's part of the columns from `column` on. False if there is no room."""
        raise NotImplementedError

    def take(self, tile: int) -> Array:
        """A tile, which is then forgotten. They are taken in order."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def fill(self, opened: Callable[[], AbstractContextManager[Reader]], threads: int) -> bool:
        """Decode every column, with a reader for each thread. False if they cannot be stored."""
        slabs = iter(range(0, len(self.names), SLAB_COLUMNS))
        failures: dict[int, BaseException | None] = {}

        def work() -> None:
            column = 0
            try:
                with opened() as read:
                    for column in slabs:
                        if not self._fill_slab(read, column):
                            failures[column] = None
                        if failures:
                            return
            except BaseException as error:
                failures[column] = error

        helpers = [threading.Thread(target=work, daemon=True) for _ in range(threads - 1)]
        for helper in helpers:
            helper.start()
        work()
        for helper in helpers:
            helper.join()
        if failures and (first := failures[min(failures)]):  # the one that one thread would meet
            raise first
        return not failures

    def _fill_slab(self, read: Reader, column: int) -> bool:
        names, done = self.names[column : column + SLAB_COLUMNS], 0
        length = self.step * max(SLAB_ROWS // self.step, 1)
        for batch in read(names, length):
            if len(batch) != min(length, self.rows - done):
                return False
            columns = [*map(to_numbers, batch.columns)]
            self.singles.update(
                n for n, values in zip(names, columns) if values.dtype == np.float32
            )
            slab = np.array(columns, np.float64)
            for start in range(0, len(batch), self.step):
                tile = (done + start) // self.step
                if not self.put(tile, column, slab[:, start : start + self.step]):
                    return False
            done += len(batch)
        return done == self.rows

    def cut(self, batches: Iterable[Any]) -> Iterator[tuple[Any, Array]]:
        """Each batch of the other columns, with the same rows of the tiles."""
        tile, values = 0, np.empty((0, 0))
        for batch in batches:
            while len(batch):
                if not values.shape[1]:
                    tile, values = tile + 1, self.take(tile)
                count = min(len(batch), values.shape[1])
                yield batch.slice(0, count), np.ascontiguousarray(values[:, :count])
                batch, values = batch.slice(count), values[:, count:]

    def add_to_frame(self, frame: Frame, values: Array) -> Frame:
        """The frame of the other columns, with those of a tile."""
        numbers = _TileNumbers(self.singles)
        numbers.data = {**frame.numbers, **dict(zip(self.names, values[1:]))}
        frame.numbers, frame.packed, frame.stacked = numbers, None, (self.names, values)
        return frame


class _TileNumbers(UserDict[str, Array]):
    """Numbers by name. Those stored as float32 are given so, since --na and --where mind that."""

    def __init__(self, singles: set[str]) -> None:
        super().__init__()
        self.singles = singles

    def __getitem__(self, name: str) -> Array:
        values = self.data[name]
        return values.astype(np.float32) if name in self.singles else values


class MemoryTiles(Tiles):
    """Tiles in memory, each an array of its own, so that it is freed as soon as it is summed."""

    def __init__(self, names: Sequence[str], rows: int, step: int) -> None:
        super().__init__(names, rows, step)
        self.arrays = {i: _empty_tile(1 + len(names), n) for i, n in enumerate(self.lengths)}

    def put(self, tile: int, column: int, values: Array) -> bool:
        self.arrays[tile][1 + column : 1 + column + len(values)] = values
        return True

    def take(self, tile: int) -> Array:
        values = self.arrays.pop(tile)
        values[0] = 1.0
        return values

    def close(self) -> None:
        self.arrays.clear()


def _empty_tile(rows: int, length: int) -> Array:
    """`np.empty` without its call for huge pages, which a virtual machine may be slow to supply."""
    return np.frombuffer(unfilled(8 * rows * length)).reshape(rows, length)


class FileTiles(Tiles):
    """Tiles in a temporary file, without their ones. The first is last, so the file can shrink."""

    def __init__(self, names: Sequence[str], rows: int, step: int) -> None:
        import tempfile

        super().__init__(names, rows, step)
        self.file = tempfile.TemporaryFile(prefix=".sscp-")  # noqa: SIM115

    def _offset(self, tile: int) -> int:
        return 8 * len(self.names) * max(self.rows - (tile + 1) * self.step, 0)

    def put(self, tile: int, column: int, values: Array) -> bool:
        offset = self._offset(tile) + 8 * column * self.lengths[tile]
        try:
            written = os.pwritev(self.file.fileno(), [row.data for row in values], offset)
        except OSError:
            return False
        return written == values.nbytes

    def take(self, tile: int) -> Array:
        values = _empty_tile(1 + len(self.names), self.lengths[tile])
        values[0] = 1.0
        self.file.seek(self._offset(tile))
        if self.file.readinto(values[1:].data) != values[1:].nbytes:
            raise OSError("A temporary file was cut short")
        self.file.truncate(self._offset(tile))
        return values

    def close(self) -> None:
        self.file.close()


def storage_for(columns: int, rows: int, step: int, column_bytes: float) -> type[Tiles] | None:
    """Where to keep a row group's tiles, or None to read its columns side by side.

    `column_bytes` is the size of a column's pages in this row group.
    """
    size, held = 8 * columns * rows, 3 * columns * min(column_bytes, 1 << 20)
    if size <= MEMORY_BUDGET:
        return MemoryTiles if columns > NARROW and rows >= FEWEST_TILES * step else None
    return FileTiles if held > MOST_HELD and _is_worth_a_file(size, held) else None


def _is_worth_a_file(size: int, held: float) -> bool:
    import shutil
    import tempfile

    with contextlib.suppress(OSError):
        folder = tempfile.gettempdir()
        most = held if _is_memory(folder) else 8 * held
        return hasattr(os, "pwritev") and size <= min(most, shutil.disk_usage(folder).free / 4)
    return False


def _is_memory(folder: str) -> bool:
    device = os.stat(folder).st_dev
    with contextlib.suppress(OSError), open("/proc/self/mountinfo") as mounts:
        mark = f" {os.major(device)}:{os.minor(device)} "
        return any(mark in line and " - tmpfs " in line for line in mounts)
    return False
