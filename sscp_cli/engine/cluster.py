"""The same splits on a dask.distributed cluster, summed in the same order."""

from __future__ import annotations

import contextlib
import logging
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from functools import partial, update_wrapper
from typing import Any
from uuid import uuid4

from sscp_cli import __version__
from sscp_cli.core.errors import SscpError, UsageError, quote, require, visible
from sscp_cli.engine.cores import blas_controller, serial_blas
from sscp_cli.engine.settings import Settings
from sscp_cli.engine.threads import RADIX, Reducer, S, sum_of
from sscp_cli.engine.workers import TASK_PREFIX, answers, lacking, watched
from sscp_cli.formats.dataset import Dataset
from sscp_cli.formats.source import Chunk, Split
from sscp_cli.formats.text.lines import Straddle

CONNECT_SECONDS = 10
WORKER_SECONDS = 30
_WAIT_VARIABLE = "SSCP_WORKER_WAIT"
# Sent as text, so that a process without the package can answer.
_VERSION = (
    "__import__('importlib.util').util.find_spec('sscp_cli') and __import__('sscp_cli').__version__"
)
_LIBRARIES = ("distributed", "tornado", "asyncio")
_SILENT = logging.CRITICAL + 1

# How many passes are silencing Dask's loggers, and the levels to put back.
_lock = threading.Lock()
_holders = 0
_levels_before: dict[logging.Logger, int] = {}

# Now, since a worker imports this module on the thread that does all its imports.
blas_controller()


def total_on_cluster(
    dataset: Dataset, splits: Iterable[Split], work: Callable[[Chunk], S], settings: Settings
) -> S | None:
    if dataset.once:
        raise UsageError("Workers cannot read a pipe.\nName files, or leave out --scheduler.")
    library = require("distributed", "cluster", "dask[distributed]")
    address = str(settings.scheduler)
    with quiet_logs(), _connect(library, address) as client, watched(client, WORKER_SECONDS):
        _check_cluster(client, dataset)
        submit = partial(_submit, client)
        read = update_wrapper(partial(_read, work), _read)
        leaves = [
            submit(read, split) if split.portable else submit(_as_is, read(split))
            for split in splits
        ]
        numbered = [submit(_step, leaf, number) for number, leaf in enumerate(leaves)]
        steps = library.as_completed(numbered, loop=client.loop)
        level = [submit(_sum, *leaves[i : i + RADIX]) for i in range(0, len(leaves), RADIX)]
        del leaves
        while len(level) > 1:
            level = [submit(_sum, *level[i : i + RADIX]) for i in range(0, len(level), RADIX)]
        for rows, stored in _in_order(client, address, steps):
            if settings.progress:
                settings.progress(rows, stored, dataset.size)
        _wait(client, address, library.as_completed(level, loop=client.loop))
        total: S | None = level[0].result()[0]
        return total


def _in_order(client: Any, address: str, steps: Any) -> Iterator[tuple[int, float]]:
    """Each split's progress as it ends. A failure is raised once all before it have gone well.

    A range of text that starts inside quotes fails, but the range before it knows better.
    """
    failures: dict[int, Exception | None] = {}
    settled = 0
    while not steps.is_empty():
        _wait(client, address, steps)
        for step in steps.next_batch():
            number, failures[number], rows, stored = step.result()
            yield rows, stored
        while settled in failures:
            if failure := failures.pop(settled):
                raise failure
            settled += 1


@contextlib.contextmanager
def _connect(library: Any, address: str) -> Iterator[Any]:
    try:
        client = library.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SscpError(
            f"No Dask scheduler answers at {visible(address)}.\n"
            "Check the address, as tcp://HOST:PORT, and that `dask scheduler` runs there."
        ) from error
    try:
        # An adaptive cluster starts workers only for tasks. This one runs without the package.
        demand = _submit(client, int)
        _wait_for_workers(client, address)
        yield client
        demand.release()
    except SscpError:
        raise
    except Exception as error:
        if not (
            isinstance(error, OSError | CancelledError)
            or type(error).__module__.startswith("distributed")
        ):
            raise
        raise SscpError(
            f"The cluster at {visible(address)} failed: {visible(str(error))}\n"
            "Nothing was written. See its logs, then run again."
        ) from error
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=2)


def _wait_for_workers(client: Any, address: str) -> None:
    seconds = _worker_seconds()
    try:
        client.wait_for_workers(1, timeout=seconds)
    except TimeoutError as error:
        raise SscpError(
            f"The scheduler at {visible(address)} has had no worker for {seconds} s.\n"
            f"If its workers take longer to start, set {_WAIT_VARIABLE} to more seconds. "
            f"Or start one with: dask worker {visible(address)}"
        ) from error


def _worker_seconds() -> int:
    """How long a cluster may be without workers. One that queues for machines needs minutes."""
    given = os.environ.get(_WAIT_VARIABLE) or str(WORKER_SECONDS)
    if not (given.isdecimal() and int(given)):
        raise UsageError(f"{_WAIT_VARIABLE} is {quote(given)}.\nSet it to a number of seconds.")
    return int(given)


def _wait(client: Any, address: str, next_done: Any) -> None:
    """Until a future is done, but not for ever on a cluster that has lost its workers."""
    checked = time.monotonic()
    while not next_done.has_ready():
        time.sleep(0.01)
        if time.monotonic() - checked > 2:
            _wait_for_workers(client, address)
            checked = time.monotonic()


def _check_cluster(client: Any, dataset: Dataset) -> None:
    """Refuse a cluster that lacks the package or the data. Silent workers are not waited for."""
    _check_version("The scheduler", client.run_on_scheduler(eval, _VERSION, {}))
    versions = answers(client, client.nthreads(), WORKER_SECONDS, eval, _VERSION, {})
    for worker, version in versions.items():
        _check_version(f"The worker at {worker}", version)
    files = {p.path: p.size or 0 for p in dataset.inputs if not p.remote}
    for worker, path in answers(client, versions, WORKER_SECONDS, lacking, files).items():
        if path:
            raise SscpError(
                f"The worker at {worker} cannot see {visible(path)}, or has a shorter file "
                "there.\nMount the data at the same path on every machine, or use s3://."
            )


def _check_version(who: str, version: str | None) -> None:
    if version != __version__:
        has = f"has sscp {visible(str(version))}" if version else "does not have sscp installed"
        raise SscpError(f"{who} {has}.\nInstall sscp {__version__} in its environment.")


def _submit(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """A task whose key shows that it is ours."""
    return client.submit(function, *arguments, key=f"{TASK_PREFIX}{function.__name__}-{uuid4()}")


def _read(work: Callable[[Chunk], S], split: Split) -> tuple[S | None, float, Exception | None]:
    """The sum of a split, its stored bytes, and the failure in place of both if there is one."""
    reducer: Reducer[S] = Reducer()
    stored = 0.0
    with serial_blas():
        try:
            for chunk in split.chunks():
                reducer.push(work(chunk))
                stored += chunk.progress
            return reducer.total(), stored, None
        except (SscpError, Straddle) as failure:
            return None, 0.0, failure


def _as_is(value: Any) -> Any:
    return value


def _step(result: tuple[Any, float, Exception | None], number: int) -> tuple[Any, ...]:
    return number, result[2], result[0].rows if result[0] else 0, result[1]


def _sum(*results: tuple[Any, ...]) -> tuple[Any]:
    with serial_blas():
        return (sum_of([result[0] for result in results]),)


@contextlib.contextmanager
def quiet_logs() -> Iterator[None]:
    """Silence Dask, whose failures we report. Of passes that overlap, the last to end stops it."""
    global _holders
    with _lock:
        _holders += 1
        for name, level in _quiet_levels().items():
            logger = logging.getLogger(name)
            _levels_before.setdefault(logger, logger.level)
            logger.setLevel(level)
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                for logger, level in _levels_before.items():
                    logger.setLevel(level)
                _levels_before.clear()


def _quiet_levels() -> dict[str, int]:
    """A logger with a level of its own would not heed its parent's."""
    known = list(logging.root.manager.loggerDict)
    children = [name for name in known if name.startswith(("distributed.", "tornado."))]
    return dict.fromkeys(_LIBRARIES, _SILENT) | dict.fromkeys(children, logging.NOTSET)
