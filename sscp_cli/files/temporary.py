"""Temporary files that no signal leaves behind."""

import contextlib
import os
from collections.abc import Iterator
from typing import IO

_named: set[str] = set()


@contextlib.contextmanager
def removed_afterwards(path: str) -> Iterator[None]:
    """Remove `path` when the block ends, or when `remove_all` is called first."""
    _named.add(path)
    try:
        yield
    finally:
        _named.discard(path)
        with contextlib.suppress(OSError):
            os.unlink(path)


def remove_all() -> None:
    """For a process that is about to end without running its exit handlers."""
    for path in list(_named):
        with contextlib.suppress(OSError):
            os.unlink(path)


class Spool:
    """A temporary copy of some bytes, which libraries can open at `path`.

    Where the system has /proc the file has no name, so not even kill -9 leaves it behind.
    """

    def __init__(self) -> None:
        import tempfile

        self.file: IO[bytes]
        if os.path.isdir("/proc/self/fd"):
            self.file = tempfile.TemporaryFile(prefix=".sscp-")  # noqa: SIM115
            self.path = f"/proc/self/fd/{self.file.fileno()}"
        else:
            self.file = tempfile.NamedTemporaryFile(prefix=".sscp-")  # noqa: SIM115
            self.path = self.file.name
            _named.add(self.path)

    def __del__(self) -> None:
        with contextlib.suppress(AttributeError, OSError):
            self.file.close()
