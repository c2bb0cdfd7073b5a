"""When two inputs with equal bytes are the same data, and when their places tell them apart."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from sscp_cli.files.digest import MARK_LENGTHS, seal
from sscp_cli.files.folders import partition_keys
from sscp_cli.table.entry import Entry

Keys = Mapping[str, str | None]
# A file of a Delta table is told from the table's others by its name, which is unique there.
_MEMBER = "\0member"


def keys_of(entry: Entry) -> Keys:
    """The partition keys of an entry's absolute path, however that path was typed."""
    keys = partition_keys(entry.name)
    return keys | {_MEMBER: entry.member.path} if entry.member else keys


def are_told_apart(a: Keys, b: Keys) -> bool:
    """Whether some key that both have differs."""
    return any(b.get(name, value) != value for name, value in a.items())


def is_same_file(a: Entry, b: Entry) -> bool:
    """Whether two entries come from one file on disk, perhaps moved but not written to since."""
    if not (a.stamp and b.stamp and (a.inode or b.inode)):
        return False
    same_inode = a.inode == b.inode or not (a.inode and b.inode)
    return same_inode and a.stamp.written == b.stamp.written


def possible_digests(checks: bytes, size: int, *paths: str) -> Iterator[str]:
    """The content digest, then each that format 1 could have made under these paths.

    It took in the keys of the path as typed, which are some last part of the absolute path's.
    """
    yield seal(checks, size)
    for path in dict.fromkeys(paths):
        keys = list(partition_keys(path).items())
        yield from (seal(checks, size, dict(keys[first:])) for first in range(len(keys)))


def marks_reach_rows(entry: Entry) -> bool:
    """Whether a file with the same marks shares much of this one's rows, not just its header."""
    marked = MARK_LENGTHS[len(entry.marks) - 1] if entry.marks else 0
    return 4 * (marked - entry.header) > min(entry.size, MARK_LENGTHS[-1]) - entry.header > 0
