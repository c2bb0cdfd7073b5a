"""Running splits on threads, with results taken in the order that one thread would give them.

They are added in a fixed order too, on which bit-for-bit equal results rest.

Each thread keeps to a split of its own. One with nothing to start helps the oldest split, so a
pipe or a single row group is decoded by one thread while the others do the arithmetic. A split
that asks for a team counts as so many, and fewer others are started beside it.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, Protocol, Self, TypeVar

from sscp_cli.engine.cores import serial_blas

# Neighbours are added left to right in runs of this many, then the runs' sums likewise.
RADIX = 16
T = TypeVar("T")
Tasks = Iterator[Callable[[], T]]
_END = object()


class Summand(Protocol):
    """A value that a reducer can add up."""

    def __add__(self, other: Self, /) -> Self: ...

    def settled(self) -> Self:
        """The value with any work that it put off now done. Called at the end of each run."""


S = TypeVar("S", bound=Summand)


class Reducer(Generic[S]):
    """A running sum in a fixed order."""

    def __init__(self) -> None:
        self._levels: list[tuple[int, S | None]] = []

    def push(self, value: S, level: int = 0) -> None:
        if level == len(self._levels):
            self._levels.append((0, None))
        count, held = self._levels[level]
        total = value if held is None else held + value
        self._levels[level] = (count + 1, total) if count + 1 < RADIX else (0, None)
        if count + 1 == RADIX:
            self.push(total.settled(), level + 1)

    def total(self) -> S | None:
        """The sum, after which nothing is held: rows that were put off may take much memory."""
        total = None
        while self._levels:
            if (held := self._levels.pop(0)[1]) is not None:
                total = (held if total is None else held + total).settled()
        return total


def sum_of(values: list[S | None]) -> S | None:
    reducer: Reducer[S] = Reducer()
    for value in values:
        if value is not None:
            reducer.push(value)
    return reducer.total()


class TeamTasks(Generic[T]):
    """The jobs of a split that `team` threads are to share."""

    def __init__(self, jobs: Tasks[T], team: int) -> None:
        self.jobs, self.team = jobs, team

    def __iter__(self) -> Tasks[T]:
        return self

    def __next__(self) -> Callable[[], T]:
        return next(self.jobs)


def total_of(splits: Iterable[Tasks[S]], threads: int, draw_here: bool = False) -> S | None:
    """The sum of each split's sum of its jobs' results.

    With `draw_here`, only the calling thread advances the iterators, as SQLite's cursors need.
    """
    top: Reducer[S] = Reducer()
    each_total(splits, top.push, threads, draw_here)
    return top.total()


def each_total(
    splits: Iterable[Tasks[S]], consume: Callable[[S], None], threads: int, draw_here: bool = False
) -> None:
    """Show `consume` each split's sum of its jobs' results, in order."""

    def lane(jobs: Tasks[S]) -> _Lane:
        reducer: Reducer[S] = Reducer()
        return _Lane(jobs, reducer.push, reducer.total)

    _Pool(map(lane, splits), consume, threads, draw_here).run()


def in_order(
    jobs: Tasks[T], consume: Callable[[T], None], threads: int, draw_here: bool = False
) -> None:
    _Pool(iter([_Lane(jobs, consume, lambda: None)]), consume, threads, draw_here).run()


class _Failure:
    """An error held in a result's place, so that the first in the input is the one reported."""

    def __init__(self, error: BaseException) -> None:
        self.error = error


def _attempt(action: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return action(*arguments)
    except BaseException as error:
        return _Failure(error)


class _Lane:
    """Items drawn by one thread at a time, whose results go to `consume` in the order drawn."""

    def __init__(
        self, items: Iterator[Any], consume: Callable[[Any], None], finish: Callable[[], Any]
    ) -> None:
        self.items, self.consume, self.finish = items, consume, finish
        self.team = items.team if isinstance(items, TeamTasks) else 1
        self.ticket = self.drawn = self.consumed = 0
        self.drawing = self.draining = self.exhausted = False
        self.ready: dict[int, Any] = {}

    def is_free(self, window: int) -> bool:
        return not (self.drawing or self.exhausted) and self.drawn - self.consumed < window


class _Pool:
    """The threads of one pass, and the splits that they are reading."""

    def __init__(
        self, lanes: Iterator[_Lane], consume: Callable[[Any], None], threads: int, draw_here: bool
    ) -> None:
        self.top = _Lane(lanes, consume, lambda: None)
        self.threads, self.open = threads, list[_Lane]()
        self.changed = threading.Condition()
        self.outcome: list[_Failure | None] = []
        self.draw_here = draw_here
        # Lanes for the calling thread to draw from, each with a list to put its item in.
        self.errands: list[tuple[_Lane, list[Any]]] = []

    def run(self) -> None:
        with serial_blas():
            # This thread waits, so a signal or an error ends the run even if a pipe stalls.
            workers = [
                threading.Thread(target=self._work, daemon=True) for _ in range(self.threads)
            ]
            try:
                for worker in workers:
                    worker.start()
                while not self.outcome:
                    if self.draw_here:
                        self._run_errand()
                    else:
                        workers[0].join(0.1)
            finally:
                with self.changed:
                    self.outcome.append(None)
                    self.changed.notify_all()
            for worker in workers:
                worker.join(0.5)
        if failure := self.outcome[0]:
            raise failure.error

    def _run_errand(self) -> None:
        with self.changed:
            self.changed.wait_for(lambda: self.errands or self.outcome, 0.1)
            if not self.errands:
                return
            lane, drawn = self.errands.pop(0)
        item = _attempt(next, lane.items, _END)
        with self.changed:
            drawn.append(item)
            self.changed.notify_all()

    def _draw(self, lane: _Lane) -> Any:
        if not self.draw_here:
            return _attempt(next, lane.items, _END)
        drawn: list[Any] = []
        with self.changed:
            self.errands.append((lane, drawn))
            self.changed.notify_all()
            self.changed.wait_for(lambda: drawn or self.outcome)
        return drawn.pop() if drawn else _END

    def _work(self) -> None:
        current = None
        while claim := self._claim(current):
            lane, ticket = claim
            item = self._draw(lane)
            with self.changed:
                lane.drawing, lane.exhausted = False, item is _END or isinstance(item, _Failure)
                below_top = lane if lane is not self.top else None
                current = item if isinstance(item, _Lane) else below_top
                if isinstance(item, _Lane):
                    item.ticket = ticket
                    self.open.append(item)
                elif lane.exhausted and lane in self.open:
                    self.open.remove(lane)
                self.changed.notify_all()
            if not isinstance(item, _Lane):
                item = _attempt(item) if callable(item) else item
                self._deliver(lane, ticket, item)
            del item

    def _claim(self, current: _Lane | None) -> tuple[_Lane, int] | None:
        with self.changed:
            while not self.outcome:
                preferred = [current] if current else []
                if sum(lane.team for lane in self.open) < self.threads:
                    preferred.append(self.top)
                for lane in preferred + self.open:
                    # A finished split holds its sums until those before it are added.
                    if lane.is_free((1 if lane is self.top else 2) * self.threads + 1):
                        lane.drawing, lane.drawn = True, lane.drawn + 1
                        return lane, lane.drawn - 1
                self.changed.wait()
        return None

    def _deliver(self, lane: _Lane, ticket: int, result: Any) -> None:
        with self.changed:
            lane.ready[ticket] = result
            if lane.draining:
                return None
            lane.draining = True
        while True:
            with self.changed:
                if lane.consumed not in lane.ready or self.outcome:
                    lane.draining = False
                    return None
                result = lane.ready.pop(lane.consumed)
            if result is _END:
                return self._close(lane, _attempt(lane.finish))
            if result is not None and not isinstance(result, _Failure):
                result = _attempt(lane.consume, result)
            if isinstance(result, _Failure):
                return self._close(lane, result)
            with self.changed:
                lane.consumed += 1
                self.changed.notify_all()

    def _close(self, lane: _Lane, result: Any) -> None:
        with self.changed:
            lane.exhausted = True
            if lane is self.top:
                self.outcome.append(result)
            self.changed.notify_all()
        if lane is not self.top:
            self._deliver(self.top, lane.ticket, result)
