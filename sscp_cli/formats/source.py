"""What every format offers: a source has splits, a split has chunks, and a chunk is a frame.

Where columns share a name, the later ones get a suffix, and the bare name picks none of them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

from sscp_cli.core.counts import Counts
from sscp_cli.core.errors import DataError, listing, quote
from sscp_cli.formats.frame import Frame, Kind
from sscp_cli.language.tree import Node
from sscp_cli.table.column_type import ColumnType
from sscp_cli.table.entry import Entry


@dataclass(frozen=True)
class Request:
    """The columns to decode. `tentative` ones may turn out to be text.

    `scale` multiplies the size of a chunk, for builds whose partial results are costly to merge.
    """

    numbers: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    tentative: frozenset[str] = frozenset()
    # The numbers that nothing needs, and that --drop could leave out.
    optional: frozenset[str] = frozenset()
    scale: int = 1
    block_rows: int | None = None
    in_order: bool = False
    # Whether the numbers are every numeric column, and not a choice of them.
    by_default: bool = False
    threads: int = 1
    # The typed tree of --where, by which a source may pass over rows that cannot match.
    where: Node | None = None
    # The columns of vectors whose elements may be among the names above, with their lengths.
    vectors: tuple[tuple[str, int], ...] = ()
    # The labels in which a point never parts thousands, since a saved table or model has them so.
    ungrouped: frozenset[str] = frozenset()
    # The order of the levels of the filter's columns, for an input that gives them none.
    orders: tuple[tuple[str, tuple[str, ...]], ...] = ()

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(self.numbers + self.labels + self.keep))

    @property
    def rows(self) -> int:
        """Rows in a chunk: a few megabytes of values, and enough for BLAS to run at full speed.

        Parquet writers end a page every 20,000 rows, and chunks that end there decode faster.
        """
        steps = self.scale * 400 // max(len(self.numbers), 8)
        return self.block_rows or 2500 << max(steps.bit_length() - 1, 0)


class Chunk(NamedTuple):
    """A few megabytes of an input, which any thread can decode into a frame.

    `progress` is in stored bytes. `checks` and `size` are its part of a text input's digest. The
    first chunk of an input, whose number is `owner`, brings its `notes`, its ledger `entry`, which
    for text still lacks the digest, and the `types` that it stores some of the columns in.
    """

    decode: Callable[[], Frame] | None
    progress: float = 0.0
    checks: bytes = b""
    size: int = 0
    owner: int = 0
    entry: Entry | None = None
    notes: tuple[str, ...] = ()
    # The rows that were passed over here, since they cannot match --where.
    skipped: int = 0
    types: tuple[tuple[str, str], ...] = ()

    def left_out(self, frame: Frame | None) -> Counts:
        """The counts of the rows that --where kept out of this chunk's frame."""
        return frame.left_out if frame else Counts(self.skipped, filtered=self.skipped)


class Split(NamedTuple):
    """A part of the data that one reader goes through in order, such as a Parquet row group.

    A `portable` split can be sent to another process that sees the same files. `team` is the
    number of threads that should share it, where a split for each would take too much memory.
    """

    chunks: Callable[[], Iterator[Chunk]]
    portable: bool = True
    team: int = 1

    @staticmethod
    def passing_over(rows: int, progress: float = 0.0) -> Split:
        """In the place of so many rows that cannot match --where."""
        return Split(partial(iter, [Chunk(None, progress, skipped=rows)]))


class Source:
    """An opened input. `columns` is empty if the input is. `open_ended` sources grow features."""

    name: str
    columns: dict[str, Kind]
    # The name of each stored column, with a suffix if an earlier one has the same.
    fields: Sequence[str] = ()
    # For each name that stood more than once, the suffixed names that its later columns now have.
    repeats: Mapping[str, Sequence[str]] = MappingProxyType({})
    # The columns of numbers that are codes, some with letters. Unless named, they count as text.
    identifiers: frozenset[str] = frozenset()
    # The order of the levels, for columns that come with one.
    level_orders: Mapping[str, tuple[str, ...]] = MappingProxyType({})
    # For columns with value labels, the level that each number stands for.
    value_labels: Mapping[str, Mapping[str, str]] = MappingProxyType({})
    # Whether reading runs the caller's code, which may be tied to the caller's thread.
    runs_callers_code = False
    notes: tuple[str, ...] = ()
    # Reading options that it chose a setting for, such as a workbook's sheet.
    chosen: Mapping[str, str] = MappingProxyType({})
    open_ended = False
    # Whether a row may have a column that the first rows do not show, as in JSON Lines.
    takes_any_name = False
    # The Arrow type of each column, in a format that stores types.
    stored_types: Mapping[str, Any] = MappingProxyType({})
    # Text is fingerprinted chunk by chunk as it is read.
    streams_digest = False
    portable = True
    columns_are_text = False
    # Files laid end to end, in a format whose rows cannot be read so.
    joined = False
    # The number of rows, if it is known without reading them.
    row_count: int | None = None

    def splits(self, request: Request) -> list[Split]:
        raise NotImplementedError

    def column_type(self, name: str) -> ColumnType:
        """How a column is stored, as far as that is known without its rows. It has no role yet."""
        return ColumnType()

    def may_mislead(self, names: Sequence[str]) -> Sequence[str]:
        """Of these columns of stored numbers or text, those that may be all null or numerals."""
        return [name for name in names if self.columns[name] is Kind.TEXT]

    def has_unusual_marks(self, name: str) -> bool:
        """Whether a column is written with decimal commas, or as numbers such as 12% or $1,200."""
        return False

    def has_leading_zeros(self, name: str) -> bool:
        """Whether the first rows of a column that has no stored type hold codes such as 007."""
        return False

    def is_text_index(self, name: str) -> bool:
        """Whether a column is a data frame's index of words or dates."""
        return False

    def first_texts(self, names: Sequence[str]) -> dict[str, list[str]]:
        """The first cells of these columns of text, or at least of any that may spell vectors."""
        return {}

    def vector_length(self, name: str) -> int:
        """The length of the first vectors in a column of them, or 0 if none is found."""
        raise NotImplementedError


def check_distinct(names: Sequence[str], where: str, remedy: str) -> None:
    """Refuse a name that stands twice."""
    seen: dict[str, int] = {}
    for i, name in enumerate(names):
        if seen.setdefault(name, i) != i:
            raise DataError(
                f"{where}: columns {seen[name] + 1} and {i + 1} have the duplicate name "
                f"{quote(name)}.\n{remedy}"
            )


def with_suffixes(names: Sequence[str]) -> tuple[list[str], dict[str, list[str]]]:
    """Distinct names, as in pandas (x, x.1, x.2), and the new ones for each that repeats."""
    taken, suffixes = set(names), Counter[str]()
    distinct: list[str] = []
    repeats: dict[str, list[str]] = {}
    for name in names:
        new_name = name
        while name in suffixes and new_name in taken:
            suffixes[name] += 1
            new_name = f"{name}.{suffixes[name]}"
        if new_name != name:
            repeats.setdefault(name, []).append(new_name)
        suffixes.setdefault(name, 0)
        taken.add(new_name)
        distinct.append(new_name)
    return distinct, repeats


def check_named(named: Collection[str], repeats: Mapping[str, Sequence[str]], where: str) -> None:
    """Refuse a name that repeats, unless a suffixed one beside it shows that the first is meant."""
    for name, later in repeats.items():
        if name in named and not any(other in named for other in later):
            raise DataError(
                f"{where}: {len(later) + 1} columns have the duplicate name {quote(name)}.\n"
                f"For a later one, name {listing(later)}. For the first alone, rename it, or in a "
                "text file give every name with --names."
            )


def suffix_note(used: Collection[str], repeats: Mapping[str, Sequence[str]], where: str) -> str:
    """What to say of the repeated names among those in use, if there are any."""
    renamed = [new for name, later in repeats.items() if {name, *later} & {*used} for new in later]
    return (
        f"{where}: names repeat, so later columns are called {listing(renamed)}." if renamed else ""
    )
