"""Residuals against predictions, as a density."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from sscp_cli.core.density import MOST_BINS, Bins, Density
from sscp_cli.core.errors import counted
from sscp_cli.report.plots.labels import shorten

PANEL = (6.4, 4.2)
# The line of mean residuals has a point for each bin of predictions with at least so many rows.
LINE_BINS, FEWEST_ROWS = 32, 10
# Differences under this share of the largest prediction are too small to show.
ROUNDING = 1e-13


def figure_of_residuals(densities: Mapping[str, Density]) -> Figure:
    """A panel for each response."""
    across = math.ceil(len(densities) / math.ceil(len(densities) / 3))
    down = math.ceil(len(densities) / across)
    figure = Figure((PANEL[0] * across, PANEL[1] * down), layout="constrained")
    for number, (name, density) in enumerate(zip(shorten(densities), densities.values()), 1):
        axes = figure.add_subplot(down, across, number)
        density = _without_rounding(density)
        _draw_cells(axes, density)
        _draw_means(axes, density.coarsened(LINE_BINS))
        title = f"Residuals of {name}, in {counted(int(density.counts.sum()), 'row')}"
        axes.set(title=title, xlabel="predicted", ylabel="residual")
    return figure


def _without_rounding(density: Density) -> Density:
    """The density on axes that are too long to magnify rounding, as of an exact fit."""
    x = density.x
    size = max(abs(x.low), abs(x.high)) or 1.0
    margin = size / 10 if x.high - x.low < ROUNDING * size else 0.0
    return density.widened(
        Bins(x.low - margin, x.high + margin), Bins(-ROUNDING * size, ROUNDING * size)
    )


def _draw_cells(axes: Any, density: Density) -> None:
    """Few rows get large cells. One row is as dark as it must be to be seen."""
    cells = density.coarsened(int(np.clip(np.sqrt(density.counts.sum()), 96, MOST_BINS)))
    mesh = axes.pcolormesh(
        cells.x.edges,
        cells.y.edges,
        np.ma.masked_equal(cells.counts.T, 0),
        norm=LogNorm(1, max(cells.counts.max(), 2)),
        cmap="viridis",
        rasterized=True,
    )
    axes.use_sticky_edges = False
    axes.axhline(0, color="0.3", linewidth=0.8)
    ticks = LogLocator(subs=(1, 2, 5) if cells.counts.max() < 1000 else (1,))
    bar = axes.figure.colorbar(
        mesh, ax=axes, label="rows", ticks=ticks, format=StrMethodFormatter("{x:,.0f}")
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())


def _draw_means(axes: Any, density: Density) -> None:
    rows = density.counts.sum(axis=1)
    if (is_shown := rows >= FEWEST_ROWS).any():
        means = density.sums[:, is_shown] / rows[is_shown]
        axes.plot(*means, ".-", color="#d62728", label="mean residual")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12))
