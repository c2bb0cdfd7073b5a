"""Numeric columns as the kernels take them: NumPy arrays, or places in an Arrow batch."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]

# The most dense columns that a kernel takes. Beyond this BLAS is the faster.
NARROW = 63
# The format characters of Arrow's C data interface, for the types that the kernels read.
TYPES = {
    np.dtype(name): code
    for name, code in zip(
        ("f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1"), "gfliscLISC"
    )
}


def contiguous(values: Array | None, dtype: Any = np.float64) -> Array | None:
    """An array that may be absent, in the type and layout that a kernel insists on."""
    return None if values is None else np.ascontiguousarray(values, dtype)


class Columns(NamedTuple):
    """A type character for each column, and its values or its place in `batch`, a capsule."""

    types: str
    sources: list[Any]
    batch: Any = None

    @staticmethod
    def of(arrays: Iterable[Array]) -> Columns:
        plain = [np.ascontiguousarray(a, None if a.dtype in TYPES else np.float64) for a in arrays]
        return Columns("".join([TYPES[array.dtype] for array in plain]), plain)
