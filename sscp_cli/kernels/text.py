"""Finding and parsing the rows of delimited text. The parser's twin is Arrow's."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from sscp_cli import kernels
from sscp_cli.kernels.columns import Array

PASS_OVER, NUMBER, LABEL = range(3)
_POWERS = range(-80, 81)
# A delimiter or quote among these could be taken for part of a number.
_IN_NUMBERS = frozenset("0123456789+-eE")


@cache
def _powers_of_five() -> Array:
    """The top 128 bits of each, rounded down, as two words."""
    words = []
    for power in _POWERS:
        scaled = 5**power << 512 if power >= 0 else (1 << 512) // 5**-power
        words += divmod(scaled >> (scaled.bit_length() - 128), 1 << 64)
    return np.array(words, dtype=np.uint64)


@cache
def _lines_of(words: frozenset[str]) -> bytes:
    return b"".join(word.encode(errors="replace") + b"\n" for word in words if "\n" not in word)


class Parsed(NamedTuple):
    """`numbers` has a row of ones, then a row for each numeric field.

    Each field of labels has a row of `codes`, which index its `levels`.
    """

    numbers: Array
    codes: Array
    levels: list[list[bytes]]


class CompiledParser:
    """The compiled parser, set up for one layout. `roles` says what to do with each field."""

    def __init__(
        self,
        delimiter: str,
        quote: str,
        decimal: str | None,
        roles: Sequence[int],
        missing: Iterable[str],
    ) -> None:
        marks = (ord(mark or "\0") for mark in (delimiter, quote, decimal))
        self._layout = (*marks, bytes(roles), _lines_of(frozenset(missing)), _powers_of_five())
        self._quote = quote.encode()
        self._is_ambiguous = delimiter in _IN_NUMBERS or quote in {*_IN_NUMBERS, decimal}
        self._numbers, self._labels = roles.count(NUMBER), roles.count(LABEL)

    def parse(self, data: bytes | bytearray, lines: int) -> Parsed | None:
        """`data` is whole records on so many lines. None if there is any doubt about them."""
        if self._is_ambiguous or not data:
            return None
        numbers = np.empty((1 + self._numbers, lines))
        codes = np.empty((self._labels, lines), np.int32)
        found = kernels.native.parse(data, self._layout, lines, numbers[1:], codes)
        if found is None:
            return None
        rows, levels = found
        numbers[0] = 1.0
        unquoted = [[self._unquote(cell) for cell in cells] for cells in levels]
        return Parsed(numbers[:, :rows], codes[:, :rows], unquoted)

    def _unquote(self, cell: bytes) -> bytes:
        quote = self._quote
        return cell[1:-1].replace(2 * quote, quote) if quote and cell.startswith(quote) else cell


def unfilled(size: int) -> bytearray:
    """Room to read into. Setting it to zeros first would hold the GIL."""
    room: bytearray = kernels.native.unfilled(size) if kernels.native else bytearray(size)
    return room
