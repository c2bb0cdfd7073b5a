"""The analyses: moments in, result tables out, with a file for each method."""

import importlib
from typing import Any


def class_at(path: str) -> Any:
    """The class at a dotted path in this package, such as "multivariate.pca.Pca"."""
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
