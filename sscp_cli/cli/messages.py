"""Standard error: notes, warnings, errors and the progress bar, kept out of each other's way."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from sscp_cli.core.errors import SscpNote, SscpWarning, visible
from sscp_cli.report.progress import ProgressBar


@dataclass
class ErrorStream:
    """What has been said on standard error in this run."""

    quiet: bool = False
    said: set[str] = field(default_factory=set)
    bar: ProgressBar | None = None


state = ErrorStream()


def progress() -> ProgressBar | None:
    if not state.quiet and sys.stderr.isatty():
        state.bar = state.bar or ProgressBar()
    return state.bar


def clear() -> None:
    if state.bar:
        state.bar.close()


def abandon() -> None:
    """Clear the bar from a signal handler, which may not wait for a lock."""
    if state.bar and state.bar.shown:
        with contextlib.suppress(OSError):
            os.write(2, b"\r\x1b[2K\x1b[?25h")


def say(text: str) -> None:
    clear()
    with contextlib.suppress(OSError):
        sys.stderr.write("".join(visible(line) + "\n" for line in text.split("\n")))


def fail(message: str, code: int = 1) -> int:
    say(f"Error: {message}")
    return code


def _show(message: Warning | str, category: type[Warning], *_: Any) -> None:
    is_note = issubclass(category, SscpNote)
    if (
        issubclass(category, SscpWarning)
        and str(message) not in state.said
        and not (is_note and state.quiet)
    ):
        state.said.add(str(message))
        say(f"{'Note' if is_note else 'Warning'}: {message}")


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Our own warnings go to standard error, once each; libraries' do not."""
    state.quiet, state.said, state.bar = False, set(), None
    with warnings.catch_warnings():
        warnings.simplefilter("always", SscpWarning)
        warnings.showwarning = _show  # type: ignore[assignment]
        try:
            yield
        finally:
            clear()
