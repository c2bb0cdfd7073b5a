"""Numbers in single or half precision, which equal the decimals that they print as."""

from typing import Any

import numpy as np

from sscp_cli.core.dd import Array

NARROW_TYPES = (np.float16, np.float32)


def printed(values: Array, dtype: Any = np.float32) -> Array:
    """The shortest decimals that the type rounds to these values, such as 0.3, as float64."""
    distinct, places = np.unique(values, return_inverse=True)
    shortest = np.array([float(str(value)) for value in distinct.astype(dtype)])
    if dtype == np.float16:  # which would print 4112 as 4110
        shortest = np.where(distinct == np.floor(distinct), distinct, shortest)
    return shortest[places]


def round_for_comparison(singles: Array, others: Array, dtype: Any) -> Array:
    """Widened values of a type, made to compare with `others` as their printed decimals would.

    Only those that the other side rounds to can compare differently, so only they are printed.
    """
    close = (singles == np.asarray(others).astype(dtype)) & (singles != others)
    if not close.any():
        return singles
    result = np.array(np.broadcast_to(singles, close.shape))
    result[close] = printed(result[close], dtype)
    return result


def is_widened_half(level: str) -> bool:
    """Whether a level is a float16 as float32 prints it, which is how version 1.1 spelled it.

    >>> [is_widened_half(level) for level in ("0.099975586", "0.1", "0.5", "a")]
    [True, False, False, False]
    """
    try:
        value = float(level)
    except ValueError:
        return False
    if not abs(value) < 1024:  # from there on they are whole
        return False
    half = np.float16(value)
    return float(str(np.float32(half))) == value != float(str(half))
