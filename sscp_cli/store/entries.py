"""A ledger entry as the JSON of its META row. A field at its default is left out."""

from __future__ import annotations

from typing import Any

from sscp_cli.core.counts import Counts
from sscp_cli.store.meta import strings, typed
from sscp_cli.table.entry import EarlierContent, Entry, Sighting

_TEXTS = ("name", "digest", "head", "checksum", "stamp", "content", "waiting", "table", "member")
_MARK = 8


def encode_entry(entry: Entry) -> dict[str, Any]:
    fields = vars(entry) | vars(entry.counts) | {"marks": "".join(entry.marks)}
    return {name: value for name, value in fields.items() if value and name != "counts"}


def decode_entry(fields: dict[str, Any]) -> Entry:
    def cells(name: str) -> dict[str, int]:
        return {key: typed(n, int) for key, n in typed(fields.get(name, {}), dict).items()}

    def count(name: str) -> int:
        return typed(fields.get(name, 0), int)

    plain: dict[str, Any] = {name: typed(fields.get(name, ""), str) for name in _TEXTS}
    plain |= {name: count(name) for name in ("size", "inode", "header")}
    plain |= {name: bool(fields.get(name)) for name in ("removed", "superseded")}
    plain |= {name: strings(fields.get(name, [])) for name in ("earlier", "columns")}
    marks = typed(fields.get("marks", ""), str)
    return Entry(
        counts=Counts(
            read=count("read"),
            used=count("used"),
            weightless=count("weightless"),
            missing=cells("missing"),
            bad=cells("bad"),
            spread=count("spread"),
            filtered=count("filtered"),
        ),
        marks=tuple(marks[i : i + _MARK] for i in range(0, len(marks), _MARK)),
        states=tuple(
            EarlierContent(typed(n, int), typed(c, str)) for n, c in fields.get("states", [])
        ),
        sightings=tuple(
            Sighting(typed(name, str), typed(stamp, str), typed(size, int))
            for name, stamp, size in fields.get("sightings", [])
        ),
        **plain,
    )
