"""Silencing Dask's loggers during a pass, whose failures we report ourselves."""

import contextlib
import logging
import threading
from collections.abc import Iterator

_LIBRARIES = ("distributed", "tornado", "asyncio")
_SILENT = logging.CRITICAL + 1

_lock = threading.Lock()
_holders = 0
_levels_before: dict[logging.Logger, int] = {}


@contextlib.contextmanager
def quiet_logs() -> Iterator[None]:
    """Passes in several threads may overlap, so the last to end puts the levels back."""
    global _holders
    with _lock:
        _holders += 1
        for name, level in _quiet_levels().items():
            logger = logging.getLogger(name)
            _levels_before.setdefault(logger, logger.level)
            logger.setLevel(level)
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                for logger, level in _levels_before.items():
                    logger.setLevel(level)
                _levels_before.clear()


def _quiet_levels() -> dict[str, int]:
    """A logger with a level of its own would not heed its parent's."""
    known = list(logging.root.manager.loggerDict)
    children = [name for name in known if name.startswith(("distributed.", "tornado."))]
    return dict.fromkeys(_LIBRARIES, _SILENT) | dict.fromkeys(children, logging.NOTSET)
