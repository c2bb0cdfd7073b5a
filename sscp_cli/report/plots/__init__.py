"""A result as a PNG, SVG or PDF figure. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import io
import os
from collections.abc import Callable
from typing import Any, NamedTuple

from sscp_cli.core.errors import UsageError, note, require, visible
from sscp_cli.report.plots.labels import caption
from sscp_cli.store.atomic import replacing


def plot_format(path: str) -> str:
    """The format that a file name asks for. Also checks that a plot can be drawn at all."""
    extension = os.path.splitext(path)[1].lower()[1:]
    if extension not in ("png", "svg", "pdf"):
        raise UsageError(f"{visible(path)}: the name of a plot must end in .png, .svg or .pdf.")
    require("matplotlib", "plot", "matplotlib")
    return extension


class Captions(NamedTuple):
    """Text to replace a plot's own. None keeps what is there, and empty text removes it."""

    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None


def write_figure(path: str, draw: Callable[[], Any], captions: Captions) -> None:
    """Replace a file, atomically, with the figure that `draw` makes in our style."""
    extension, stream = plot_format(path), io.BytesIO()
    from sscp_cli.report.plots.style import lacks_glyphs, our_style, quietly

    with our_style():
        figure = draw()
        caption(figure, *captions)
        with quietly():
            figure.savefig(stream, format=extension, dpi=130)
        is_garbled = extension != "svg" and lacks_glyphs(figure)
    if is_garbled:
        note("The plot's font lacks some characters in the names. An .svg file shows them.")
    with replacing(path) as file:
        file.write(stream.getvalue())
