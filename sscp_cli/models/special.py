"""SciPy's special functions, loaded on first use and with as little else as possible."""

from __future__ import annotations

import contextlib
import importlib
import importlib.util
import sys
import threading
from functools import cache
from types import ModuleType
from typing import Any

_PACKAGE = "scipy.special"


@cache
def special_function(name: str) -> Any:
    """The ufunc of this name in scipy.special.

    >>> float(special_function("stdtr")(5, 0.0))
    0.5
    """
    if _PACKAGE not in sys.modules and threading.active_count() == 1:
        with contextlib.suppress(ImportError, AttributeError):  # SciPy may move its ufuncs
            return getattr(_ufuncs_alone(), name)
    return getattr(importlib.import_module(_PACKAGE), name)


def _ufuncs_alone() -> ModuleType:
    """The compiled module, without its package's start-up, which is a tenth of a short job.

    An empty package stands in meanwhile, which no other thread may see.
    """
    spec = importlib.util.find_spec(_PACKAGE)
    if spec is None:
        raise ImportError(_PACKAGE)
    sys.modules[_PACKAGE] = importlib.util.module_from_spec(spec)
    try:
        return importlib.import_module(f"{_PACKAGE}._ufuncs")
    finally:
        del sys.modules[_PACKAGE]
