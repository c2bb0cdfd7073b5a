"""A column of values as coded levels."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.grouping import MANY_LEVELS
from sscp_cli.core.missing import missing_values
from sscp_cli.core.spelling import CAPITALISED_TRUTHS, cell_level, decode, level_text
from sscp_cli.files.input import TextKey

_WORDS = re.compile(rb"(?:[\w/#-]++(?: [\w/#-]++)*+\n)*+")


class TypedText(list[str]):
    """The levels of a column whose type is text. There, 4.0 is not the number 4."""


class HalfLevels(list[str]):
    """The levels of a float16 column, which version 1.1 spelled as float32 prints them."""

    def as_float32(self) -> list[str]:
        return [level_text(float(str(np.float32(np.float16(level))))) for level in self]


def saved_text(value: Any) -> str:
    """A label of a saved file: text exactly as it was written, and any other value as its level.

    >>> [saved_text(value) for value in ("2024-01-31 00:00:00", 4.0, None)]
    ['2024-01-31 00:00:00', '4', '']
    """
    if isinstance(value, bytes):
        return decode(value)
    return value if isinstance(value, str) else level_text(value)


def is_typed_text(levels: Sequence[str]) -> bool:
    if isinstance(levels, list):
        return isinstance(levels, TypedText)
    import pyarrow as pa  # here, since a build from plain text needs none of it

    from sscp_cli.core.levels import ArrayLevels

    return isinstance(levels, ArrayLevels) and not pa.types.is_integer(levels.array.type)


def coded_levels(codes: Array, values: Sequence[Any], na: Collection[str] = ()) -> Coded:
    """The levels of typed values, which `codes` index, with -1 for missing."""
    missing, texts = missing_values(tuple(na)), map(level_text, values)
    if not any(isinstance(value, (str, bytes)) for value in values):
        return recoded(codes, ("" if text in missing else text for text in texts))
    found = recoded(codes, ("" if missing.has_text(text) else text for text in texts))
    return Coded(found.codes, TypedText(found.levels))


def cell_levels(
    codes: Array,
    cells: Iterable[str | bytes],
    na: Collection[str],
    kept: Collection[str] = (),
    decimal: str | None = ".",
) -> Coded:
    """The levels of text that has no type.

    The levels in `kept` are not missing, though they be in `na`.
    """
    missing = missing_values(tuple(na), tuple(kept))
    cells = [*cells]
    if not missing.numbers and (words := _many_words(cells, missing.words)):
        return Coded(codes.astype(np.intp, copy=False), words)
    texts = (cell_level(cell, decimal) for cell in cells)
    if not missing.numbers:  # a set is quicker to ask
        return recoded(codes, ("" if text in missing.words else text for text in texts))
    return recoded(codes, ("" if text in missing else text for text in texts))


def key_levels(codes: Array, values: Sequence[str], na: Collection[str]) -> Coded:
    """The levels of partition values, which have no type unless a log gives them one."""
    if any(isinstance(value, TextKey) for value in values):
        return coded_levels(codes, values, na)
    return cell_levels(codes, values, na)


def _many_words(cells: list[Any], missing: Collection[str]) -> list[str] | None:
    """The cells as text, if they are many and distinct, and each is its own level, as IDs are."""
    if len(cells) < MANY_LEVELS or not isinstance(cells[0], bytes):
        return None
    if not _WORDS.fullmatch(joined := b"\n".join([*cells, b""])):
        return None
    words = joined.decode().splitlines()
    distinct = {*words}
    is_plain = len(cells) == len(words) == len(distinct)
    return words if is_plain and distinct.isdisjoint([*missing, *CAPITALISED_TRUTHS]) else None


def recoded(codes: Array, texts: Iterable[str]) -> Coded:
    """The coded column in which equal texts are one level, and the empty text is missing."""
    levels: dict[str, int] = {}
    moved = [levels.setdefault(text, len(levels)) if text else -1 for text in texts]
    if len(levels) == len(moved):
        return Coded(codes.astype(np.intp, copy=False), list(levels))
    return Coded(np.array([*moved, -1])[codes], list(levels))


def respelled(column: Coded, saved: Mapping[str, str]) -> Coded:
    """The column with its levels in a `saved` spelling.

    In typed text, 2 and 2.0 stay two words.
    """
    if isinstance(column.levels, HalfLevels):
        pairs = zip(column.levels, column.levels.as_float32())
        return Coded(column.codes, [saved.get(wide, level) for level, wide in pairs])
    if is_typed_text(column.levels):
        saved = {now: old for now, old in saved.items() if level_text(old) == now}
    if saved.keys().isdisjoint(column.levels):
        return column
    found = recoded(column.codes, (saved.get(level, level) for level in column.levels))
    return found._replace(levels=TypedText(found.levels)) if is_typed_text(column.levels) else found
