"""A last row of totals in a small input that is not delimited text, found by its exact sums."""

from __future__ import annotations

import numpy as np

from sscp_cli.core.errors import WarningText
from sscp_cli.core.remedy import Remedy
from sscp_cli.formats.frame import Frame
from sscp_cli.formats.text.total_odds import odds_of_rows

_FEWEST_ROWS, _MOST_COLUMNS = 4, 200


def doubt_last_row(frame: Frame) -> WarningText | None:
    """The warning if the last row is the sum of the others in two columns, and in half of them."""
    names = [*frame.numbers][:_MOST_COLUMNS]
    if frame.rows < _FEWEST_ROWS or len(names) < 2:
        return None
    values = np.array([frame.numbers[name] for name in names], float).T
    values[np.isinf(values)] = np.nan
    (odds,) = odds_of_rows(values[:-1], values[-1:])
    if odds.exact_sums < 2 or 2 * odds.exact_sums < odds.cells:
        return None
    above = frame.rows - 1 if frame.source_rows is None else int(frame.source_rows[-1])
    return WarningText(
        f"{frame.place(frame.rows - 1)}: this looks like a row of totals, and is counted. Pass "
        f"{Remedy('--nrows', above)} to leave it out, or {Remedy('--footer', 0)} if it is data."
    )
