"""Sums as bytes: a JSON tree, and then the arrays that it points into.

A record is written field by field, so a new field needs nothing here. A value of an unknown type
is a `TypeError`. Decoding makes only plain values, arrays and the records of `RECORD_MODULES`.
"""

from __future__ import annotations

import importlib
import inspect
import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np

from sscp_cli.core.dd import DD, Array
from sscp_cli.core.errors import WarningText

# Where the dataclasses and named tuples that make up a subtotal are defined.
RECORD_MODULES = (
    "sscp_cli.core.counts",
    "sscp_cli.core.dd",
    "sscp_cli.core.effects",
    "sscp_cli.core.fourth_moments",
    "sscp_cli.core.keys",
    "sscp_cli.core.level_sums",
    "sscp_cli.core.levels",
    "sscp_cli.core.moments",
    "sscp_cli.core.pairs",
    "sscp_cli.core.running",
    "sscp_cli.core.sums",
    "sscp_cli.engine.subtotal",
    "sscp_cli.table.entry",
)
_PLAIN = (type(None), bool, int, float, str)
_COLLECTIONS = {"tuple": tuple, "list": list, "frozenset": frozenset}
_NUMERIC_KINDS = "biuf"
_ALIGNMENT = 16
_LENGTH_BYTES = 8


def encode(value: Any) -> bytearray:
    writer = _Writer()
    tree = json.dumps(writer.node(value), separators=(",", ":")).encode()
    tree += b" " * (-(_LENGTH_BYTES + len(tree)) % _ALIGNMENT)
    return bytearray().join([len(tree).to_bytes(_LENGTH_BYTES), tree, *writer.parts])


def decode(data: bytearray) -> Any:
    """The value, whose arrays share the memory of `data`. Raises `ValueError` if there is none."""
    end = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES])
    try:
        return _Reader(memoryview(data)[end:]).value(json.loads(data[_LENGTH_BYTES:end]))
    except (TypeError, LookupError, AttributeError) as error:
        raise ValueError(f"not encoded sums: {error}") from error


def field_names(kind: type) -> tuple[str, ...]:
    """The fields of a dataclass, a named tuple, or a `DD`."""
    return _field_names(kind)


@cache
def _field_names(kind: Any) -> tuple[str, ...]:
    if is_dataclass(kind):
        return tuple(field.name for field in fields(kind))
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return tuple(kind._fields)
    if kind is DD:
        return tuple(inspect.signature(kind).parameters)
    raise TypeError(f"the cache does not know the type {kind.__qualname__}")


def _check_module(module: str) -> None:
    if module not in RECORD_MODULES:
        raise TypeError(f"the cache keeps no value from {module}: see RECORD_MODULES")


class _Writer:
    """The maker of a tree, in which all but plain values are lists that start with a tag."""

    def __init__(self) -> None:
        self.parts: list[Any] = []
        self.size = 0

    def node(self, value: Any) -> Any:
        kind = type(value)
        if kind in _PLAIN:
            return value
        if kind in _COLLECTIONS.values():
            return [kind.__name__, *map(self.node, value)]
        if kind is dict:
            return ["dict", *([self.node(key), self.node(item)] for key, item in value.items())]
        if kind is WarningText:
            return ["doubt", str(value)]
        if kind is bytes:
            return ["bytes", value.hex()]
        return self._compound(value)

    def _compound(self, value: Any) -> list[Any]:
        kind = type(value)
        if isinstance(value, np.generic):
            return ["scalar", self._array(np.asarray(value))]
        if kind is np.ndarray:
            return self._array(value)
        if kind.__module__.startswith("pyarrow"):
            return self._levels(value)
        _check_module(kind.__module__)
        members = {name: self.node(getattr(value, name)) for name in field_names(kind)}
        return ["record", kind.__module__, kind.__name__, members]

    def _array(self, array: Array) -> list[Any]:
        if array.dtype.kind not in _NUMERIC_KINDS:
            raise TypeError(f"the cache keeps no array of {array.dtype}")
        start, padding = self.size, bytes(-array.nbytes % _ALIGNMENT)
        self.parts += [np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, padding]
        self.size += array.nbytes + len(padding)
        return ["array", array.dtype.str, array.shape, start]

    def _levels(self, levels: Any) -> list[Any]:
        levels = levels.cast("large_string") if str(levels.type) == "string" else levels
        if levels.null_count or str(levels.type) not in ("int64", "large_string"):
            raise TypeError(f"the cache keeps no levels of {levels.type}, and no null one")
        buffers = [self._array(np.frombuffer(buf or b"", np.uint8)) for buf in levels.buffers()[1:]]
        return ["levels", str(levels.type), len(levels), levels.offset, buffers]


@cache
def _record_type(module: str, name: str) -> Any:
    _check_module(module)
    return getattr(importlib.import_module(module), name)


class _Reader:
    """The maker of the values of a tree, whose arrays are in `arrays`."""

    def __init__(self, arrays: memoryview) -> None:
        self.arrays = arrays

    def value(self, node: Any) -> Any:
        if not isinstance(node, list):
            return node
        tag, *rest = node
        if tag in _COLLECTIONS:
            return _COLLECTIONS[tag](map(self.value, rest))
        if tag == "dict":
            return {self.value(key): self.value(item) for key, item in rest}
        makers: Mapping[str, Any] = {
            "array": self._array,
            "record": self._record,
            "levels": self._levels,
            "scalar": self._scalar,
            "doubt": WarningText,
            "bytes": bytes.fromhex,
        }
        return makers[tag](*rest)

    def _array(self, dtype: str, shape: list[int], start: int) -> Array:
        if np.dtype(dtype).kind not in _NUMERIC_KINDS:
            raise TypeError(f"an array of {dtype}")
        return np.frombuffer(self.arrays, np.dtype(dtype), math.prod(shape), start).reshape(shape)

    def _scalar(self, array: list[Any]) -> Any:
        return self.value(array)[()]

    def _record(self, module: str, name: str, members: dict[str, Any]) -> Any:
        kind = _record_type(module, name)
        if kind.__module__ != module or tuple(members) != field_names(kind):
            raise TypeError(f"{name} has other fields")
        return kind(**{field: self.value(node) for field, node in members.items()})

    def _levels(self, kind: str, length: int, offset: int, buffers: list[Any]) -> Any:
        import pyarrow as pa

        arrow_type = {"int64": pa.int64(), "large_string": pa.large_string()}[kind]
        held = [pa.py_buffer(self.value(buffer).copy()) for buffer in buffers]
        levels = pa.Array.from_buffers(arrow_type, length, [None, *held], offset=offset)
        levels.validate(full=True)
        return levels
