"""One block of rows to the fourth moments of each of its groups."""

from __future__ import annotations

import numpy as np

from sscp_cli.core.accumulate import equal_runs
from sscp_cli.core.batches import transposed
from sscp_cli.core.block import Block
from sscp_cli.core.dd import Array
from sscp_cli.core.fourth_moments import (
    FourthMoments,
    FourthMomentsPart,
    rounding_of_sums,
    weighted_mean,
)
from sscp_cli.core.quartics import quartics_of

# The basis of many rows is found from about this many of them.
SAMPLE_ROWS = 512
# A sample has missed something if a sum of the coordinates' products is above this.
LARGEST_SUM = 16.0


def fourth_moments_of(block: Block) -> FourthMomentsPart:
    """The fourth moments for each of a block's keys."""
    if block.sparse:
        block = block.densified(block.sparse.names)
    runs = [(np.arange(1), block)] if block.codes is None else equal_runs(block, block.codes)
    with np.errstate(all="ignore"):
        owners, terms = zip(*((members, _of_runs(rows, len(members))) for members, rows in runs))
    return FourthMomentsPart.of(
        FourthMoments.concat(terms), np.concatenate(owners), len(block.keys)
    )


def _of_runs(block: Block, groups: int) -> FourthMoments:
    """A term for each of so many runs of equal length, which rows of weight zero may fill out."""
    length = len(block) // groups
    values = block.dense.map(lambda part: part.reshape(-1, groups, length).swapaxes(0, 1))
    weights, counts = block.weights.reshape(groups, -1), block.counts.reshape(groups, -1)
    shift = weighted_mean(values.hi[:, 1:], weights)

    def scaled_rows() -> Array:
        rows = np.subtract(values.hi, np.pad(shift, [(0, 0), (1, 0)])[..., None], order="C")
        if values.lo is not None:
            rows += values.lo
        if block.weight is not None:
            rows *= np.sqrt(weights / np.sqrt(np.where(counts, counts, 1.0)))[:, None]
        return np.asarray(rows)

    found = _by_sample(scaled_rows()) if length > 4 * SAMPLE_ROWS else None
    basis, sums = found or _by_every_row(scaled_rows())
    return FourthMoments.of(
        block.names, counts.sum(axis=1), shift, basis, sums, rounding_of_sums(sums)
    )


def _by_every_row(rows: Array) -> tuple[Array, Array]:
    """The bases and the sums, from groups x variables x rows."""
    coordinates, basis = np.linalg.qr(transposed(rows))
    return basis, quartics_of(np.ascontiguousarray(transposed(coordinates)))


def _by_sample(rows: Array) -> tuple[Array, Array] | None:
    """The bases and the sums, with each basis found from a sample of the rows, which it overwrites.

    It is None if a sample misses a rare level.
    """
    _, width, length = rows.shape
    step = length // SAMPLE_ROWS | 1
    sample = transposed(rows[..., ::step]) * np.sqrt(step)
    # These further rows keep the diagonal from zero where variables are constant or collinear.
    floor = np.eye(width) * (2.0**-50 * np.linalg.norm(sample, axis=1, keepdims=True) + 2.0**-500)
    basis = np.asarray(np.linalg.qr(np.hstack([floor, sample]), mode="r"))
    for j in range(width):
        rows[:, j] -= (basis[:, None, :j, j] @ rows[:, :j])[:, 0]
        rows[:, j] *= 1 / basis[:, j, j, None]
    sums = quartics_of(rows)
    return (basis, sums) if np.abs(sums).max() <= LARGEST_SUM else None
