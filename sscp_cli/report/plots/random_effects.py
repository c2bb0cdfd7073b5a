"""The caterpillar plot: a mixed model's random effects in rising order, with their intervals."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from sscp_cli.core.errors import note
from sscp_cli.report.plots.labels import Size, inches, shorten, wrap
from sscp_cli.results.group import GroupResult
from sscp_cli.results.plots import RandomEffectsPlot
from sscp_cli.results.tidy import TidyTable

MOST_PANELS, MOST_ACROSS = 12, 3
# Up to this many levels are named. Of more than the second, so many evenly spaced ones are drawn.
MOST_NAMED, MOST_DRAWN = 40, 150


def draw_random_effects(canvas: Any, group: GroupResult, plot: RandomEffectsPlot) -> Size:
    """A panel for each term of each grouping."""
    table = group.table(plot.effects)
    if not len(table):
        canvas.text(0.5, 0.5, "no random effects", ha="center")
        return 4.0, 0.8
    panels = [*dict.fromkeys(zip(table["group"], table["term"]))]
    if len(panels) > MOST_PANELS:
        note(f"The plot shows the first {MOST_PANELS} of {len(panels)} random effects.")
        panels = panels[:MOST_PANELS]
    down = math.ceil(len(panels) / MOST_ACROSS)
    across, alpha, sizes = math.ceil(len(panels) / down), group.head.alpha, []
    for place, (name, term) in enumerate(panels, 1):
        axes = canvas.add_subplot(down, across, place)
        axes.set_title(wrap(f"{term}, by {name}", 36))
        axes.set_xlabel(f"random effect and {100 * (1 - alpha):g}% interval")
        rows = table.rows_where("group", name).rows_where("term", term)
        sizes.append(_draw_panel(axes, rows, -NormalDist().inv_cdf(alpha / 2)))
    widths, heights = zip(*sizes)
    return max(across * max(widths), 5.5), down * max(heights)


def _draw_panel(axes: Any, rows: TidyTable, multiplier: float) -> Size:
    count, order = len(rows), np.argsort(rows.arrays["estimate"], kind="stable")
    ranks = np.linspace(0, count - 1, min(count, MOST_DRAWN)).round().astype(int)
    drawn = rows.take(order[ranks]).arrays
    estimates, margins = drawn["estimate"], multiplier * drawn["std_error"]
    is_named, heights = count <= MOST_NAMED, ranks + 1
    axes.axvline(0, color="0.5", lw=0.8)
    look = {"lw": 1.6} if is_named else {"lw": 0.8, "alpha": 0.55}
    axes.hlines(heights, estimates - margins, estimates + margins, color="C0", **look)
    axes.plot(
        estimates, heights, "o", color="C0" if is_named else "0.15", ms=4 if is_named else 1.5
    )
    if is_named:
        levels = shorten(drawn["level"])
        axes.set_yticks(heights, levels)
        axes.tick_params(axis="y", length=0)
        return 3.3 + inches(levels), 1.2 + max(0.17 * count, 1.0)
    sample = f"; {MOST_DRAWN} evenly spaced ones are drawn" if count > MOST_DRAWN else ""
    axes.set_ylabel(f"rank of {count:,} levels{sample}")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    return 4.0, 5.0
