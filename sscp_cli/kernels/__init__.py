"""The compiled loops, each called beside the NumPy function that it must equal.

`native` is the extension module, or None if it was not built or SSCP_KERNELS=0 turns it off.
"""

import importlib
import os
from typing import Any

VARIABLE = "SSCP_KERNELS"
# The values of the variable that hold the kernels to an instruction set.
LEVELS = ("baseline", "avx2", "avx512")


def is_turned_off() -> bool:
    return os.environ.get(VARIABLE, "").lower() in ("0", "off", "no", "false")


def _load() -> Any:
    if is_turned_off():
        return None
    try:
        module = importlib.import_module("sscp_cli.kernels._native")
    except ImportError:
        return None
    wanted = os.environ.get(VARIABLE, "").lower()
    module.limit_level(LEVELS.index(wanted if wanted in LEVELS else LEVELS[-1]))
    return module


native: Any = _load()
