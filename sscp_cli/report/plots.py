"""A result as a PNG, SVG or PDF figure, with a row of panels for each group or response."""

from __future__ import annotations

import io
import os
import warnings
from typing import Any

from sscp_cli.core.errors import UsageError, note, require, visible
from sscp_cli.core.results import Result

MOST_ROWS = 6
_STYLE = {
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
    """Also checks, before any work is done, that a plot can be drawn."""
    extension = os.path.splitext(path)[1].lower()[1:]
    if extension not in ("png", "svg", "pdf"):
        raise UsageError(f"--plot {visible(path)}: the name must end in .png, .svg or .pdf.")
    require("matplotlib", "plot", "matplotlib")
    return extension


def figure_bytes(result: Result, extension: str) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    from sscp_cli.report.panels import PANELS

    parts = result.parts[:MOST_ROWS]
    if len(result.parts) > MOST_ROWS:
        note(f"The plot shows the first {MOST_ROWS} of {len(result.parts):,} groups.")
    stream = io.BytesIO()
    style: Any = _STYLE
    with matplotlib.rc_context(style), warnings.catch_warnings(record=True) as caught:
        figure = Figure(layout="constrained")
        sizes = []
        for canvas, part in zip(figure.subfigures(len(parts), squeeze=False)[:, 0], parts):
            sizes.append(PANELS[result.command](canvas, part, result.variant))
            if part.key:
                canvas.suptitle(visible(result.heading(part)), fontweight="bold")
        figure.set_size_inches(max(w for w, _ in sizes), len(parts) * max(h for _, h in sizes))
        figure.savefig(stream, format=extension, dpi=130)
    if extension != "svg" and any("missing from" in str(found.message) for found in caught):
        note("The plot's font lacks some characters in the names. An .svg file shows them.")
    return stream.getvalue()
