"""One pass over a feed: a function of each piece, summed or consumed in order."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TypeVar

from sscp_cli.engine.cores import default_threads
from sscp_cli.engine.reducer import S
from sscp_cli.engine.settings import Settings
from sscp_cli.engine.threads import Jobs, in_order, total_of
from sscp_cli.formats.dataset import Feed, Task
from sscp_cli.formats.frame import Frame, Piece, Request
from sscp_cli.formats.text.lines import Straddle

T = TypeVar("T")


class Pass:
    def __init__(
        self,
        feed: Feed,
        request: Request,
        settings: Settings,
        expected: frozenset[str] | None = None,
        strict: bool = True,
    ) -> None:
        self.feed, self.settings = feed, settings
        self.threads = settings.threads or default_threads()
        threads = 1 if settings.scheduler else self.threads
        self.request = replace(request, block_rows=settings.block_rows, threads=threads)
        self._plan = partial(feed.tasks, expected=expected, strict=strict)
        self._start(request.in_order or feed.once)

    def _start(self, ordered: bool) -> None:
        self._tasks = self._plan(replace(self.request, in_order=ordered))
        self._begun: list[tuple[Task, list[Piece], Iterator[Piece]]] = []

    def preview(self) -> Iterator[Frame]:
        """The first frames. They are kept for the pass itself, since a pipe gives them once."""
        for task in self._tasks:
            seen: list[Piece] = []
            pieces = task.split()
            self._begun.append((task, seen, pieces))
            for piece in pieces:
                frame = piece.decode() if piece.decode else None
                seen.append(_holding(piece, frame))
                yield from [frame] if frame and frame.rows else []

    def total(self, work: Callable[[Piece], S]) -> S | None:
        try:
            return self._total(work)
        except Straddle:
            self._start(True)
            return self._total(work)

    def stream(self, work: Callable[[Piece], T], consume: Callable[[T], None]) -> None:
        """The request must be `in_order`."""
        in_order(chain.from_iterable(self._splits(work)), consume, self.threads)

    def _total(self, work: Callable[[Piece], S]) -> S | None:
        if not self.settings.scheduler:
            return total_of(self._splits(work), self.threads)
        from sscp_cli.engine.cluster import total_on_cluster

        tasks = chain((task for task, _, _ in self._begun), self._tasks)
        return total_on_cluster(self.feed, tasks, work, self.settings)

    def _splits(self, work: Callable[[Piece], T]) -> Iterator[Jobs[T]]:
        progress, size = self.settings.progress, self.feed.size

        def reported(piece: Piece) -> T:
            frame = piece.decode() if piece.decode else None
            assert progress is not None
            progress(frame.rows if frame else 0, piece.progress, size)
            return work(_holding(piece, frame))

        def jobs(seen: list[Piece], pieces: Iterator[Piece]) -> Jobs[T]:
            for piece in chain((seen.pop(0) for _ in range(len(seen))), pieces):
                yield partial(reported if progress else work, piece)

        while self._begun:
            yield jobs(*self._begun.pop(0)[1:])
        for task in self._tasks:
            yield jobs([], task.split())


def _holding(piece: Piece, frame: Frame | None) -> Piece:
    """The piece, already decoded."""
    return piece if frame is None else piece._replace(decode=lambda: frame)
