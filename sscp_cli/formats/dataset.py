"""The inputs of one pass over the data, opened as late as possible and cut into splits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from sscp_cli.core.errors import DataError, listing
from sscp_cli.files.digest import sampled_digest
from sscp_cli.files.input import Input
from sscp_cli.formats.column_matching import bound_splits
from sscp_cli.formats.detect import TEXT_FORMATS, format_of, open_object, open_source
from sscp_cli.formats.detect_saved import holds_types, is_saved_text
from sscp_cli.formats.frame import Kind, Piece, Request, Source, Split
from sscp_cli.formats.options import ReadOptions
from sscp_cli.formats.text.numbers import read_number

# Files under this size go several to a split, and are opened by whoever reads them.
SMALL_FILE = 2 << 20
FILES_IN_SPLIT = 16


class Portion(NamedTuple):
    """Bytes `begin` to `end` of a text input, or by default the whole of any input."""

    input: Input
    begin: int = 0
    end: int | None = None


class Task(NamedTuple):
    """A `portable` split can be read by another process that sees the same files."""

    split: Split
    portable: bool = True


class Feed:
    """`columns` are those of the first input that has any, with its partition keys."""

    def __init__(self, portions: Sequence[Portion], options: ReadOptions, data: Any = None) -> None:
        self.portions, self.options = portions, options
        self._opened = {} if data is None else {0: open_object(data, options)}
        for index, portion in enumerate(portions):
            self._opened[index] = _open(portion, options, None)
            if self._opened[index].columns:
                break
        self.first = self._opened[len(self._opened) - 1]
        keys = portions[len(self._opened) - 1].input.keys if portions else {}
        self.columns = {
            name: Kind.INDEX if read_number(value or "0", ".") else Kind.TEXT
            for name, value in (keys.items() if self.first.columns else ())
        }
        self.columns = self.first.columns | self.columns | self.first.columns

    @property
    def name(self) -> str:
        more = len(self.portions) - 1
        return f"{self.first.name} and {more:,} more" if more > 0 else self.first.name

    @property
    def once(self) -> bool:
        """Whether some input cannot be read a second time."""
        return not self.portions or any(part.input.size is None for part in self.portions)

    @property
    def size(self) -> float | None:
        if self.once:
            return None
        return sum((part.end or part.input.size or 0) - part.begin for part in self.portions)

    def tasks(
        self, request: Request, expected: frozenset[str] | None = None, strict: bool = True
    ) -> Iterator[Task]:
        """A numeric column outside `expected` is an error if `strict`, and otherwise a note."""
        like = self.first if self.first.streams_digest and not self.once else None
        reader = _Reader(self.options, request, expected, strict, like)
        if not self.portions:
            yield from (Task(split, False) for split in bound_splits(self.first, {}, request))
        small: list[tuple[int, Portion]] = []
        for index, portion in enumerate(self.portions):
            size = portion.input.size
            is_small = size is not None and size < SMALL_FILE and portion.input.spooled is None
            if is_small and len(self.portions) > 1:
                small.append((index, portion))
            if small and (not is_small or len(small) == FILES_IN_SPLIT):
                yield Task(partial(reader.chain, small))
                small = []
            if not is_small or len(self.portions) == 1:
                source = self._opened.get(index) or _open(portion, self.options, like)
                portable = size is not None and source.portable
                yield from (
                    Task(split, portable) for split in reader.splits(index, portion, source)
                )
        if small:
            yield Task(partial(reader.chain, small))


def _open(portion: Portion, options: ReadOptions, like: Source | None) -> Source:
    # A fresh copy, so that what was read ahead of thousands of files is not kept.
    item = replace(portion.input) if portion.input.stamp else portion.input
    kind = format_of(item, options)
    source = None if kind == "csv" and is_saved_text(item) else open_source(item, options, like)
    if source is None or (kind not in TEXT_FORMATS and holds_types(source)):
        raise DataError(
            f"{item.name} is a saved table or model, not rows of data.\n"
            "Use sscp merge to add tables, or sscp convert to rewrite one."
        )
    source.portable &= item.spooled is None
    if portion.begin or portion.end is not None:
        source.restrict(portion.begin, portion.end)
    return source


@dataclass(frozen=True)
class _Reader:
    options: ReadOptions
    request: Request
    expected: frozenset[str] | None
    strict: bool
    like: Source | None

    def chain(self, portions: list[tuple[int, Portion]]) -> Iterator[Piece]:
        reader = replace(self, request=replace(self.request, threads=1))
        for index, portion in portions:
            held = portion._replace(input=replace(portion.input))
            held.input.hold()
            for split in reader.splits(index, held, _open(held, self.options, self.like)):
                yield from split()

    def splits(self, index: int, portion: Portion, source: Source) -> list[Split]:
        item = portion.input
        splits = bound_splits(source, item.keys, self.request) if source.columns else []
        notes = source.notes + self._unexpected(source)
        digested = None if source.streams_digest and source.columns else item
        first = partial(_first_pieces, splits[:1], index, digested, notes)
        return [first, *(partial(_owned_pieces, split, index) for split in splits[1:])]

    def _unexpected(self, source: Source) -> tuple[str, ...]:
        if self.expected is None or source.columns.keys() <= self.expected:
            return ()
        known = {name.strip().casefold() for name in self.expected}
        extra = [
            name
            for name, kind in source.columns.items()
            if kind in (Kind.NUMBER, Kind.FEATURE) and name.strip().casefold() not in known
        ]
        if extra and self.strict:
            raise DataError(
                f"{source.name} has numbers in {listing(extra)}, absent from the first input or "
                "text there.\nLeave that out with --drop, or choose the columns with --vars."
            )
        left_out = (
            f"{source.name}: left out, since the table has no such variable: {listing(extra)}."
        )
        return (left_out,) if extra else ()


def _owned_pieces(split: Split, owner: int) -> Iterator[Piece]:
    return (piece._replace(owner=owner) for piece in split())


def _first_pieces(
    splits: list[Split], owner: int, digested: Input | None, notes: tuple[str, ...]
) -> Iterator[Piece]:
    pieces = (piece for split in splits for piece in _owned_pieces(split, owner))
    first = next(pieces, Piece(None, owner=owner))._replace(notes=notes)
    if digested:
        digest, size = sampled_digest(replace(digested) if digested.stamp else digested)
        first = first._replace(digest=digest, size=size)
    yield first
    yield from pieces
