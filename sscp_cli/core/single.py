"""Numbers in single precision, which equal the decimals that they print as."""

import numpy as np

from sscp_cli.core.dd import Array


def printed(values: Array) -> Array:
    """The shortest decimals that float32 rounds to these values, such as 0.3, as float64."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([float(str(value)) for value in distinct.astype(np.float32)])[places]


def beside(singles: Array, others: Array) -> Array:
    """Widened float32 values, made to compare with `others` as their printed decimals would.

    Only those that the other side rounds to can compare differently, so only they are printed.
    """
    close = (singles == np.asarray(others).astype(np.float32)) & (singles != others)
    if not close.any():
        return singles
    result = np.array(np.broadcast_to(singles, close.shape))
    result[close] = printed(result[close])
    return result
