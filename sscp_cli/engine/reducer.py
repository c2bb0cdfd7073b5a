"""The fixed order of addition, on which bit-for-bit equal results rest."""

from __future__ import annotations

from typing import Generic, Protocol, Self, TypeVar

# Neighbours are added left to right in runs of this many, then the runs' sums likewise.
RADIX = 16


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
        total = None
        for _, held in self._levels:
            if held is not None:
                total = (held if total is None else held + total).settled()
        return total


def sum_of(values: list[S | None]) -> S | None:
    reducer: Reducer[S] = Reducer()
    for value in values:
        if value is not None:
            reducer.push(value)
    return reducer.total()
