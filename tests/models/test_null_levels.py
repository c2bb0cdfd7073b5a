"""A quick run of tests/benchmarks/null_levels.py: each test holds its level, or is warned of."""

import pytest
from benchmarks.null_levels import ALPHA, SOUND, UNSOUND, chow_levels
from scipy.stats import binom

# Groups that go in batches are many times cheaper than those that go one by one.
QUICK = {
    "classical, 30 rows": 1000,
    "classical, weights": 500,
    "classical, instruments": 60,
    "hc1, 100 rows": 500,
    "hc3, 20 rows": 500,
    "cr1, classes": 40,
    "cr2, 3 treated of 30": 60,
    "`corr`, 20 rows": 1000,
    "`corr --partial`": 100,
    "`cancorr`": 100,
    "hc1, 1 treated of 60": 100,
    "hc1, 3 treated of 60": 100,
    "hc1, 8 terms in 40 rows": 200,
    "hc0, 12 rows": 200,
    "cr1, 1 treated of 30, absorbed": 15,
    "cr1, 3 treated of 30": 30,
    "cr1, 8 terms in 20 clusters": 20,
    "cr1, Sargan": 40,
    "`--select stepwise`": 30,
    "Roy's root": 60,
}
CASES = {case.name: case for case in (*SOUND, *UNSOUND)}


def most(level, replications):
    """A share that a test of this level passes once in a thousand runs."""
    return binom.ppf(0.999, replications, level) / replications


@pytest.mark.parametrize(("name", "replications"), QUICK.items())
def test_a_true_null_is_seldom_rejected_without_a_warning(name, replications):
    case = CASES[name]
    for level in case.levels(replications).values():
        if case.is_sound:
            nominal = 0.07 if {"robust", "cluster"} & {*case.options} else ALPHA
            assert level.rejected <= most(nominal, replications)
            assert level.rejected >= binom.ppf(0.001, replications, 0.03) / replications
            assert level.warned < 0.05
        else:
            assert level.unwarned <= ALPHA


def test_chow():
    assert all(level.rejected <= most(ALPHA, 200) for level in chow_levels(200).values())
