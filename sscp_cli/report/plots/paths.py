"""The ridge trace and the lasso path: coefficients and prediction error against lambda."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from sscp_cli.core.dd import Array
from sscp_cli.report.plots.labels import Size, inches, legend_beside, shortened
from sscp_cli.results.answer import Part
from sscp_cli.results.plots import PathPlot
from sscp_cli.results.tidy import TidyTable

MOST_NAMED = 10
_CRITERIA = {
    "gcv": "least GCV",
    "sbc": "least SBC",
    "cv": "least CV error",
    "cv_1se": "CV within 1 SE",
}


def largest_terms(parts: Sequence[Part], plot: PathPlot) -> list[str]:
    """The terms to colour, the same in every group, from the top down as their lines start."""
    reach: dict[str, float] = {}
    start: dict[str, float] = {}
    for part in (part for part in parts if plot.coefficients in part.tables):
        for term, path in _paths(part.table(plot.coefficients)).items():
            reach[term] = max(reach.get(term, 0.0), np.nanmax(np.abs(path)))
            start.setdefault(term, np.nan_to_num(path[0]))
    largest = sorted(reach, key=lambda term: -reach[term])[:MOST_NAMED]
    return sorted(largest, key=lambda term: -start[term])


def _paths(table: TidyTable) -> dict[str, Array]:
    """The standardized estimates, by rising lambda, of each term that is not always zero."""
    terms = list(dict.fromkeys(table["term"]))
    order = np.argsort(table["lambda"][:: len(terms)])
    paths = np.reshape(table["std_estimate"], (-1, len(terms)))[order].T
    return {term: path for term, path in zip(terms, paths) if np.nan_to_num(path).any()}


def draw_path(canvas: Any, part: Part, plot: PathPlot, named: Sequence[str]) -> Size:
    trace = part.table(plot.trace)
    order = np.argsort(trace["lambda"])
    lambdas = np.array(trace["lambda"])[order]
    if plot.coefficients not in part.tables:
        axes = canvas.subplots()
        axes.plot(lambdas, np.array(trace["df"])[order], **_dots(lambdas))
        axes.set(title="Effective degrees of freedom", ylabel="df")
        _lambda_axis(axes, lambdas)
        return 6, 4
    left, right = canvas.subplots(1, 2, width_ratios=(5, 4))
    left.set(title=plot.title, ylabel="standardized coefficient")
    names = _coefficients(left, part.table(plot.coefficients), lambdas, named)
    _criterion(right, trace, order)
    best = part.table(plot.best)
    for name, value, dashes in zip(best["criterion"], best["lambda"], ("--", "-.", ":")):
        for axes in (left, right):
            label = f"{_CRITERIA[name]}: {value:.3g}"
            axes.axvline(value, color="0.35", lw=0.9, ls=dashes, label=label)
    legend_beside(right, *right.get_legend_handles_labels())
    for axes in (left, right):
        _lambda_axis(axes, lambdas)
    return 11.5 + inches(names), 4.2


def _dots(lambdas: Array) -> dict[str, Any]:
    """A short grid has its points marked."""
    return {"marker": "o", "ms": 3} if len(lambdas) < 15 else {}


def _coefficients(axes: Any, table: TidyTable, lambdas: Array, named: Sequence[str]) -> list[str]:
    """Draws a line for each term, in colour if it is `named`. Returns the legend's labels."""
    paths = _paths(table)
    axes.axhline(0, color="0.6", lw=0.8)
    others = [path for term, path in paths.items() if term not in named]
    grey = [axes.plot(lambdas, path, color="0.8", lw=0.7)[0] for path in others]
    lines = {
        term: axes.plot(lambdas, paths[term], color=f"C{i}", **_dots(lambdas))[0]
        for i, term in enumerate(named)
        if term in paths
    }
    labels = shortened(lines)
    if others:
        labels.append(f"{len(others):,} more")
    legend_beside(axes, [*lines.values(), *grey[:1]], labels)
    return labels


def _criterion(axes: Any, trace: TidyTable, order: Array) -> None:
    column = {name: np.array(values, dtype=float)[order] for name, values in trace.columns.items()}
    lambdas, dots = column["lambda"], _dots(column["lambda"])
    if "gcv" in column:
        axes.plot(lambdas, column["gcv"], label="GCV", **dots)
    if "cv_mse" in column:
        mse, error = column["cv_mse"], column["cv_se"]
        axes.plot(lambdas, mse, color="C1", label="CV error, with 1 SE", **dots)
        axes.fill_between(lambdas, mse - error, mse + error, color="C1", alpha=0.2, lw=0)
    if "gcv" in column or "cv_mse" in column:
        axes.set(title="Prediction error", ylabel="mean squared error")
    else:
        axes.plot(lambdas, column["r2"], **dots)
        axes.set(title="Fit", ylabel="R-squared")


def _lambda_axis(axes: Any, lambdas: Array) -> None:
    """Logarithmic where the grid is, with a linear stretch to reach zero."""
    axes.set_xlabel("lambda")
    positive = lambdas[lambdas > 0]
    if len(positive) < 2 or positive.max() <= 50 * positive.min():
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        return
    if len(positive) < len(lambdas):
        linear_below = 10 ** np.floor(np.log10(positive.min()))
        axes.set_xscale("symlog", linthresh=linear_below, linscale=0.6)
        axes.set_xlim(-0.1 * linear_below, positive.max())
    else:
        axes.set_xscale("log")
    axes.xaxis.get_major_locator().set_params(numticks=6)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
