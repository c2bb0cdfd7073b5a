"""For `update`: which inputs, or which ends of inputs, a ledger has not seen."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sscp_cli.core.errors import DataError, UsageError, note
from sscp_cli.core.table import Entry
from sscp_cli.files.digest import (
    WHOLE_UP_TO,
    first_lines,
    head_digests,
    prefix_digest,
    sampled_digest,
)
from sscp_cli.files.input import Input
from sscp_cli.files.listing import expand
from sscp_cli.formats.detect import TEXT_FORMATS, format_of, open_source
from sscp_cli.formats.options import ReadOptions

# How many earlier states of a growing file are remembered, to know an old copy of it by.
MOST_EARLIER = 64


class Fresh(NamedTuple):
    """What is to be read, the place in the ledger for its counts, and its digest if it is whole."""

    item: Input
    place: int
    digest: str = ""


class Survey:
    """Goes through the inputs in turn. `ledger` is the old one with what has been learnt."""

    def __init__(self, ledger: Sequence[Entry], options: ReadOptions, final: bool) -> None:
        self.ledger, self.options, self.final = list(ledger), options, final
        self.fresh: list[Fresh] = []
        self._stamps = {(entry.name, entry.stamp): entry.size for entry in ledger if entry.stamp}
        self._digests: dict[str, list[int]] = {}
        self._heads: dict[str, list[int]] = {}
        self._names = {entry.name: i for i, entry in enumerate(ledger)}
        self._found: set[int] = set()
        self._replaced: list[tuple[Input, int]] = []
        for place in range(len(ledger)):
            self._index(place)

    def _index(self, place: int) -> None:
        entry = self.ledger[place]
        for digest in (entry.digest, *entry.earlier):
            self._digests.setdefault(digest, []).append(place)
        self._heads.setdefault(entry.head, []).append(place)

    def look_at(self, inputs: Sequence[Input]) -> None:
        for item in {item.path: item for item in inputs}.values():
            counted = self._stamps.get((item.identity, item.stamp))
            if counted is not None and not (self.final and counted < (item.size or 0)):
                continue
            if item.size is None:
                item.spool()
            self._one(replace(item) if item.stamp else item)
        # A name may pass to a new file, as when a log is rotated, if the old content is in sight.
        for item, place in self._replaced:
            if (
                place not in self._found
                and self.ledger[place].counts.read
                and not self.ledger[place].removed
            ):
                raise DataError(
                    f"{item.name} has changed since it was counted, and not by growing.\n"
                    "If it corrects rows that were counted, build the table again. If all its rows "
                    "are new, give it a new name."
                )

    def _one(self, item: Input) -> None:
        is_text = format_of(item, self.options) in TEXT_FORMATS
        digest, size = prefix_digest(item) if is_text else sampled_digest(item)
        sampled = not is_text and size > WHOLE_UP_TO and not item.remote
        checksum = prefix_digest(item)[0] if sampled else ""
        same = [
            i for i in self._digests.get(digest, ()) if self.ledger[i].checksum in ("", checksum)
        ]
        heads = head_digests(first_lines(item)) if is_text else [""]
        now = Entry(
            item.identity, digest, size, head=heads[-1], checksum=checksum, stamp=item.stamp
        )
        named = self._names.get(item.identity) if item.stamp else None
        place: int | None
        if same:
            place = next((i for i in same if i == named), same[0])
            self._seen(item, place, now)
        else:
            place = self._unseen(item, now, heads) if is_text else self._add(item, now)
        if named is not None and named != place:
            self._replaced.append((item, named))

    def _seen(self, item: Input, place: int, now: Entry) -> None:
        entry = self.ledger[place]
        if entry.digest != now.digest:
            if entry.name == item.identity != "-":
                self._replaced.append((item, place))  # cut back to an earlier length
            return
        moved = entry.name == item.identity or (item.stamp and not item.remote and _is_gone(entry))
        if moved:
            self.ledger[place] = replace(
                entry, name=now.name, stamp=now.stamp, checksum=now.checksum
            )
        self._found.add(place)

    def _unseen(self, item: Input, now: Entry, heads: list[str]) -> int | None:
        """Text that is new, or that continues or starts an entry."""
        alike = {place for head in heads for place in self._heads.get(head, ())}
        before = sorted(alike, key=lambda place: -self.ledger[place].size)
        place = next((i for i in before if self._starts_with(item, self.ledger[i], now.size)), None)
        begin = 0 if place is None else self.ledger[place].size
        end = self._complete_length(item, begin, now.size)
        if end < now.size:
            note(
                f"{item.name}: the last line has no line end, so it waits for the next run "
                "(--final)."
            )
            head = head_digests(first_lines(item)[:end])[-1]
            now = replace(now, digest=prefix_digest(item, end)[0], size=end, head=head)
        if place is None:
            if not end or self._is_old_copy(now, before):
                return None
            return self._add(replace(item, begin=0, end=end), now)
        self._found.add(place)
        old = self.ledger[place]
        if end > begin:
            if old.removed:
                raise DataError(
                    f"{item.name} has grown since it was subtracted.\n"
                    "Move it away, or its new rows to a new file."
                )
            self._refuse_split_line(item, begin)
            earlier = (*old.earlier, old.digest)[-MOST_EARLIER:]
            self.ledger[place] = replace(now, counts=old.counts, earlier=earlier)
            self._index(place)
            self.fresh.append(Fresh(replace(item, begin=begin, end=end), place))
        elif old.name == now.name:
            self.ledger[place] = replace(old, stamp=now.stamp)
        return place

    def _is_old_copy(self, now: Entry, alike: Sequence[int]) -> bool:
        """Whether it is the start of another file that was counted, which then remembers it."""
        for place in alike:
            entry = self.ledger[place]
            if entry.name == now.name or entry.size < now.size:
                continue
            if now.digest in (entry.digest, *entry.earlier):
                return True
            if entry.stamp and os.path.isfile(entry.name):
                other = expand([entry.name])[0]
                if prefix_digest(other, now.size)[0] == now.digest:
                    self.ledger[place] = replace(entry, earlier=(*entry.earlier, now.digest))
                    return True
        return False

    def _starts_with(self, item: Input, entry: Entry, size: int) -> bool:
        # A bare header is the start of every file like it, and so says nothing about another.
        telling = (
            entry.counts.read
            or entry.name == item.identity
            or any(self.ledger[f.place] is entry for f in self.fresh)
        )
        return (
            bool(telling)
            and 0 < entry.size < size
            and prefix_digest(item, entry.size)[0] == entry.digest
        )

    def _complete_length(self, item: Input, begin: int, size: int) -> int:
        if self.final or not item.seekable or not item.stamp or item.remote or not size:
            return size
        source = open_source(item, self.options)
        if source.columns and self.options.footer:
            if begin:
                raise UsageError(
                    f"{item.name} has grown, and has a footer.\nBuild the table again."
                )
            return size
        return source.complete_length(begin) if source.columns else size

    def _refuse_split_line(self, item: Input, begin: int) -> None:
        with item.open() as stream:
            for done in range(0, max(begin - 4, 0), 1 << 20):
                step = min(1 << 20, begin - 4 - done)
                stream.seek(step, 1) if item.seekable else stream.read(step)
            seam = stream.read(min(begin, 4)).rstrip(b"\0")[-1:] + stream.read(4).lstrip(b"\0")[:1]
        if b"\n" not in seam and b"\r" not in seam:
            raise DataError(
                f"{item.name}: a last line that was counted has since been continued.\n"
                "Build the table again, with update and without --final."
            )

    def _add(self, item: Input, entry: Entry) -> int:
        self.ledger.append(entry)
        self._index(len(self.ledger) - 1)
        self.fresh.append(Fresh(item, len(self.ledger) - 1, entry.digest))
        return len(self.ledger) - 1


def _is_gone(entry: Entry) -> bool:
    """Whether the file that an entry was made from has left its place."""
    try:
        return entry.name == "-" or Input.local(entry.name).stamp != entry.stamp
    except DataError:
        return True
