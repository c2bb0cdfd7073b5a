"""Which plot a result gets, and how the panels of its groups are laid out."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from sscp_cli.core.errors import UsageError, note
from sscp_cli.language.names import Names, as_list
from sscp_cli.report.plots.coefficients import draw_coefficients
from sscp_cli.report.plots.correlations import draw_correlations, related_order
from sscp_cli.report.plots.labels import Size, wrapped
from sscp_cli.report.plots.multivariate import draw_components, draw_error_rates
from sscp_cli.report.plots.paths import draw_path, largest_terms
from sscp_cli.results.result import Part, Result

MOST_PANELS = 12
# Fills a canvas with one group's plot, and returns the size that it wants.
Panel = Callable[[Any, Part], Size]
_PANELS: dict[str, Panel] = {"pca": draw_components, "discrim": draw_error_rates}


def figure_of(result: Result, terms: Names = None, standardized: bool = False) -> Figure:
    """One axis for all the fits of a regression; for other analyses, a panel for each group."""
    figure = Figure(layout="constrained")
    if result.command == "reg":
        figure.set_size_inches(draw_coefficients(figure, result, terms, standardized))
    elif as_list(terms) or standardized:
        raise UsageError(
            f"terms and standardized are for the plot of reg, not of {result.command}.\n"
            "Leave them out."
        )
    else:
        figure.set_size_inches(_draw_groups(figure, result, _panel(result)))
    return figure


def _panel(result: Result) -> Panel:
    if result.command == "corr":
        covariance = result.variant == "cov"
        order = related_order(result.parts[0].table("matrix"))
        return partial(draw_correlations, order=order, covariance=covariance)
    if result.command in ("ridge-trace", "lasso"):
        return partial(draw_path, named=largest_terms(result.parts[:MOST_PANELS]))
    if result.command not in _PANELS:
        raise UsageError(f"{result.command} has no plot.\nPrint it instead.")
    return _PANELS[result.command]


def _draw_groups(figure: Figure, result: Result, draw: Panel) -> Size:
    parts = result.parts[:MOST_PANELS]
    if len(result.parts) > MOST_PANELS:
        note(
            f"The plot shows the first {MOST_PANELS} of {len(result.parts):,} groups. "
            "Choose others with --where."
        )
    most_across = 3 if result.command == "corr" else 1 + (len(parts) > 3)
    down = math.ceil(len(parts) / most_across)
    across = math.ceil(len(parts) / down)
    sizes = []
    for canvas, part in zip(figure.subfigures(down, across, squeeze=False).flat, parts):
        sizes.append(draw(canvas, part))
        if part.key:
            canvas.suptitle(wrapped(result.heading(part), 60), fontweight="bold")
    widths, heights = zip(*sizes)
    return across * max(widths), down * (max(heights) + 0.3 * bool(parts[0].key))
