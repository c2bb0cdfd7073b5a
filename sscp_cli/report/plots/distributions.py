"""The plot of thousands of groups or windows: a histogram of each estimate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.errors import counted, note
from sscp_cli.language.names import Names, as_list
from sscp_cli.report.labels import Labels
from sscp_cli.report.plots.coefficients import chosen_terms
from sscp_cli.report.plots.labels import Size, shorten, wrap
from sscp_cli.report.plots.many_groups import MOST_CHOSEN_PANELS, MOST_PANELS
from sscp_cli.results.distributions import Distribution

BINS = 60
# Values this many interquartile ranges beyond a quartile are counted, and not drawn.
FENCE = 4


def draw_distributions(
    figure: Any, found: Sequence[Distribution], terms: Names, standardized: bool, labels: Labels
) -> Size:
    """A panel for each estimate, with its median marked."""
    panels = _panels(found, terms, standardized)
    across = 1 if len(panels) == 1 else 2 if len(panels) <= MOST_PANELS else 3
    down = math.ceil(len(panels) / across)
    for place, (each, name) in enumerate(panels, 1):
        axes, subject = figure.add_subplot(down, across, place), each.subject
        whose = f", for {subject.formula or labels(subject.response)}" if len(found) > 1 else ""
        axes.set_title(wrap(labels(name) + whose, 100 // across), loc="left")
        _draw_histogram(axes, each.estimates[name], each.noun)
    first = found[0]
    title = first.subject.title
    if len(found) == 1 and first.subject.response:
        title += f" for {shorten([labels(first.subject.response)])[0]}"
    figure.suptitle(wrap(f"{title}, in {counted(first.count, first.noun)}", 100), size=11)
    figure.supxlabel(first.subject.quantity, size=9)
    figure.supylabel(f"{first.noun}s", size=9)
    return 7 if across == 1 else 11.5, min(max(4.0, 1 + 2.2 * down), 14)


def _panels(
    found: Sequence[Distribution], terms: Names, standardized: bool
) -> list[tuple[Distribution, str]]:
    known = list(dict.fromkeys(name for each in found for name in each.estimates))
    names = chosen_terms(known, terms, standardized)
    panels = [(each, name) for each in found for name in names if name in each.estimates]
    most = MOST_CHOSEN_PANELS if as_list(terms) else MOST_PANELS
    if len(panels) > most:
        remedy = " Choose others with --plot-terms." if found[0].p_values else ""
        note(f"The plot shows the first {most} of {len(panels):,} estimates.{remedy}")
    return panels[:most]


def _draw_histogram(axes: Any, values: Array, noun: str) -> None:
    if not len(values):
        axes.text(0.5, 0.5, "no estimate", ha="center", transform=axes.transAxes)
        return
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75])
    reach = FENCE * (upper - lower) or np.inf
    shown = values[(values >= lower - reach) & (values <= upper + reach)]
    least = 1e-9 * abs(median) or 1e-300  # of equal values, one bar
    ends = min(shown.min(), median - least), max(shown.max(), median + least)
    axes.stairs(*np.histogram(shown, BINS, ends), fill=True, alpha=0.8)
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])  # room for the text
    axes.axvline(median, ymax=0.8, color="0.2", lw=1)
    lines = [f"median {median:.4g}"]
    if beyond := len(values) - len(shown):
        lines.append(f"{counted(beyond, noun)} beyond the axis")
    axes.text(0.98, 0.96, "\n".join(lines), ha="right", va="top", size=8, transform=axes.transAxes)
