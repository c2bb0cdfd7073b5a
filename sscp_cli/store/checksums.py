"""The checksums of a saved file: of its numbers, of its text, and one that survives rounding."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Sequence

import numpy as np

from sscp_cli.core.dd import Array

# What rounding to a spreadsheet's 15 digits can do to the logarithm of one number.
_ROUNDING = 2e-14


def checksum(values: Array) -> str:
    """The CRC-32 of the numbers, with every empty cell and every zero written one way."""
    canonical = np.where(np.isnan(values), np.inf, values + 0.0).astype(
        "<f8", order="C", copy=False
    )
    return f"{zlib.crc32(canonical.data):08x}"


def text_checksum(rows: Iterable[Sequence[str]]) -> str:
    text = "\1".join("\0".join(row) for row in rows)
    return f"{zlib.crc32(text.encode(errors='backslashreplace')):08x}"


def magnitude(values: Array) -> float:
    """A weighted sum of the logarithms and signs of the numbers, which rounding barely moves."""
    rows, columns = (1.5 + np.sin(np.arange(1.0, size + 1) ** 2) / 2 for size in values.shape)
    sizes = np.abs(values)
    logs = np.log(sizes, out=np.zeros(values.shape), where=sizes > 0) + (values < 0) + (sizes > 0)
    return float((logs @ columns) @ rows)


def is_only_rounded(values: Array, written: float) -> bool:
    """Whether the numbers are those with this `magnitude`, to about 15 digits."""
    return abs(magnitude(values) - written) <= _ROUNDING * (4 * values.size + abs(written))
