"""The frame: decoded columns of some rows, whatever format they came from."""

from __future__ import annotations

import copy
import enum
from collections.abc import Callable, Collection, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.block import Coded, Sparse
from sscp_cli.core.counts import Counts
from sscp_cli.core.dd import Array
from sscp_cli.kernels.columns import Columns

# The key in `Frame.bad` for rows with the wrong number of fields.
RAGGED = ""


class Kind(enum.Enum):
    """What a column holds. Dates and times are text, in ISO spelling, as they are in a CSV."""

    NUMBER = "numeric"
    TEXT = "text"
    DURATION = "a length of time, in seconds"
    EMPTY = "empty so far"
    INDEX = "row names or a partition key"
    CATEGORY = "numbers that stand for levels"
    FEATURE = "a sparse column"
    VECTOR = "a list of numbers in each row"
    ELEMENT = "one place in a column of vectors"


class Matrix(NamedTuple):
    """Columns that were decoded together. `values` is rows x `names`."""

    names: tuple[str, ...]
    values: Array


@dataclass
class Frame:
    """Decoded rows. Numbers have any numeric dtype, and NaN for missing.

    `bad` marks what `--on-bad skip` passed over. `text` has the error to raise for a tentative
    column that is text here, should it hold numbers elsewhere. `place` says where a row is.
    """

    rows: int
    place: Callable[[int], str]
    numbers: MutableMapping[str, Array] = field(default_factory=dict)
    labels: dict[str, Coded] = field(default_factory=dict)
    kept: dict[str, Any] = field(default_factory=dict)
    features: Sparse | None = None
    bad: dict[str, Array] = field(default_factory=dict)
    text: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # Names, and the array under a row of ones that their numbers are rows of, if there is one.
    stacked: tuple[list[str], Array] | None = None
    packed: Callable[[Sequence[str]], Columns | None] | None = None
    # After a filter: which of the decoded rows these are, and what became of the others.
    source_rows: Array | None = None
    left_out: Counts = field(default_factory=Counts)
    # For each column of levels that come in an order: all of them, from the lowest.
    level_orders: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # For each column with value labels: the level that each number stands for, as {"2": "North"}.
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    # The columns whose numbers and levels are the seconds of a duration.
    durations: frozenset[str] = frozenset()
    # The matrices whose columns some of `numbers` are views of.
    matrices: tuple[Matrix, ...] = ()

    def add_matrix(self, matrix: Matrix, wanted: Collection[str]) -> None:
        """Make its `wanted` columns numbers of the frame, without a copy."""
        wanted, columns = set(wanted), zip(matrix.names, matrix.values.T)
        self.numbers.update((name, column) for name, column in columns if name in wanted)
        self.matrices += (matrix,)

    def shared(self) -> Frame:
        """The same values, with marks and labels of its own for one reader to add to."""
        frame = copy.copy(self)
        frame.bad, frame.labels = dict(self.bad), dict(self.labels)
        return frame

    def take(self, rows: Array) -> Frame:
        together = {name for matrix in self.matrices for name in matrix.names}
        taken = Frame(
            rows=len(rows),
            place=lambda row: self.place(int(rows[row])),
            numbers={
                name: self.numbers[name].take(rows) for name in self.numbers if name not in together
            },
            labels={
                name: Coded(codes.take(rows), levels)
                for name, (codes, levels) in self.labels.items()
            },
            kept={name: values.take(rows) for name, values in self.kept.items()},
            features=self.features and self.features.take(rows),
            bad={name: marks[rows] for name, marks in self.bad.items()},
            text=self.text,
            notes=self.notes,
            source_rows=rows,
            level_orders=self.level_orders,
            value_labels=self.value_labels,
            durations=self.durations,
        )
        for names, values in self.matrices:
            taken.add_matrix(Matrix(names, values[rows]), self.numbers)
        return taken

    def columns(self, names: Sequence[str]) -> Columns:
        """These numbers as a kernel takes them, which may be straight from Arrow's buffers."""
        packed = self.packed and self.packed(names)
        return packed or Columns.of(self.numbers[name] for name in names)

    def column(self, name: str) -> Array:
        if name in self.numbers or self.features is None:
            return np.asarray(self.numbers[name], dtype=np.float64)
        return np.asarray(self.features.align([name]).dense().hi[0])


def row_place(name: str, first: int) -> Callable[[int], str]:
    return lambda row: f"{name}, row {first + row + 1}"
