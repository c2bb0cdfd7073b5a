"""Telling a log that was rotated from a file that was corrected, when its name has new content."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from sscp_cli.files.digest import UNIT
from sscp_cli.files.input import Input
from sscp_cli.ledger.draft import Draft
from sscp_cli.ledger.logs import Generation
from sscp_cli.ledger.resemblance import are_repetitive
from sscp_cli.table.entry import Stamp

_BACKUP = re.compile(r".*(~|\.(bak|orig))")


def is_correction(new: Input, old: Input, header: int) -> bool:
    """Whether `new` is `old` edited, with `old` kept as a backup under another name.

    It is if most of the old rows are in it. Rows that repeat within a file would match by chance.
    """
    if _BACKUP.fullmatch(old.path):
        return True
    before, after = (
        replace(item, may_stop_short=True).head(UNIT)[header:].splitlines() for item in (old, new)
    )
    if len(before) < 3 or are_repetitive(before):
        return False
    distinct = set(before)
    return 2 * len(distinct.intersection(after)) > len(distinct)


class Rotations:
    """The files that each log has now, and when each was last written to or renamed."""

    def __init__(self, draft: Draft, inputs: Iterable[Input]) -> None:
        self._draft = draft
        self._files: dict[str, dict[Generation, int]] = defaultdict(dict)
        for item in inputs:
            if stamp := Stamp.parse(item.stamp):
                generation = draft.names.logs[item.identity]
                self._files[generation.log][generation] = stamp.touched

    def has_aged_out(self, place: int, name: str) -> bool:
        """Whether rotation explains that an entry is gone, and that `name` has new content.

        The log must have turned since the entry was seen, the oldest files go first, and new
        content is never older than counted content.
        """
        names, new = self._draft.names, self._draft.names.logs[name]
        known = names.of_log(new.log)
        stamp = next((seen.stamp for other, seen in reversed(known) if other == place), None)
        if stamp is None or new.date or not self._has_turned(new.log, stamp.touched):
            return False
        staying = {
            other: seen.name
            for other, seen in names.of_log(new.log, now=True)
            if self._is_old_and_seen(other)
        }
        if any(seen.stamp.modified < stamp.modified for other, seen in known if other in staying):
            return False
        return all(names.logs[other].order < new.order for other in staying.values())

    def _is_old_and_seen(self, place: int) -> bool:
        return place < len(self._draft.old) and place in self._draft.files

    def _has_turned(self, log: str, since: int) -> bool:
        """A rotation renames every numbered file, or adds a dated one."""
        rotated = {g: touched for g, touched in self._files[log].items() if not g.is_live}
        renamed = all(touched > since for g, touched in rotated.items() if g.age)
        return renamed and any(touched > since for touched in rotated.values())

    def has_live_file(self, log: str) -> bool:
        return Generation(log) in self._files[log]
