"""A discriminant rule as a fit: each row's class, and its posterior probabilities."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sscp_cli.core.dd import Array
from sscp_cli.core.keys import Key, Keys
from sscp_cli.models.fits.batches import FitBatch
from sscp_cli.models.fits.model import Fit, NewRows, class_names, likeliest
from sscp_cli.models.multivariate.rda import Spectrum, posteriors
from sscp_cli.store.meta import strings
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import ModelLayout

if TYPE_CHECKING:
    from sscp_cli.store.model_rows import ModelReader, ModelWriter


@dataclass(frozen=True, eq=False)
class Classifier(Fit):
    """A normal distribution and a prior for each class. `baseline` are reference levels."""

    classes: tuple[Key, ...]
    n: Array
    priors: Array
    means: Array
    covariances: Array
    blend: float
    shrink: float
    baseline: tuple[str, ...] = ()

    @property
    def inputs(self) -> Sequence[str]:
        return (*self.names, *self.baseline)

    @property
    def outputs(self) -> Sequence[Key]:
        return self.classes

    @cached_property
    def spectra(self) -> list[Spectrum]:
        return [Spectrum.of(matrix, True) for matrix in self.covariances]

    def problem(self) -> str:
        is_sound = all(each.values[0] > 0 for each in self.spectra) and (self.priors > 0).all()
        return (
            "" if is_sound else "The model has a singular matrix or a zero prior.\nSave it again."
        )

    def score(self, rows: NewRows) -> Iterable[Array]:
        scores = []
        for prior, mean, spectrum in zip(self.priors, self.means, self.spectra):
            distances = rows.block.times(self.names, spectrum.basis, mean) ** 2 @ (
                1 / spectrum.values
            )
            scores.append(
                np.log(prior) - (distances + np.log(spectrum.values).sum() + spectrum.offset) / 2
            )
        return posteriors(np.array(scores))

    def columns(
        self, values: Mapping[Any, Array], actual: Mapping[str, Array], recipe: Recipe
    ) -> dict[str, Any]:
        return posterior_columns(np.array([*values.values()]), class_names(self.classes))

    def layout(self) -> ModelLayout:
        settings = {"lambda": self.blend, "gamma": self.shrink, "baseline": self.baseline}
        return ModelLayout(settings=settings)

    def save(self, rows: ModelWriter) -> None:
        for k in rows.each_group(self.classes):
            rows.put_vector("N", self.names, self.n[k])
            rows.put_vector("MEAN", self.names, self.means[k])
            rows.put_vector("PRIOR", self.names, self.priors[k])
            rows.put_matrix("COV", self.names, self.covariances[k])

    @classmethod
    def load_all(cls, rows: ModelReader) -> tuple[Keys, list[FitBatch[Fit]]]:
        """One fit for all rows, whose classes are the groups of the file."""
        return Keys.none(), [FitBatch(np.arange(1), cls.load(rows))]

    @classmethod
    def load(cls, rows: ModelReader) -> Self:
        names, groups = tuple(rows.index.columns), [*rows.each_group()]
        n, priors, means = (
            np.array([group.vector(type_, names) for group in groups])
            for type_ in ("N", "PRIOR", "MEAN")
        )
        return cls(
            names=names,
            classes=tuple(rows.keys),
            n=n[:, 0],
            priors=priors[:, 0],
            means=means,
            covariances=np.stack([group.matrix("COV", names) for group in groups]),
            blend=float(rows.settings["lambda"]),
            shrink=float(rows.settings["gamma"]),
            baseline=strings(rows.settings["baseline"]),
        )


def posterior_columns(probabilities: Array, classes: Sequence[str]) -> dict[str, Any]:
    """The columns `class` and p_CLASS, from classes x rows."""
    columns = {f"p_{name}": column for name, column in zip(classes, probabilities)}
    return {"class": likeliest(probabilities, classes), **columns}
