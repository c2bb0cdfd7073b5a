"""Noticing levels that differ only in spelling, such as Male and male, or 100000 and 1e+05."""

from __future__ import annotations

import re
import threading
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import listing, note, quote
from sscp_cli.core.grouping import MANY_LEVELS
from sscp_cli.core.keys import level_order
from sscp_cli.core.levels import (
    INTEGER,
    ArrayLevels,
    array_of,
    drop_unused_levels,
    from_texts,
    level_array,
    texts_of,
    unite_levels,
)
from sscp_cli.table.key_types import warn_of_mixed_types


def note_like_spellings(column: str, levels: Sequence[str]) -> None:
    firsts: dict[object, str] = {}
    for level in _suspects(levels):
        is_text, value, _ = level_order(level.replace(",", "."))
        exact = not is_text and abs(value) < 1e15
        first = firsts.setdefault(value if exact else level.strip().casefold(), level)
        if first != level:
            note(
                f"{quote(column)} has levels that differ only in spelling, and are kept "
                f"apart: {listing([first, level])}."
            )
            return


def _suspects(distinct: Sequence[str]) -> Sequence[str]:
    """Of distinct levels, those that may have a like one."""
    if len(distinct) < MANY_LEVELS:
        return distinct
    if not isinstance(distinct, ArrayLevels) and _are_integers(distinct):
        return []
    levels = array_of(distinct)
    if pa.types.is_integer(levels.type):
        return []
    import pyarrow.compute as pc

    if pc.all(pc.string_is_ascii(levels)).as_py():
        folded = pc.utf8_lower(pc.utf8_trim_whitespace(levels))
    else:  # Arrow has no casefold
        folded = from_texts([level.strip().casefold() for level in distinct])
    if not folded.equals(levels) and len(folded.unique()) < len(levels):
        return distinct
    numerals = levels.filter(pc.match_substring_regex(folded, "^[-+.,0-9][-+.,0-9e]*$"))
    are_plain = pc.all(pc.match_substring_regex(numerals, f"^(?:{INTEGER})$")).as_py()
    if are_plain or not len(numerals):
        return []
    is_padded = pc.all(pc.ascii_is_decimal(numerals)).as_py()
    return [] if is_padded and len(pc.binary_length(numerals).unique()) == 1 else texts_of(numerals)


def _are_integers(levels: Sequence[str]) -> bool:
    return bool(re.fullmatch(f"(?:(?:{INTEGER})\0)*+", "\0".join(levels) + "\0"))


class LevelsSeen:
    """The distinct levels of a column over the frames of a pass. Any thread may add to it."""

    def __init__(self) -> None:
        self._parts: list[Any] = []
        self._lock = threading.Lock()

    def add(self, column: Coded, rows: Array) -> None:
        """The levels of these rows."""
        codes = column.codes[rows]
        _, array = drop_unused_levels(codes[codes >= 0], level_array(column.levels))
        with self._lock:
            self._parts.append(array)
            first, *waiting = map(len, self._parts)
            if sum(waiting) > max(2 * first, 1 << 18) or len(waiting) > 1000:
                self._parts = [unite_levels(self._parts)[0]]

    def note(self, column: str) -> None:
        """Note any like spellings, of which plain integers have none."""
        if not all(pa.types.is_integer(part.type) for part in self._parts):
            levels = ArrayLevels(unite_levels(self._parts, ordered=True)[0])
            note_like_spellings(column, levels)
            if len(levels) < MANY_LEVELS:
                warn_of_mixed_types(column, levels)
