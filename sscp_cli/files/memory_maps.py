"""Writes through a memory map, which need not show in a file's times.

Linux sets the times when a clean page is first written to, and not again until it is written back.
A file system in memory never writes back, so there they may never be set.
"""

from __future__ import annotations

import contextlib
import os
from functools import cache

from sscp_cli.files.failures import explained
from sscp_cli.files.input import Input

# The starts of .npy and Arrow files, whose values programs change in place through a map.
_MAPPED_FORMATS = (b"\x93NUMPY", b"ARROW1")
_IN_MEMORY = ("tmpfs", "ramfs", "hugetlbfs")


def expose_writes(item: Input) -> None:
    """Write back a local file's dirty pages, so that any later write to it sets its times.

    Call it after the stamp is taken, and before the bytes that the stamp is to stand for are read.
    """
    # Reading reports a file that cannot be opened, and one that cannot be synced is read-only.
    if item.version:
        with contextlib.suppress(OSError), open(item.path, "rb", buffering=0) as file:
            getattr(os, "fdatasync", os.fsync)(file)


def hides_writes(item: Input) -> bool:
    """Whether it may change under one stamp even so, and must be checksummed on every run."""
    if item.remote or not item.stamp:
        return False
    with explained(item.name):
        if os.stat(item.path).st_dev not in _devices_in_memory():
            return False
        with open(item.path, "rb", buffering=0) as file:
            return file.read(6) in _MAPPED_FORMATS


@cache
def _devices_in_memory() -> set[int]:
    try:
        with open("/proc/self/mountinfo", errors="replace") as file:
            mounts = [(line.split()[2], line.partition(" - ")[2]) for line in file]
    except OSError:  # it is not Linux
        return set()
    devices = (device.split(":") for device, kind in mounts if kind.startswith(_IN_MEMORY))
    return {os.makedev(int(major), int(minor)) for major, minor in devices}
