"""The streams that one call of the Python API reads, which are closed when that call ends."""

from __future__ import annotations

import contextlib
import functools
import weakref
from collections.abc import Callable, Generator, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from sscp_cli.core.errors import DataError

P = ParamSpec("P")
T = TypeVar("T")

_CALL: ContextVar[contextlib.ExitStack | None] = ContextVar("streams", default=None)
# The callers' iterators that lost their first rows to a call that failed.
_INTERRUPTED: weakref.WeakSet[Any] = weakref.WeakSet()


def closes_streams(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function leave nothing open, even while a notebook holds on to its exception."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        with contextlib.ExitStack() as streams:
            streams.callback(_CALL.reset, _CALL.set(streams))
            return function(*args, **kwargs)

    return call


class OpenStreams:
    """Generators that are closed when the call ends, and with them the files that they hold.

    Make it on the calling thread; any thread may add to it. Unlike a library's reader, a generator
    refuses to close while another thread is running it.
    """

    def __init__(self) -> None:
        self._generators: weakref.WeakSet[Any] = weakref.WeakSet()
        if (streams := _CALL.get()) is not None:
            streams.callback(_close, self)

    def add(self, items: Iterable[T]) -> Generator[T, None, None]:
        """A generator of these items, which should be all that holds them."""
        generator = (item for item in items)
        self._generators.add(generator)
        return generator

    def close(self) -> None:
        for generator in list(self._generators):
            _close(generator)


def borrow(stream: Any) -> None:
    """Start on the caller's iterator. It stays open, unless the call fails."""
    with contextlib.suppress(TypeError):  # it has no hash
        if stream in _INTERRUPTED:
            raise DataError(
                "The data are a stream that an earlier call had begun to read when it failed.\n"
                "Pass a fresh one."
            )
    if (streams := _CALL.get()) is not None:
        streams.enter_context(_closing_on_error(stream))


@contextlib.contextmanager
def _closing_on_error(stream: Any) -> Iterator[None]:
    try:
        yield
    except BaseException:
        with contextlib.suppress(TypeError):  # it has no weak references
            _INTERRUPTED.add(stream)
        _close(stream)
        raise


def _close(stream: Any) -> None:
    """A failure to close must not hide the answer, or the error that ended the call."""
    with contextlib.suppress(Exception):
        stream.close()
