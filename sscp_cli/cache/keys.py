"""What an entry is keyed by: the version of its input, and all else that affects its sums."""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Mapping, Sequence, Set
from enum import Enum
from typing import Any

from sscp_cli.cache.codec import field_names
from sscp_cli.files.digest import UNIT, checks, seal
from sscp_cli.files.failures import explained
from sscp_cli.files.input import Input
from sscp_cli.files.memory_maps import expose_writes, hides_writes
from sscp_cli.files.s3 import REQUESTS_AT_ONCE

# The coarsest file systems keep times to 2 s. A file younger than this may change under one stamp.
SETTLED_NS = 3 * 10**9
# The fields of an input that say how far its reading has come, or that `version_of` rewrites.
_PASSING = {"spooled", "held", "stored_at", "stopped_short", "was_compressed", "stamp", "delta"}
_PLAIN = (str, bytes, int, float, Enum)


def fingerprint(*values: Any) -> str:
    """A hash of plain values and records, which is the same in every process."""
    return hashlib.blake2b(ascii(_describe(values)).encode(), digest_size=16).hexdigest()


def _describe(value: Any) -> Any:
    if value is None or isinstance(value, _PLAIN):
        return value
    if isinstance(value, Mapping):
        return {"items": [_describe(item) for item in value.items()]}
    if isinstance(value, Set):
        return {"set": sorted(ascii(_describe(item)) for item in value)}
    if isinstance(value, tuple | list):
        return [_describe(item) for item in value]
    return {name: _describe(getattr(value, name)) for name in field_names(type(value))}


def fix_etags(inputs: Sequence[Input]) -> None:
    """Ask S3 for each object's ETag, which its listing lacks. Every read is then held to it."""
    if remote := [item for item in inputs if item.remote and not item.etag]:
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            list(pool.map(Input.check_unchanged, remote))


def version_of(item: Input) -> Any:
    """An input's name, version and partition values. A Delta table's own version is no part of it.

    A local stamp has the time of the last change to the inode, which no program can set back.
    """
    lasting = {name: getattr(item, name) for name in field_names(Input) if name not in _PASSING}
    return lasting, item.etag or item.stamp, item.delta and item.delta.columns


def settle(item: Input) -> bool:
    """Make any change to it from now on show in its version, and return whether that is sure."""
    if item.version is None:
        return True
    if hides_writes(item):
        return False
    expose_writes(item)
    with explained(item.name):
        info, now = os.stat(item.path), time.time_ns()
    return now - info.st_ctime_ns > SETTLED_NS and abs(now - info.st_mtime_ns) > SETTLED_NS


def content_checksum(item: Input) -> str:
    """A checksum of every stored byte of a local file."""
    with explained(item.name), open(item.path, "rb") as file:
        found = b"".join(checks(block) for block in iter(lambda: file.read(UNIT), b""))
        return seal(found, file.tell())
