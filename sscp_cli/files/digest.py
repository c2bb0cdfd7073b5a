"""Fingerprints of content, by which the ledger knows an input under any name.

Text is covered whole, as a hash of the CRC-32 of each mebibyte after decompression: the parts can
be worked out by whoever reads them, in any order. A large binary file is covered by its size, its
end (Parquet's statistics and offsets) and samples, since only some of its columns are ever read.
"""

import hashlib
import zlib
from collections.abc import Mapping
from typing import Any

from sscp_cli.files.input import Input

UNIT = 1 << 20
HEAD_LINES = 4
WHOLE_UP_TO = 4 * UNIT


def checks(data: Any) -> bytes:
    view = memoryview(data)
    return b"".join(zlib.crc32(view[i : i + UNIT]).to_bytes(4) for i in range(0, len(view), UNIT))


def seal(content: bytes, size: int, keys: Mapping[str, str | None] | None = None) -> str:
    """Equal bytes in different partitions are different data, so the keys count too."""
    salt = ascii((size, sorted((keys or {}).items()))).encode()
    return hashlib.blake2b(salt + content, digest_size=16).hexdigest()


def first_lines(source: Input) -> bytes:
    """Enough of a text input to hold its header and first rows."""
    head = source.head(1 << 14)
    return head if head.count(b"\n") > HEAD_LINES else source.head(UNIT)


def head_digests(head: bytes) -> list[str]:
    """Of none, one, two, ... of the first lines: a file that has grown shares one with its past."""
    lines = head.split(b"\n", HEAD_LINES)[:-1]
    return [seal(b"\n".join(lines[:count]), 0)[:16] for count in range(len(lines) + 1)]


def prefix_digest(source: Input, limit: int | None = None) -> tuple[str, int]:
    """The digest and length of the first `limit` bytes, or of all there are."""
    parts, size = [], 0
    with source.open() as stream:
        while block := stream.read(UNIT if limit is None else min(UNIT, limit - size)):
            parts.append(checks(block))
            size += len(block)
    return seal(b"".join(parts), size, source.keys), size


def sampled_digest(source: Input) -> tuple[str, int]:
    size = source.size
    if size is None or size <= WHOLE_UP_TO or not source.seekable:
        return prefix_digest(source)
    samples = 8 if source.remote else 64
    windows = [(i * size // samples, 1 << 14) for i in range(samples)] + [(size - UNIT, UNIT)]
    parts = []
    with source.open() as stream:
        for start, length in windows:
            stream.seek(start)
            parts.append(checks(stream.read(length)))
    return seal(b"".join(parts), size, source.keys), size
