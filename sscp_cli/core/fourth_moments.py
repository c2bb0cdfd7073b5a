"""The fourth moments that --sandwich keeps, from which come the robust errors of any model.

Each row is taken as v [1, z - shift], where v^4 is its frequency times the square of its weight,
and written as u @ basis. The coordinates u are close to orthonormal over the rows, so a residual
that is tiny beside its response has a coordinate of its own, and its squares do not cancel.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.groups import Key
from sscp_cli.core.moments import DOUBLE_NOISE, pick
from sscp_cli.core.quartics import quartics_of, transformed

# The basis of many rows is found from about this many of them.
SAMPLE_ROWS = 512
# A sample has missed something if a sum of the coordinates' products is above this.
LARGEST_SUM = 16.0


@dataclass(frozen=True, eq=False)
class FourthMoments:
    """The sums of the products of four coordinates, over `n` rows.

    `basis` is coordinates x (1 + variables). `noise` estimates the rounding in any one sum.
    A variable that is not among the `names` is zero in all these rows, as an absent level is.
    """

    names: tuple[str, ...]
    n: float
    shift: Array
    basis: Array
    sums: Array
    noise: float

    @property
    def ones(self) -> Array:
        """The constant 1, in terms of the coordinates."""
        return np.ascontiguousarray(self.basis[:, 0])

    def align(self, names: Sequence[str]) -> FourthMoments:
        """These variables, in this order."""
        if tuple(names) == self.names:
            return self
        place = {name: i for i, name in enumerate(self.names)}
        index = np.array([place.get(name, -1) for name in names], dtype=np.intp)
        basis = np.column_stack([self.ones, pick(self.basis[:, 1:], index, 1)])
        return replace(self, names=tuple(names), shift=pick(self.shift, index, 0), basis=basis)

    def about(self, center: DD) -> Array:
        """The variables less `center`, in terms of the coordinates."""
        gap = (DD(self.shift) - center).hi
        # One layout, so that BLAS adds in one order whether or not the sums have been saved.
        return np.ascontiguousarray(self.basis[:, 1:] + np.outer(self.ones, gap))

    def __neg__(self) -> FourthMoments:
        return replace(self, n=-self.n, sums=-self.sums)


# For each group of a table, parts that add up to its moments. They are added only when they must
# be: a question may join groups into more variables than could be held together.
SandwichSums = Mapping[Key, tuple[FourthMoments, ...]]


def total_of(parts: Sequence[FourthMoments], names: Sequence[str]) -> FourthMoments:
    """The sum of the parts, for these variables.

    A QR factorisation of the stacked bases gives the new basis, and in Q each part's change of
    coordinates. Nothing is inverted, so constant and collinear variables need no care.
    """
    parts = [part.align(names) for part in parts]
    if len(parts) == 1 and len(parts[0].basis) <= len(names) + 1:
        return parts[0]
    shift = _mean(np.array([p.shift for p in parts]).T, np.array([p.ones @ p.ones for p in parts]))
    stacked = np.vstack([np.column_stack([part.ones, part.about(DD(shift))]) for part in parts])
    turn, basis = np.linalg.qr(stacked)
    turns = np.split(turn, np.cumsum([len(part.basis) for part in parts[:-1]], dtype=np.intp))
    sums, noise = np.zeros(1), 0.0
    for part, own in zip(parts, turns):
        sums = sums + transformed(part.sums, own)
        noise = max(noise, part.noise * min(1.0, float((own * own).sum())) ** 2)
    n = sum(part.n for part in parts)
    return FourthMoments(tuple(names), n, shift, basis, sums, noise + _noise_of(sums))


def added(a: SandwichSums, b: SandwichSums, names: Sequence[str]) -> SandwichSums:
    """Group by group, for these variables."""
    shared = {key: (total_of(a[key] + own, names),) for key, own in b.items() if key in a}
    return {**a, **b, **shared}


def each_part(sums: SandwichSums, change: Callable[[FourthMoments], FourthMoments]) -> SandwichSums:
    return {key: tuple(map(change, parts)) for key, parts in sums.items()}


def renamed(sums: SandwichSums, name_of: Callable[[str], str]) -> SandwichSums:
    return each_part(sums, lambda part: replace(part, names=tuple(map(name_of, part.names))))


def regrouped(sums: SandwichSums, key_of: Callable[[Key], Key]) -> SandwichSums:
    """Under new keys, which several groups may share."""
    found: dict[Key, list[FourthMoments]] = {}
    for key, parts in sums.items():
        found.setdefault(key_of(key), []).extend(parts)
    return {key: tuple(parts) for key, parts in found.items()}


def sandwich_sums(block: Block) -> SandwichSums:
    """Of each group of a block."""
    if block.sparse:
        block = block.densified(block.sparse.names)
    with np.errstate(all="ignore"):
        if block.codes is None:
            return {block.keys[0]: (_of_rows(block),)}
        return {key: (_of_rows(block.take(rows)),) for key, rows in block.by_group()}


def _of_rows(block: Block) -> FourthMoments:
    values, weights = block.dense, block.weights
    shift = _mean(values.hi[1:], weights)

    def scaled_rows() -> Array:
        rows = values.hi - np.append(0.0, shift)[:, None]
        if values.lo is not None:
            rows += values.lo
        if block.weight is not None:
            rows *= np.sqrt(weights / np.sqrt(block.counts))
        return np.asarray(rows)

    found = _by_sample(scaled_rows()) if len(block) > 4 * SAMPLE_ROWS else None
    basis, sums = found or _by_every_row(scaled_rows())
    n = float(block.counts.sum())
    return FourthMoments(block.names, n, shift, basis, sums, _noise_of(sums))


def _by_every_row(rows: Array) -> tuple[Array, Array]:
    """The basis and the sums, from variables x rows."""
    coordinates, basis = np.linalg.qr(rows.T)
    return basis, quartics_of(np.ascontiguousarray(coordinates.T))


def _by_sample(rows: Array) -> tuple[Array, Array] | None:
    """Faster, and overwrites the rows. None if the sample misses a rare level or an outlier."""
    step = rows.shape[1] // SAMPLE_ROWS | 1
    sample = rows[:, ::step].T * np.sqrt(step)
    # These further rows keep the diagonal from zero where variables are constant or collinear.
    floor = np.diag(2.0**-50 * np.linalg.norm(sample, axis=0) + 2.0**-500)
    basis = np.asarray(np.linalg.qr(np.vstack([floor, sample]), mode="r"))
    for j, row in enumerate(rows):
        row -= basis[:j, j] @ rows[:j]
        row *= 1 / basis[j, j]
    sums = quartics_of(rows)
    return (basis, sums) if np.abs(sums).max() <= LARGEST_SUM else None


def _mean(values: Array, weights: Array) -> Array:
    return np.asarray(values @ (weights / weights.sum()))


def _noise_of(sums: Array) -> float:
    return DOUBLE_NOISE * float(np.abs(sums).max())
