"""The numbering of distinct values, compiled and by Arrow, against a dict."""

import numpy as np
import pyarrow as pa
import pytest

from sscp_cli.core.levels import encoded


def words(rng):
    """Text of every short length, much of which differs in one byte, at either end or within."""
    lengths = rng.integers(0, 20, 5000)
    return ["".join(rng.choice(["a", "\0", "é"], size, p=[0.9, 0.05, 0.05])) for size in lengths]


def integers(rng):
    return rng.choice(rng.integers(-(2**31), 2**31, 3000), 5000).tolist()


@pytest.mark.parametrize(
    ("make", "type_"),
    [
        (words, "string"),
        (words, "large_string"),
        (lambda _: [""] * 5000, "string"),
        (integers, "int32"),
        (integers, "int64"),
    ],
)
def test_values_are_numbered_as_they_first_appear(native, without_kernels, make, type_):
    values = make(np.random.default_rng(0))
    array = pa.array(values, type_).slice(3)
    places = {}
    truth = [places.setdefault(value, len(places)) for value in values[3:]]
    for codes, distinct in (encoded(array), without_kernels(encoded, array)):
        assert codes.tolist() == truth
        assert distinct.to_pylist() == [*places]


@pytest.mark.parametrize("offsets", [[-1, 2], [2, 1], [0, 5], None])
def test_a_value_outside_the_bytes_is_refused(native, offsets):
    room = np.zeros(1, np.int32), np.zeros(1, np.int64)
    with pytest.raises(ValueError, match="out of range"):
        native.distinct_values(1, offsets and np.array(offsets), b"abcd", *room)
