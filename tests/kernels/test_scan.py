"""The compiled sums of ranges equal NumPy's, and both stay within the noise that they record."""

from fractions import Fraction

import numpy as np
import pytest

import sscp_cli
from sscp_cli.core import scan
from sscp_cli.core.moments import Moments, kernel_fields
from sscp_cli.core.scan import Ranges, sum_ranges

GROUPS = 900


def make_sums(width, precision):
    """Weighted groups of one or two rows, with a constant and a mean that dwarfs its spread."""
    rng = np.random.default_rng(width)
    keys = np.append(np.arange(GROUPS), rng.integers(GROUPS, size=100))
    columns = {f"x{j}": rng.normal(10.0 ** (4 * j), 1, len(keys)) for j in range(width)}
    rows = columns | {"key": keys, "w": rng.uniform(1, 2, len(keys))}
    if width > 2:
        rows["x2"] = np.full(len(keys), 0.1)
    return sscp_cli.build(rows, by="key", weight="w", precision=precision).sums


def sliding(length):
    starts = np.arange(GROUPS - length + 1)
    return Ranges(starts, starts + -starts % length, starts + length)


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("length", [1, 7, 600])
def test_the_kernels_equal_numpy(
    instruction_set, without_kernels, monkeypatch, width, precision, length
):
    monkeypatch.setattr(scan, "BATCH_CELLS", 400)
    given = make_sums(width, precision), np.arange(GROUPS)[::-1], sliding(length)
    found = sum_ranges(*given, threads=2).moments
    truth = without_kernels(sum_ranges, *given).moments
    size, unit = np.sqrt(truth.squares), 1e-14 if precision == "double" else 1e-26
    assert found.extended == truth.extended and (found.n == truth.n).all()
    assert (np.abs((found.total - truth.total).hi) <= 1e-29 * truth.weight).all()
    assert (np.abs((found.center - truth.center).hi) <= 1e-29 * (np.abs(truth.mean) + size)).all()
    bound = unit * size[:, :, None] * size[:, None, :]
    assert (np.abs((found.cross - truth.cross).hi) <= bound).all()
    assert (found.csscp == found.csscp.swapaxes(1, 2)).all()
    assert (found.noise <= 20 * truth.noise).all() and (truth.noise <= 20 * found.noise).all()


@pytest.mark.parametrize("precision", ["double", "extended"])
@pytest.mark.parametrize("is_compiled", [False, True])
@pytest.mark.parametrize("length", [30, 252, 800])
def test_the_noise_bounds_the_error(without_kernels, precision, is_compiled, length):
    x = np.random.default_rng(length).normal(size=GROUPS)
    sums = sscp_cli.build({"key": range(GROUPS), "x": x}, by="key", precision=precision).sums
    given = sums, np.arange(GROUPS), sliding(length)
    found = (sum_ranges(*given) if is_compiled else without_kernels(sum_ranges, *given)).moments
    first, second = (np.cumsum([0, *(Fraction(v) ** k for v in x)]) for k in (1, 2))
    exact = second[length:] - second[:-length] - (first[length:] - first[:-length]) ** 2 / length
    parts = zip(found.cross.hi.ravel(), found.cross.low.ravel(), exact)
    errors = np.array([float(Fraction(hi) + Fraction(lo) - truth) for hi, lo, truth in parts])
    assert (np.abs(errors) <= found.noise.ravel()).all()


def test_the_additions_do_not_grow_with_the_length(without_kernels, monkeypatch):
    sums, sizes, add = make_sums(1, "double"), [], Moments.__add__
    monkeypatch.setattr(Moments, "__add__", lambda a, b: sizes.append(a.n.size) or add(a, b))
    for length in (30, 300):
        sizes.clear()
        without_kernels(sum_ranges, sums, np.arange(GROUPS), sliding(length))
        assert GROUPS < sum(sizes) < 5 * GROUPS


def test_an_entry_or_a_run_out_of_range_is_refused(native):
    out, stack = (kernel_fields(Moments.zeros(("x",), 2, False)) for _ in range(2))
    for left in ([0, 2], [-2, 0]):
        with pytest.raises(ValueError, match="out of range"):
            native.add_entries(out, stack, np.array(left), stack, np.array([0, 1]))
    for entries, start, length in (([0, 2], 0, 2), ([0, 1], 1, 2), ([0, 1], -1, 1)):
        with pytest.raises(ValueError, match="out of range"):
            native.running_sums(out, stack, np.array(entries), 1, *np.array([[start], [length]]))
