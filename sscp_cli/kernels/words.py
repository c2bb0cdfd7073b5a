"""Searching bytes four at a time."""

from __future__ import annotations

import numpy as np

from sscp_cli import kernels


def holds_word(data: memoryview, words: bytes) -> bool:
    """Whether one of the four 4-byte `words` stands in `data` at a multiple of four.

    The kernel keeps the GIL, since it is done sooner than the GIL could be won back.
    """
    if kernels.native:
        return bool(kernels.native.holds_word(data, words))
    values = np.frombuffer(data, np.uint32, len(data) // 4)
    return any((values == word).any() for word in np.frombuffer(words, np.uint32))
