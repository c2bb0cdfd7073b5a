"""One pass over a dataset: a function of each chunk, summed or consumed in order."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, count, islice
from typing import Any, Generic, TypeVar

from sscp_cli.engine.cores import default_threads
from sscp_cli.engine.settings import Settings
from sscp_cli.engine.threads import Reducer, S, Tasks, TeamTasks, each_total, in_order, total_of
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.source import Chunk, Request, Split
from sscp_cli.formats.streams import OpenStreams
from sscp_cli.formats.text.lines import Straddle

# The sums of this many splits come back from a cluster together.
SPLITS_IN_ROUND = 256

T = TypeVar("T")


class Scan:
    """One pass over a dataset, on threads or on a cluster."""

    def __init__(
        self,
        dataset: Dataset,
        request: Request,
        settings: Settings,
        expected: frozenset[str] | None = None,
        strict: bool = True,
    ) -> None:
        self.dataset, self.settings = dataset, settings
        self.threads = settings.threads or default_threads()
        threads = 1 if settings.scheduler else self.threads
        self.request = replace(request, block_rows=settings.block_rows, threads=threads)
        self.expected, self.strict = expected, strict
        self._streams = OpenStreams()
        self._start(request.in_order or dataset.once)

    def _start(self, ordered: bool) -> None:
        request = replace(self.request, in_order=ordered)
        self._splits = self._apply_filter(self.dataset.splits(request, self.expected, self.strict))
        self._begun: list[tuple[Split, list[Chunk], Iterator[Chunk]]] = []

    def _apply_filter(self, splits: Iterator[Split]) -> Iterator[Split]:
        if not self.request.where:
            return splits
        from sscp_cli.design.row_filter import RowFilter

        return map(RowFilter(self.request.where, self.dataset.options).applied, splits)

    def preview(self) -> Iterator[Frame]:
        """The first frames. They are kept for the pass itself, since a pipe gives them once."""
        shown = 0
        try:
            for frame in self._first_frames():
                yield frame
                shown += 1
        except Straddle:
            self._start(True)
            yield from islice(self._first_frames(), shown, None)

    def _first_frames(self) -> Iterator[Frame]:
        for index in count():
            if index == len(self._begun):
                if (split := next(self._splits, None)) is None:
                    return
                self._begun.append((split, [], self._streams.add(split.chunks())))
            _, seen, chunks = self._begun[index]
            for place in count():
                if place == len(seen):
                    if (chunk := next(chunks, None)) is None:
                        break
                    seen.append(_holding(chunk, chunk.decode() if chunk.decode else None))
                decode = seen[place].decode
                if decode and (frame := decode()).rows:
                    yield frame

    def total(self, work: Callable[[Chunk], S]) -> S | None:
        try:
            return self._total(work)
        except Straddle:
            self._start(True)
            return self._total(work)

    def each_input(
        self,
        indexes: Iterable[int],
        work: Callable[[Chunk], S],
        consume: Callable[[int, S], None],
        ordered: bool,
    ) -> None:
        """Show `consume` the sum of each of these files, which does not depend on the others."""
        self._begun.clear()
        request, sums = replace(self.request, in_order=ordered), InputSums(consume)
        splits = self._apply_filter(
            self.dataset.splits_of(indexes, request, self.expected, self.strict)
        )
        owned = partial(by_owner, work)
        if self.settings.scheduler:
            for found in each_on_cluster(self.dataset, splits, owned, self.settings):
                sums.push(found)
        else:
            each_total(self._jobs(owned, splits), sums.push, self.threads)
        sums.finish()

    def stream(self, work: Callable[[Chunk], T], consume: Callable[[T], None]) -> None:
        """Pass `work(chunk)` to `consume` for each chunk. The request must be `in_order`."""
        jobs = chain.from_iterable(self._jobs(work, self._splits))
        in_order(jobs, consume, self.threads, self.dataset.first.runs_callers_code)

    def _total(self, work: Callable[[Chunk], S]) -> S | None:
        if not self.settings.scheduler:
            jobs = self._jobs(work, self._splits)
            return total_of(jobs, self.threads, self.dataset.first.runs_callers_code)
        from sscp_cli.engine.cluster import total_on_cluster

        splits = chain((split for split, _, _ in self._begun), self._splits)
        return total_on_cluster(self.dataset, splits, work, self.settings)

    def _jobs(self, work: Callable[[Chunk], T], splits: Iterable[Split]) -> Iterator[Tasks[T]]:
        progress, size = self.settings.progress, self.dataset.size

        def reported(chunk: Chunk) -> T:
            frame = chunk.decode() if chunk.decode else None
            assert progress is not None
            progress(
                (frame.rows if frame else 0) + chunk.left_out(frame).read, chunk.progress, size
            )
            return work(_holding(chunk, frame))

        def jobs(seen: list[Chunk], chunks: Iterator[Chunk]) -> Tasks[T]:
            for chunk in chain((seen.pop(0) for _ in range(len(seen))), chunks):
                yield partial(reported if progress else work, chunk)

        self._begun.reverse()
        while self._begun:
            split, seen, chunks = self._begun.pop()
            yield TeamTasks(jobs(seen, chunks), split.team)
        for split in splits:
            yield TeamTasks(jobs([], self._streams.add(split.chunks())), split.team)


def _holding(chunk: Chunk, frame: Frame | None) -> Chunk:
    """The chunk, already decoded."""
    return chunk if frame is None else chunk._replace(decode=lambda: frame)


@dataclass(frozen=True)
class Apart(Generic[S]):
    """Sums under numbers. Only those under the same number are added."""

    sums: dict[int, S]

    @property
    def rows(self) -> int:
        counted: Iterable[Any] = self.sums.values()
        return sum(total.rows for total in counted)

    def __add__(self, other: Apart[S]) -> Apart[S]:
        sums = dict(self.sums)
        for number, total in other.sums.items():
            sums[number] = sums[number] + total if number in sums else total
        return Apart(sums)

    def settled(self) -> Apart[S]:
        return Apart({number: total.settled() for number, total in self.sums.items()})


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
            split._replace(chunks=partial(_number_chunks, split, number))
            for number, split in enumerate(some)
        ]
        if found := total_on_cluster(dataset, numbered, partial(_by_split, work), settings):
            yield from found.sums.values()


def _number_chunks(split: Split, number: int) -> Iterator[Chunk]:
    """Each chunk's `owner` also carries the number of its split, until `_by_split` takes it off."""
    for chunk in split.chunks():
        yield chunk._replace(owner=chunk.owner * SPLITS_IN_ROUND + number)


def _by_split(work: Callable[[Chunk], S], chunk: Chunk) -> Apart[S]:
    owner, number = divmod(chunk.owner, SPLITS_IN_ROUND)
    return Apart({number: work(chunk._replace(owner=owner))})
