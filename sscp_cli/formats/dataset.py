"""The inputs of one pass over the data, opened as late as possible and cut into splits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sscp_cli.core.errors import DataError, Doubt, listing
from sscp_cli.core.numerals import any_padded, read_number
from sscp_cli.core.remedy import Remedy
from sscp_cli.files.digest import binary_checks, first_lines, named_entry, with_digests, with_start
from sscp_cli.files.input import Input
from sscp_cli.formats.column_matching import requested_splits, vector_lengths, with_elements
from sscp_cli.formats.detect_saved import holds_types, is_saved_text
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.open import TEXT_FORMATS, format_of, open_source
from sscp_cli.formats.source import Chunk, Request, Source, Split
from sscp_cli.formats.text.lines import Text
from sscp_cli.language.bounds import may_be
from sscp_cli.table.entry import Entry
from sscp_cli.table.read_options import InputReading, ReadOptions

# Files under this size go several to a split, and are opened by whoever reads them.
SMALL_FILE = 2 << 20
FILES_IN_SPLIT = 16


class Dataset:
    """All the inputs of one pass, seen as one table of rows.

    `columns` are those of the first input that has any, with its partition keys and the elements
    of its vectors. `vectors` has the length of each column of those, or else `vector_errors`
    says why it cannot be used. `ungrouped` is as in a `Request`.
    """

    def __init__(self, inputs: Sequence[Input], options: ReadOptions, data: Any = None) -> None:
        self.inputs, self.options = inputs, options
        self.ungrouped: frozenset[str] = frozenset()
        for item in inputs:
            item.fix_version()
        self._opened: dict[int, tuple[Input, Source]] = {}
        if not inputs:
            from sscp_cli.formats.memory import open_object

            self.first = open_object(data, options)
            columns = self.first.columns
        else:
            columns = self._open_first()
        indexes = (name for name, kind in columns.items() if kind is Kind.INDEX)
        columns = columns | dict.fromkeys(filter(self.first.is_text_index, indexes), Kind.TEXT)
        self.vectors, self.vector_errors = vector_lengths(self.first, columns)
        self.columns = with_elements(columns, self.vectors) if self.vectors else columns

    def _open_first(self) -> dict[str, Kind]:
        """Open the first input that has columns, and give them."""
        for index, item in enumerate(self.inputs):
            _, self.first = self._opened[index] = _open(item, self.options, None)
            if stored := self.first.columns:
                return stored | _implied_columns(item) | stored
        return {}

    def _complete(self, request: Request) -> Request:
        """The request, with the length of each column of vectors, and the `ungrouped` columns.

        The lengths that a saved table or model knows come before those found here.
        """
        vectors = tuple((self.vectors | dict(request.vectors)).items())
        return replace(request, vectors=vectors, ungrouped=self.ungrouped)

    @property
    def name(self) -> str:
        more = len(self.inputs) - 1
        return f"{self.first.name} and {more:,} more" if more > 0 else self.first.name

    @property
    def once(self) -> bool:
        """Whether some input cannot be read a second time."""
        return not self.inputs or any(item.size is None for item in self.inputs)

    @property
    def size(self) -> float | None:
        if self.once:
            return None
        return sum(max((item.size or 0) - item.begin, 0) for item in self.inputs)

    def has_codes(self, name: str) -> bool:
        """Whether a column starts with codes such as 007, or a partition key has them."""
        keys = (item.keys.get(name) or "" for item in self.inputs)
        return self.first.has_leading_zeros(name) or any_padded(keys)

    def readings(self) -> Iterator[InputReading]:
        """How each input that has columns is read. Ask before reading them."""
        from sscp_cli.formats.pinning import pin_options

        for item, opened, source in self._open_each():
            yield pin_options(item.name, source, format_of(opened, self.options), self.options)

    def sources(self) -> Iterator[Source]:
        """Each input that has columns, opened. Ask before reading them."""
        return (source for _, _, source in self._open_each())

    def _open_each(self) -> Iterator[tuple[Input, Input, Source]]:
        like = self.first if self.first.streams_digest and not self.once else None
        for index, item in enumerate(self.inputs):
            opened, source = self._opened.get(index) or _open(item, self.options, like)
            if not item.stamp:  # a pipe cannot be opened again
                self._opened[index] = opened, source
            if source.columns:
                yield item, opened, source

    def splits(
        self, request: Request, expected: frozenset[str] | None = None, strict: bool = True
    ) -> Iterator[Split]:
        """The splits of all the inputs, in order.

        A numeric column outside `expected` is an error if `strict`, and else a warning.
        """
        like = self.first if self.first.streams_digest and not self.once else None
        reader = _InputOpener(self.options, self._complete(request), expected, strict, like)
        if not self.inputs:
            splits = requested_splits(self.first, {}, reader.request, self.options)
            yield from (split._replace(portable=False) for split in splits)
        small: list[tuple[int, Input]] = []
        for index, item in enumerate(self.inputs):
            size = item.size
            is_small = size is not None and size < SMALL_FILE and item.spooled is None
            if is_small and len(self.inputs) > 1:
                small.append((index, item))
            if small and (not is_small or len(small) == FILES_IN_SPLIT):
                yield Split(partial(reader.chain, small))
                small = []
            if not is_small or len(self.inputs) == 1:
                opened, source = self._opened.get(index) or _open(item, self.options, like)
                portable = size is not None and source.portable
                yield from (
                    split._replace(portable=portable)
                    for split in reader.splits(index, opened, source)
                )
        if small:
            yield Split(partial(reader.chain, small))

    def splits_of(
        self,
        indexes: Iterable[int],
        request: Request,
        expected: frozenset[str] | None,
        strict: bool,
    ) -> Iterator[Split]:
        """`splits` for only these files, each opened afresh and sharing no split with another."""
        like = self.first if self.first.streams_digest else None
        reader = _InputOpener(self.options, self._complete(request), expected, strict, like)
        for index in indexes:
            item = self.inputs[index]
            if (item.size or 0) < SMALL_FILE and item.spooled is None:
                yield Split(partial(reader.chain, [(index, item)]))
                continue
            opened, source = _open(item, self.options, like)
            for split in reader.splits(index, opened, source):
                yield split._replace(portable=source.portable)


def _implied_columns(item: Input) -> dict[str, Kind]:
    """Columns that a file has without holding them: partition keys, and a Delta table's newer."""
    newer = item.delta.columns if item.delta else {}
    return {name: Kind.NUMBER if numeric else Kind.TEXT for name, numeric in newer.items()} | {
        name: Kind.INDEX if read_number(value or "0", ".") else Kind.TEXT
        for name, value in item.keys.items()
    }


def _open(item: Input, options: ReadOptions, like: Source | None) -> tuple[Input, Source]:
    # A fresh copy, so that what was read ahead of thousands of files is not kept.
    item = replace(item) if item.stamp and item.held is None else item
    kind = format_of(item, options)
    source = None if kind == "csv" and is_saved_text(item) else open_source(item, options, like)
    if source is None or (kind not in TEXT_FORMATS and holds_types(source)):
        raise DataError(
            f"{item.name} is a saved table or model, not rows of data.\n"
            f"Use {Remedy('sscp', 'merge')} to add tables, or {Remedy('sscp', 'convert')} to "
            "rewrite one."
        )
    source.portable &= item.spooled is None
    return item, source


@dataclass(frozen=True)
class _InputOpener:
    """The opening of each input in a pass, in whatever process reads it."""

    options: ReadOptions
    request: Request
    expected: frozenset[str] | None
    strict: bool
    like: Source | None

    def chain(self, inputs: list[tuple[int, Input]]) -> Iterator[Chunk]:
        reader = replace(self, request=replace(self.request, threads=1))
        for index, item in inputs:
            held = replace(item)
            held.hold()
            for split in reader.splits(index, *_open(held, self.options, self.like)):
                yield from split.chunks()

    def splits(self, index: int, item: Input, source: Source) -> list[Split]:
        constants = dict.fromkeys(item.delta.columns if item.delta else ()) | item.keys
        splits = self._bind_splits(source, constants) if source.columns else []
        entry = named_entry(item)
        if isinstance(source, Text) and source.streams_digest and source.columns:
            entry = with_start(entry, first_lines(item), source.header_bytes)
        notes = source.notes + self._check_extra_columns(source)
        first = partial(_first_chunks, splits[:1], index, item, entry, notes)
        return [
            Split(first, team=splits[0].team if splits else 1),
            *(
                Split(partial(_chunks_of_input, split, index), team=split.team)
                for split in splits[1:]
            ),
        ]

    def _bind_splits(self, source: Source, constants: Mapping[str, str | None]) -> list[Split]:
        """The source's splits. A partition that cannot match --where is not decoded."""
        splits = requested_splits(source, constants, self.request, self.options)
        where = self.request.where
        keys = {k: (v, v) for k, v in constants.items() if v and k not in source.columns}
        if where is None or not keys or may_be(True, where, keys.get, unordered=True):
            return splits
        if (rows := source.row_count) is not None:
            return [Split.passing_over(rows)]
        if self.request.in_order:  # the rows that follow may be numbered
            return splits
        return [Split(partial(_undecoded_chunks, split)) for split in splits]

    def _check_extra_columns(self, source: Source) -> tuple[str, ...]:
        """The warning for numeric columns that are not `expected`, or if `strict` an error."""
        if self.expected is None or source.columns.keys() <= self.expected:
            return ()
        known = {name.strip().casefold() for name in self.expected | source.identifiers}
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
        left_out = Doubt(
            f"{source.name}: left out, since the table has no such variable: {listing(extra)}. "
            "Build the table again to take it in, or with --drop to do without."
        )
        return (left_out,) if extra else ()


def _undecoded_chunks(split: Split) -> Iterator[Chunk]:
    """The chunks for the sake of their checksums alone."""
    notes = ("Partitions that cannot match --where were passed over, and their rows not counted.",)
    return (chunk._replace(decode=None, notes=notes) for chunk in split.chunks())


def _chunks_of_input(split: Split, owner: int) -> Iterator[Chunk]:
    return (chunk._replace(owner=owner) for chunk in split.chunks())


def _first_chunks(
    splits: list[Split], owner: int, item: Input, entry: Entry, notes: tuple[str, ...]
) -> Iterator[Chunk]:
    chunks = (chunk for split in splits for chunk in _chunks_of_input(split, owner))
    first = next(chunks, Chunk(None, owner=owner))
    if not entry.head:
        entry = with_digests(entry, item, *binary_checks(item))
    yield first._replace(notes=notes + first.notes, entry=entry)
    yield from chunks
