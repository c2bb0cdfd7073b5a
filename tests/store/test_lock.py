"""A lock file that another user made."""

import fcntl
import os
from pathlib import Path

import pytest

from sscp_cli.store import lock
from sscp_cli.store.atomic import locked

LOCK = Path(".s.csv.lock")


def leave_lock(monkeypatch, allowed):
    """A lock file that opens only in the `allowed` ways, even for root."""
    LOCK.touch()

    def guarded(path, flags, *mode, real=os.open):
        is_lock = path.endswith(LOCK.name) and not flags & os.O_EXCL
        if is_lock and flags & os.O_ACCMODE not in allowed:
            raise PermissionError(13, "Permission denied")
        return real(path, flags, *mode)

    monkeypatch.setattr(os, "open", guarded)
    monkeypatch.setattr(os, "access", lambda *_, **__: bool(allowed))


needs_lock_list = pytest.mark.skipif(not os.path.exists("/proc/locks"), reason="Linux lists locks")


@pytest.mark.parametrize("allowed", [[os.O_RDONLY], pytest.param([], marks=needs_lock_list)])
def test_a_leftover_lock_is_taken_over(monkeypatch, allowed):
    leave_lock(monkeypatch, allowed)
    with locked("s.csv"), LOCK.open() as other, pytest.raises(BlockingIOError):
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
    assert not LOCK.exists()


@needs_lock_list
def test_an_unreadable_lock_that_is_held_is_waited_for(monkeypatch):
    leave_lock(monkeypatch, [])
    with LOCK.open() as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        monkeypatch.setattr(lock.time, "sleep", lambda _: holder.close())
        with locked("s.csv"):
            assert holder.closed


def test_anyone_may_open_a_new_lock():
    before = os.umask(0o077)
    try:
        with locked("s.csv"):
            assert LOCK.stat().st_mode & 0o777 == 0o666
    finally:
        os.umask(before)
