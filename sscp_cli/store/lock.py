"""The lock file by which commands that write one table take turns, whoever runs them."""

from __future__ import annotations

import contextlib
import fcntl
import os
import time

from sscp_cli.core.errors import DataError, visible


def acquire(name: str) -> int:
    """Wait for the lock, and return the descriptor that holds it."""
    while True:
        descriptor = _create(name)
        if descriptor is None:
            descriptor = _found(name)
        if descriptor is None:
            continue
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        # The holder removes the file as it leaves, so the one just locked may be gone.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), os.stat(name)):
                return descriptor
        os.close(descriptor)


def _create(name: str) -> int | None:
    """A new lock file that every user may open, whatever the umask. None if there is one."""
    try:
        descriptor = os.open(name, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
    except FileExistsError:
        return None
    with contextlib.suppress(OSError):
        os.fchmod(descriptor, 0o666)
    return descriptor


def _found(name: str) -> int | None:
    """The lock file that is there, or None to look again. Only NFS needs it to be writable."""
    with contextlib.suppress(FileNotFoundError):
        for access in (os.O_RDWR, os.O_RDONLY):
            with contextlib.suppress(PermissionError):
                return os.open(name, access | os.O_NOFOLLOW)
        try:
            _remove_if_free(name)
        except PermissionError as error:
            raise _unusable(name) from error
    return None


def _remove_if_free(name: str) -> None:
    """For a lock file that we may not even read. Those who would remove it take turns too."""
    folder = os.open(os.path.dirname(name), os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        if _is_held(name):
            time.sleep(0.1)
        elif not os.access(name, os.R_OK, effective_ids=True):
            os.unlink(name)
    finally:
        os.close(folder)


def _is_held(name: str) -> bool:
    """Whether Linux lists a lock on the file."""
    inode = os.stat(name).st_ino
    try:
        with open("/proc/locks") as locks:
            return f":{inode} " in locks.read()
    except OSError as error:
        raise _unusable(name) from error


def _unusable(name: str) -> DataError:
    return DataError(
        f"The lock {visible(name)} is another user's, and cannot be opened or cleared.\n"
        "If no run of theirs is under way, have them remove it."
    )
