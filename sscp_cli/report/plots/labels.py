"""The user's names as the labels and legends of a plot."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from sscp_cli.core.errors import visible

# Width and height, in inches.
Size = tuple[float, float]
LONGEST = 48


def shortened(names: Iterable[str]) -> list[str]:
    """Long names lose their middle, since the levels of a class differ only at the end."""
    half = LONGEST // 2 - 2
    return [visible(n if len(n) <= LONGEST else f"{n[:half]}...{n[-half:]}") for n in names]


def wrapped(text: str, width: int = LONGEST) -> str:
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
