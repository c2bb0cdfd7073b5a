"""The user's words in a plot: names as labels and legends, and any title and axis labels."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from sscp_cli.core.errors import visible

# Width and height, in inches.
Size = tuple[float, float]
LONGEST = 48
LETTERS_PER_INCH = 10


def shorten(names: Iterable[str]) -> list[str]:
    """Long names lose their middle, since the levels of a class differ only at the end."""
    half = LONGEST // 2 - 2
    return [visible(n if len(n) <= LONGEST else f"{n[:half]}...{n[-half:]}") for n in names]


def wrap(text: str, width: int = LONGEST) -> str:
    """A heading or a formula, on up to four lines."""
    text = visible(text)
    return text if len(text) <= width else textwrap.fill(text, width, max_lines=4)


def inches(labels: Iterable[str]) -> float:
    """About how much room the widest label takes."""
    return 0.075 * max((len(line) for text in labels for line in text.split("\n")), default=0)


def legend_beside(axes: Any, handles: Sequence[Any], labels: Sequence[str], **look: Any) -> None:
    """A legend to the right of the axes, where it can cover no data."""
    if not handles:
        return
    legend = axes.legend(
        handles, ["name"] * len(handles), loc="upper left", bbox_to_anchor=(1, 1), **look
    )
    for text, label in zip(legend.get_texts(), labels):
        text.set_text(label)  # set afterwards, since a legend skips names that start with _


def caption(figure: Any, title: str | None, xlabel: str | None, ylabel: str | None) -> None:
    """None keeps what is there, and empty text removes it."""
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    width, height = figure.get_size_inches()
    if title is not None:
        _set_title(figure, panels, _fit_text(title, width))
    if xlabel is not None:
        _set_label([axes.xaxis for axes in panels], _fit_text(xlabel, width))
    if ylabel is None:
        return
    if any(text.get_rotation() == 90 for text in figure.texts):  # one label for all the panels
        figure.supylabel(_fit_text(ylabel, height), size=9)
    else:
        _set_label([axes.yaxis for axes in panels], _fit_text(ylabel, height))


def _fit_text(text: str, inches: float) -> str:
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
