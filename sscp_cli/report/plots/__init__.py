"""A result as a PNG, SVG or PDF figure. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import io
import os

from sscp_cli.core.errors import UsageError, note, require, visible
from sscp_cli.language.names import Names
from sscp_cli.report.labels import GivenLabels
from sscp_cli.report.plots.labels import caption
from sscp_cli.results.answer import Answer


def plot_format(path: str) -> str:
    """The format that a file name asks for. Also checks that a plot can be drawn at all."""
    extension = os.path.splitext(path)[1].lower()[1:]
    if extension not in ("png", "svg", "pdf"):
        raise UsageError(f"{visible(path)}: the name of a plot must end in .png, .svg or .pdf.")
    require("matplotlib", "plot", "matplotlib")
    return extension


def figure_bytes(
    result: Answer,
    extension: str,
    terms: Names = None,
    standardized: bool = False,
    labels: GivenLabels = None,
    *,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
) -> bytes:
    """The content of the plot's file. `terms` and `standardized` are for the coefficient plot."""
    from sscp_cli.report.plots.figure import figure_of
    from sscp_cli.report.plots.style import lacks_glyphs, our_style, quietly

    stream = io.BytesIO()
    with our_style():
        figure = figure_of(result, terms, standardized, labels)
        caption(figure, title, xlabel, ylabel)
        with quietly():
            figure.savefig(stream, format=extension, dpi=130)
        is_garbled = extension != "svg" and lacks_glyphs(figure)
    if is_garbled:
        note("The plot's font lacks some characters in the names. An .svg file shows them.")
    return stream.getvalue()
