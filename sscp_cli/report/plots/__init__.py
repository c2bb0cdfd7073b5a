"""A result as a PNG, SVG or PDF figure. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import io
import os
import warnings
from typing import Any

from sscp_cli.core.errors import UsageError, note, require, visible
from sscp_cli.language.names import Names
from sscp_cli.results.answer import Answer

_STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs is not a formula
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "sscp",
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def plot_format(path: str) -> str:
    """The format that a file name asks for. Also checks that a plot can be drawn at all."""
    extension = os.path.splitext(path)[1].lower()[1:]
    if extension not in ("png", "svg", "pdf"):
        raise UsageError(f"{visible(path)}: the name of a plot must end in .png, .svg or .pdf.")
    require("matplotlib", "plot", "matplotlib")
    return extension


def figure_bytes(
    result: Answer, extension: str, terms: Names = None, standardized: bool = False
) -> bytes:
    """The content of the plot's file. `terms` and `standardized` are for the coefficient plot."""
    import matplotlib

    from sscp_cli.report.plots.figure import figure_of

    stream = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        figure = figure_of(result, terms, standardized)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            figure.savefig(stream, format=extension, dpi=130)
    if extension != "svg" and any("missing from" in str(found.message) for found in caught):
        note("The plot's font lacks some characters in the names. An .svg file shows them.")
    return stream.getvalue()
