"""Rows ready for arithmetic: dense columns, sparse columns, weights and group codes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.counts import Counts
from sscp_cli.core.dd import DD, Array
from sscp_cli.core.grouping import group_rows
from sscp_cli.core.keys import Key, Keys
from sscp_cli.kernels.product import centred_times


class Coded(NamedTuple):
    """A column of text as indexes into `levels`, with -1 for missing."""

    codes: Any
    levels: Sequence[str]


@dataclass(frozen=True)
class Sparse:
    """Named columns in compressed sparse row form."""

    names: tuple[str, ...]
    starts: Array
    columns: Array
    values: DD

    def matrix(self, values: Array | None = None) -> Any:
        """As a SciPy CSR array, with other stored values if given."""
        from scipy.sparse import csr_array

        data = self.values.hi if values is None else values
        return csr_array((data, self.columns, self.starts), (len(self.starts) - 1, len(self.names)))

    def row_of_each(self) -> Array:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def take(self, rows: Array) -> Sparse:
        lengths = self.starts[rows + 1] - self.starts[rows]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        source = np.arange(starts[-1]) + np.repeat(self.starts[rows] - starts[:-1], lengths)
        return Sparse(self.names, starts, self.columns[source], self.values[source])

    def align(self, names: Sequence[str]) -> Sparse:
        """These columns, in this order; a new name is all zeros."""
        if tuple(names) == self.names:
            return self
        place = {name: i for i, name in enumerate(names)}
        moved = np.array([place.get(name, -1) for name in self.names], dtype=np.intp)[self.columns]
        kept = moved >= 0
        starts = np.concatenate([[0], np.cumsum(kept)])[self.starts]
        return Sparse(tuple(names), starts, moved[kept], self.values[kept])

    def beside(self, other: Sparse) -> Sparse:
        order = np.argsort(np.concatenate([self.row_of_each(), other.row_of_each()]), kind="stable")
        columns = np.concatenate([self.columns, other.columns + len(self.names)])
        values = DD.join([self.values, other.values], np.concatenate)
        return Sparse(
            self.names + other.names, self.starts + other.starts, columns[order], values[order]
        )

    def dense(self) -> DD:
        """Columns x rows."""
        return self.values.map(lambda part: self.matrix(part).toarray().T)


@dataclass(frozen=True)
class Block:
    """The usable rows of a frame, as the columns of a design matrix.

    `dense` is (1 + columns) x rows, and its first row is all ones. `weight` includes the
    frequency. `codes` index `keys`. `levels` marks the sparse columns that hold only zeros and
    ones. `frame_rows` says which of the frame's rows these are (None for all), `row_counts` what
    became of the others, and `all_missing` which columns had no value there and were left out.
    """

    names: tuple[str, ...]
    dense: DD
    sparse: Sparse | None = None
    weight: DD | None = None
    freq: Array | None = None
    codes: Array | None = None
    keys: Keys = field(default_factory=Keys.none)
    levels: frozenset[str] = field(default_factory=frozenset)
    frame_rows: Array | None = None
    row_counts: Counts = field(default_factory=Counts)
    all_missing: frozenset[str] = frozenset()
    # Each row's level of each absorbed effect.
    absorbed: tuple[Coded, ...] = ()

    def __len__(self) -> int:
        return int(self.dense.hi.shape[1])

    @property
    def all_names(self) -> tuple[str, ...]:
        return self.names + (self.sparse.names if self.sparse else ())

    @property
    def weights(self) -> Array:
        return np.ones(len(self)) if self.weight is None else self.weight.hi

    @property
    def counts(self) -> Array:
        return np.ones(len(self)) if self.freq is None else self.freq

    @property
    def row_numbers(self) -> Array:
        """The place of each row in its frame."""
        return np.arange(len(self)) if self.frame_rows is None else self.frame_rows

    def take(self, rows: Array | slice) -> Block:
        """These rows. A slice of them shares this block's dense values."""
        if isinstance(rows, slice):
            dense, numbers = self.dense[:, rows], np.arange(*rows.indices(len(self)))
        else:
            dense, numbers = self.dense.map(partial(np.take, indices=rows, axis=1)), rows
        return replace(
            self,
            dense=dense,
            sparse=self.sparse and self.sparse.take(numbers),
            weight=self.weight and self.weight[rows],
            freq=None if self.freq is None else self.freq[rows],
            codes=None if self.codes is None else self.codes[rows],
            absorbed=tuple(Coded(codes[rows], levels) for codes, levels in self.absorbed),
        )

    def densified(self, names: Sequence[str]) -> Block:
        """With these sparse columns moved among the dense ones."""
        assert self.sparse is not None
        moved = set(names)
        rest = [name for name in self.sparse.names if name not in moved]
        return replace(
            self,
            names=self.names + tuple(names),
            dense=DD.join([self.dense, self.sparse.align(names).dense()], np.concatenate),
            sparse=self.sparse.align(rest) if rest else None,
        )

    def times(
        self,
        names: Sequence[str],
        matrix: Array,
        center: Array | None = None,
        plus: Array | float = 0.0,
    ) -> Array:
        """(X - center) @ matrix + plus for the named columns, without making sparse ones dense.

        With a leading axis, the arrays have an entry for each row, and all is dense.
        """
        center = np.zeros(len(names)) if center is None else center
        if matrix.ndim > 2:
            return np.asarray(np.einsum("ij,ijk->ik", self.values(names) - center, matrix) + plus)
        place = {name: i + 1 for i, name in enumerate(self.names)}
        dense = np.array([name in place for name in names], dtype=bool)
        places = [place[name] for name in names if name in place]
        plus = np.asarray(plus - center[~dense] @ matrix[~dense])
        result = centred_times(self.dense.hi, places, center[dense], matrix[dense], plus)
        if self.sparse and not dense.all():
            others = [name for name in names if name not in place]
            result += self.sparse.align(others).matrix() @ matrix[~dense]
        return np.asarray(result)

    def values(self, names: Sequence[str]) -> Array:
        """Rows x the named columns, dense. It may be a view of the block's own values."""
        place = {name: i + 1 for i, name in enumerate(self.names)}
        if all(name in place for name in names):
            return self._dense_rows([place[name] for name in names]).T
        values = np.zeros((len(self), len(names)))
        if self.sparse:
            sparse = self.sparse.align(names)
            values[sparse.row_of_each(), sparse.columns] = sparse.values.hi
        dense = [j for j, name in enumerate(names) if name in place]
        values[:, dense] = self._dense_rows([place[names[j]] for j in dense]).T
        return values

    def exact_values(self, names: Sequence[str]) -> DD:
        """`values`, with their low-order parts."""
        sparse = self.sparse and replace(self.sparse, values=DD(self.sparse.values.low))
        return DD(self.values(names), Block(self.names, DD(self.dense.low), sparse).values(names))

    def column(self, name: str) -> Array:
        return self.values([name])[:, 0]

    def _dense_rows(self, places: list[int]) -> Array:
        is_run = places and places == [*range(places[0], places[-1] + 1)]
        return self.dense.hi[places[0] : places[-1] + 1] if is_run else self.dense.hi[places]

    def by_group(self) -> list[tuple[Key, Array]]:
        """Each key that occurs, with its row numbers."""
        if self.codes is None:
            return [(self.keys[0], np.arange(len(self)))]
        order = np.argsort(self.codes, kind="stable")
        ends = np.cumsum(np.bincount(self.codes, minlength=len(self.keys)))
        return [(key, rows) for key, rows in zip(self.keys, np.split(order, ends)) if len(rows)]

    @staticmethod
    def concat(blocks: Sequence[Block]) -> Block:
        """The rows of blocks that have the same dense columns."""
        first, sparse = blocks[0], None
        if parts := [block.sparse for block in blocks if block.sparse]:
            names = tuple(dict.fromkeys(name for part in parts for name in part.names))
            parts = [part.align(names) for part in parts]
            starts = np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)]))
            values = DD.join([part.values for part in parts], np.concatenate)
            sparse = Sparse(names, starts, np.concatenate([p.columns for p in parts]), values)
        keys, group_ids = group_rows(Keys.concat([block.keys for block in blocks]))
        offsets = np.cumsum([0, *(len(block.keys) for block in blocks)])
        codes = [
            group_ids[offset:].take(block.codes)
            for offset, block in zip(offsets, blocks)
            if block.codes is not None
        ]
        weights = [block.weight for block in blocks if block.weight]
        return Block(
            names=first.names,
            dense=DD.join([block.dense for block in blocks], np.hstack),
            sparse=sparse,
            weight=DD.join(weights, np.concatenate) if weights else None,
            freq=None if first.freq is None else np.concatenate([block.counts for block in blocks]),
            codes=np.concatenate(codes) if codes else None,
            keys=keys,
            levels=frozenset().union(*(block.levels for block in blocks)),
        )
