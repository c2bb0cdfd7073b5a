"""A running total of sums by level, which grows in place as new levels come."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from sscp_cli.core.effects import LevelSums
from sscp_cli.core.levels import encoded, from_integers, integers_of
from sscp_cli.kernels.levels import add_levels

# Parts wait until they have this many rows or cells, or are this many.
_WAITING_ROWS, _WAITING_CELLS, _WAITING_PARTS = 1 << 16, 1 << 22, 1000


class GrowingSums:
    """The sum of some parts whose levels are integers. It may overwrite them.

    Matching levels takes time for each one that is known, so parts wait to be added together.
    """

    def __init__(self, first: LevelSums) -> None:
        self._levels, self._room = first.levels, np.ascontiguousarray(first.sums)
        self._waiting: list[LevelSums] = []

    def add(self, other: GrowingSums) -> None:
        self._waiting += [other._added(), *other._waiting]
        most = min(_WAITING_ROWS * self._room.shape[1], _WAITING_CELLS)
        cells = sum(part.sums.size for part in self._waiting)
        if cells > max(most, 2 * len(self._levels)) or len(self._waiting) > _WAITING_PARTS:
            self._add_waiting()

    def total(self) -> LevelSums:
        if self._waiting:
            self._add_waiting()
        return self._added()

    def _added(self) -> LevelSums:
        return LevelSums(self._levels, self._room[: len(self._levels)])

    def _add_waiting(self) -> None:
        known, arrays = len(self._levels), [self._levels, *(part.levels for part in self._waiting)]
        codes, distinct = encoded(pa.concat_arrays(arrays))
        places = np.full(len(distinct), -1, np.int32)
        places[codes[:known]] = np.arange(known, dtype=np.int32)
        new = np.flatnonzero(places < 0)
        places[new] = np.arange(known, len(distinct), dtype=np.int32)
        self._make_room(len(distinct))
        self._levels = pa.concat_arrays([self._levels, from_integers(integers_of(distinct)[new])])
        ends = np.cumsum([*map(len, arrays)])
        for part, start, stop in zip(self._waiting, ends, ends[1:]):
            add_levels(self._room, places.take(codes[start:stop]), part.sums)
        self._waiting = []

    def _make_room(self, levels: int) -> None:
        if levels > len(self._room):
            sums = self._added().sums
            # Pages that are never touched take no memory.
            self._room = np.empty((4 * levels, sums.shape[1]))
            self._room[: len(sums)] = sums
        self._room[len(self._levels) : levels] = 0.0
