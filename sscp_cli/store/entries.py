"""A ledger entry as the JSON of its META row. A field at its default is left out."""

from __future__ import annotations

from typing import Any

from sscp_cli.core.counts import Counts
from sscp_cli.store.meta import strings, typed
from sscp_cli.table.entry import Digests, EarlierContent, Entry, Member, Sighting, Stamp

_MARK = 8


def encode_entry(entry: Entry) -> dict[str, Any]:
    fields = {
        "name": entry.name,
        "digest": entry.digests.keyed,
        "size": entry.size,
        "head": entry.head,
        "earlier": entry.earlier,
        "checksum": entry.digests.checksum,
        "stamp": str(entry.stamp or ""),
        "removed": entry.removed,
        "content": entry.digests.content,
        "inode": entry.inode,
        "sightings": [(name, str(stamp), size) for name, stamp, size in entry.sightings],
        "marks": "".join(entry.marks),
        "header": entry.header,
        "states": entry.states,
        "waiting": entry.waiting,
        "columns": entry.columns,
        **_member_fields(entry.member),
        "row_marks": "".join(entry.row_marks),
        "columns_mark": entry.columns_mark,
        "next_columns": entry.next_columns,
        "replaced": entry.replaced,
        "fingerprint": entry.fingerprint,
        "shares": entry.shares,
        "partial": entry.is_partial,
        "built_where": entry.built_where,
        **vars(entry.counts),
    }
    return {name: value for name, value in fields.items() if value}


def _member_fields(member: Member | None) -> dict[str, Any]:
    if member is None:
        return {}
    table = f"{member.table}@{member.version}"
    return {"table": table, "member": member.path, "superseded": member.superseded}


def decode_entry(fields: dict[str, Any]) -> Entry:
    def cells(name: str) -> dict[str, int]:
        return {key: typed(n, int) for key, n in typed(fields.get(name, {}), dict).items()}

    def count(name: str) -> int:
        return typed(fields.get(name, 0), int)

    def text(name: str) -> str:
        return typed(fields.get(name, ""), str)

    def marks(name: str) -> tuple[str, ...]:
        joined = text(name)
        return tuple(joined[i : i + _MARK] for i in range(0, len(joined), _MARK))

    return Entry(
        name=text("name"),
        digests=Digests(text("digest"), text("content"), text("checksum")),
        size=count("size"),
        counts=Counts(
            read=count("read"),
            used=count("used"),
            weightless=count("weightless"),
            missing=cells("missing"),
            bad=cells("bad"),
            spread=count("spread"),
            filtered=count("filtered"),
        ),
        removed=bool(fields.get("removed")),
        fingerprint=text("fingerprint"),
        shares=strings(fields.get("shares", [])),
        is_partial=bool(fields.get("partial")),
        built_where=text("built_where"),
        stamp=Stamp.parse(text("stamp")),
        inode=count("inode"),
        sightings=tuple(
            Sighting(typed(name, str), stamp, typed(size, int))
            for name, saved, size in fields.get("sightings", [])
            if (stamp := Stamp.parse(typed(saved, str)))
        ),
        member=Member.parse(text("table"), text("member"), bool(fields.get("superseded"))),
        replaced=bool(fields.get("replaced")),
        head=text("head"),
        marks=marks("marks"),
        header=count("header"),
        row_marks=marks("row_marks"),
        earlier=strings(fields.get("earlier", [])),
        states=tuple(
            EarlierContent(typed(n, int), typed(c, str)) for n, c in fields.get("states", [])
        ),
        waiting=text("waiting"),
        columns=strings(fields.get("columns", [])),
        columns_mark=text("columns_mark"),
        next_columns=strings(fields.get("next_columns", [])),
    )
