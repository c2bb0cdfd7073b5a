"""Small matrices in batches: a leading axis has an entry for each group, and one group has none.

Code that indexes from the end, as in `a[..., j]`, serves both. A batch is kept in Fortran order, so
that NumPy's inner loop runs over the many groups and not over the few variables.
"""

from __future__ import annotations

from functools import reduce
from operator import add
from typing import Any, TypeAlias

import numpy as np

from sscp_cli.core.dd import DD, Array

# A Python number for one group, and an array of them for a batch.
PerGroup: TypeAlias = Any


def per_group(values: Array) -> PerGroup:
    return values if values.ndim else values.item()


def column(values: PerGroup) -> Array:
    """Each group's value on a last axis of length one, to broadcast against its vector."""
    return np.asarray(values)[..., None]


def prepend(first: PerGroup, rest: Array) -> Array:
    """Each group's vector with one more value in front."""
    joined = np.empty((*rest.shape[:-1], rest.shape[-1] + 1), order="F")
    joined[..., 0], joined[..., 1:] = first, rest
    return joined


def diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def product(a: Array, b: Array) -> Array:
    """Each group's matrix product. `@` would loop over the groups of a batch."""
    return np.asarray(a @ b if a.ndim == 2 else np.einsum("...ij,...jk->...ik", a, b))


def exact_product(a: DD, b: DD) -> DD:
    """`product` in extended precision."""
    if a.hi.ndim == 2:
        return a @ b
    return reduce(add, (a[..., :, j, None] * b[..., None, j, :] for j in range(a.hi.shape[-1])))


def times_vector(matrices: Array, vectors: Array) -> Array:
    return product(matrices, vectors[..., None])[..., 0]


def row_squares(matrices: Array) -> Array:
    """The sum of squares of each row."""
    return np.asarray(np.einsum("...ij,...ij->...i", matrices, matrices))
