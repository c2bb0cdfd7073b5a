"""The plots of principal components, of factors and of discriminant analysis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from sscp_cli.core.errors import UsageError
from sscp_cli.report.plots.heat_map import MOST_LABELS, diverging, heat_map, length_for, matrix_of
from sscp_cli.report.plots.labels import Size, inches, shorten
from sscp_cli.results.group import GroupResult
from sscp_cli.results.plots import ComponentsPlot, ErrorRatePlot, FactorsPlot
from sscp_cli.results.tidy import FactorLoadings, TidyTable

MOST_BARS = 30
MOST_COMPONENTS = 6
# In inches.
SCREE_WIDTH, SCREE_HEIGHT = 5.0, 3.8


def draw_components(canvas: Any, group: GroupResult, plot: ComponentsPlot) -> Size:
    """The scree plot, beside the loadings of the first components."""
    loadings = group.table(plot.loadings)
    height = max(SCREE_HEIGHT, 1 + 0.16 * min(len(loadings), MOST_LABELS))
    grid = canvas.add_gridspec(2, 2, height_ratios=(SCREE_HEIGHT, max(height - SCREE_HEIGHT, 0.01)))
    kept = len(group.table(plot.eigenvalues))
    scree, axes = group.table(plot.scree), canvas.add_subplot(grid[0, 0])
    if "threshold" in scree.arrays:
        _parallel_scree(axes, scree, kept)
    else:
        _scree(axes, scree["proportion"], kept)
    image = _loadings(canvas.add_subplot(grid[:, 1]), loadings)
    canvas.colorbar(image, shrink=min(0.8, 4 / height))
    return 10 + inches(shorten(loadings["variable"])), height


def _scree(axes: Any, shares: Sequence[float], kept: int) -> None:
    """Components that were not kept are grey. The running total has a scale of its own."""
    each = 100 * np.array(shares[:MOST_BARS])
    component = np.arange(len(each)) + 1
    marks = [axes.bar(component[:kept], each[:kept], label="each")]
    if kept < len(each):
        marks[0].set_label("kept")
        marks.append(axes.bar(component[kept:], each[kept:], color="0.75", label="not kept"))
    some = f", first {MOST_BARS} of {len(shares):,}" if len(shares) > MOST_BARS else ""
    axes.set(title=f"Scree{some}", xlabel="component", ylabel="% of variance")
    axes.set_xlim(0.4, len(each) + 0.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    right = axes.twinx()
    marks += right.plot(component, np.cumsum(each), "o-", color="C1", ms=3, label="cumulative")
    right.set_ylim(0, 104)
    right.set_ylabel("cumulative %", color="C1")
    right.tick_params(axis="y", colors="C1")
    right.spines["right"].set(visible=True, color="C1")
    axes.legend(handles=marks, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3)


def _parallel_scree(axes: Any, scree: TidyTable, kept: int) -> None:
    """The eigenvalues, filled if they are kept, against those of uncorrelated variables."""
    shown = scree.take(slice(max(MOST_BARS, kept + 5)))
    values, component = shown["eigenvalue"], np.arange(len(shown)) + 1
    axes.plot(component, values, "o-", color="C0", mfc="white", label="eigenvalue")
    axes.plot(component[:kept], values[:kept], "o", color="C0", label="kept")
    axes.plot(component, shown["threshold"], "--", color="C1", label="by chance, at 95%")
    some = f", first {len(shown)} of {len(scree):,}" if len(shown) < len(scree) else ""
    axes.set(title=f"Parallel analysis{some}", xlabel="component", ylabel="eigenvalue")
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3)


def _loadings(axes: Any, table: TidyTable) -> Any:
    """Loadings shrink as variables are added, so the colours end at the largest, and not at 1."""
    vectors, names = matrix_of(table)[:, :MOST_COMPONENTS], table["variable"]
    axes.set_title("Loadings")
    if len(names) > MOST_LABELS:
        axes.set_title(f"Loadings, the largest {MOST_LABELS} of {len(names):,} variables")
        largest = np.sort(np.argsort(-np.abs(vectors).max(axis=1))[:MOST_LABELS])
        vectors, names = vectors[largest], [names[i] for i in largest]
    components = list(table.columns)[1 : 1 + MOST_COMPONENTS]
    return heat_map(axes, vectors, names, components, ".2f", **diverging(vectors))


def draw_factors(canvas: Any, group: GroupResult, plot: FactorsPlot) -> Size:
    """The loadings, after the scree plot of any parallel analysis."""
    table, variance = group.table(plot.loadings), group.table(plot.variance)
    if plot.scree not in group.plotted:
        return _factor_loadings(canvas.subplots(), table, variance)
    grid = canvas.add_gridspec(2, 2)
    width, height = _factor_loadings(canvas.add_subplot(grid[:, 1]), table, variance)
    _parallel_scree(canvas.add_subplot(grid[0, 0]), group.table(plot.scree), len(variance))
    grid.set_width_ratios((SCREE_WIDTH, width - 2))
    grid.set_height_ratios((SCREE_HEIGHT, max(height - SCREE_HEIGHT, 0.01)))
    return SCREE_WIDTH + width, max(height, SCREE_HEIGHT)


def _factor_loadings(axes: Any, table: TidyTable, variance: TidyTable) -> Size:
    """With the variables in order of the factor that each loads on most."""
    loadings = matrix_of(table)[:, : len(variance)]
    sizes = np.abs(loadings)
    largest = np.argsort(-sizes.max(axis=1), kind="stable")[:MOST_LABELS]
    order = FactorLoadings(len(variance)).order(table)
    shown = order[np.isin(order, largest)]
    names = [table["variable"][i] for i in shown]
    factors = [f"{row['factor']} ({row['proportion']:z.0%})" for row in variance.rows()]
    top = max(sizes.max(), 1.0)
    image = heat_map(axes, loadings[shown], names, factors, ".2f", **diverging(np.array(top)))
    some = f", the largest {len(shown)} of {len(table):,}" if len(shown) < len(table) else ""
    axes.set(title=f"Loadings{some}", xlabel="factor (share of the variance)")
    height = 1.8 + length_for(len(names))
    axes.figure.colorbar(image, shrink=min(0.8, 4 / height))
    return 2.6 + length_for(len(factors)) + inches(shorten(names)), height


def draw_error_rates(canvas: Any, group: GroupResult, plot: ErrorRatePlot) -> Size:
    """The share of rows misclassified at each pair of lambda and gamma."""
    if plot.errors not in group.tables:
        raise UsageError(
            "The plot shows the error rates, which need the rows.\n"
            "Add --loo, and name the rows with --data."
        )
    best = group.table(plot.best).rows()[0]
    rows = [row for row in group.table(plot.errors).rows() if row["method"] == best["method"]]
    lambdas, gammas = (sorted({row[name] for row in rows}) for name in ("lambda", "gamma"))
    rates = np.full((len(gammas), len(lambdas)), np.nan)
    for row in rows:
        rates[gammas.index(row["gamma"]), lambdas.index(row["lambda"])] = 100 * row["rate"]
    axes = canvas.subplots()
    down, across = ([f"{value:g}" for value in grid] for grid in (gammas, lambdas))
    # Equal rates would otherwise get a scale around them, which could run below zero.
    scale = {"vmin": 0, "vmax": 100} if np.nanstd(rates) < 1e-9 else {}
    image = heat_map(axes, rates, down, across, ".3g", cmap="YlOrBr", origin="lower", **scale)
    corners = 0.47 * np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]])
    x, y = lambdas.index(best["lambda"]), gammas.index(best["gamma"])
    axes.fill(x + corners[0], y + corners[1], fill=False, lw=2)
    method = "Leave-one-out" if best["method"] == "loo" else "Resubstitution"
    axes.set_title(f"{method} error, best pair outlined")
    axes.set(xlabel="lambda (0 is QDA, 1 is LDA)", ylabel="gamma")
    canvas.colorbar(image, shrink=0.8, label="% misclassified")
    return 6.5, 5
