"""The plot of `score`, which is gathered while the scored rows go by."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.density import Density
from sscp_cli.core.errors import DataError, UsageError, listing, note, visible
from sscp_cli.models.fits.model import Model
from sscp_cli.report.plots import Captions, plot_format, write_figure
from sscp_cli.store.writers import check_target

MOST_PANELS = 12
T = TypeVar("T")


@dataclass
class ResidualPlot:
    """The plot of residuals against predictions that will be written to `path`."""

    path: str
    captions: Captions
    responses: Sequence[str]
    densities: dict[str, Density] = field(default_factory=dict)
    panels: int = 0

    @staticmethod
    def of(model: Model, path: str, captions: Captions, output: str | None) -> ResidualPlot:
        """An empty plot. One that could not be drawn is refused now, before any row is read."""
        plot_format(path)
        check_target(path)
        if output and os.path.realpath(output) == os.path.realpath(path):
            raise UsageError(f"{visible(path)} is named for two outputs.\nGive -o another name.")
        if not (responses := model.first.responses):
            raise UsageError(
                f"--plot draws residuals, and a model of {model.command} has none.\nLeave it out."
            )
        return ResidualPlot(path, captions, responses)

    def draw_beside(
        self,
        score: Callable[..., None],
        encode: Callable[[dict[str, Any]], T],
        write: Callable[[T], None],
    ) -> None:
        """Run `score` with its functions that `encode` and `write` rows, and then draw them."""

        def encode_and_measure(columns: dict[str, Any]) -> tuple[T, dict[str, Density | None]]:
            return encode(columns), self._measure(columns)

        def write_and_add(found: tuple[T, dict[str, Density | None]]) -> None:
            write(found[0])
            self._add(found[1])

        score(encode_and_measure, write_and_add)
        self._draw()

    def _measure(self, columns: Mapping[str, Any]) -> dict[str, Density | None]:
        """Each response's density in some scored rows, or None if none of them has a residual."""
        # What --keep has copied is in Arrow's arrays.
        scores = {
            name: values for name, values in columns.items() if isinstance(values, np.ndarray)
        }
        suffixes = [name.removeprefix("residual") for name in scores if name.startswith("residual")]
        if not suffixes:
            raise DataError(
                f"--plot draws residuals, and the data lack {listing(self.responses, 5)}.\n"
                "Score rows that have the response."
            )
        self.panels = len(suffixes)
        return {
            suffix[1:] or self.responses[0]: _density(
                scores[f"predicted{suffix}"], scores[f"residual{suffix}"]
            )
            for suffix in suffixes[:MOST_PANELS]
        }

    def _add(self, densities: Mapping[str, Density | None]) -> None:
        for name, density in densities.items():
            if density is not None:
                so_far = self.densities.get(name)
                self.densities[name] = density if so_far is None else so_far + density

    def _draw(self) -> None:
        from sscp_cli.report.plots.residuals import figure_of_residuals

        if not self.densities:
            raise DataError("No row has a residual, so there is nothing to plot.\nCheck the data.")
        if self.panels > MOST_PANELS:
            note(f"The plot shows the first {MOST_PANELS} of {self.panels:,} responses.")
        write_figure(self.path, partial(figure_of_residuals, self.densities), self.captions)


def _density(predicted: Array, residual: Array) -> Density | None:
    is_known = np.isfinite(predicted) & np.isfinite(residual)
    return Density.of(predicted[is_known], residual[is_known]) if is_known.any() else None
