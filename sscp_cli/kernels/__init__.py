"""The compiled loops, each called beside the NumPy function that it must equal.

They take plain arrays, and know nothing of the rest of sscp.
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


def _limit(module: Any) -> str:
    """Hold the kernels to the instruction set that the variable allows. Returns the one in use."""
    wanted = os.environ.get(VARIABLE, "").lower()
    used: int = module.limit_level(LEVELS.index(wanted if wanted in LEVELS else LEVELS[-1]))
    return LEVELS[used]


def _load() -> tuple[Any, str | None]:
    if is_turned_off():
        return None, None
    try:
        module = importlib.import_module("sscp_cli.kernels._native")
    except ImportError:
        return None, None
    return module, _limit(module)


def status() -> str:
    """Whether the kernels are in use, and with which instruction set, or else why they are not."""
    if native is not None:
        return f"in use ({instruction_set})"
    return f"not in use (turned off by {VARIABLE})" if is_turned_off() else "not in use (not built)"


native, instruction_set = _load()
