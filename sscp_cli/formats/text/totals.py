"""A row of totals or averages would pass for data, so it is refused until --footer settles it."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.records import Record

LAST_ROWS = 4
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|(ins)?gesamt)( \(.*\))?:?", re.IGNORECASE)
_AVERAGE = re.compile(
    r"([\w.-]+ ){0,2}(averages?|avg\.?|means?|mittel(wert)?|durchschnitt|moyenne"
    r"|promedio)( \(.*\)|,? [0-9-]+)?:?",
    re.IGNORECASE,
)


def guess_labelled_total(tail: Sequence[Record], place: Callable[[int], str]) -> Guess[None]:
    """`tail` is the end of a file. A label that recurs in it is a level like any other."""
    row = _lone_label(tail, _TOTAL)
    return Guess(None) if row is None else _footer(place(tail[row].line), len(tail) - row, "totals")


def _lone_label(tail: Sequence[Record], label: re.Pattern[str]) -> int | None:
    marked = [i for i, r in enumerate(tail) if any(label.fullmatch(c.strip()) for c in r.cells)]
    return marked[0] if len(marked) == 1 and marked[0] >= max(len(tail) - LAST_ROWS, 1) else None


def _values(frame: Frame) -> Array:
    values = np.array(list(frame.numbers.values()), dtype=np.float64).reshape(-1, frame.rows)
    return np.where(np.isfinite(values), values, np.nan)


def guess_sums(frame: Frame) -> Guess[None]:
    """`frame` is a whole file. Looks for a row that, in most columns, is the sum of the rest."""
    if frame.rows < 4 or len(frame.numbers) < 2:
        return Guess(None)
    values = np.nan_to_num(_values(frame))
    rows = [*range(max(frame.rows - LAST_ROWS, 3), frame.rows), 0]
    with np.errstate(all="ignore"):
        above = np.cumsum(values, axis=1)[:, np.array(rows) - 1]
        above[:, -1] = values[:, 1:].sum(axis=1)
        equal = np.abs(above / values[:, rows] - 1) < 1e-6
    for index in np.flatnonzero(2 * equal.sum(axis=0) >= len(values)).tolist():
        row = rows[index]
        others = values[equal[:, index], slice(row) if row else slice(1, None)]
        if (np.count_nonzero(others, axis=1) > 2).sum() < 2:
            continue
        if row:
            return _footer(frame.place(row), frame.rows - row, "totals")
        advice = "Pass --skip-after-header 1 to pass over it, or --footer 0 if it is data."
        return Guess(
            None, f"{frame.place(0)}: this looks like a row of totals.\n{advice}", toss_up=True
        )
    return Guess(None)


def guess_averages(frame: Frame, tail: Sequence[Record], whole: bool) -> Guess[None]:
    """`frame` ends a file, and is `whole` if it starts it too. Average may also be a level."""
    if frame.rows < 3 or not frame.numbers:
        return Guess(None)
    labelled = _lone_label(tail, _AVERAGE)
    if labelled is not None:
        row = frame.rows - (len(tail) - labelled)
        if row > 1 and (not whole or _is_mean(_values(frame), row).mean() > 0.5):
            return _footer(frame.place(row), frame.rows - row, "averages")
    elif whole and frame.rows > 5 and len(frame.numbers) > 1 and _ends_in_means(_values(frame)):
        guess = _footer(frame.place(frame.rows - 1), 1, "averages")
        unlabelled = not tail[-1].cells[0].strip() and all(r.cells[0].strip() for r in tail[:-1])
        return guess if unlabelled else Guess(None, guess.rival)
    return Guess(None)


def _is_mean(values: Array, row: int) -> Array:
    """For each column with a value in this row, whether it is the mean of those above, rounded."""
    values = values[~np.isnan(values[:, row]) & ~np.isnan(values[:, :row]).all(axis=1)]
    if not len(values):
        return np.zeros(1, dtype=bool)
    last, mean = values[:, row], np.nanmean(values[:, :row], axis=1)
    places = np.array([len(f"{value:.10g}".partition(".")[2]) for value in last.tolist()])
    return np.asarray(np.abs(last - mean) <= 0.51 * 10.0**-places + 1e-9 * np.abs(mean))


def _ends_in_means(values: Array) -> bool:
    """Whether the last row is the mean in every column, too closely to be so by chance."""
    above, last = values[:, :-1], values[:, -1]
    if np.isnan(last).any() or np.isnan(above).all(axis=1).any():
        return False
    gap = np.abs(np.nanmean(above, axis=1) - last)
    if not (gap <= 0.005 * np.nanstd(above, axis=1)).all():
        return False
    return bool(
        (above != last[:, None]).all(axis=1).sum() > 1 and _is_mean(values, len(above.T)).all()
    )


def _footer(where: str, rows: int, what: str) -> Guess[None]:
    return Guess(
        None,
        f"{where}: this looks like a row of {what}.\n"
        f"Pass --footer {rows} to end the table above it, or --footer 0 if it is data.",
        toss_up=True,
    )
