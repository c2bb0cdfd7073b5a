"""Checks of a SAS transport file that its reader does not make: one data set, and no cut.

The file is a run of 80-byte cards. Each data set has a MEMBER card, a description of each
variable, an OBS card and then its rows, padded with blanks to a whole card.
"""

import re

from sscp_cli.core.errors import DataError
from sscp_cli.files.failures import cut_off
from sscp_cli.files.input import Input

CARD = 80
_HEADER = re.compile(
    rb"HEADER RECORD\*{7}(MEMB|NAM|OBS)[A-Z0-9 ]{3,5}HEADER RECORD!{7}(.{32})", re.S
)


def check_transport(source: Input) -> None:
    cards, size = _header_cards(source)
    if len(cards[b"MEMB"]) > 1:
        raise DataError(
            f"{source.name} holds {len(cards[b'MEMB'])} data sets, end to end.\n"
            "Export each to a transport file of its own."
        )
    if size % CARD or not all(cards.values()):
        raise cut_off(source.name, "does not end on a whole 80-byte record")
    start, about = cards[b"OBS"][0]
    width = _row_width(source, cards[b"MEMB"][0][1], *cards[b"NAM"][0])
    rows, left = divmod(size - start, width or 1)
    with source.open(size - left) as stream:
        padding = stream.read(left)
    promised = about[:15].strip()  # version 8 may state the number of rows
    if left >= CARD or padding.strip(b" \0") or (promised.isdigit() and int(promised) > rows):
        raise cut_off(source.name, "its last rows are not whole")


def _header_cards(source: Input) -> tuple[dict[bytes, list[tuple[int, bytes]]], int]:
    """For each kind of header card, where each ends and what it says; and the file's size."""
    cards: dict[bytes, list[tuple[int, bytes]]] = {b"MEMB": [], b"NAM": [], b"OBS": []}
    size = 0
    with source.open() as stream:
        while block := stream.read(CARD << 14):
            for found in _HEADER.finditer(block):
                if found.start() % CARD == 0:
                    cards[found[1]].append((size + found.end(), found[2]))
            size += len(block)
    return cards, size


def _row_width(source: Input, member: bytes, start: int, about: bytes) -> int:
    length = int(member[26:30]) if member[26:30].isdigit() else 140
    count = int(about[:10]) if about[:10].isdigit() else 0
    with source.open(start) as stream:
        variables = stream.read(min(count * length, source.size or 0))
    return sum(
        int.from_bytes(variables[at + 4 : at + 6]) for at in range(0, len(variables), length or 140)
    )
