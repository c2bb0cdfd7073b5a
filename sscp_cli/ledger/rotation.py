"""Telling a log that was rotated from a file that was corrected, when its name has new content."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from sscp_cli.files.digest import UNIT
from sscp_cli.files.input import Input

# log.csv.2.gz, and log.2.csv under logrotate's `extension`.
_NUMBERED = re.compile(r"(.*?)(?:\.([0-9]{1,3}))?(\.[A-Za-z]\w*)??(?:\.(?:gz|bz2|xz|zst))?")
_BACKUP = re.compile(r".*(~|\.(bak|orig))")


def generation(name: str) -> tuple[str, int]:
    """The log that a name belongs to, and how many rotations old it is."""
    found = _NUMBERED.fullmatch(name)
    if found is None:
        return name, 0
    return found[1] + (found[3] or ""), int(found[2] or 0)


def shifts(moves: Iterable[tuple[str, str]]) -> dict[str, int]:
    """How many rotations each log has had, given the old and new names of known content."""
    found: dict[str, int] = {}
    for old, new in moves:
        (log, before), (same, after) = generation(old), generation(new)
        if log == same and after > before:
            found[log] = min(found.get(log, after), after - before)
    return found


def is_correction(new: Input, old: Input, header: int) -> bool:
    """Whether `new` is `old` edited, with `old` kept as a backup under another name.

    It is if most of the old rows are in it. Rows that repeat within a file would match by chance.
    """
    if _BACKUP.fullmatch(old.path):
        return True
    before, after = (replace(item).head(UNIT)[header:].splitlines() for item in (old, new))
    distinct = set(before)
    if len(before) < 3 or len(distinct) < 0.9 * len(before):
        return False
    return 2 * len(distinct.intersection(after)) > len(distinct)
