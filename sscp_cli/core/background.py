"""Work on a second thread, beside the caller's own."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")


def side_by_side(first: Callable[[], T], second: Callable[[], U], is_large: bool) -> tuple[T, U]:
    """The results of both functions. Unless the work `is_large`, a thread would not pay."""
    if not is_large:
        return first(), second()
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(first)
        other = second()
        return coming.result(), other


def map_ahead(make: Callable[[T], U], items: Sequence[T]) -> Iterator[U]:
    """`map`, in which the next result is made while the caller uses this one.

    >>> [*map_ahead(abs, [-1, 2, -3])]
    [1, 2, 3]
    """
    if len(items) < 2:
        yield from map(make, items)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(make, items[0])
        for item in items[1:]:
            made, coming = coming.result(), thread.submit(make, item)
            yield made
        yield coming.result()
