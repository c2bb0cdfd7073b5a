"""Guessing the delimiter of a text file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice

from sscp_cli.formats.text.numbers import decode, is_word, looks_numeric, trim
from sscp_cli.formats.text.preamble import first_table_row
from sscp_cli.formats.text.records import HIVE, SPACES, Record, Syntax
from sscp_cli.formats.text.sample import LINE, sample_rows, usual_width

CANDIDATES = ("\t", ";", "|", ",", SPACES)


def guess_delimiter(text: str, whole: bool, syntax: Syntax) -> str:
    """The one that cuts rows evenly and leaves the most of them as numbers."""
    lines = [found[0] for found in islice(LINE.finditer(text), 200)]
    short = "".join(lines)
    if HIVE in lines[0]:
        return HIVE
    if _is_one_column(lines):
        return ";" if "," in short else ","
    scores: dict[str, float] = {}
    for candidate in (candidate for candidate in CANDIDATES if candidate in short):
        trial = syntax._replace(delimiter=candidate)
        rows = sample_rows(short, whole and len(short) == len(text), trial)
        if usual_width(rows)[0] > 1:
            # Spaces also stand inside the cells of a file with another delimiter.
            scores[candidate] = _score(rows) * (0.6 if candidate == SPACES and scores else 1.0)
    return max(scores, key=lambda candidate: round(scores[candidate], 6), default=",")


def _score(rows: Sequence[Record]) -> float:
    width, count = usual_width(rows)
    cells = [cell for row in rows[-12:] for cell in row.cells[:40]]
    numeric = sum(len(trim(cell)) + 1 for cell in cells if looks_numeric(cell))
    share = numeric / sum(len(trim(cell)) + 1 for cell in cells)
    headed = len(rows[first_table_row(rows, width)].cells) == width
    return count / len(rows) * (share + 0.3) * (1.0 if headed else 0.9)


def _is_one_column(lines: Sequence[str]) -> bool:
    """Whether each line is one number, perhaps with a comma or spaces in it, under one name."""
    if len(lines) > 3 and is_word(lines[1]) and not re.search(r"[,;|\t]", lines[0]):
        lines = lines[1:]  # past a title
    body = [decode(line.encode("latin-1")) for line in lines[1:-1] if line.strip()]
    if not body or re.search(r"[,;|\t]", lines[0]) or looks_numeric(lines[0]):
        return False
    body = body[:-1] or body  # the last may be a footnote
    spaced = " " in lines[0].strip() and all(" " in line.strip() for line in body)
    return not spaced and not any(map(is_word, body))
