"""Rows of totals or statistics would pass for data, so they are refused until a flag settles it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.numerals import looks_numeric
from sscp_cli.core.remedy import Remedy
from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.records import Record

LAST_ROWS = 4
_LABEL = re.compile(
    r"(?:(?P<totals>(grand |overall )?totals?|sum|summe|(ins)?gesamt)"
    r"|(?P<averages>([\w.-]+ ){0,2}(averages?|avg|means?|mittel(wert)?"
    r"|durchschnitt|moyenne|promedio))"
    r"|(?P<medians>median)|(?P<minima>min(imum)?)|(?P<maxima>max(imum)?)"
    r"|(?P<deviations>s\.?d|std|st(d|andard)?\.? ?dev(iation)?)"
    r"|(?P<statistics>n|count|sem?|st(d|andard)\.? ?err(or)?|var(iance)?|cv|range|iqr|mode)"
    r")\.?(?: \(.*\)|,? [0-9-]+)?:?",
    re.IGNORECASE,
)
_STATISTICS: dict[str, Callable[[Array], Any]] = {
    "totals": np.sum,
    "averages": np.mean,
    "medians": np.median,
    "minima": np.min,
    "maxima": np.max,
    "deviations": partial(np.std, ddof=1),
}


class Summary(NamedTuple):
    """Rows that summarise those above them, from the row with the index `start` on."""

    start: int
    what: str
    certain: bool
    has_subtotals: bool = False

    def guess(self, where: str, remedy: Remedy, footer: int | None) -> Guess[None]:
        """The refusal of these rows or, if they are uncertain or --footer was given, a warning."""
        advice = f"Pass {remedy} to leave it out"
        advice += "." if footer else f", or {Remedy('--footer', 0)} if it is data."
        if self.has_subtotals:
            advice += (
                " The rows above add up to twice it, so leave out their subtotals with --where."
            )
        message = f"{where}: this looks like a row of {self.what}.\n{advice}"
        return Guess(None, message, toss_up=self.certain and not footer)


def find_summary(
    rows: Sequence[Record], values: Array | None, at_top: bool = False
) -> Summary | None:
    """The first of the `rows` that summarises those above it, if any does.

    `rows` end a table. `values` has a row for each of its rows, if they are all at hand.
    """
    numbered = [i for i, row in enumerate(rows) if any(map(looks_numeric, row.cells))]
    labels = _lone_labels(rows, numbered)
    plain = [i for i in numbered if i not in labels]
    if not plain or (values is not None and len(values) < len(rows)):
        return None
    found = [_find_labelled_summary(labels, start, plain, len(rows), values) for start in labels]
    if values is not None:
        last = plain[-1:] if at_top else plain[-LAST_ROWS:]
        found += [_find_unlabelled_summary(rows, i, i == plain[-1], values) for i in last]
    # At the top, the flag that passes over a summary would take any data above it too.
    found = [one for one in found if one and not (at_top and one.start < plain[-1])]
    return min(filter(None, found), default=None)


def _lone_labels(rows: Sequence[Record], numbered: Sequence[int]) -> dict[int, str]:
    """The statistic that each row is named for. A label that recurs is a level like any other."""
    cells = {
        i: filter(None, map(_LABEL.fullmatch, map(str.strip, rows[i].cells))) for i in numbered
    }
    labels = {i: label for i in numbered if (label := next(cells[i], None))}
    uses = Counter(label[0].lower() for label in labels.values())
    return {i: label.lastgroup or "" for i, label in labels.items() if uses[label[0].lower()] == 1}


def _find_labelled_summary(
    labels: dict[int, str], start: int, plain: Sequence[int], count: int, values: Array | None
) -> Summary | None:
    """The block of labelled rows from `start`, if its labels or its numbers bear that out."""
    end = min([i for i in plain if i > start], default=count)
    block = {i: what for i, what in labels.items() if start <= i < end}
    named, near_end = set(block.values()), sum(i > start for i in plain) < LAST_ROWS
    if start < plain[0] or (len(block) == 1 and not named & {"totals", "averages", "medians"}):
        return None
    proved = values is not None and any(
        _matches(what, values[: start - count], values[i - count]) > 0.5
        for i, what in block.items()
    )
    likely = "totals" in named or ("averages" in named and (len(block) > 1 or values is None))
    if not (proved or (likely and near_end)):
        return None
    twice = (
        values is not None
        and _matches("totals", values[: start - count] / 2, values[start - count]) > 0.5
    )
    return Summary(start, labels[start], near_end or len(block) > 1, has_subtotals=twice)


def _find_unlabelled_summary(
    rows: Sequence[Record], at: int, is_last: bool, values: Array
) -> Summary | None:
    """A row of sums, or a last row of means, that is too close to be so by chance."""
    above, row = values[: at - len(rows)], values[at - len(rows)]
    blank = not rows[at].cells[0].strip() and all(r.cells[0].strip() for r in rows[:at])
    varied = np.count_nonzero(np.nan_to_num(above), axis=0) > 2
    sums = varied & np.isclose(np.nansum(above, axis=0), row, rtol=1e-6, atol=0) & (row != 0)
    if sums.sum() > 1 and 2 * sums.sum() >= np.isfinite(row).sum():
        return Summary(at, "totals", certain=True)
    if (
        is_last
        and np.isfinite(row).sum() <= 2
        and (sums & (blank | (row % 1 > 0) | (row > 20))).any()
    ):
        return Summary(at, "totals", certain=blank)
    if not is_last or len(above) < 5 or not (varied.all() and np.isfinite(row).all()):
        return None
    close = np.abs(np.nanmean(above, axis=0) - row) <= 0.005 * np.nanstd(above, axis=0)
    is_new = (above != row).all(axis=0).sum() + blank > 1
    is_mean = is_new and close.all() and _matches("averages", above, row) == 1
    return Summary(at, "averages", certain=blank) if is_mean else None


def _matches(what: str, above: Array, row: Array) -> float:
    """The share of a row's values that are this statistic of the rows above, as rounded."""
    hits = []
    for column, value in zip(above.T, row.tolist()):
        known = column[np.isfinite(column)]
        if what in _STATISTICS and len(known) > 1 and np.isfinite(value):
            places = len(f"{value:.10g}".partition(".")[2])
            gap = abs(_STATISTICS[what](known) - value)
            hits.append(gap <= 0.51 * 10.0**-places + 1e-9 * abs(value))
    return sum(hits) / max(len(hits), 1)
