"""The level of a value: its text, which is the same from every format and in every role."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

ISO_DATE = re.compile(
    r"(?P<clock>[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?)?)"
    r"(?: ?(?:Z|UTC|[-+][0-9]{2}(?::?[0-9]{2})?))?"
)
# A timestamp, or a time of day that has seconds.
_TIME = re.compile(
    r"(?:(?P<day>-?[0-9]{4,}-[0-9]{2}-[0-9]{2})[T ]|(?=[0-9:]{8}))"
    r"(?P<minute>[0-9]{2}:[0-9]{2})(?::(?P<second>[0-9]{2})(?:\.(?P<fraction>[0-9]+))?)?"
    r"(?: ?(?P<zone>Z|UTC|[-+][0-9]{2}(?::?[0-9]{2})?))?"
)
# Most timestamps, which are quicker to spell.
_WHOLE_SECOND = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2})[T ]([0-9]{2}:[0-9]{2}:[0-9]{2})(?:\.0+)?")
_CLOCK = re.compile(r"([0-9]{1,9}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
_DECIMAL = re.compile(r"(-?[0-9]+)([.,])([0-9]+)")
TRUTH_NUMBERS = {"true": "1", "false": "0"}
CAPITALISED_TRUTHS = ("TRUE", "True", "FALSE", "False")


def level_text(value: Any) -> str:
    """The level of a value, or "" if it is missing.

    >>> [level_text(value) for value in (4.0, True, "2024-01-31T00:00:00", "4.0")]
    ['4', 'true', '2024-01-31', '4.0']
    """
    if type(value) is str:
        return _text_level(value)
    if isinstance(value, bytes):
        return _text_level(decode(value))
    if value is None or value != value:
        return ""
    if isinstance(value, Decimal):
        return f"{value:f}".rstrip("0").rstrip(".") if "." in f"{value:f}" else f"{value:f}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else _text_level(str(value))


def cell_level(cell: str | bytes, decimal: str | None = ".") -> str:
    """The level of text that has no type: a cell of a text file, a partition value or a literal.

    It is the level of the value that a typed file would hold, except that a fraction keeps its
    trailing zeros, so that 1.50 and 1.5 are two levels.

    >>> [cell_level(cell, ",") for cell in (" 4.0", "1,5", "TRUE", "007")]
    ['4', '1.5', 'true', '007']
    """
    text = trim(decode(cell) if isinstance(cell, bytes) else cell)
    found = None if ":" in text else _DECIMAL.fullmatch(text)
    if not found or found[2] not in (".", decimal):
        return text.lower() if text in CAPITALISED_TRUTHS else _text_level(text)
    whole, _, fraction = found.groups()
    if fraction.strip("0"):
        return f"{whole}.{fraction}"
    return "0" if whole == "-0" else whole


def _text_level(text: str) -> str:
    if ":" in text:
        if found := _WHOLE_SECOND.fullmatch(text):
            day, clock = found.groups()
            return day if clock == "00:00:00" else f"{day} {clock}"
        if found := _TIME.fullmatch(text):
            return _time_level(found)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _time_level(found: re.Match[str]) -> str:
    """Without what the unit or the writer adds: a midnight, and zeros after the seconds."""
    clock = f"{found['minute']}:{found['second'] or '00'}"
    if fraction := (found["fraction"] or "").rstrip("0"):
        clock += "." + fraction + "0" * (-len(fraction) % 3)
    if found["zone"]:
        offset = found["zone"].replace(":", "").ljust(5, "0")
        clock += "Z" if found["zone"] in ("Z", "UTC") or offset[1:] == "0000" else offset
    if not found["day"]:
        return clock
    return found["day"] if clock == "00:00:00" else f"{found['day']} {clock}"


def clock_seconds(text: str) -> str | None:
    """The seconds in a time of day or a duration, as a level. None for any other text.

    >>> [clock_seconds(text) for text in ("1:00", "25:30:00.50", "noon")]
    ['3600', '91800.5', None]
    """
    if not (found := _CLOCK.fullmatch(text)):
        return None
    hours, minutes, seconds = map(Decimal, found.groups("0"))
    return level_text(3600 * hours + 60 * minutes + seconds)


def clock_level(text: str) -> str | None:
    """A time in any spelling, as a typed file has it. None for any other text.

    >>> clock_level("9:30")
    '09:30:00'
    """
    if not (found := _CLOCK.fullmatch(text)):
        return None
    return _text_level(f"{int(found[1]):02}:{found[2]}:{found[3] or '00'}")


def all_match(pattern: str, texts: Sequence[str]) -> bool:
    """Whether each text matches the whole of a pattern that takes no line end, in one search.

    >>> all_match("[0-9]+", ["7", "42"]), all_match("[0-9]+", ["7\\n42"])
    (True, False)
    """
    lines = "\n".join([*texts, ""])
    return lines.count("\n") == len(texts) and bool(re.fullmatch(f"(?:(?:{pattern})\n)*+", lines))


def decode(cell: bytes) -> str:
    """UTF-8, else Windows-1252."""
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in cell)


def trim(text: str) -> str:
    return text.strip().strip("\0\ufeff\x1a")
