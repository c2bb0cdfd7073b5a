"""Linear functions of centred rows, compiled and in NumPy, against whole numbers."""

import numpy as np
import pytest

from sscp_cli import kernels
from sscp_cli.kernels.product import centred_times

# Rows, columns and outputs.
SHAPES = [(0, 2, 1), (1, 0, 2), (3, 1, 1), (16, 4, 5), (47, 32, 13), (5000, 40, 3), (9, 3, 0)]


def check(rows, columns, outputs):
    rng = np.random.default_rng(0)
    values, places = rng.integers(-9, 10, (50, rows + 1)), rng.permutation(50)[:columns].tolist()
    center, matrix = rng.integers(-9, 10, columns), rng.integers(-9, 10, (columns, outputs))
    far, plus = (values + 2.0**52)[:, 1:], np.arange(outputs) * 1.0
    found = centred_times(far, places, center + 2.0**52, matrix * 1.0, plus)
    assert np.array_equal(found, (values[places, 1:].T - center) @ matrix + plus)


@pytest.mark.parametrize("shape", SHAPES)
def test_compiled(shape, instruction_set):
    check(*shape)


@pytest.mark.parametrize("shape", SHAPES)
def test_numpy(shape, monkeypatch):
    monkeypatch.setattr(kernels, "native", None)
    check(*shape)
