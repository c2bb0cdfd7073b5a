"""The map of a correlation or covariance matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.report.plots.heat_map import (
    MOST_NUMBERED,
    diverging,
    heat_map,
    length_for,
    matrix_of,
    names_of,
)
from sscp_cli.report.plots.labels import Size, inches, shorten
from sscp_cli.results.group import GroupResult
from sscp_cli.results.plots import MatrixPlot
from sscp_cli.results.tidy import TidyTable

# The best order of a tree's leaves takes cubic time.
MOST_OPTIMALLY_ORDERED = 300


class Order(NamedTuple):
    """The names of a matrix's rows and columns, in the order in which to draw them."""

    rows: Sequence[str] = ()
    columns: Sequence[str] = ()


def related_order(table: TidyTable) -> Order:
    """An order that puts related variables together. A small matrix keeps the user's order.

    It comes from average-linkage clustering: on 1 - |r| or, when some variables are set against
    others, on the distance between their rows of correlations.
    """
    values = np.nan_to_num(matrix_of(table))
    if max(values.shape) <= MOST_NUMBERED:
        return Order()
    from scipy.spatial.distance import pdist, squareform

    rows, columns = names_of(table)
    if values.shape == values.T.shape and np.allclose(values, values.T):
        spread = np.sqrt(np.abs(np.diagonal(values)))
        r = values / np.where(spread, spread, 1) / np.where(spread, spread, 1)[:, None]
        down = across = _leaves(squareform(np.maximum(1 - np.abs(r), 0), checks=False))
    else:
        down, across = _leaves(pdist(values)), _leaves(pdist(values.T))
    return Order([rows[i] for i in down], [columns[j] for j in across])


def _leaves(distances: Array) -> list[int]:
    from scipy.cluster.hierarchy import leaves_list, linkage

    if not len(distances):
        return [0]
    is_small = 2 * len(distances) < MOST_OPTIMALLY_ORDERED**2
    return [*leaves_list(linkage(distances, "average", optimal_ordering=is_small))]


def _arrange(names: Sequence[str], order: Sequence[str]) -> list[int]:
    """The places of the names, sorted as in `order`. Any that it lacks come last."""
    rank = {name: i for i, name in enumerate(order)}
    return sorted(range(len(names)), key=lambda i: rank.get(names[i], len(rank)))


def draw_correlations(canvas: Any, group: GroupResult, plot: MatrixPlot, order: Order) -> Size:
    """Every group is given the same `order`, so that their maps can be compared."""
    table, covariance, axes = group.table(plot.matrix), plot.covariance, canvas.subplots()
    rows, columns = names_of(table)
    down, across = _arrange(rows, order.rows), _arrange(columns, order.columns)
    values = matrix_of(table)[np.ix_(down, across)]
    rows, columns = [rows[i] for i in down], [columns[j] for j in across]
    colours = diverging(values if covariance else np.ones(1))
    image = heat_map(axes, values, rows, columns, ".3g" if covariance else ".2f", **colours)
    what = "covariance" if covariance else "correlation"
    canvas.colorbar(image, shrink=0.8, aspect=30, label=what)
    axes.set_title(f"{what.capitalize()}s" + (", related variables together" if order.rows else ""))
    width = max(length_for(len(columns)), 2.8) + inches(shorten(rows)) + 1.4
    return width, max(length_for(len(rows)), 2.4) + inches(shorten(columns)) + 0.6
