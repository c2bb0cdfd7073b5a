"""Results that stay apart: the sum of each split from a cluster, and of each input from those."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Generic

from sscp_cli.engine.reducer import Reducer, S
from sscp_cli.engine.settings import Settings
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.source import Chunk, Split

# The sums of this many splits come back from a cluster together.
SPLITS_IN_ROUND = 256


@dataclass(frozen=True)
class Apart(Generic[S]):
    """Sums under numbers. Only those under the same number are added."""

    sums: dict[int, S]

    @property
    def rows(self) -> int:
        counted: Iterable[Any] = self.sums.values()
        return sum(own.rows for own in counted)

    def __add__(self, other: Apart[S]) -> Apart[S]:
        sums = dict(self.sums)
        for number, own in other.sums.items():
            sums[number] = sums[number] + own if number in sums else own
        return Apart(sums)

    def settled(self) -> Apart[S]:
        return Apart({number: own.settled() for number, own in self.sums.items()})


def by_owner(work: Callable[[Chunk], S], chunk: Chunk) -> Apart[S]:
    return Apart({chunk.owner: work(chunk)})


class InputSums(Generic[S]):
    """A taker of the sums of splits in order, which shows `consume` the sum of each input."""

    def __init__(self, consume: Callable[[int, S], None]) -> None:
        self.consume, self.owner = consume, -1
        self.reducer: Reducer[S] = Reducer()

    def push(self, split: Apart[S]) -> None:
        for owner, sums in split.sums.items():
            if owner != self.owner:
                self.finish()
                self.owner = owner
            self.reducer.push(sums)

    def finish(self) -> None:
        total, self.reducer = self.reducer.total(), Reducer()
        if total is not None:
            self.consume(self.owner, total)


def each_on_cluster(
    dataset: Dataset, splits: Iterator[Split], work: Callable[[Chunk], S], settings: Settings
) -> Iterator[S]:
    """The sum of each split, in order."""
    from sscp_cli.engine.cluster import total_on_cluster

    while some := list(islice(splits, SPLITS_IN_ROUND)):
        numbered = [
            split._replace(chunks=partial(_numbered, split, number))
            for number, split in enumerate(some)
        ]
        if found := total_on_cluster(dataset, numbered, partial(_by_split, work), settings):
            yield from found.sums.values()


def _numbered(split: Split, number: int) -> Iterator[Chunk]:
    """Each chunk's `owner` also carries the number of its split, until `_by_split` takes it off."""
    for chunk in split.chunks():
        yield chunk._replace(owner=chunk.owner * SPLITS_IN_ROUND + number)


def _by_split(work: Callable[[Chunk], S], chunk: Chunk) -> Apart[S]:
    owner, number = divmod(chunk.owner, SPLITS_IN_ROUND)
    return Apart({number: work(chunk._replace(owner=owner))})
