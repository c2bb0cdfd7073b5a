"""Random rows for the compiled kernels, and the comparison of their sums with NumPy's."""

import numpy as np
import pyarrow as pa

DTYPES = ("f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1")
# The error allowed in a crossproduct, relative to the spreads of its two variables.
TOLERANCE = {False: 1e-13, True: 1e-27}


def typed_values(rng, dtype, rows):
    """Integers over the whole range of their type, or floats with some mean and spread."""
    if np.dtype(dtype).kind == "f":
        return ((rng.normal(size=rows) + rng.normal()) * 10.0 ** rng.integers(-9, 9)).astype(dtype)
    limits = np.iinfo(dtype)
    return rng.integers(limits.min, limits.max, rows, dtype, endpoint=True)


def with_nulls(rng, values, share):
    """An Arrow array that starts partway through its buffers, as a slice does."""
    offset = int(rng.integers(20))
    padded = np.concatenate([np.ones(offset, values.dtype), values])
    return pa.array(padded, mask=rng.random(len(padded)) < share).slice(offset)


def assert_same_sums(actual, expected):
    """Equal counts, and sums equal to rounding, in whatever order the groups and names are."""
    assert sorted(actual.keys) == sorted(expected.keys)
    assert sorted(actual.names) == sorted(expected.names)
    a, b = actual.reindex(expected.keys).align(expected.names).moments, expected.moments
    assert a.extended == b.extended
    assert np.array_equal(a.n, b.n)
    tolerance = TOLERANCE[b.extended]
    assert (np.abs((a.total - b.total).hi) <= tolerance * b.weight).all()
    spread = np.sqrt(b.squares / b.weight[:, None])
    assert (np.abs((a.center - b.center).hi) <= tolerance * (spread + np.abs(b.mean))).all()
    # Where a mean dwarfs the spread its own last bit counts, and `noise` says by how much.
    assert (a.noise <= 10 * tolerance * b.squares + 1e-30 * b.raw_squares).all()
    size = np.sqrt(tolerance * b.squares + a.noise + b.noise)
    assert (np.abs((a.cross - b.cross).hi) <= size[:, :, None] * size[:, None, :]).all()
    assert np.array_equal(a.csscp, a.csscp.swapaxes(1, 2))
