"""Digests of content, by which the ledger knows an input under any name.

Text is covered whole, as a hash of the CRC-32 of each mebibyte after decompression: the parts can
be worked out by whoever reads them, in any order. A large binary file is covered by its size, its
end (Parquet's statistics and offsets) and samples, since only some of its columns are ever read.

Format 1's digest also takes in the partition keys of the path as typed, and samples a large file
differently on S3 or when compressed. An entry keeps that one beside the digest of content alone.
"""

from __future__ import annotations

import hashlib
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sscp_cli.files import s3
from sscp_cli.files.compression import fastest_zlib
from sscp_cli.files.input import Input
from sscp_cli.table.entry import Digests, Entry, Member, Stamp

UNIT = 1 << 20
HEAD_LINES = 4
WHOLE_UP_TO = 4 * UNIT
SAMPLES, SAMPLE_BYTES = 64, 1 << 14
# The lengths of the prefixes whose checksums find files that start alike.
MARK_LENGTHS = tuple(8 << power for power in range(12))
# The rows whose checksums find a file again after some of it has been corrected.
MARKED_ROWS = (0, 1, 2, 4, 8, 16, 32, 64)
CHECK_BYTES = 4


def checks(data: Any) -> bytes:
    """The CRC-32 of each mebibyte."""
    view = memoryview(data)
    crc32 = fastest_zlib().crc32 if len(view) >= 1 << 16 else zlib.crc32
    return b"".join(crc32(view[i : i + UNIT]).to_bytes(4) for i in range(0, len(view), UNIT))


def seal(content: bytes, size: int, keys: Mapping[str, str | None] | None = None) -> str:
    """The digest of `size` bytes with these checks."""
    salt = ascii((size, sorted((keys or {}).items()))).encode()
    return hashlib.blake2b(salt + content, digest_size=16).hexdigest()


def first_lines(item: Input) -> bytes:
    """Enough of a text input to hold its header and first rows."""
    head = item.head(MARK_LENGTHS[-1])
    return head if head.count(b"\n") > HEAD_LINES else item.head(UNIT)


def head_digests(head: bytes) -> list[str]:
    """The digests of none, one, two, ... of the first lines.

    A file that has grown shares one with its past.
    """
    lines = head.split(b"\n", HEAD_LINES)[:-1]
    return [seal(b"\n".join(lines[:count]), 0)[:16] for count in range(len(lines) + 1)]


def marks_of(head: bytes) -> tuple[str, ...]:
    """The checksums of the first 8, 16, 32, ... bytes."""
    return tuple(f"{zlib.crc32(head[:n]):08x}" for n in MARK_LENGTHS if n <= len(head))


def row_mark(line: bytes) -> str:
    """The checksum of a line, whatever its line end."""
    return f"{zlib.crc32(line.rstrip()):08x}"


def marks_of_rows(head: bytes, header: int) -> tuple[str, ...]:
    """The checksums of the `MARKED_ROWS`, as far as the first lines of a text hold them."""
    lines = head[header:].split(b"\n", MARKED_ROWS[-1] + 1)[:-1]
    return tuple(row_mark(lines[row]) for row in MARKED_ROWS if row < len(lines))


def whole_checks(item: Input, limit: int | None = None) -> tuple[bytes, int]:
    """The checks and length of the first `limit` bytes, or of all there are."""
    parts, size = [], 0
    with item.open() as stream:
        while block := stream.read(UNIT if limit is None else min(UNIT, limit - size)):
            parts.append(checks(block))
            size += len(block)
    return b"".join(parts), size


def _sampled_checks(item: Input, size: int) -> bytes:
    windows = [(SAMPLE_BYTES, i * size // SAMPLES) for i in range(SAMPLES)] + [(UNIT, size - UNIT)]
    with item.arrow_file() as file:
        if not item.remote:
            return b"".join(checks(file.read_at(*window)) for window in windows)
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(16) as pool:
            return b"".join(pool.map(lambda window: checks(file.read_at(*window)), windows))


def binary_checks(item: Input, thorough: bool = False) -> tuple[list[bytes], int]:
    """The checks of a file that is not text, and its length.

    The first is the one that makes its content digest and the second the one that format 1 used.
    For a large file the third, if `thorough`, covers every byte.
    """
    if not item.seekable:
        item.spool()
    size = item.size or 0
    if size <= WHOLE_UP_TO:
        return [whole_checks(item)[0]] * 2, size
    sampled = _sampled_checks(item, size)
    whole = whole_checks(item)[0] if thorough or item.was_compressed else b""
    released = whole if item.was_compressed else sampled
    if s3.is_url(item.path) and not item.was_compressed:
        released = every_eighth(sampled)
    if thorough:
        return [sampled, released, whole], size
    return [sampled, released], size


def every_eighth(sampled: bytes) -> bytes:
    """The eight samples, and the end, that format 1 took of an object on S3."""
    step = 8 * CHECK_BYTES
    return b"".join(sampled[i : i + CHECK_BYTES] for i in range(0, len(sampled), step))


def named_entry(item: Input) -> Entry:
    """An entry that says where an input is, and nothing yet of its content."""
    member = Member.parse(item.delta.table, item.delta.member) if item.delta else None
    inode = item.version.inode if item.version else 0
    return Entry(item.identity, stamp=Stamp.parse(item.stamp), inode=inode, member=member)


def with_start(entry: Entry, head: bytes, header: int) -> Entry:
    """The entry of a text input, given its first lines and the offset of its first row."""
    rows = marks_of_rows(head, header)
    digest = head_digests(head)[-1]
    return replace(entry, head=digest, marks=marks_of(head), header=header, row_marks=rows)


def with_digests(entry: Entry, item: Input, found: list[bytes], size: int) -> Entry:
    """The entry with its size, and the digests of these checks.

    `found` is as `binary_checks` returns it; for text, a list of the one set of checks.
    """
    content, digest = seal(found[0], size), seal(found[:2][-1], size, item.keys)
    checksum = seal(found[2], size, item.keys) if found[2:] else ""
    content = "" if content == digest else content
    return replace(entry, digests=Digests(digest, content, checksum), size=size)
