"""Sums of products of four coordinates, compiled and in NumPy, against exact ones."""

from itertools import combinations_with_replacement

import numpy as np
import pytest

from sscp_cli import kernels
from sscp_cli.core.quartics import quartics_of

SHAPES = [(1, 1, 1), (3, 2, 5), (2, 5, 64), (1, 9, 1100), (2, 11, 129), (1, 18, 70)]


def check(shape):
    whole = np.random.default_rng(0).integers(-9, 10, shape)
    fours = np.array([*combinations_with_replacement(range(shape[1]), 4)])
    assert np.array_equal(quartics_of(whole.astype(float)), whole[:, fours].prod(2).sum(2))


@pytest.mark.parametrize("shape", SHAPES)
def test_compiled(shape, instruction_set):
    check(shape)


@pytest.mark.parametrize("shape", SHAPES)
def test_numpy(shape, monkeypatch):
    monkeypatch.setattr(kernels, "native", None)
    check(shape)
