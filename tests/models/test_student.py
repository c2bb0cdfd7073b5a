"""Student's t, read off curves for many values, against arbitrary precision."""

import subprocess
import sys

import mpmath
import numpy as np
import pytest

from sscp_cli.models import student


def exact_p(t, df):
    with mpmath.workdps(40):
        t, df = mpmath.mpf(t), mpmath.mpf(df)
        return float(mpmath.betainc(df / 2, 0.5, 0, df / (df + t * t), regularized=True))


@pytest.mark.parametrize("values_for_a_curve", [1, 10**9])
def test_p_values_keep_12_digits_far_into_the_tail(values_for_a_curve, monkeypatch):
    monkeypatch.setattr(student, "VALUES_FOR_A_CURVE", values_for_a_curve)
    rng = np.random.default_rng(0)
    df = np.array([1.0, 2, 3.5, 23, 250, 4000]).repeat(8)[:, None]
    t = 10 ** rng.uniform([-2, 0, 1], [0, 1, 1.55], (len(df), 3)) * rng.choice([-1, 1], df.shape)
    t[:24, 2] **= 30
    expected = np.vectorize(exact_p)(t, df)
    assert expected.min() < 1e-140
    np.testing.assert_allclose(student.t_p_value(t, df), expected, rtol=1e-12)


def test_many_values_may_be_zero_infinite_missing_or_without_degrees_of_freedom():
    t, df = np.tile([0.0, np.inf, np.nan, 1e200], (1000, 1)), np.resize([5.0, 0.0], (1000, 1))
    p = student.t_p_value(t, df)
    np.testing.assert_allclose(p[0], [1, 0, np.nan, 0], rtol=1e-14)
    assert p[0, 0] <= 1
    assert np.isnan(p[1]).all()


def test_scipy_is_whole_after_its_ufuncs_were_loaded_alone():
    script = (
        "import sys; from sscp_cli.models.special import special_function\n"
        "tail = special_function('stdtr'); assert 'scipy.special' not in sys.modules\n"
        "import scipy.special; assert scipy.special.stdtr(1, 1.0) == tail(1, 1.0)\n"
        "print(round(tail(1, 1.0), 12), scipy.special.comb(5, 2, exact=True))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0.75 10\n"
