"""A mixed model as a fit: the equation of its fixed part, and each level's predicted effects."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from sscp_cli.core.block import Block
from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.levels import LevelIndex
from sscp_cli.models.fits.equation import Equation
from sscp_cli.models.fits.equations import Equations
from sscp_cli.models.fits.model import Fit, NewRows
from sscp_cli.store.effect_levels import level_names
from sscp_cli.store.meta import VERSION
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import ModelLayout, reserved

if TYPE_CHECKING:
    from sscp_cli.store.model_rows import ModelReader, ModelWriter


class LevelSlopes(NamedTuple):
    """The random slopes of one grouping: levels x the variables of these `names`.

    A level's effect is what it adds where those variables are at the `origin`.
    """

    names: tuple[str, ...]
    origin: Array
    values: Array


@dataclass(frozen=True, eq=False)
class MixedEquation(Fit):
    """An `equation` whose effects are random, and the `slopes` of each. New levels add 0."""

    equation: Equation
    slopes: tuple[LevelSlopes, ...]

    @classmethod
    def of(
        cls, equation: Equation, slopes: Sequence[LevelSlopes], known: Iterable[str] = ()
    ) -> Self:
        """`known` are any other levels of the slopes' classes that were seen."""
        names = (*equation.names, *(name for each in slopes for name in each.names), *known)
        return cls(tuple(dict.fromkeys(names)), equation, tuple(slopes))

    @property
    def effects(self) -> Sequence[EffectEstimates]:
        return self.equation.effects

    @property
    def responses(self) -> Sequence[str]:
        return [self.equation.response]

    @property
    def outputs(self) -> Sequence[str]:
        return ["predicted"]

    @cached_property
    def _fixed(self) -> Equation:
        return replace(self.equation, effects=())

    @cached_property
    def _indexes(self) -> list[LevelIndex]:
        return [LevelIndex(effect.levels) for effect in self.effects]

    def _levels_of(self, block: Block) -> Iterator[Array]:
        return (index.places(levels) for index, levels in zip(self._indexes, block.absorbed))

    def score(self, rows: NewRows) -> Iterable[Array]:
        (predicted,) = self._fixed.predict(*rows)
        for effect, slopes, places in zip(self.effects, self.slopes, self._levels_of(rows.block)):
            gaps = rows.values(slopes.names) - slopes.origin
            added = effect.values[places] + (gaps * slopes.values[places]).sum(axis=1)
            predicted += np.where(places < 0, 0.0, added)
        return [predicted]

    def has_new_level(self, block: Block) -> Array:
        return np.asarray(np.any([places < 0 for places in self._levels_of(block)], axis=0))

    @property
    def has_dependences(self) -> bool:
        return self.equation.aliases is not None

    def not_estimable(self, block: Block) -> Array:
        return self._fixed.breaks_dependence(block)

    def columns(
        self, values: Mapping[Any, Array], actual: Mapping[str, Array], recipe: Recipe
    ) -> dict[str, Any]:
        if (observed := actual.get(self.equation.response)) is None:
            return dict(values)
        return {**values, "residual": observed - values["predicted"]}

    def as_array(self, columns: Mapping[str, Array]) -> Array:
        return np.array(columns["predicted"])

    def layout(self) -> ModelLayout:
        return Equations.of([self.equation]).layout()._replace(since=VERSION)

    def save(self, rows: ModelWriter) -> None:
        Equations.of([self.equation]).save(rows)
        rows.put_vector("SEEN", self.names, 1.0)
        for number, (effect, slopes) in enumerate(zip(self.effects, self.slopes), 1):
            if slopes.names:
                rows.put_vector(f"ORIGIN{number}", slopes.names, slopes.origin)
                columns = [*map(reserved, slopes.names)]
                rows.put_cells(f"SLOPE{number}", columns, slopes.values, level_names(effect.levels))

    @classmethod
    def load(cls, rows: ModelReader) -> Self:
        (equation,) = Equations.load(rows).equations
        numbered = enumerate(equation.effects, 1)
        slopes = [_load_slopes(rows, number, len(effect.levels)) for number, effect in numbered]
        return cls.of(equation, slopes, rows.names("SEEN"))


def _load_slopes(rows: ModelReader, number: int, levels: int) -> LevelSlopes:
    origin, numbers = f"ORIGIN{number}", rows.numbers(f"SLOPE{number}")
    if not (numbers or rows.numbers(origin)):
        return LevelSlopes((), np.zeros(0), np.zeros((levels, 0)))
    if len(numbers) != levels:
        raise ValueError("the random slopes of some levels are missing")
    names = rows.names(origin)
    return LevelSlopes(names, rows.vector(origin, names), rows.finite(numbers, names))
