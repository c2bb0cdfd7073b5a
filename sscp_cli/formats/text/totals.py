"""A row of totals would pass for data, so it is refused until --footer says which it is."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from sscp_cli.core.errors import DataError
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.text.records import Record

LAST_ROWS = 4
_LABEL = re.compile(r"((grand )?totals?|sum|summe|(ins)?gesamt)( \(.*\))?:?", re.IGNORECASE)


def refuse_labelled(tail: Sequence[Record], place: Callable[[int], str]) -> None:
    """`tail` is the end of a file. A label that recurs in it is a level like any other."""
    marked = [i for i, r in enumerate(tail) if any(_LABEL.fullmatch(c.strip()) for c in r.cells)]
    if len(marked) == 1 and marked[0] >= max(len(tail) - LAST_ROWS, 1):
        raise _footer(place(tail[marked[0]].line), len(tail) - marked[0])


def refuse_sums(frame: Frame) -> None:
    """`frame` is a whole file. Looks for a row that, in most columns, is the sum of the rest."""
    if frame.rows < 4 or len(frame.numbers) < 2:
        return
    values = np.nan_to_num(np.array(list(frame.numbers.values())), posinf=0, neginf=0)

    def is_sum(row: int, others: slice) -> bool:
        with np.errstate(all="ignore"):
            equal = np.abs(values[:, others].sum(axis=1) / values[:, row] - 1) < 1e-6
        if 2 * equal.sum() < len(equal):
            return False
        return bool((np.count_nonzero(values[equal, others], axis=1) > 2).sum() > 1)

    for row in range(max(frame.rows - LAST_ROWS, 3), frame.rows):
        if is_sum(row, slice(row)):
            raise _footer(frame.place(row), frame.rows - row)
    if is_sum(0, slice(1, None)):
        raise DataError(
            f"{frame.place(0)}: this looks like a row of totals.\n"
            "Remove it, or pass --footer 0 if it is data."
        )


def _footer(where: str, rows: int) -> DataError:
    return DataError(
        f"{where}: this looks like a row of totals.\n"
        f"Pass --footer {rows} to end the table above it, or --footer 0 if it is data."
    )
