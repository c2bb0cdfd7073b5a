"""Vectors that are written as text: their spellings, and which columns of text hold them.

Such a column stays text wherever one value is needed, as in --by. The patterns suit both Python's
`re` and Arrow's.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

from sscp_cli.core.numerals import is_missing
from sscp_cli.formats.frame import Kind

if TYPE_CHECKING:
    from sscp_cli.formats.source import Source

# The vectors that are looked at to tell a column's length.
SAMPLE_VECTORS = 100
NULL = "(?i:null|none)"
_NUMBER = rf"(?:[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|(?i:nan|inf))|{NULL})"
_INDEX = "[0-9]{1,15}"


def _items(item: str, between: str = r"\s*,\s*") -> str:
    return rf"\s*(?:{item}(?:{between}{item})*\s*)?"


# pgvector's vector and halfvec, Spark's dense vector and JSON: [1,2,3].
COMMAS = rf"^\s*\[{_items(_NUMBER)}\]\s*$"
# A NumPy array, as pandas writes one to CSV: [1. 2. 3.].
SPACES = r"^\s*\[" + _items(_NUMBER, r"\s+") + r"\]\s*$"
# pgvector's sparsevec, which counts from 1: {1:1.5,3:2}/5.
_PAIRS = _items(rf"{_INDEX}\s*:\s*{_NUMBER}")
SPARSEVEC = rf"^\s*\{{(?P<pairs>{_PAIRS})\}}\s*/\s*(?P<size>{_INDEX})\s*$"
# Spark's sparse vector, which counts from 0: (5,[0,2],[1.5,2.0]).
SPARK = (
    rf"^\s*\(\s*(?P<size>{_INDEX})\s*,\s*\[(?P<indices>{_items(_INDEX)})\]\s*,"
    rf"\s*\[(?P<values>{_items(_NUMBER)})\]\s*\)\s*$"
)
OPENINGS = ("[", "{", "(")


def text_vector_lengths(
    source: Source, columns: Mapping[str, Kind], na: Collection[str] = ()
) -> dict[str, int]:
    """The length of the vectors in each column of text whose first cells are mostly vectors."""
    names = [name for name in source.columns if columns.get(name) is Kind.TEXT]
    samples = source.first_texts(names) if names else {}
    lengths = {name: _usual_length(cells, na) for name, cells in samples.items()}
    return {name: length for name, length in lengths.items() if length}


def _usual_length(cells: Sequence[str], na: Collection[str]) -> int:
    """The length of more than half of the cells that are not missing, or 0."""
    if not any(cell.lstrip().startswith(OPENINGS) for cell in cells):
        return 0
    present = [cell for cell in cells if not is_missing(cell.strip(), na)][:SAMPLE_VECTORS]
    lengths = Counter(map(_length, present))
    length = max(lengths, key=lengths.__getitem__, default=0)
    if 2 * lengths[length] <= len(present) or (length < 3 and _are_intervals(present)):
        return 0
    return length


def _length(cell: str) -> int:
    """The length of the vector that a cell spells, or 0 if it spells none."""
    if sparse := re.match(SPARSEVEC, cell) or re.match(SPARK, cell):
        return int(sparse["size"])
    return len(_dense_items(cell))


def _dense_items(cell: str) -> list[str]:
    is_dense = re.match(COMMAS, cell) or re.match(SPACES, cell)
    return cell.strip()[1:-1].replace(",", " ").split() if is_dense else []


def _are_intervals(cells: Sequence[str]) -> bool:
    """Whether short lists may be the levels of a class, such as [0,5]: they rise, and repeat."""
    ends = [[float(end) for end in _dense_items(re.sub(NULL, "nan", cell))] for cell in cells]
    return len({*cells}) < len(cells) and any(ends) and all(pair == sorted(pair) for pair in ends)
