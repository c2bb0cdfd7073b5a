"""Values as the text of levels, written the same from every format."""

import unicodedata
from collections.abc import Callable, Collection, Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.formats.text.numbers import decode

# From this many levels in a frame, it pays to keep them in an array.
MANY_LEVELS = 2000


def coded_levels(
    codes: Array, values: Iterable[Any], missing: Collection[str], clean: Callable[[str], str] = str
) -> Coded:
    """`codes` index `values`, or are -1. Values that read the same, as 4 and 4.0, are one level."""
    levels: dict[str, int] = {}
    moved = []
    for value in values:
        text = clean(value if type(value) is str else level_text(value))
        text = text if text.isascii() else unicodedata.normalize("NFC", text)
        moved.append(-1 if not text or text in missing else levels.setdefault(text, len(levels)))
    if len(levels) == len(moved):
        return Coded(codes.astype(np.intp, copy=False), list(levels))
    return Coded(np.array([*moved, -1])[codes], list(levels))


def level_text(value: Any) -> str:
    if isinstance(value, bytes):
        return decode(value)
    if value is None or value != value:
        return ""
    if isinstance(value, Decimal):
        return f"{value:f}".rstrip("0").rstrip(".") if "." in f"{value:f}" else f"{value:f}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)
