"""One pass over a dataset: a function of each chunk, summed or consumed in order."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, count
from typing import TypeVar

from sscp_cli.engine.cores import default_threads
from sscp_cli.engine.reducer import S
from sscp_cli.engine.settings import Settings
from sscp_cli.engine.threads import Jobs, in_order, total_of
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.source import Chunk, Request, Split
from sscp_cli.formats.text.lines import Straddle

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
        self._plan = partial(dataset.splits, expected=expected, strict=strict)
        self._start(request.in_order or dataset.once)

    def _start(self, ordered: bool) -> None:
        self._splits = self._plan(replace(self.request, in_order=ordered))
        if self.request.where:
            from sscp_cli.design.row_filter import RowFilter

            self._splits = map(
                RowFilter(self.request.where, self.dataset.options).applied, self._splits
            )
        self._begun: list[tuple[Split, list[Chunk], Iterator[Chunk]]] = []

    def preview(self) -> Iterator[Frame]:
        """The first frames. They are kept for the pass itself, since a pipe gives them once."""
        for index in count():
            if index == len(self._begun):
                if (split := next(self._splits, None)) is None:
                    return
                self._begun.append((split, [], split.chunks()))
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

    def stream(self, work: Callable[[Chunk], T], consume: Callable[[T], None]) -> None:
        """The request must be `in_order`."""
        jobs = chain.from_iterable(self._jobs(work))
        in_order(jobs, consume, self.threads, self.dataset.first.runs_callers_code)

    def _total(self, work: Callable[[Chunk], S]) -> S | None:
        if not self.settings.scheduler:
            return total_of(self._jobs(work), self.threads, self.dataset.first.runs_callers_code)
        from sscp_cli.engine.cluster import total_on_cluster

        splits = chain((split for split, _, _ in self._begun), self._splits)
        return total_on_cluster(self.dataset, splits, work, self.settings)

    def _jobs(self, work: Callable[[Chunk], T]) -> Iterator[Jobs[T]]:
        progress, size = self.settings.progress, self.dataset.size

        def reported(chunk: Chunk) -> T:
            frame = chunk.decode() if chunk.decode else None
            assert progress is not None
            progress(
                (frame.rows if frame else 0) + chunk.left_out(frame).read, chunk.progress, size
            )
            return work(_holding(chunk, frame))

        def jobs(seen: list[Chunk], chunks: Iterator[Chunk]) -> Jobs[T]:
            for chunk in chain((seen.pop(0) for _ in range(len(seen))), chunks):
                yield partial(reported if progress else work, chunk)

        self._begun.reverse()
        while self._begun:
            yield jobs(*self._begun.pop()[1:])
        for split in self._splits:
            yield jobs([], split.chunks())


def _holding(chunk: Chunk, frame: Frame | None) -> Chunk:
    """The chunk, already decoded."""
    return chunk if frame is None else chunk._replace(decode=lambda: frame)
