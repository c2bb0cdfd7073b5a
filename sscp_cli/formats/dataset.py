"""The inputs of one pass over the data, opened as late as possible and cut into splits."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

from sscp_cli.core.numerals import any_padded
from sscp_cli.core.spelling import cell_level
from sscp_cli.files.input import Input, TextKey
from sscp_cli.files.s3 import REQUESTS_AT_ONCE
from sscp_cli.formats.column_matching import requested_splits, vector_lengths, with_elements
from sscp_cli.formats.frame import Kind
from sscp_cli.formats.input_columns import OpenInput, open_input, try_to_open
from sscp_cli.formats.input_opener import InputOpener
from sscp_cli.formats.open import format_of
from sscp_cli.formats.schema import FileLayout, Schema, doubtful_columns, layouts_of
from sscp_cli.formats.source import Request, Source, Split
from sscp_cli.language.names import Finder
from sscp_cli.table.read_options import InputReading, ReadOptions

# Files under this size go several to a split, and are opened by whoever reads them.
SMALL_FILE = 2 << 20
FILES_IN_SPLIT = 16
# The later inputs that are asked about a column which the first leaves in doubt.
_INPUTS_ASKED = 6

T = TypeVar("T")


class Dataset:
    """All the inputs of one pass, seen as one table of rows.

    `first` is the first input that has columns. `columns` are its own, or under --union-by-name
    those of all inputs, with partition keys and the elements of vectors. `vectors` has the length
    of each column of those, or else `vector_errors` says why it cannot be used. `ungrouped` is as
    in a `Request`.
    """

    def __init__(self, inputs: Sequence[Input], options: ReadOptions, data: Any = None) -> None:
        self.inputs, self.options = inputs, options
        self.ungrouped: frozenset[str] = frozenset()
        for item in inputs:
            item.fix_version()
        self._opened: dict[Input, OpenInput] = {}
        self._data = data
        first = self._first = self._open_first() if inputs else _open_object(data, options)
        self.first = first.source
        if options.union_by_name and len(inputs) != 1 and first.columns:
            self.schema = Schema.of_all(self.layouts)
        else:
            self.schema = Schema.of_first(first, self._inputs_to_ask())
        self.vectors, self.vector_errors = vector_lengths(self.schema, options.na)
        columns = self.schema.columns
        self.columns = with_elements(columns, self.vectors) if self.vectors else columns
        # The columns that are named, but that no input has.
        self.absent: tuple[str, ...] = ()

    def _open_first(self) -> OpenInput:
        for item in self.inputs:
            opened = self._opened[item] = open_input(item, self.options)
            if opened.columns:
                break
        return opened

    @property
    def like(self) -> Source | None:
        """The source whose guesses serve for later inputs that have the same header."""
        is_shared = self.first.streams_digest and not (self.once or self.options.union_by_name)
        return self.first if is_shared else None

    def open(self, item: Input) -> OpenInput:
        """One of the inputs, opened. Ask before reading it."""
        opened = self._opened.get(item) or open_input(item, self.options, self.like)
        if not item.stamp:  # a pipe cannot be opened again
            self._opened[item] = opened
        return opened

    @cached_property
    def layouts(self) -> list[FileLayout]:
        """The distinct sets of columns and types among all the inputs."""
        if self.inputs:
            found = layouts_of(_each(self.open, self.inputs), self.open)
        else:
            from sscp_cli.formats.memory import frames_in

            found = layouts_of(_open_object(frame, self.options) for frame in frames_in(self._data))
        return found or [FileLayout(self._first)]

    def sample(self, count: int) -> list[OpenInput]:
        """Later files at even steps, from the last, each read by its own guesses.

        One that cannot be opened is left out, and is reported when its turn comes.
        """
        files = [item for item in self.inputs if item.stamp and item not in self._opened]
        chosen = files[:: -max(-(-len(files) // count), 1)]
        return [*filter(None, _each(partial(try_to_open, options=self.options), chosen))]

    def _inputs_to_ask(self) -> list[OpenInput]:
        """Those that settle the first input's doubts, or show a Delta table's new columns."""
        doubtful = doubtful_columns(self._first) if len(self.inputs) > 1 else []
        if not doubtful:
            return []
        asked = self.sample(_INPUTS_ASKED)
        unseen = {*doubtful}.difference(*(each.shown for each in (self._first, *asked)))
        for item in (item for item in self.inputs if item.stamp):
            if not unseen:
                break
            if (opened := try_to_open(item, self.options)) and unseen & opened.shown:
                asked.append(opened)
                unseen -= opened.shown
        return asked

    def take_as_missing(self, names: Iterable[str]) -> None:
        """Make those of these columns that no input has known, though not as default variables."""
        finder = Finder(self.columns)
        self.absent += tuple(name for name in names if not finder.get(name))
        self.columns = self.columns | dict.fromkeys(self.absent, Kind.INDEX)

    def spell_keys_as(self, levels: Mapping[str, Sequence[str]]) -> None:
        """Read a partition value of text as a cell where these levels, saved by 1.2, have it so."""
        keys = ((item, *pair) for item in self.inputs if item.delta for pair in item.keys.items())
        for item, name, value in keys:
            if isinstance(value, TextKey) and (level := cell_level(value)) != value:
                saved = levels.get(name, ())
                if level in saved and value not in saved:
                    item.keys[name] = str(value)

    def _complete(self, request: Request) -> Request:
        """The request, with its `vectors`, `ungrouped` and `orders`.

        The lengths that a saved table or model knows come before those found here.
        """
        vectors = tuple((self.vectors | dict(request.vectors)).items())
        tested = request.where.names("label") if request.where else ()
        orders = tuple((n, order) for n, order in self.schema.level_orders.items() if n in tested)
        return replace(
            request, vectors=vectors, ungrouped=self.ungrouped, orders=tuple(sorted(orders))
        )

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
        return self.schema.has_leading_zeros(name) or any_padded(keys)

    def readings(self) -> Iterator[InputReading]:
        """How each input that has columns is read. Ask before reading them."""
        from sscp_cli.formats.pinning import pin_options

        for each in (each for each in map(self.open, self.inputs) if each.columns):
            kind = format_of(each.item, self.options)
            yield pin_options(each.item.name, each.source, kind, self.options)

    def sources(self) -> Iterator[Source]:
        """Each input that has columns, opened. Ask before reading them."""
        return (each.source for each in map(self.open, self.inputs) if each.columns)

    def _opener(
        self, request: Request, expected: frozenset[str] | None, strict: bool
    ) -> InputOpener:
        durations = (name for name, kind in self.columns.items() if kind is Kind.DURATION)
        return InputOpener(
            options=self.options,
            request=self._complete(request),
            expected=expected,
            first_name=self.first.name if strict else None,
            like=self.like,
            durations=frozenset(durations),
        )

    def splits(
        self, request: Request, expected: frozenset[str] | None = None, strict: bool = True
    ) -> Iterator[Split]:
        """The splits of all the inputs, in order.

        A numeric column outside `expected` is an error if `strict`, and else a warning.
        """
        reader = self._opener(request, expected, strict)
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
                opened = self.open(item)
                portable = size is not None and opened.source.portable
                yield from (
                    split._replace(portable=portable) for split in reader.splits(index, opened)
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
        reader = self._opener(request, expected, strict)
        for index in indexes:
            item = self.inputs[index]
            if (item.size or 0) < SMALL_FILE and item.spooled is None:
                yield Split(partial(reader.chain, [(index, item)]))
                continue
            opened = open_input(item, self.options, self.like)
            for split in reader.splits(index, opened):
                yield split._replace(portable=opened.source.portable)


def _open_object(data: Any, options: ReadOptions) -> OpenInput:
    from sscp_cli.formats.memory import open_object

    source = open_object(data, options)
    return OpenInput(Input(source.name, "-"), source, options)


def _each(open_one: Callable[[Input], T], inputs: Sequence[Input]) -> Iterator[T]:
    """The inputs opened in order, several at a time if they are remote."""
    if not all(item.remote for item in inputs):
        yield from map(open_one, inputs)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        for start in range(0, len(inputs), 4 * REQUESTS_AT_ONCE):
            yield from pool.map(open_one, inputs[start : start + 4 * REQUESTS_AT_ONCE])
