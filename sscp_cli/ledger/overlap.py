"""Inputs of one table that share rows."""

import os
from collections.abc import Iterable, Sequence

from sscp_cli.core.errors import quote, warn
from sscp_cli.core.table import Entry
from sscp_cli.files.digest import prefix_digest
from sscp_cli.files.listing import expand


def warn_of_repeats(ledger: Iterable[Entry]) -> None:
    """Inputs with the same bytes, or of which one is another before it grew."""
    seen: dict[str, Entry] = {}
    for entry in sorted(ledger, key=lambda entry: -entry.size):
        if entry.removed or not (entry.counts.read and entry.digest):
            continue
        longer = seen.get(entry.digest) or seen.get(entry.head)
        if longer and _may_hold(longer, entry):
            names: Sequence[str] = [quote(os.path.basename(e.name)) for e in (entry, longer)]
            how = "are" if longer.digest == entry.digest else "seem to be"
            warn(
                f"The rows of {names[0]} {how} in {names[1]} too, and are counted twice. If that "
                "is intended, pass --allow-duplicates."
            )
            return
        for mark in filter(None, (entry.digest, entry.head)):
            seen.setdefault(mark, entry)


def _may_hold(longer: Entry, entry: Entry) -> bool:
    """They start alike, which is all that can be known unless the longer file is still there."""
    if longer.digest == entry.digest or longer.size == entry.size:
        return longer.digest == entry.digest
    if not (longer.stamp and os.path.isfile(longer.name)):
        return True
    item = expand([longer.name])[0]
    return item.stamp != longer.stamp or prefix_digest(item, entry.size)[0] == entry.digest
