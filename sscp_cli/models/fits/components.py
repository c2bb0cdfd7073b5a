"""Principal components and factors as a fit, saved in the layout of PROC PRINCOMP's OUTSTAT=."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from sscp_cli.core.batches import PerGroup, column, per_group, transposed
from sscp_cli.core.dd import Array
from sscp_cli.core.errors import UsageError
from sscp_cli.models.fits.diagnostics import PrincipalAxes
from sscp_cli.models.fits.model import Fit, NewRows
from sscp_cli.table.rectangle import ModelLayout, reserved

if TYPE_CHECKING:
    from sscp_cli.store.model_rows import ModelReader, ModelWriter


@dataclass(frozen=True, eq=False)
class Components(Fit):
    """Fitted principal components, or the scoring weights of factors.

    scores = ((x - center) / scale) @ vectors. None means not centred, or not scaled.
    For factors and rotated components, `eigenvalues` are the sums of squared loadings. Rotated
    components keep their `axes`, which are the weights of the unrotated ones at unit variance.
    """

    PER_GROUP = ("center", "scale", "vectors", "eigenvalues", "n", "axes")

    center: Array | None
    scale: Array | None
    vectors: Array
    eigenvalues: Array
    labels: tuple[str, ...]
    n: PerGroup
    axes: Array | None = None
    has_diagnostics: bool = False

    @property
    def outputs(self) -> Sequence[str]:
        return (*self.labels, "t2", "q") if self.has_diagnostics else self.labels

    def score(self, rows: NewRows) -> Iterator[Array]:
        vectors = self.vectors if self.scale is None else self.vectors / column(self.scale)
        yield from rows.block.times(self.names, vectors, self.center).T
        if self.has_diagnostics:
            centred = rows.values(self.names) - (0.0 if self.center is None else self.center)
            scaled = centred if self.scale is None else centred / self.scale
            yield from self._principal_axes.distances(scaled)

    @property
    def _principal_axes(self) -> PrincipalAxes:
        if self.axes is None:
            return PrincipalAxes(self.vectors, self.eigenvalues)
        return PrincipalAxes.of_weights(self.axes)

    def with_diagnostics(self, name: str) -> Self:
        if not self._principal_axes.are_sound:
            raise UsageError(
                f"t2 and q need eigenvectors and eigenvalues, and {name} lacks them.\n"
                "Fit it again with sscp pca."
            )
        return replace(self, has_diagnostics=True)

    def layout(self) -> ModelLayout:
        return ModelLayout()

    def save(self, rows: ModelWriter) -> None:
        names, prefix = self.names, "U" if self.center is None else ""
        if self.center is not None:
            rows.put_vector("MEAN", names, self.center)
        if self.scale is not None:
            rows.put_vector(f"{prefix}STD", names, self.scale)
        rows.put_vector("N", names, column(self.n))
        firsts = rows.in_file_order(names)[: self.eigenvalues.shape[-1]]
        rows.put_vector("EIGENVAL", firsts, self.eigenvalues)
        columns = [*map(reserved, names)]
        rows.put_cells(f"{prefix}SCORE", columns, transposed(self.vectors), self.labels)
        if self.axes is not None:
            rows.put_cells("AXIS", columns, transposed(self.axes), self.labels)

    @classmethod
    def load(cls, rows: ModelReader) -> Self:
        prefix = "" if rows.numbers("SCORE") else "U"
        names, scores = rows.names(f"{prefix}SCORE"), rows.numbers(f"{prefix}SCORE")

        def optional(type_: str) -> Array:
            if numbers := rows.numbers(type_):
                return rows.cells(numbers, names)[..., 0, :]
            return np.full((*rows.shape, len(scores)), np.nan)

        scale = rows.vector(f"{prefix}STD", names) if rows.numbers(f"{prefix}STD") else None
        if scale is not None and not (scale > 0).all():
            raise ValueError("a standard deviation is not positive")
        axes = rows.numbers("AXIS")
        # Before 1.3 they stood under the variables in the order of --vars, which no file records.
        eigenvalues = -np.sort(-optional("EIGENVAL"), axis=-1)
        return cls(
            names=names,
            center=None if prefix else rows.vector("MEAN", names),
            scale=scale,
            vectors=transposed(rows.finite(scores, names)),
            eigenvalues=eigenvalues[..., : len(scores)],
            labels=tuple(label.strip() for label in rows.text(scores, "_NAME_")),
            n=per_group(optional("N")[..., 0]),
            axes=transposed(rows.finite(axes, names)) if axes else None,
        )


class FactorScores(Components):
    """The scoring weights of factors. Readers before version 3 would look for equations in them."""

    def layout(self) -> ModelLayout:
        return ModelLayout(since=3)

    def with_diagnostics(self, name: str) -> Self:
        """Refused, since a row's factor scores are not its projection on any axes."""
        return Fit.with_diagnostics(self, name)
