"""Linear functions of centred rows, compiled and in NumPy."""

from __future__ import annotations

import numpy as np

from sscp_cli import kernels
from sscp_cli.kernels.columns import Array, contiguous

# With more columns than this, BLAS is as fast.
_MOST_COLUMNS = 32
_RUN_CELLS = 1 << 17


def centred_times(
    values: Array, places: list[int], center: Array, matrix: Array, plus: Array
) -> Array:
    """(X - center) @ matrix + plus, where X's columns are the rows of `values` at these `places`.

    Each column of the result is contiguous.
    """
    out = np.empty((matrix.shape[1], values.shape[1]))
    if kernels.native is not None and len(places) <= _MOST_COLUMNS:
        columns = [contiguous(values[place]) for place in places]
        given = (columns, *map(contiguous, (center, matrix, plus)), out)
        kernels.native.centred_times(values.shape[1], len(out), *given)
        return out.T
    step = max(_RUN_CELLS // max(len(places), 1), 4096)  # NumPy copies shorter runs to a buffer
    for start in range(0, values.shape[1], step):
        run = values[places, start : start + step]
        run -= center[:, None]
        np.matmul(matrix.T, run, out=out[:, start : start + step])
    out += plus[:, None]
    return out.T
