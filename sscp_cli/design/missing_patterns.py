"""The pattern of missing values in each row of a block."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sscp_cli.core.block import Coded
from sscp_cli.core.dd import Array
from sscp_cli.table.patterns import pattern_key

# Columns are taken this many at a time, as the bits of an integer beside the codes so far.
_BITS = 32


def patterns_of(absent: Mapping[str, Array], rows: int) -> Coded:
    """From the rows that lack each column. Code 0 is for those that lack none."""
    names = [name for name, marks in absent.items() if marks.any()]
    codes = np.zeros(rows, np.intp)
    if not names:
        return Coded(codes, [pattern_key(())])
    marks = np.array([absent[name] for name in names])
    incomplete = np.flatnonzero(marks.any(axis=0))
    marks, found = marks[:, incomplete], np.zeros(len(incomplete), np.int64)
    for start in range(0, len(names), _BITS):
        bits = marks[start : start + _BITS]
        joint = (found << _BITS) + (1 << np.arange(len(bits))) @ bits
        _, examples, found = np.unique(joint, return_index=True, return_inverse=True)
    codes[incomplete] = found + 1
    lacking = ([n for n, mark in zip(names, row) if mark] for row in marks[:, examples].T.tolist())
    return Coded(codes, [pattern_key(()), *map(pattern_key, lacking)])
