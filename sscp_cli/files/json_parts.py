"""Telling a .json file that holds one row of a data set from one that describes the data set."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace

from sscp_cli.files.input import Input

# The other files that are looked at for the names of the columns.
MOST_SAMPLED = 8
_KEY = rb'"((?:[^"\\\n]|\\.){0,200})"\s*:'
_ANY_KEY, _NUMERIC_KEY = re.compile(_KEY), re.compile(_KEY + rb'\s*(?:"?-?[0-9]|null)')
_ROW = re.compile(rb'(?:\xef\xbb\xbf)?[\s\x1e]*\{[ \t]*"')
_NUMBER_IN_NAME = re.compile(r"[0-9a-f-]*[0-9][0-9a-f-]*")


def row_keys(start: bytes) -> set[bytes]:
    """The keys in the first bytes of JSON Lines; none for anything else."""
    return set(_ANY_KEY.findall(start)) if _ROW.match(start) else set()


def parts_among(files: Sequence[Input], data: Sequence[Input]) -> tuple[list[Input], list[Input]]:
    """Of files that show no run of rows: those that are parts of `data`, and those that may be."""
    starts = {item: _start(item) for item in files if item.path.lower().endswith(".json")}
    if not starts:
        return [], []
    sampled = [_start(item) for item in data[:MOST_SAMPLED]]
    keys = {key for start in sampled for key in row_keys(start)}
    names = keys.union(*map(_header, sampled))
    series = {_series(item) for item in data}
    parts, doubted = [], []
    for item, start in starts.items():
        own, is_row = set(_NUMERIC_KEY.findall(start)), bool(_ROW.match(start))
        is_named_so = _series(item) in series or _is_part_name(item, is_alone=not data)
        if is_row and (is_named_so or (own and own <= keys)):
            parts.append(item)
        elif own and (is_named_so or not data or len(own & names) > 1):
            doubted.append(item)
    return parts, doubted


def _start(item: Input) -> bytes:
    return replace(item, may_stop_short=True).head(1 << 14) if item.stamp else b""


def _header(start: bytes) -> set[bytes]:
    return {name.strip(b'" \r') for name in re.split(rb"[,;|\t]", start.partition(b"\n")[0])}


def _series(item: Input) -> str:
    """The name with its counters, dates and hashes masked."""
    return _NUMBER_IN_NAME.sub("#", os.path.basename(item.path))


def _is_part_name(item: Input, is_alone: bool) -> bool:
    """Whether it is named as Spark names its output or, with no other data, is numbered."""
    return _series(item).startswith("part#") or (is_alone and "#" in _series(item))
