"""The hash of each row's values, from which it gets its fold."""

import numpy as np

from sscp_cli import kernels
from sscp_cli.kernels.columns import NARROW, Array, Columns


def mix(bits: Array) -> Array:
    """The SplitMix64 finaliser, which keeps zero at zero."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31)))


def hashed(values: Array, salt: Array) -> Array:
    # A zero adds nothing, so a row falls in the same fold whether it is stored dense or sparse.
    bits = np.where(np.isnan(values), np.nan, values + 0.0).view(np.uint64)
    return mix(mix(bits) * salt)


def hash_columns(columns: Columns, salts: Array, rows: int) -> Array:
    """The sum over the columns of each value's hash."""
    total = np.zeros(rows, dtype=np.uint64)
    if kernels.native and len(salts) <= NARROW:
        kernels.native.hash_rows(rows, columns, salts, total)
        return total
    for values, salt in zip(columns.sources, salts):
        total += hashed(values.astype(np.float64, copy=False), salt)
    return total
