"""Rows of totals or statistics would pass for data, so they are refused until a flag settles it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.numerals import is_plain_number, looks_numeric
from sscp_cli.core.remedy import Remedy
from sscp_cli.formats.text.guess import Guess
from sscp_cli.formats.text.records import Record
from sscp_cli.formats.text.total_odds import RowOdds, may_hold_summary, odds_of_rows, towers_over

LAST_ROWS = 4
_MOST_COLUMNS = 200
# The logarithms of the odds at which a total is likely, and at which one that says so is sure.
_LIKELY, _SURE = 2.0, 4.0
_TOTAL_WORD = re.compile(
    r"\b(tota+l|sum[am]|somm[ae]|soma|(ins)?gesamt|overall|all[e ]|razem|celkem|toplam|итог|всего)"
    r"|[合总總][计計]",
    re.IGNORECASE,
)
_LABEL = re.compile(
    r"(?=[^a-z]*+[a-z])"  # which spares most numbers the rest
    r"(?:(?P<totals>(grand |overall )?totals?|sum|summe|(ins)?gesamt)"
    r"|(?P<averages>([\w.-]+ ){0,2}(averages?|avg|means?|mittel(wert)?"
    r"|durchschnitt|moyenne|promedio))"
    r"|(?P<medians>median)|(?P<minima>min(imum)?)|(?P<maxima>max(imum)?)"
    r"|(?P<deviations>s\.?d|std|st(d|andard)?\.? ?dev(iation)?)"
    r"|(?P<statistics>n|count|sem?|st(d|andard)\.? ?err(or)?|var(iance)?|cv|range|iqr|mode)"
    r")\.?(?: \(.*\)|,? [0-9-]+)?:?",
    re.IGNORECASE,
)
# Each label of the `_STATISTICS` has one of these in it.
_WORDS = re.compile(
    rb"total|sum|gesamt|av(?:erage|g)|m(?:ean|edian|ittel|oyenne|in|ax)|durchschnitt|promedio"
    rb"|s[.t]?d|dev"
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
    numbered = _numbered(rows)
    labels = _lone_labels(rows, numbered)
    plain = [i for i in numbered if i not in labels]
    if not plain or (values is not None and len(values) < len(rows)):
        return None
    found = [_find_labelled_summary(labels, start, plain, len(rows), values) for start in labels]
    # At the top, the flag that passes over a summary would take any data above it too.
    found = [one for one in found if one and not (at_top and one.start < plain[-1])]
    if values is not None:
        found.append(_find_by_numbers(rows, numbered, values[:, :_MOST_COLUMNS], at_top))
    if not (summaries := [*filter(None, found)]):
        return None
    return min(summaries)._replace(certain=any(each.certain for each in summaries))


def find_towering_row(rows: Sequence[Record], values: Array) -> Summary | None:
    """A last row that is like a total, where the `values` are only the last part of a table."""
    numbered = _numbered(rows)
    for at in numbered[-LAST_ROWS:]:
        place = len(values) + at - len(rows)
        if place > 0 and towers_over(values[:place], values[place]):
            return Summary(at, "totals", certain=False)
    return None


def has_word_for_summary(text: bytearray) -> bool:
    """Whether some cell of the text may be the label of a summary."""
    return bool(_WORDS.search(text.lower()))


def has_ordinary_end(values: Array) -> bool:
    """Whether a table's last rows all have numbers, which are not near its sums or means."""
    above, last = values[:-LAST_ROWS, :_MOST_COLUMNS], values[-LAST_ROWS:, :_MOST_COLUMNS]
    return bool(np.isfinite(last).any(axis=1).all()) and not may_hold_summary(above, last)


def has_large_row(values: Array) -> bool:
    """Whether one of the last rows is, in some column, about the sum of those above it or more."""
    sizes = np.nan_to_num(np.abs(values), posinf=0.0)
    above = (sizes.cumsum(axis=0) - sizes)[2:][-LAST_ROWS:]
    return bool(((sizes[2:][-LAST_ROWS:] >= 0.45 * above) & (above > 0)).any())


def dwarfs(rows: Array, others: Array) -> bool:
    """Whether some row is, in some column, as far above the `others` as a long table's total."""
    largest = np.fmax.reduce(np.abs(others))
    return bool(((np.abs(rows) > 8 * largest) & (largest > 0)).any())


def _numbered(rows: Sequence[Record]) -> list[int]:
    """The places of the rows that have a number."""
    return [
        place
        for place, row in enumerate(rows)
        if any(map(is_plain_number, row.cells)) or any(map(looks_numeric, row.cells))
    ]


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


def _find_by_numbers(
    rows: Sequence[Record], numbered: Sequence[int], values: Array, at_top: bool
) -> Summary | None:
    """The likeliest block of last rows that are sums or means of the others, by any label."""
    last = [i - len(rows) for i in numbered[-LAST_ROWS:]]
    if not may_hold_summary(values[: last[0]], values[last]):
        return None
    blocks = []
    for k in range(1, len(last) + 1):
        if len(data := values[: last[-k]]) > 1:
            odds = odds_of_rows(data, values[last[-k:]])
            blocks.append(_weigh_block(rows, numbered[-k], odds, len(data), at_top))
    return max(filter(None, blocks), default=(0.0, None))[1]


def _weigh_block(
    rows: Sequence[Record], start: int, odds: Sequence[RowOdds], count: int, at_top: bool
) -> tuple[float, Summary] | None:
    """The log odds and the finding for the rows from `start`, if they likely summarise `count`."""
    best = max(odds)
    others = [each.log_odds for each in odds if each is not best]
    if at_top and min(others, default=1.0) < 0:
        return None
    is_blank, says_total = _label_signs(rows, start)
    log_odds = best.log_odds + sum(max(each, 0.0) - 1 for each in others) + is_blank + says_total
    if any(each.sums or each.half_sums or each.exact_sums for each in odds):
        is_exact = (best.exact_sums > 1 and 2 * best.exact_sums >= best.cells) or (
            is_blank and best.exact_sums > 0 and best.cells <= 2
        )
        is_exact &= best is odds[0] or log_odds >= _SURE
        certain = is_exact or (says_total and log_odds >= _SURE)
        if certain or log_odds >= _LIKELY:
            return log_odds, Summary(start, "totals", certain, best.half_sums > best.sums)
    is_close = len(odds) == 1 and count >= 5 and best.close_means == best.cells > 1 - is_blank
    if is_close or (log_odds >= _LIKELY + 1 and 2 * best.means > max(best.cells, 2)):
        return log_odds, Summary(start, "averages", certain=is_close and is_blank)
    return None


def _label_signs(rows: Sequence[Record], at: int) -> tuple[bool, bool]:
    """Whether this row alone has no label, and whether it alone has a word for a total."""
    is_blank = not rows[at].cells[0].strip() and all(row.cells[0].strip() for row in rows[:at])
    near = (" ".join(row.decode_cells().cells[:3]) for row in rows[max(at - 9, 0) : at + 1])
    *above, last = (bool(_TOTAL_WORD.search(text)) for text in near)
    return is_blank, last and not any(above)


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
