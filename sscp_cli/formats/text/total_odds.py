"""The odds that a row of numbers summarises other rows, rather than being one more of them.

A summary's cell is a statistic of its column, as rounded. A cell of data is one only by chance,
which is the width of that rounding times the density of data there. The odds are the ratio of
those two probabilities, multiplied over the columns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sscp_cli.core.dd import Array

# How often a summary's cell is each statistic. With subtotals above it, a total is half the sum.
_SUM, _ROUNDED_SUM, _HALF_SUM, _MEAN = 0.5, 0.2, 0.05, 0.3
# The odds from a cell that is none of them: an average of another kind lies among the data.
_AMONG, _APART = 0.8, 0.2
# No one column counts for more than this.
_MOST_ODDS = 1e6
_SAMPLE_ROWS = 256
_UNITS = 10.0 ** np.arange(9, -10, -1)
# A row this many times the size of all its neighbours is no datum.
_TOWERING, _FEWEST_NEIGHBOURS = 100, 20


class RowOdds(NamedTuple):
    """The logarithm of a row's odds, to base 10, and in how many columns it is each statistic.

    `cells` is the number of its values.
    """

    log_odds: float
    cells: int
    exact_sums: int
    sums: int
    half_sums: int
    means: int
    close_means: int


def _units(values: Array) -> Array:
    """The largest power of ten that each value is a multiple of, and infinity for 0 and NaN."""
    ratios = np.abs(values)[..., None] / _UNITS
    is_multiple = (np.abs(ratios - np.rint(ratios)) < 1e-4) & (ratios > 0.5)
    is_multiple[..., -1] = True
    return np.where(np.abs(values) > 0, _UNITS[is_multiple.argmax(axis=-1)], np.inf)


@np.errstate(all="ignore")
def odds_of_rows(data: Array, rows: Array) -> list[RowOdds]:
    """The odds that each of the `rows` summarises the `data`. NaN is an empty cell."""
    count, total = np.isfinite(data).sum(axis=0), np.nansum(data, axis=0)
    sample = data[:: -(len(data) // _SAMPLE_ROWS + 1)]
    low, high = np.fmin.reduce(sample), np.fmax.reduce(sample)
    unit, row_unit = _units(sample[:16]).min(axis=0), _units(rows)
    is_among, size = (low <= rows) & (rows <= high), np.abs(rows)
    # Data are about level within their range. Beyond it they have the tail of a Cauchy's law.
    reach = np.fmax(-low, high)
    is_beyond = size > 1.05 * reach
    density = np.where(is_beyond, reach / size**2 / (count + 1), 2 / (high - low))
    filled = (np.abs(sample) > 0).sum(axis=0)
    may_be_sum, is_varied = (filled > 1) & (size > 0), filled > 2
    # In a series that doubles, every row is about the sum of those before it.
    doubles = np.isclose([rows[0], data[-1]], 2 * data[:-3:-1], rtol=0.02, atol=0).all(axis=0)
    # So is the fourth of 0, 5, 10 and 15, which only takes the next step.
    steps = np.diff(np.vstack([data[-3:], rows[0]]), axis=0)
    is_next_step = (len(data) > 2) & np.isclose(steps, steps[0], rtol=0.02, atol=0).all(axis=0)
    may_be_sum &= ~(doubles | is_next_step)

    def odds(statistic: Array, width: Array, share: float) -> Array:
        width = width + 1e-12 * size
        is_hit = np.abs(rows - statistic) <= 0.51 * width
        return np.where(is_hit, np.fmin(share / (width * density), _MOST_ODDS), 0.0)

    # The parts of a sum are rounded, and the sum may be rounded further.
    slack = 1.75 * unit * np.sqrt(count) + np.fmin(row_unit, 0.02 * size)
    exact = may_be_sum * odds(total, np.fmin(unit, row_unit), _SUM)
    sums = np.fmax(exact, (may_be_sum & is_beyond) * odds(total, slack, _ROUNDED_SUM))
    halves = (may_be_sum & (count > 3)) * odds(total / 2, np.fmin(unit, row_unit), _HALF_SUM)
    # The centre of a designed experiment is a mean too, but is among the other rows' values.
    is_new = (high > low) & (count > 2) & ~(sample == rows[:, None]).any(axis=1)
    means = is_new * odds(total / count, np.fmin(row_unit, 1.0), _MEAN)
    may_be_average = is_among & ((low == high) | ((low < rows) & (rows < high)))
    best = np.max([sums, halves, means, np.where(may_be_average, _AMONG, _APART)], axis=0)
    is_filled = np.isfinite(rows) & (count > 0)
    log_odds = np.where(is_filled, np.log10(best), 0.0).sum(axis=1)
    is_close = (means > 0) & (np.abs(rows - total / count) <= 0.002 * (high - low))
    is_exact = is_varied & may_be_sum & np.isclose(total, rows, rtol=1e-6, atol=0)
    hits = [is_filled, is_exact, sums > 2, (halves > 2) & (halves > sums), means > 1, is_close]
    return [*map(RowOdds, log_odds.tolist(), *(each.sum(axis=1).tolist() for each in hits))]


def may_hold_summary(data: Array, rows: Array) -> bool:
    """A quick test that most tables fail, of whether some last `rows` are near sums or means."""
    if len(data) < _FEWEST_NEIGHBOURS:
        return True
    sample = data[:: len(data) // _SAMPLE_ROWS + 1]
    low, high = np.fmin.reduce(sample), np.fmax.reduce(sample)
    total, count = data.sum(axis=0), np.array(len(data))
    if not np.isfinite(total).all():
        total, count = np.nansum(data, axis=0), np.isfinite(data).sum(axis=0)
    # The sum above each row, against that row and all the others.
    filled = np.where(np.isnan(rows), 0.0, rows)
    totals = (total + filled.cumsum(axis=0) - filled)[:, None]
    room = np.where((rows < low) | (rows > high), 0.25, 1e-6) * np.abs(rows)
    is_sum = (np.abs(totals - rows) < room) | (np.abs(totals / 2 - rows) < room)
    if is_sum.any():
        return True
    gaps, cells = np.abs(rows - total / np.fmax(count, 1)), np.isfinite(rows).sum(axis=1)
    is_mean = gaps <= 0.1 * (high - low)
    if not (2 * is_mean.sum(axis=1) > cells).any():
        return False
    # A mean is as near as its rounding allows, but for what the other last rows add to it.
    moved = len(rows) * np.fmax.reduce(gaps) / np.fmax(count, 1)
    is_mean &= gaps <= 0.52 * np.fmin(_units(rows), 1.0) + moved
    return bool((2 * is_mean.sum(axis=1) > cells).any())


def towers_over(data: Array, row: Array) -> bool:
    """Whether a row is as far beyond those next to it as the total of a long file would be."""
    near = np.abs(data[-_SAMPLE_ROWS:])
    is_dense = (near > 0).sum(axis=0) >= max(_FEWEST_NEIGHBOURS, len(near) // 2)
    return bool((is_dense & (np.abs(row) > _TOWERING * np.fmax.reduce(near, initial=0))).any())
