"""`bucket(id, n)`. Saved tables depend on this hash, which docs/format.md defines."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.levels import ArrayLevels
from sscp_cli.kernels.hashes import mix

FNV_OFFSET, FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)


def buckets_of(column: Coded, count: int) -> Array:
    """Each row's bucket, from 0 to `count` - 1, or NaN where it has no level."""
    buckets = mix(_fnv1a(*_utf8(column.levels))) % np.uint64(count)
    return np.asarray(np.append(buckets.astype(np.float64), np.nan)[column.codes])


def _utf8(levels: Sequence[str]) -> tuple[Array, Array]:
    """The bytes of all the levels, and the offsets that part them."""
    if isinstance(levels, ArrayLevels) and len(levels):
        texts = levels.array.cast(pa.large_string())
        _, offsets, data = texts.buffers()
        parts = np.frombuffer(offsets, np.int64, len(texts) + 1, 8 * texts.offset)
        return np.frombuffer(data, np.uint8), parts
    encoded = [level.encode(errors="surrogatepass") for level in levels]
    return np.frombuffer(b"".join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)])


def _fnv1a(data: Array, offsets: Array) -> Array:
    """For all texts at once, a byte at a time. Each round takes those that are still unfinished."""
    lengths = np.diff(offsets)
    order = np.argsort(lengths, kind="stable")
    places, hashes = offsets[order], np.full(len(order), FNV_OFFSET)
    for finished in np.cumsum(np.bincount(lengths))[:-1].tolist():
        hashes[finished:] ^= data.take(places[finished:])
        hashes[finished:] *= FNV_PRIME
        places[finished:] += 1
    hashes[order] = hashes.copy()
    return hashes
