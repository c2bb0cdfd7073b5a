"""Settings of the whole process, which a command may make but a library may not."""

import contextlib
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from sscp_cli.engine.cores import BLAS_THREADS

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8
_FEW_FILES = 16
# Subpackages that NumPy itself imports only when they are first used.
_NUMPY_EXTRAS = ("char", "ctypeslib", "f2py", "fft", "ma", "polynomial", "random", "testing")


def tune(*modules: str, data: Sequence[str] = (), one_pass: bool = True) -> None:
    """Prepare the process to read `data`, and import `modules`. Call it before NumPy loads.

    A pass over data fills the cores, so BLAS need start no threads.
    """
    if "numpy" in sys.modules:
        return
    if one_pass:
        os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))
    # OpenBLAS's idle threads then spin for 2^20 cycles, not 2^26, on cores that a pass needs.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # Arrow's allocator then takes memory as it is used, which spares about 25 MB.
    os.environ.setdefault("MIMALLOC_ARENA_EAGER_COMMIT", "0")
    if sys.platform == "linux":
        # Otherwise glibc hands each block's memory back, and the next block faults it in again.
        # What it keeps is enough for the tiles of a wide row group, which the next one reuses.
        with contextlib.suppress(ImportError, AttributeError, OSError):
            from ctypes import CDLL

            CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            CDLL(None).mallopt(_M_TRIM_THRESHOLD, 320 << 20)
            CDLL(None).mallopt(_M_TOP_PAD, 64 << 20)
            CDLL(None).mallopt(_M_ARENA_MAX, _arenas(data))
    # Imports make many objects and no garbage, so the collector need never look at them.
    gc.disable()
    _defer_numpy_extras()
    for module in modules:
        importlib.import_module(module)
    gc.freeze()
    gc.enable()


class _DeferredModule(ModuleType):
    """A stand-in that imports the module of its name when something in it is asked for."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(self.__name__), name)


def _defer_numpy_extras() -> None:
    """SciPy runs `from numpy import *`, whose unused subpackages take longer than the rest."""
    names = vars(importlib.import_module("numpy"))
    for name in _NUMPY_EXTRAS:
        names.setdefault(name, _DeferredModule(f"numpy.{name}"))


def silence_logs() -> None:
    """For good, since Dask's threads may log after a pass has ended. Call it before NumPy loads."""
    if "numpy" not in sys.modules:
        import logging

        logging.disable()


def _arenas(data: Sequence[str]) -> int:
    """How many heaps glibc may keep. Each holds what its threads have freed, so fewer hold less.

    But opening many files makes many small allocations, for which threads would queue on one heap.
    """
    cores = len(os.sched_getaffinity(0))
    are_few = len(data) <= _FEW_FILES and all(name == "-" or os.path.isfile(name) for name in data)
    return max(cores // 2, 1) if are_few else cores
