"""Sums by level that grow in place, against a dict."""

from collections import defaultdict

import numpy as np
import pytest

from sscp_cli.core import growing_sums
from sscp_cli.core.effects import LevelSums
from sscp_cli.core.growing_sums import GrowingSums
from sscp_cli.core.levels import from_integers, integers_of


@pytest.mark.parametrize("spacing", [1, 10**15])
@pytest.mark.parametrize("waiting", [1, 40, 10**6])
def test_parts_add_up_in_any_grouping(waiting, spacing, monkeypatch):
    monkeypatch.setattr(growing_sums, "_WAITING_ROWS", waiting)
    monkeypatch.setattr(np, "empty", lambda shape, dtype=float: np.full(shape, 7, dtype))
    rng, expected, terms = np.random.default_rng(0), defaultdict(int), []
    for size in [2, *rng.integers(1, 60, 30)]:
        levels, sums = rng.permutation(500)[:size] * spacing - 9, rng.integers(9, size=(size, 3))
        for level, row in zip(levels.tolist(), sums):
            expected[level] += row
        terms.append(GrowingSums(LevelSums(from_integers(levels), sums * 1.0)))
    while len(terms) > 1:
        at = rng.integers(len(terms) - 1)
        terms[at].add(terms.pop(at + 1))
    levels, sums = terms[0].total()
    found = dict(zip(integers_of(levels).tolist(), sums.tolist()))
    assert found == {level: row.tolist() for level, row in expected.items()}
