"""A frame's numbers copied into the one float64 array that a block holds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.formats.frame import Frame, Matrix

# A matrix is transposed so many rows at a time, which stay in the processor's cache meanwhile.
TILE_ROWS = 128


def under_ones(frame: Frame, names: Sequence[str], spare: int) -> Array:
    """A row of ones, a row for each named column, and `spare` rows to be filled."""
    if not frame.matrices:
        return _of_columns([frame.numbers[name] for name in names], spare, frame.rows)
    dense = np.empty((1 + len(names) + spare, frame.rows))
    dense[0] = 1.0
    places = {name: place for place, name in enumerate(names, 1)}
    for matrix in frame.matrices:
        for first, stop in _runs(matrix, places):
            place = places[matrix.names[first]]
            _transpose(matrix.values[:, first:stop], dense[place : place + stop - first])
    for name in places.keys() - {name for matrix in frame.matrices for name in matrix.names}:
        dense[places[name]] = frame.numbers[name]
    return dense


def _runs(matrix: Matrix, places: dict[str, int]) -> Iterator[tuple[int, int]]:
    """The ranges of a matrix's columns that have places, and stay side by side there."""
    own = np.array([places.get(name, -1) for name in matrix.names])
    used = np.flatnonzero(own >= 0)
    breaks = np.flatnonzero((np.diff(used) != 1) | (np.diff(own[used]) != 1)) + 1
    return ((int(run[0]), int(run[-1]) + 1) for run in np.split(used, breaks) if len(run))


def _transpose(values: Array, target: Array) -> None:
    is_by_column = values.strides[0] == values.itemsize
    step = max(len(values), 1) if is_by_column or values.shape[1] < 8 else TILE_ROWS
    for start in range(0, len(values), step):
        target[:, start : start + step] = values[start : start + step].T


def _of_columns(columns: list[Array], spare: int, rows: int) -> Array:
    if rows <= 4096 and all(c.dtype == np.float64 and c.flags.c_contiguous for c in columns):
        # NumPy gives up the GIL for each column, and a short one is copied sooner than it returns.
        ones = np.ones(rows).data
        joined = bytearray().join([ones, *(column.data for column in columns), *[ones] * spare])
        return np.frombuffer(joined).reshape(1 + len(columns) + spare, rows)
    dense = np.empty((1 + len(columns) + spare, rows))
    dense[0] = 1.0
    if columns:
        np.stack(columns, out=dense[1 : 1 + len(columns)])
    return dense
