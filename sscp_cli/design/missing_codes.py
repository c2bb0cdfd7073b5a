"""Noticing a number that stands for missing, such as -999, among the first rows."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import listing, warn
from sscp_cli.core.missing import missing_values
from sscp_cli.formats.frame import Frame

SAMPLE_ROWS = 4096
MOST_CODES = 4
# Runs of one digit, their neighbours such as -998, and the fill values of common formats.
_CODE = re.compile(
    r"-?(9{2,}(\.9+)?|9{2,}[78]|([1-8])\3{2,}|32767|32768|2147483647|2147483648)"
    r"|-?(1|9\.9692[0-9]*|3\.40282[0-9]*|9\.9+)e\+?[2-9][0-9]|-9+"
)


def note_missing_codes(frame: Frame, na: Collection[str]) -> None:
    columns: dict[str, list[str]] = {}
    for name, values in frame.numbers.items():
        for code in _codes_in(values[:SAMPLE_ROWS]):
            columns.setdefault(code, []).append(name)
    given = {*map(float, missing_values(tuple(na)).numbers)}
    for code, names in list(columns.items())[:MOST_CODES]:
        if float(code) not in given:
            warn(
                f"{code} repeats in {listing(names, 5)}, far from the other values. If it stands "
                f"for missing, pass --na={code}."
            )


def _shown(value: float, dtype: np.dtype[np.generic]) -> str:
    return f"{value:.6g}" if dtype == np.float32 and abs(value) < 1e6 else f"{value:.15g}"


def _codes_in(values: Array) -> list[str]:
    """The values at either end that look like codes, repeat, and lie apart from the rest."""
    if values.dtype.kind == "b" or not len(values):
        return []
    ends = np.fmin.reduce(values), np.fmax.reduce(values)
    if not any(_CODE.fullmatch(_shown(float(end), values.dtype)) for end in ends):
        return []
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    texts = [_shown(value, values.dtype) for value in distinct.tolist()]
    plain = distinct[[not _CODE.fullmatch(text) for text in texts]].astype(np.float64)
    if not len(plain):
        return []
    low, high = plain[0], plain[-1]
    return [
        text
        for text, value, count in zip(texts, distinct.tolist(), counts.tolist())
        if count > 1 and (not 2 * low - high <= value <= 2 * high - low or value <= -99 < 0 <= low)
    ]
