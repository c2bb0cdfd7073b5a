"""What every format is turned into: a source has splits, a split pieces, and a piece a frame."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.block import Sparse
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import DataError, quote
from sscp_cli.core.results import Coded

# The key in `Frame.bad` for rows with the wrong number of fields.
RAGGED = ""


class Kind(enum.Enum):
    NUMBER = "numeric"
    TEXT = "text"
    EMPTY = "empty so far"
    INDEX = "row names or a partition key"
    FEATURE = "a sparse column"


@dataclass(frozen=True)
class Request:
    """The columns to decode. `tentative` ones may turn out to be text.

    `scale` multiplies the size of a piece, for builds whose partial results are costly to merge.
    """

    numbers: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    tentative: frozenset[str] = frozenset()
    scale: int = 1
    block_rows: int | None = None
    in_order: bool = False
    threads: int = 1

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(self.numbers + self.labels + self.keep))

    @property
    def rows(self) -> int:
        """Rows in a piece: a few megabytes of values, and enough for BLAS to run at full speed.

        Parquet writers end a page every 20,000 rows, and pieces that end there decode faster.
        """
        steps = self.scale * 400 // max(len(self.numbers), 8)
        return self.block_rows or 2500 << max(steps.bit_length() - 1, 0)


@dataclass
class Frame:
    """Decoded rows. Numbers have any numeric dtype, and NaN for missing.

    `bad` marks what `--on-bad skip` passed over. `text` has the error to raise for a tentative
    column that is text here, should it hold numbers elsewhere. `place` says where a row is.
    """

    rows: int
    place: Callable[[int], str]
    numbers: dict[str, Array] = field(default_factory=dict)
    labels: dict[str, Coded] = field(default_factory=dict)
    kept: dict[str, Any] = field(default_factory=dict)
    features: Sparse | None = None
    bad: dict[str, Array] = field(default_factory=dict)
    text: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # Names, and the array under a row of ones that their numbers are rows of, if there is one.
    stacked: tuple[list[str], Array] | None = None

    def column(self, name: str) -> Array:
        if name in self.numbers or self.features is None:
            return np.asarray(self.numbers[name], dtype=np.float64)
        return np.asarray(self.features.align([name]).dense().hi[0])


class Piece(NamedTuple):
    """Work that any thread can finish. `progress` is in stored bytes.

    `checks` and `size` are its part of a text input's digest. The first piece of an input, whose
    number is `owner`, brings its `notes` and, unless it is text, its whole `digest`.
    """

    decode: Callable[[], Frame] | None
    progress: float = 0.0
    checks: bytes = b""
    size: int = 0
    owner: int = 0
    digest: str = ""
    notes: tuple[str, ...] = ()


# One reader at a time draws pieces from a split. Splits of files can be pickled.
Split = Callable[[], Iterator[Piece]]


class Source:
    """An opened input. `columns` is empty if the input is. `open_ended` sources grow features."""

    name: str
    columns: dict[str, Kind]
    notes: tuple[str, ...] = ()
    open_ended = False
    # Text is fingerprinted piece by piece as it is read.
    streams_digest = False
    portable = True
    columns_are_text = False
    # Files laid end to end, in a format whose rows cannot be read so.
    joined = False

    def restrict(self, begin: int, end: int | None) -> None:
        """Read only these bytes. Only text can be."""
        raise NotImplementedError

    def complete_length(self, begin: int) -> int:
        """Where the last whole record of text ends, given that one starts at `begin`."""
        raise NotImplementedError

    def splits(self, request: Request) -> list[Split]:
        raise NotImplementedError


def row_place(name: str, first: int) -> Callable[[int], str]:
    return lambda row: f"{name}, row {first + row + 1}"


def check_distinct(names: Sequence[str], where: str, remedy: str) -> None:
    seen: dict[str, int] = {}
    for i, name in enumerate(names):
        if seen.setdefault(name, i) != i:
            raise DataError(
                f"{where}: columns {seen[name] + 1} and {i + 1} have the duplicate name "
                f"{quote(name)}.\n{remedy}"
            )
