"""A two-way histogram that adds, and whose size does not depend on the number of points."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array

MOST_BINS = 256
# A bin is at least this many binary places wider than the rounding of the largest value.
SIGNIFICANT_BITS = 46


class Bins(NamedTuple):
    """The bins that cover the values from `low` to `high`, of which there are at most `most`.

    Their width is a power of two and their edges are multiples of it. So the bins of a wider range
    are unions of these, and nothing depends on the order in which values come.

    >>> Bins(0.3, 2.9, most=4).edges.tolist()
    [0.0, 1.0, 2.0, 3.0]
    """

    low: float
    high: float
    most: int = MOST_BINS

    @property
    def width(self) -> float:
        size = max(abs(self.low), abs(self.high), np.finfo(float).tiny ** 0.5)
        width = math.ldexp(1.0, math.frexp(size)[1] - SIGNIFICANT_BITS)
        while self.high // width - self.low // width >= self.most:
            width *= 2
        return width

    @property
    def edges(self) -> Array:
        width = self.width
        return np.arange(self.low // width, self.high // width + 2) * width

    @property
    def centers(self) -> Array:
        return self.edges[:-1] + self.width / 2

    def places(self, values: Array) -> Array:
        """The number of the bin that each value is in."""
        width = self.width
        return (np.floor(values / width) - self.low // width).astype(np.intp)

    def joined(self, other: Bins) -> Bins:
        return Bins(min(self.low, other.low), max(self.high, other.high), self.most)


@dataclass(frozen=True, eq=False)
class Density:
    """The `counts` of some points in bins of x by bins of y, and their `sums` in each bin of x.

    >>> found = Density.of(np.array([0.0, 1.0]), np.ones(2)) + Density.of(np.ones(1), np.zeros(1))
    >>> found.coarsened(2).counts.tolist(), found.coarsened(2).sums.tolist()
    ([[0, 1], [1, 1]], [[0.0, 2.0], [1.0, 1.0]])
    """

    x: Bins
    y: Bins
    counts: Array
    # One row for x, and one for y.
    sums: Array

    @staticmethod
    def of(x: Array, y: Array) -> Density:
        """The density of one or more finite points."""
        x_bins, y_bins = (Bins(float(values.min()), float(values.max())) for values in (x, y))
        across, up = len(x_bins.centers), len(y_bins.centers)
        places = x_bins.places(x)
        counts = np.bincount(places * up + y_bins.places(y), minlength=across * up)
        sums = np.array([np.bincount(places, values) for values in (x, y)])
        return Density(x_bins, y_bins, counts.reshape(across, up), sums)

    def __add__(self, other: Density) -> Density:
        first, second = self.widened(other.x, other.y), other.widened(self.x, self.y)
        return Density(first.x, first.y, first.counts + second.counts, first.sums + second.sums)

    def widened(self, x: Bins, y: Bins) -> Density:
        """The same points in bins that cover these ranges too."""
        return self._in_bins(self.x.joined(x), self.y.joined(y))

    def coarsened(self, most: int) -> Density:
        """The same points in at most so many bins each way."""
        return self._in_bins(self.x._replace(most=most), self.y._replace(most=most))

    def _in_bins(self, x: Bins, y: Bins) -> Density:
        """The same points in bins that are unions of its own."""
        across, up = len(x.centers), len(y.centers)
        places = x.places(self.x.centers)
        cells = places[:, None] * up + y.places(self.y.centers)
        counts = np.bincount(cells.ravel(), self.counts.ravel(), across * up).astype(np.int64)
        sums = np.array([np.bincount(places, row, across) for row in self.sums])
        return Density(x, y, counts.reshape(across, up), sums)
