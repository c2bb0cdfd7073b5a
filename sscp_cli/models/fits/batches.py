"""The fits of many groups as one value, whose arrays have a leading axis."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from operator import itemgetter
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.grouping import rows_by_code

# A group's own numbers are applied to its rows, unless copying them to each row is cheaper: a call
# costs as much as copying CALL_CELLS numbers, and a row as much as ROW_CELLS besides its own.
CALL_CELLS, ROW_CELLS = 1 << 15, 16
# At most so many rows are scored at a time, and so many numbers copied to them, to stay in cache.
ROWS_AT_ONCE, GATHERED_CELLS = 1 << 13, 1 << 18


@dataclass(frozen=True, eq=False)
class Batchable:
    """A value whose `PER_GROUP` fields may have a leading axis, with an entry for each group.

    The groups share its other fields. With no such fields, it is always of one group.
    """

    PER_GROUP: ClassVar[tuple[str, ...]] = ()

    @property
    def takes_batches(self) -> bool:
        return bool(self.PER_GROUP)

    @property
    def arrays(self) -> list[Array]:
        """The `PER_GROUP` fields that are not None."""
        return [np.asarray(getattr(self, name)) for name in self._present()]

    def with_arrays(self, arrays: Iterator[Array]) -> Self:
        """A copy that has the next of these in the place of each of its `arrays`."""
        return replace(self, **{name: next(arrays) for name in self._present()})

    def map(self, change: Callable[[Array], Array]) -> Self:
        """A copy in which the leading axis of every array is rearranged."""
        return self.with_arrays(map(change, self.arrays))

    @property
    def form(self) -> Hashable:
        """What the values of two groups must have in common to be of one batch."""
        shared = (part.name for part in fields(self) if part.name not in self.PER_GROUP)
        shapes = (array.shape for array in self.arrays)
        return (*(getattr(self, name) for name in shared), *self._present(), *shapes)

    def _present(self) -> list[str]:
        return [name for name in self.PER_GROUP if getattr(self, name) is not None]


FitT = TypeVar("FitT", bound=Batchable)


@dataclass(frozen=True, eq=False)
class FitBatch(Generic[FitT]):
    """The `fit` of the groups at these `places` of a model. It has a leading axis if several."""

    places: Array
    fit: FitT

    def __len__(self) -> int:
        return len(self.places)

    def at(self, member: int) -> FitT:
        """The fit of one of its groups, which are numbered from 0."""
        return self.fit if len(self) == 1 else self.fit.map(itemgetter(member))

    @cached_property
    def _row_cost(self) -> int:
        return ROW_CELLS + sum(array.size for array in self.fit.arrays) // len(self)

    def gather(self, members: Array) -> Iterator[tuple[FitT, Array]]:
        """Fits for rows that are of these groups, each with the numbers of the rows that it is for.

        A fit is either one group's, or has a leading axis with an entry for each of its rows, which
        are then at most `ROWS_AT_ONCE`.
        """
        if len(self) == 1:
            yield self.fit, np.arange(len(members))
            return
        is_large = np.bincount(members)[members] * self._row_cost > CALL_CELLS
        for member, rows in rows_by_code(np.where(is_large, members, -1)):
            yield self.at(member), rows
        others = np.flatnonzero(~is_large)
        step = min(GATHERED_CELLS // self._row_cost + 1, ROWS_AT_ONCE)
        for start in range(0, len(others), step):
            rows = others[start : start + step]
            yield self._take(members[rows]), rows

    def _take(self, members: Array) -> FitT:
        return self.fit.map(lambda array: array.take(members, axis=0))


class BatchIndex(Generic[FitT]):
    """Where each of so many `groups` of a model stands in these batches, if it is in any."""

    def __init__(self, batches: Sequence[FitBatch[FitT]], groups: int) -> None:
        self.batches = batches
        # The last entries are for the place -1.
        self._batch, self._member = np.full((2, groups + 1), -1)
        for number, batch in enumerate(batches):
            self._batch[batch.places], self._member[batch.places] = number, np.arange(len(batch))

    def gather(self, places: Array) -> Iterator[tuple[FitT, Array]]:
        """`FitBatch.gather`, for rows of the groups at these places. A place of -1 has no fit."""
        for number, rows in rows_by_code(self._batch[places]):
            for fit, some in self.batches[number].gather(self._member[places[rows]]):
                yield fit, rows[some]


def join_batches(batches: Iterable[FitBatch[FitT]]) -> list[FitBatch[FitT]]:
    """The same groups in as few batches as their forms allow, in order of their first places."""
    alike: dict[Hashable, list[FitBatch[FitT]]] = defaultdict(list)
    for batch in sorted(batches, key=lambda batch: int(batch.places[0])):
        alike[batch.at(0).form if batch.fit.takes_batches else batch].append(batch)
    return [*map(_concat, alike.values())]


def _concat(batches: Sequence[FitBatch[FitT]]) -> FitBatch[FitT]:
    places = np.concatenate([batch.places for batch in batches])
    if len(places) == 1:
        return batches[0]
    stacks = ([a if len(batch) > 1 else a[None] for a in batch.fit.arrays] for batch in batches)
    # In C order, each group's numbers lie together, and are quick to gather.
    arrays = (np.ascontiguousarray(np.concatenate(parts)) for parts in zip(*stacks))
    return FitBatch(places, batches[0].fit.with_arrays(arrays))
