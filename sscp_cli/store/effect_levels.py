"""The levels of an absorbed effect as the `_NAME_` cells of their rows, and back."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sscp_cli.store.arrays import numbers, texts


def describe_levels(levels: Any) -> dict[str, Any]:
    """What a META row says of an effect."""
    return {"type": "integer" if levels.type == pa.int64() else "text", "levels": len(levels)}


def level_names(levels: Any) -> list[str]:
    """Text that starts with a quote or has an unprintable character is written as JSON."""
    names = map(str, levels.to_pylist())
    return [name if name.isprintable() and name[:1] != '"' else json.dumps(name) for name in names]


def levels_from(names: Sequence[str], described: dict[str, Any]) -> Any:
    """The inverse of `level_names`, checked against what `describe_levels` said."""
    integer = {"integer": True, "text": False}[described["type"]]
    levels: list[Any] = (
        [*map(int, names)]
        if integer
        else [json.loads(name) if name[:1] == '"' else name for name in names]
    )
    if not len(set(levels)) == len(levels) == described["levels"]:
        raise ValueError("levels of an absorbed effect are missing or repeated")
    return numbers(np.array(levels, np.int64)) if integer else texts(levels, large=True)
