"""Which plot a result gets, and how the panels of its groups are laid out."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from sscp_cli.core.errors import UsageError, note
from sscp_cli.language.names import Names, as_list
from sscp_cli.report.labels import GivenLabels, Labels
from sscp_cli.report.plots.correlations import draw_correlations, related_order
from sscp_cli.report.plots.distributions import draw_distributions
from sscp_cli.report.plots.event_study import draw_regression
from sscp_cli.report.plots.labels import Size, wrap
from sscp_cli.report.plots.many_groups import MOST_COLOURS, draw_many_groups
from sscp_cli.report.plots.multivariate import draw_components, draw_error_rates, draw_factors
from sscp_cli.report.plots.paths import draw_path, largest_terms
from sscp_cli.report.plots.random_effects import draw_random_effects
from sscp_cli.report.relabel import labels_for, relabel, with_labelled_groups
from sscp_cli.results.answer import Answer
from sscp_cli.results.group import GroupResult
from sscp_cli.results.plots import (
    CoefficientPlot,
    ComponentsPlot,
    ErrorRatePlot,
    FactorsPlot,
    MatrixPlot,
    PathPlot,
    RandomEffectsPlot,
)

MOST_PANELS = 12
# Fills a canvas with one group's plot, and returns the size that it wants.
Panel = Callable[[Any, GroupResult], Size]


def figure_of(
    result: Answer,
    terms: Names = None,
    standardized: bool = False,
    given_labels: GivenLabels = None,
) -> Figure:
    """One axis for all the fits of a regression; for other analyses, a panel for each group.

    Many groups, and windows, instead run along a panel for each estimate, and thousands make
    histograms.
    """
    if result.presentation.plot is None:
        raise UsageError(f"{result.command} has no plot.\nPrint it instead.")
    figure = Figure(layout="constrained")
    is_regression = isinstance(result.presentation.plot, CoefficientPlot)
    if not is_regression and (as_list(terms) or standardized):
        raise UsageError(
            f"terms and standardized are for the plot of reg, not of {result.command}.\n"
            "Leave them out."
        )
    labels = labels_for(result, given_labels)
    if is_regression:  # its terms are chosen by name, and so are labelled only as they are drawn
        result = with_labelled_groups(result, labels)
    else:
        result, labels = relabel(result, labels), Labels()
    if not _is_few_series(result) and (found := result.distributions(standardized)):
        size = draw_distributions(figure, found, terms, standardized, labels)
    elif summaries := result.summaries(standardized):
        size = draw_many_groups(figure, result, summaries, terms, standardized, labels)
    elif is_regression:
        size = draw_regression(figure, result, terms, standardized, labels)
    else:
        size = _draw_groups(figure, result, _panel(result))
    figure.set_size_inches(size)
    return figure


def _is_few_series(result: Answer) -> bool:
    """Whether the groups are the windows of so few series that each can be a line."""
    if not result.results[0].rows_used.window:
        return False
    return len(result.group_keys().select(result.by[:-1]).distinct()[0]) <= MOST_COLOURS


def _panel(result: Answer) -> Panel:
    match plot := result.presentation.plot:
        case MatrixPlot():
            order = related_order(result.groups[0].table(plot.matrix))
            return partial(draw_correlations, plot=plot, order=order)
        case PathPlot():
            named = largest_terms(result.groups[:MOST_PANELS], plot)
            return partial(draw_path, plot=plot, named=named)
        case ComponentsPlot():
            return partial(draw_components, plot=plot)
        case FactorsPlot():
            return partial(draw_factors, plot=plot)
        case ErrorRatePlot():
            return partial(draw_error_rates, plot=plot)
        case RandomEffectsPlot():
            return partial(draw_random_effects, plot=plot)
    raise AssertionError(plot)


def _draw_groups(figure: Figure, result: Answer, draw: Panel) -> Size:
    groups = result.groups[:MOST_PANELS]
    if len(result.groups) > MOST_PANELS:
        note(
            f"The plot shows the first {MOST_PANELS} of {len(result.groups):,} groups. "
            "Choose others with --where."
        )
    most_across = 2 if len(groups) > 3 else 1
    if isinstance(result.presentation.plot, MatrixPlot | FactorsPlot):  # maps are narrower
        most_across = 3
    down = math.ceil(len(groups) / most_across)
    across = math.ceil(len(groups) / down)
    sizes = []
    for canvas, group in zip(figure.subfigures(down, across, squeeze=False).flat, groups):
        sizes.append(draw(canvas, group))
        if title := "; ".join(filter(None, (group.formula, result.heading(group)))):
            canvas.suptitle(wrap(title, 60), fontweight="bold")
    widths, heights = zip(*sizes)
    heading = 0.3 if groups[0].key or groups[0].formula else 0.0
    return across * max(widths), down * (max(heights) + heading)
