"""Each input of a pass as splits that fit a request, whose first chunk says what the input is."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

from sscp_cli.core.errors import DataError, WarningText, listing
from sscp_cli.core.remedy import Remedy
from sscp_cli.files.digest import binary_checks, first_lines, named_entry, with_digests, with_start
from sscp_cli.files.input import Input
from sscp_cli.formats.column_matching import requested_splits
from sscp_cli.formats.frame import Frame, Kind
from sscp_cli.formats.input_columns import Contents, OpenInput, open_input
from sscp_cli.formats.source import Chunk, Request, Source, Split
from sscp_cli.formats.text.lines import Text
from sscp_cli.language.expression import ORDERINGS
from sscp_cli.language.names import Finder
from sscp_cli.table.read_options import ReadOptions

_MOST_DROPPED = 50


@dataclass(frozen=True)
class InputOpener:
    """The opening of each input in a pass, in whatever process reads it.

    Numbers in a column that is not `expected` are an error if the variables were chosen from the
    input `first_name`, and a warning if they are a saved table's.
    """

    options: ReadOptions
    request: Request
    expected: frozenset[str] | None
    first_name: str | None
    like: Source | None
    durations: frozenset[str]

    def chain(self, inputs: list[tuple[int, Input]]) -> Iterator[Chunk]:
        reader = replace(self, request=replace(self.request, threads=1))
        for index, item in inputs:
            held = replace(item)
            held.hold()
            for split in reader.splits(index, open_input(held, self.options, self.like)):
                yield from split.chunks()

    def splits(self, index: int, opened: OpenInput) -> list[Split]:
        item, source = opened.item, opened.source
        constants = dict.fromkeys(item.delta.columns if item.delta else ()) | item.keys
        splits = []
        if source.columns:
            splits = requested_splits(source, constants, self.request, self.options)
        if orders := {n: o for n, o in self.request.orders if n not in source.level_orders}:
            splits = [s._replace(chunks=partial(_chunks_with_orders, s, orders)) for s in splits]
        entry = named_entry(item)
        if isinstance(source, Text) and source.streams_digest and source.columns:
            entry = with_start(entry, first_lines(item), source.header_bytes)
        notes = source.notes + self._check_extra_columns(opened) + self._doubt_orders(source)
        start = Chunk(None, owner=index, entry=entry, notes=notes, types=self._types(opened))
        return [
            Split(
                partial(_first_chunks, splits[:1], item, start),
                team=splits[0].team if splits else 1,
            ),
            *(
                Split(partial(_chunks_of_input, split, index), team=split.team)
                for split in splits[1:]
            ),
        ]

    def _types(self, opened: OpenInput) -> tuple[tuple[str, str], ...]:
        """The stored types of the columns in use that could change them with no error."""
        stored = opened.source.columns if opened.is_typed else {}
        timed = self.durations | {name for name, kind in stored.items() if kind is Kind.DURATION}
        used = (*self.request.labels, *filter(timed.__contains__, self.request.numbers))
        names = (name for name in used if name in stored)
        return tuple((name, opened.stored_as(name).value) for name in names)

    def _doubt_orders(self, source: Source) -> tuple[str, ...]:
        """The warning if the filter could compare in an order that the first input lacks."""
        parts = self.request.where.walk() if self.request.where else ()
        compared = {name for part in parts if part.op in ORDERINGS for name in part.names("label")}
        names = sorted(compared & source.level_orders.keys() - dict(self.request.orders).keys())
        message = (
            f"{source.name} orders the levels of {listing(names)}, but --where compares those of "
            "the first input by the alphabet. To use that order in all, pass "
            f"{Remedy('--union-by-name')}"
        )
        return (WarningText(message),) if names else ()

    def _check_extra_columns(self, opened: OpenInput) -> tuple[str, ...]:
        """The warning, or the error, for numeric columns that are not `expected`."""
        source = opened.source
        if self.expected is None or source.columns.keys() <= self.expected:
            return ()
        known = {name.strip().casefold() for name in self.expected | source.identifiers}
        extra = [
            name
            for name, kind in source.columns.items()
            if kind in (Kind.NUMBER, Kind.FEATURE)
            and name.strip().casefold() not in known
            and opened.contents(name) is not Contents.NOTHING
        ]
        if extra and self.first_name:
            drop = Finder(source.columns).as_flags("--drop", extra[:_MOST_DROPPED])
            raise DataError(
                f"{source.name} has numbers in {listing(extra)}, which {self.first_name} lacks or "
                f"has as text.\nUnless that text is words, pass {Remedy('--union-by-name')} to "
                f"take it in. Or leave it out with {drop}"
            )
        left_out = WarningText(
            f"{source.name}: left out, since the table has no such variable: {listing(extra)}. "
            "Build the table again to take it in, or with --drop to do without."
        )
        return (left_out,) if extra else ()


def _chunks_with_orders(split: Split, orders: Mapping[str, tuple[str, ...]]) -> Iterator[Chunk]:
    def ordered(decode: Callable[[], Frame]) -> Frame:
        frame = decode()
        frame.level_orders = {**orders, **frame.level_orders}
        return frame

    return (c._replace(decode=c.decode and partial(ordered, c.decode)) for c in split.chunks())


def _chunks_of_input(split: Split, owner: int) -> Iterator[Chunk]:
    return (chunk._replace(owner=owner) for chunk in split.chunks())


def _first_chunks(splits: list[Split], item: Input, start: Chunk) -> Iterator[Chunk]:
    """The chunks of an input's first split, of which the first brings all that `start` has."""
    chunks = (chunk for split in splits for chunk in _chunks_of_input(split, start.owner))
    first, entry = next(chunks, Chunk(None, owner=start.owner)), start.entry
    if entry and not entry.head:
        entry = with_digests(entry, item, *binary_checks(item))
    yield first._replace(notes=start.notes + first.notes, entry=entry, types=start.types)
    yield from chunks
