"""Values of a tuning parameter: a list such as `0,0.1,1` or an inclusive range `0:0.02:0.002`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import TypeAlias

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError, listing, quote

Grid: TypeAlias = str | float | Iterable[float] | None
MOST_POINTS = 10_000


def parse_grid(given: Grid, flag: str, highest: float = np.inf) -> Array | None:
    """The distinct values of a list of numbers and ranges, in the order given; or None."""
    if given is None:
        return None
    try:
        if isinstance(given, str):
            values = [value for part in given.split(",") for value in _expand_range(part)]
        else:
            values = [*map(float, given)] if isinstance(given, Iterable) else [float(given)]
    except (ArithmeticError, TypeError, ValueError):
        values = []
    if not values or not all(0 <= value <= highest and value < np.inf for value in values):
        bounds = "that are not negative" if highest == np.inf else f"from 0 to {highest:g}"
        raise UsageError(
            f"{flag} {quote(str(given))} cannot be used.\n"
            f"Give numbers {bounds}, as a list, 0,0.1,1, or as START:STOP:STEP of up to "
            f"{MOST_POINTS:,} steps."
        )
    return np.array(list(dict.fromkeys(values)))


def _expand_range(part: str) -> list[float]:
    if ":" not in part:
        return [float(part)]
    # In decimal, so that the steps land on the end and print as they were typed.
    start, stop, step = map(Decimal, part.split(":"))
    count = (stop - start) / step
    if not 0 <= count < MOST_POINTS + 1:
        raise ValueError(part)
    return [float(start + i * step) for i in range(int(count) + 1)]


def edge_warnings(
    grid: Array, choices: Mapping[str, Mapping[str, int]], open_ends: Sequence[str]
) -> list[str]:
    """For best lambdas at an end of the grid, "smallest" or "largest", past which may lie better.

    `choices` has, for each response, the place in the grid that each criterion chose.
    """
    warnings = []
    for end, edge, beyond in (("smallest", grid.min(), "lower"), ("largest", grid.max(), "higher")):
        if end not in open_ends or edge == 0 or len(grid) == 1:
            continue
        found = [
            (response, criterion)
            for response, chosen in choices.items()
            for criterion, place in chosen.items()
            if grid[place] == edge and criterion != "cv_1se"  # which is no minimum
        ]
        if found:
            responses, criteria = (list(dict.fromkeys(names)) for names in zip(*found))
            warnings.append(
                f"The best lambda for {listing(responses, 5)} by {' and '.join(criteria)}, "
                f"{edge:g}, is the {end} of the grid, so a better one may lie beyond its edge. "
                f"Give --lambda {beyond} values too."
            )
    return warnings
