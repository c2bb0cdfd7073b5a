"""The user's own title and axis labels, put over those that a plot was drawn with."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

from sscp_cli.core.errors import visible

LETTERS_PER_INCH = 10


def caption(figure: Any, title: str | None, xlabel: str | None, ylabel: str | None) -> None:
    """None keeps what is there, and empty text removes it."""
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    width, height = figure.get_size_inches()
    if title is not None:
        _set_title(figure, panels, _fitted(title, width))
    if xlabel is not None:
        _set_label([axes.xaxis for axes in panels], _fitted(xlabel, width))
    if ylabel is None:
        return
    if any(text.get_rotation() == 90 for text in figure.texts):  # one label for all the panels
        figure.supylabel(_fitted(ylabel, height), size=9)
    else:
        _set_label([axes.yaxis for axes in panels], _fitted(ylabel, height))


def _fitted(text: str, inches: float) -> str:
    return textwrap.fill(visible(str(text)), int(LETTERS_PER_INCH * inches))


def _set_title(figure: Any, panels: Sequence[Any], title: str) -> None:
    if len(panels) == 1 and not figure.texts:
        panels[0].set_title(title)
    else:
        figure.suptitle(title, size=11)


def _set_label(axes: Sequence[Any], text: str) -> None:
    """Replaces the first label wherever it stands. Panels of other quantities keep their own."""
    first = next(filter(None, (axis.get_label_text() for axis in axes)), "")
    for axis in axes:
        if axis.get_label_text() == first:
            axis.set_label_text(text)
