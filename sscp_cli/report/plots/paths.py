"""The ridge trace and the lasso path: coefficients and prediction error against lambda."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from sscp_cli.core.dd import Array
from sscp_cli.report.plots.labels import Size, inches, legend_beside, shorten, wrap
from sscp_cli.results.group import GroupResult
from sscp_cli.results.plots import PathPlot
from sscp_cli.results.summaries import saved_criterion, split_by_response
from sscp_cli.results.tidy import TidyTable

MOST_NAMED = 10
# More responses than this share one panel, of their errors.
MOST_RESPONSES = 3
# The panel of the error is this many times as high as the dip around its minimum.
DIP_HEIGHTS = 4
_CRITERIA = {
    "gcv": "least GCV",
    "sbc": "least SBC",
    "cv": "least CV error",
    "cv_1se": "CV within 1 SE",
}


class _Curve(NamedTuple):
    """An error at each lambda, and its standard error where it is least."""

    errors: Array
    std_error: float = 0.0


def largest_terms(groups: Sequence[GroupResult], plot: PathPlot) -> list[str]:
    """The terms to colour, the same in every group, from the top down as their lines start."""
    reach: dict[str, float] = {}
    start: dict[str, float] = {}
    drawn = (group for group in groups if 0 < len(group.head.responses) <= MOST_RESPONSES)
    for group in (response for whole in drawn for response in split_by_response(whole, plot)):
        for term, path in _paths(group.table(plot.coefficients)).items():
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


def draw_path(canvas: Any, group: GroupResult, plot: PathPlot, named: Sequence[str]) -> Size:
    groups = split_by_response(group, plot)
    if len(groups) == 1:
        return _draw_response(canvas, group, plot, named)
    if len(groups) > MOST_RESPONSES:
        return _draw_errors(canvas.subplots(), groups, plot)
    sizes = []
    for row, response in zip(canvas.subfigures(len(groups)), groups):
        sizes.append(_draw_response(row, response, plot, named))
        row.suptitle(wrap(response.head.responses[0], 60))
    return max(width for width, _ in sizes), sum(height for _, height in sizes)


def _draw_errors(axes: Any, groups: Sequence[GroupResult], plot: PathPlot) -> Size:
    """Each response's error over that at its chosen lambda, so that units do not matter."""
    criterion, lines = saved_criterion(groups[0], plot), []
    column = "cv_mse" if criterion == "cv" else criterion
    order = np.argsort(groups[0].table(plot.trace)["lambda"])
    lambdas = np.array(groups[0].table(plot.trace)["lambda"])[order]
    curves = []
    for i, group in enumerate(groups):
        best = next(row for row in group.table(plot.best).rows() if row["criterion"] == criterion)
        errors = np.array(group.table(plot.trace)[column])[order] / (best[column] or np.nan)
        style = {"color": f"C{i}"} if i < MOST_NAMED else {"color": "0.8", "lw": 0.7, "zorder": 1}
        lines += axes.plot(lambdas, errors, **style)
        curves.append(_Curve(errors))
        axes.plot(best["lambda"], 1, "o", ms=4, **style)
    labels = shorten(group.head.responses[0] for group in groups[:MOST_NAMED])
    if len(groups) > MOST_NAMED:
        labels.append(f"{len(groups) - MOST_NAMED:,} more")
    legend_beside(axes, lines[: len(labels)], labels)
    axes.set_title(f"Prediction error; a dot marks the {_CRITERIA[criterion]}")
    axes.set_ylabel("error, relative to that at the dot")
    _zoom_to_minima(axes, curves)
    _lambda_axis(axes, lambdas)
    return 7 + inches(labels), 4.5


def _draw_response(canvas: Any, group: GroupResult, plot: PathPlot, named: Sequence[str]) -> Size:
    trace = group.table(plot.trace)
    order = np.argsort(trace["lambda"])
    lambdas = np.array(trace["lambda"])[order]
    if plot.coefficients not in group.tables:
        axes = canvas.subplots()
        axes.plot(lambdas, np.array(trace["df"])[order], **_dots(lambdas))
        axes.set(title="Effective degrees of freedom", ylabel="df")
        _lambda_axis(axes, lambdas)
        return 6, 4
    left, right = canvas.subplots(1, 2, width_ratios=(5, 4))
    left.set(title=plot.title, ylabel="standardized coefficient")
    names = _coefficients(left, group.table(plot.coefficients), lambdas, named)
    _criterion(right, trace, order)
    best = group.table(plot.best)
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
    grey = _as_one_line(axes, lambdas, others) if others else []
    lines = {
        term: axes.plot(lambdas, paths[term], color=f"C{i}", **_dots(lambdas))[0]
        for i, term in enumerate(named)
        if term in paths
    }
    labels = shorten(lines)
    if others:
        labels.append(f"{len(others):,} more")
    legend_beside(axes, [*lines.values(), *grey], labels)
    return labels


def _as_one_line(axes: Any, lambdas: Array, paths: Sequence[Array]) -> list[Any]:
    """Paths with a gap after each, since hundreds of separate lines are slow to lay out."""
    heights = np.pad(paths, [(0, 0), (0, 1)], constant_values=np.nan)
    across = np.tile(np.append(lambdas, np.nan), len(paths))
    return list(axes.plot(across, heights.ravel(), color="0.8", lw=0.7))


def _criterion(axes: Any, trace: TidyTable, order: Array) -> None:
    column = {name: np.array(values, dtype=float)[order] for name, values in trace.columns.items()}
    lambdas, dots = column["lambda"], _dots(column["lambda"])
    curves = []
    for name, label, colour in _errors_in(trace):
        errors = np.where(np.isfinite(column[name]), column[name], np.nan)
        axes.plot(lambdas, errors, color=colour, label=label, **dots)
        least, std_error = np.argmin(np.nan_to_num(errors, nan=np.inf)), 0.0
        axes.plot(lambdas[least], errors[least], "o", color=colour, ms=6, mec="white", zorder=3)
        if name == "cv_mse":
            band = column["cv_se"]
            axes.fill_between(lambdas, errors - band, errors + band, color=colour, alpha=0.2, lw=0)
            std_error = np.nan_to_num(band[least])
        curves.append(_Curve(errors, std_error))
    if "gcv" in column or "cv_mse" in column:
        title, quantity = "Prediction error", "mean squared error"
    else:
        title, quantity = "Schwarz criterion", "SBC"
    if _zoom_to_minima(axes, curves):
        title += ", near its minimum"
    axes.set(title=title, ylabel=quantity)


def _errors_in(trace: TidyTable) -> list[tuple[str, str, str]]:
    """The column, label and colour of each curve by which a lambda is chosen."""
    errors = [("gcv", "GCV", "C0"), ("cv_mse", "CV error, with 1 SE", "C1")]
    return [error for error in errors if error[0] in trace.columns] or [("sbc", "SBC", "C0")]


def _zoom_to_minima(axes: Any, curves: Sequence[_Curve]) -> bool:
    """Lets steep ends run off the panel, where they would flatten the dip. Returns whether they do.

    A dip is as deep as its lower side. A curve that is least at an end shows its lowest third.
    """
    lows, highs = [], []
    for every, std_error in curves:
        if len(errors := every[np.isfinite(every)]):
            least = errors.min()
            depth = min(errors[0], errors[-1]) - least
            room = max(DIP_HEIGHTS * depth, np.quantile(errors, 1 / 3) - least, 2 * std_error)
            lows.append(least - std_error)
            highs.append(least + room)
    if not lows or not min(lows) < max(highs) < axes.dataLim.ymax:
        return False
    axes.set_ylim(min(lows) - (max(highs) - min(lows)) / 12, max(highs))
    axes.ticklabel_format(axis="y", useOffset=False)
    return True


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
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:zg}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
