"""Writing a file so that a reader, or a crash, finds the old one or the new one, whole."""

from __future__ import annotations

import contextlib
import os
import stat
import sys
from collections.abc import Iterator
from typing import IO

from sscp_cli.core.errors import DataError, visible
from sscp_cli.files.temporary import removed_afterwards


@contextlib.contextmanager
def replacing(path: str) -> Iterator[IO[bytes]]:
    """A stream whose content becomes `path` if the block ends well. `-` is standard output."""
    try:
        if path == "-":
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif _is_stream(path):
            with open(path, "ab") as stream:
                yield stream
        else:
            with _stage(os.path.realpath(path)) as stream:
                yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise unwritable(path, error) from error


def unwritable(path: str, error: OSError) -> DataError:
    name = "Standard output" if path == "-" else visible(path)
    kept = "; the file there is unchanged" if os.path.isfile(path) else ""
    return DataError(
        f"{name} cannot be written: {error.strerror or error}{kept}.\n"
        "Check that the folder exists, is writable and has room."
    )


def check_writable(path: str) -> None:
    """Fail now, and not after hours of reading."""
    folder = os.path.dirname(os.path.realpath(path))
    if path == "-" or _is_stream(path):
        return
    if os.path.isdir(path):
        raise unwritable(path, OSError("it is a folder"))
    if not os.access(folder, os.W_OK | os.X_OK) or not os.path.isdir(folder):
        raise unwritable(path, OSError("its folder is missing or read-only"))


def _is_stream(path: str) -> bool:
    if path.startswith(("/dev/fd/", "/proc/self/fd/")) or path in ("/dev/stdout", "/dev/stderr"):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def hidden_sibling(path: str, suffix: str) -> str:
    """A hidden name next to `path`, which no glob or folder listing takes for data."""
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{name[:100]}.{suffix}")


@contextlib.contextmanager
def _stage(path: str) -> Iterator[IO[bytes]]:
    temporary = hidden_sibling(path, f"{os.urandom(6).hex()}.tmp")
    with removed_afterwards(temporary), contextlib.ExitStack() as stack:
        folder = os.open(os.path.dirname(path), os.O_RDONLY)
        stack.callback(os.close, folder)
        # A file without a name leaves nothing behind, even after kill -9.
        descriptor = _nameless(folder)
        named = descriptor is None
        if descriptor is None:
            descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        with open(descriptor, "wb") as stream:
            _copy_permissions(path, descriptor)
            yield stream
            stream.flush()
            os.fsync(descriptor)
            if not named:
                os.link(f"/proc/self/fd/{descriptor}", temporary, src_dir_fd=folder)
        os.replace(temporary, path)
        with contextlib.suppress(OSError):
            os.fsync(folder)


def _nameless(folder: int) -> int | None:
    with contextlib.suppress(AttributeError, OSError):
        if os.path.isdir("/proc/self/fd"):
            return os.open(".", os.O_TMPFILE | os.O_WRONLY, 0o666, dir_fd=folder)
    return None


def _copy_permissions(path: str, descriptor: int) -> None:
    with contextlib.suppress(FileNotFoundError):
        old = os.stat(path)
        for owner in (old.st_uid, -1):
            with contextlib.suppress(OSError):
                os.fchown(descriptor, owner, old.st_gid)
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode))


@contextlib.contextmanager
def locked(path: str) -> Iterator[None]:
    """Wait for, then hold, the right to read and replace `path`. The system frees it on death."""
    if path == "-" or _is_stream(path):
        yield
        return
    from sscp_cli.store.lock import acquire

    name = hidden_sibling(os.path.realpath(path), "lock")
    try:
        descriptor = acquire(name)
    except OSError as error:
        raise unwritable(path, error) from error
    try:
        with removed_afterwards(name):
            yield
    finally:
        os.close(descriptor)
