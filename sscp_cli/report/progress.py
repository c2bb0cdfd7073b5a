"""A progress bar on standard error, for a terminal. It appears only if the work takes a while."""

from __future__ import annotations

import threading
import time
from typing import Any

DELAY = 0.5


class ProgressBar:
    """A progress bar that appears once the work has taken a while."""

    def __init__(self) -> None:
        self._lock, self._bar = threading.Lock(), None
        self._label = ""
        self._reset()

    @property
    def shown(self) -> bool:
        return self._bar is not None

    def _reset(self) -> None:
        self._began, self._rows, self._done = time.monotonic(), 0, 0.0

    def __call__(self, rows: int, stored: float, total: float | None) -> None:
        with self._lock:
            if total and self._done >= total and stored:  # a second pass begins
                self._reset()
                self._label = "Second pass: "
            self._rows, self._done = self._rows + rows, self._done + stored
            elapsed = time.monotonic() - self._began
            if self._bar is None and elapsed < DELAY:
                return
            status = (
                f"{self._label}{self._rows:,} rows  {self._rows / max(elapsed, 1e-3):,.0f} rows/s"
            )
            if total and self._done:
                left = round(elapsed * max(total - self._done, 0) / self._done)
                status += f"  {left // 3600}:{left // 60 % 60:02}:{left % 60:02} left"
            bar = self._bar or self._open(status)
            bar.update(bar.task_ids[0], total=total, completed=self._done, description=status)

    def working(self, text: str) -> None:
        """Say that a long computation is going on, whose end is not known."""
        with self._lock:
            if self._bar is not None or time.monotonic() - self._began >= DELAY:
                bar = self._bar or self._open(text)
                bar.reset(bar.task_ids[0], description=text)
                bar.tasks[0].total = None

    def _open(self, status: str) -> Any:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        columns = BarColumn(20), TaskProgressColumn(), TextColumn("{task.description}")
        bar: Any = Progress(
            *columns,
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        bar.add_task(status, total=None)
        bar.start()
        self._bar = bar
        return bar

    def close(self) -> None:
        """Clear the bar. It comes back if more work is reported."""
        with self._lock:
            if self._bar is not None:
                self._bar.stop()
            self._bar = None
