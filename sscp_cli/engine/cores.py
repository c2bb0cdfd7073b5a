"""How many threads this process may use, and keeping BLAS from adding its own."""

import contextlib
import importlib
import math
import os
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_lock = threading.Lock()
_holders = 0
_limiter: Any = None


def default_threads() -> int:
    """The CPUs in the affinity mask, or fewer under a container's quota."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cpus, *cpu_quotas()])


@cache
def cpu_quotas(cgroups: str = "/sys/fs/cgroup", membership: str = "/proc/self/cgroup") -> list[int]:
    """The CPUs that each control group above this process allows it, as of the first call."""
    folders, quotas = {"", "/cpu"}, []
    for line in _text(membership).splitlines():
        path = line.rpartition(":")[2].rstrip("/")
        while path:
            folders |= {path, f"/cpu{path}"}
            path = path.rpartition("/")[0]
    for folder in (cgroups + folder for folder in folders):
        first = _text(f"{folder}/cpu.cfs_quota_us") + " " + _text(f"{folder}/cpu.cfs_period_us")
        with contextlib.suppress(ValueError, ZeroDivisionError):
            quota, period = map(int, (_text(f"{folder}/cpu.max") or first).split())
            if quota > 0:
                quotas.append(math.ceil(quota / period))
    return quotas


def _text(path: str) -> str:
    try:
        with open(path) as file:
            return file.read()
    except OSError:
        return ""


@cache
def blas_controller() -> Any:
    """NumPy must be loaded. Finding its BLAS can deadlock with an import on another thread."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def load_scipy_blas() -> None:
    """Load SciPy's own BLAS, so that `serial_blas` holds for it too."""
    importlib.import_module("scipy.linalg")
    blas_controller.cache_clear()


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS on one thread: splits already fill the cores, and its sums then keep one order."""
    global _holders, _limiter
    with _lock:
        _holders += 1
        if _holders == 1 and not all(os.environ.get(name) == "1" for name in BLAS_THREADS):
            _limiter = blas_controller().limit(limits=1, user_api="blas")
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders and _limiter:
                _limiter.restore_original_limits()
                _limiter = None
