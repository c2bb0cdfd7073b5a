"""Dates and times as text, also those beyond the range that Arrow can write."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

# Arrow's years end at 32767 either way. Beyond them it writes a notice, or in a zone another year.
_MOST_DAYS = 11_000_000
TICKS_IN_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DAY = 86_400


def temporal_texts(values: Any) -> list[str | None]:
    """Of an array of dates, timestamps or times of day."""
    type_ = values.type
    texts: list[str | None] = values.cast(pa.string()).to_pylist()
    if pa.types.is_duration(type_):
        return texts
    unit = "D" if pa.types.is_date32(type_) else getattr(type_, "unit", "ms")
    ticks = values.view(pa.int32() if type_.bit_width == 32 else pa.int64()).to_pylist()
    day = 1 if unit == "D" else _DAY * TICKS_IN_SECOND[unit]
    limit = day if pa.types.is_time(type_) else day * _MOST_DAYS
    return [
        _far_text(own, unit, type_) if own and abs(own) >= limit else text
        for own, text in zip(ticks, texts)
    ]


def _far_text(ticks: int, unit: str, type_: Any) -> str:
    """DuckDB and PostgreSQL store infinity as the largest number, and have the time 24:00:00."""
    sign = "-" if ticks < 0 else ""
    if pa.types.is_time(type_):
        seconds, rest = divmod(abs(ticks), TICKS_IN_SECOND[unit])
        fraction = f".{rest * 10**9 // TICKS_IN_SECOND[unit]:09}" if rest else ""
        return f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"
    if abs(ticks) >= 2 ** (type_.bit_width - 1) - 1:
        return f"{sign}infinity"
    zone = "Z" if getattr(type_, "tz", None) else ""
    return f"{np.array(ticks).astype(f'datetime64[{unit}]')}{zone}"
