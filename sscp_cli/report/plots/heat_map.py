"""A matrix as a grid of coloured cells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.report.plots.labels import shorten
from sscp_cli.results.tidy import TidyTable

MOST_LABELS = 80
MOST_NUMBERED = 14


def matrix_of(table: TidyTable) -> Array:
    """The numbers of a table whose first column names its rows."""
    return np.array(list(table.columns.values())[1:], dtype=float).T


def names_of(table: TidyTable) -> tuple[list[str], list[str]]:
    """The names of the rows and of the columns of that matrix."""
    first, *columns = table.columns
    return table[first], columns


def diverging(values: Array) -> dict[str, Any]:
    """Colours that are white at zero and darkest at the largest absolute value."""
    top = np.abs(np.nan_to_num(values)).max() or 1.0
    return {"cmap": "RdBu_r", "vmin": -top, "vmax": top}


def length_for(cells: int) -> float:
    """The inches that so many cells need: room for numbers if few, and otherwise for labels."""
    return 0.45 * cells if cells <= MOST_NUMBERED else max(6.3, 0.15 * min(cells, MOST_LABELS))


def heat_map(
    axes: Any, values: Array, rows: Sequence[str], columns: Sequence[str], spec: str, **look: Any
) -> Any:
    """Draws the cells, and in a small matrix writes each value in the format `spec`."""
    cells = np.ma.masked_invalid(values)
    image = axes.imshow(cells, aspect="auto", interpolation="nearest", **look)
    axes.set_facecolor("0.85")
    for axis, names in ((axes.yaxis, rows), (axes.xaxis, columns)):
        step = math.ceil(len(names) / MOST_LABELS)
        axis.set_ticks(range(0, len(names), step), shorten(names[::step]))
    if len(columns) > MOST_NUMBERED:
        axes.tick_params(axis="x", rotation=90)
    elif max(map(len, columns)) > 5:
        for label in axes.get_xticklabels():
            label.set(rotation=45, ha="right", rotation_mode="anchor")
    axes.tick_params(length=0, labelsize=8 if max(values.shape) > 40 else 9)
    axes.spines[:].set_visible(False)
    if max(values.shape) <= MOST_NUMBERED:
        _write_values(axes, image, values, spec)
    return image


def _write_values(axes: Any, image: Any, values: Array, spec: str) -> None:
    for (i, j), value in np.ndenumerate(values):
        is_dark = value == value and np.dot(image.to_rgba(value)[:3], [0.3, 0.6, 0.1]) < 0.5
        text = format(value, f"z{spec}") if value == value else "n/a"
        colour, size = "white" if is_dark else "black", 8 if len(text) < 7 else 6
        axes.text(j, i, text, ha="center", va="center", fontsize=size, color=colour)
