"""Delta's partition values, spelled in one way for each value of a column's type.

Each writer spells them in the log in its own way, and deltalake returns them typed.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Context, Decimal

from sscp_cli.core.spelling import decode, level_text

_DECIMAL = re.compile(r"decimal\(\s*[0-9]+\s*,\s*([0-9]+)\s*\)")
# How delta-rs writes bytes. It escapes them once more in each file that it rewrites.
_ESCAPED_BYTES = re.compile(r"(\\u00[0-9A-Fa-f]{2})+")
_DIGITS = Context(prec=80)


def partition_text(text: str | None, type: str, zone: str) -> str | None:
    """The one spelling of a value, or None if it is missing. `zone` ends a time in UTC.

    >>> [partition_text(text, "float", "") for text in ("0.30000001192092896", "1.0E2", "NaN")]
    ['0.3', '100', None]
    """
    if not text:
        return None
    try:
        return _respell(text, type, zone) or None
    except (ValueError, ArithmeticError):
        raise ValueError(f"the partition value {text!r} is no {type}") from None


def saved_spellings(levels: Sequence[str], type: str) -> dict[str, str]:
    """The levels that spell a number of this type in another way, by our spelling of it."""
    if type not in ("float", "double") and not _DECIMAL.fullmatch(type):
        return {}
    found, present = {}, set(levels)
    for level in levels:
        with contextlib.suppress(ValueError):  # a level from another input may be any word
            text = partition_text(level, type, "")
            if text and text not in present and Decimal(text) == Decimal(level):
                found[text] = level
    return found


def has_zone(text: str) -> bool:
    """Whether a timestamp says its zone. If not, it is in that of its writer, which is unknown."""
    return datetime.fromisoformat(text).tzinfo is not None


def _respell(text: str, type: str, zone: str) -> str:
    if type == "float":
        import numpy as np

        return level_text(float(str(np.float32(text))))
    if type == "double":
        return level_text(float(text))
    if scale := _DECIMAL.fullmatch(type):
        return f"{_DIGITS.quantize(Decimal(text), Decimal(1).scaleb(-int(scale[1]))):f}"
    if type in ("timestamp", "timestamp_ntz"):
        time = datetime.fromisoformat(text)
        time = time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
        return time.isoformat(" ", "microseconds") + (zone if type == "timestamp" else "")
    if type == "binary":
        while _ESCAPED_BYTES.fullmatch(text):
            text = decode(bytes.fromhex(text.replace("\\u00", "")))
    return text.lower() if type == "boolean" else text
