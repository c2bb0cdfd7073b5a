"""The ways in which an input's content can stand to a ledger."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

CHANGED = "has changed since it was counted, and not by growing"


class Match(NamedTuple):
    """An entry whose content, now or in the past, is the first `size` bytes of an input.

    It has `moved` if it was counted in another partition.
    """

    place: int
    size: int
    moved: bool = False


class Known(NamedTuple):
    """It is all of an entry's content."""

    match: Match


class Grown(NamedTuple):
    """It is an entry's content, and more rows."""

    match: Match


class Inside(NamedTuple):
    """It is the start of an entry's content."""

    match: Match


class Empty(NamedTuple):
    """It has no whole row."""


class Conflict(NamedTuple):
    """It may repeat counted rows. Unless it is `addable`, it cannot be read as new."""

    problem: str
    addable: bool = True


class New(NamedTuple):
    """No entry has its content, though there may be a `conflict` with one."""

    conflict: Conflict | None = None


Finding: TypeAlias = Known | Grown | Inside | Empty | Conflict | New
