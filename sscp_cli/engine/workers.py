"""Living with Dask workers that freeze or die. The scheduler imports this, so it is light."""

from __future__ import annotations

import asyncio
import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

# The start of the key of each of our tasks.
TASK_PREFIX = "sscp"
# A worker whose last heartbeat is this much older than another's is taken to be frozen.
SILENT_SECONDS = 15.0
# How long the other workers have to answer a question, once one has.
ANSWER_SECONDS = 3.0


def answers(
    client: Any, workers: Iterable[str], seconds: float, function: Callable[..., Any], *given: Any
) -> dict[str, Any]:
    """What `function` returns on each worker that answers. The first has `seconds` to do so."""
    found: dict[str, Any] = {}

    async def ask(worker: str) -> None:
        with contextlib.suppress(OSError):  # it has died
            found.update(await client.run(function, *given, workers=[worker]))

    async def ask_all() -> None:
        asked = [asyncio.create_task(ask(worker)) for worker in workers]
        if not asked:
            return
        await asyncio.wait(asked, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        done, late = await asyncio.wait(asked, timeout=ANSWER_SECONDS)
        for task in late:
            task.cancel()
        for task in done:
            task.result()

    client.sync(ask_all)
    return dict(found)


def lacking(files: dict[str, int]) -> str:
    """The first of these paths that is absent here, or shorter than its size."""
    short = (p for p, size in files.items() if not os.path.isfile(p) or os.path.getsize(p) < size)
    return next(short, "")


@contextlib.contextmanager
def watched(client: Any, patience: float) -> Iterator[None]:
    """Within the block, frozen workers are dropped, so that Dask does their work elsewhere.

    That takes a thread, since fetching a result from such a worker blocks the caller's.
    """
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(1):
            with contextlib.suppress(Exception):  # the caller meets a failed scheduler too
                client.run_on_scheduler(_drop_frozen, SILENT_SECONDS, patience)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


async def _drop_frozen(silence: float, patience: float, dask_scheduler: Any) -> None:
    """What the scheduler itself does after minutes. If all are silent, wait `patience` longer."""
    workers = list(dask_scheduler.workers.values())
    latest = max([time.time() - patience, *(worker.last_seen for worker in workers)])
    silence += len(workers) / 100  # the more workers, the rarer their heartbeats
    for worker in workers:
        if latest - worker.last_seen > silence and _works_only_for_us(worker):
            await dask_scheduler.remove_worker(
                worker.address, stimulus_id=f"sscp-frozen-{latest}", expected=True, close=False
            )


def _works_only_for_us(worker: Any) -> bool:
    """Another program's task may be why a worker is silent, and is not ours to end."""

    def is_ours(task: Any) -> bool:
        return str(task.key).startswith(TASK_PREFIX)

    tasks = [*worker.processing, *worker.has_what]
    return any(map(is_ours, tasks)) and all(map(is_ours, worker.processing))
