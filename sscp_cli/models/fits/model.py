"""A model, which is a fit for each group, and what every kind of fit must be able to do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from sscp_cli.core.block import Block, Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.keys import Key, Keys
from sscp_cli.core.moments import Moments
from sscp_cli.store.meta import VERSION
from sscp_cli.table.read_options import kept_by_models
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import ModelLayout
from sscp_cli.table.saved_levels import Levels, levels_in
from sscp_cli.table.table import Table

if TYPE_CHECKING:
    from sscp_cli.models.fits.equation import Equation
    from sscp_cli.store.model_rows import ModelReader, ModelWriter


class NewRows(NamedTuple):
    """Some rows to score, with each row's weight, and one less the level of any intervals."""

    block: Block
    weights: Array
    alpha: float

    def values(self, names: Sequence[str]) -> Array:
        """The rows x these variables."""
        return self.block.values(names)


@dataclass(frozen=True, eq=False)
class Fit(ABC):
    """What was fitted to one group, from the variables that it `names`.

    A subclass writes `outputs`, `score`, `save` and `load`. By default it is refused after --within
    and with absorbed effects, where one mean would not be that of any row.
    """

    names: tuple[str, ...]

    @property
    @abstractmethod
    def outputs(self) -> Sequence[Hashable]:
        """What `score` gives for each row. By default, these are the names of the columns."""

    @abstractmethod
    def score(self, rows: NewRows) -> Iterable[Array]:
        """For each of the `outputs`, its value in each row."""

    @abstractmethod
    def save(self, rows: ModelWriter) -> None:
        """Write its numbers as rows of a saved model."""

    @classmethod
    @abstractmethod
    def load(cls, rows: ModelReader) -> Self:
        """The fit that `save` wrote."""

    @classmethod
    def load_all(cls, rows: ModelReader) -> dict[Key, Self]:
        """Every fit of a saved model, by its group."""
        return {key: cls.load(rows.of_group(key)) for key in rows.keys}

    def layout(self) -> ModelLayout:
        """How its saved file is laid out. By default, it declares the format's newest version."""
        return ModelLayout(since=VERSION)

    def at_group_means(self, moments: Moments) -> Self | None:
        """A fit of --within, moved to the means of one group; or None if it cannot be."""
        return None

    @property
    def effects(self) -> Sequence[EffectEstimates]:
        """The estimates of any absorbed effects."""
        return ()

    @property
    def inputs(self) -> Sequence[str]:
        """The `names`, and any other levels of its classes that it has seen."""
        return self.names

    def linear_equations(self) -> Sequence[Equation]:
        """The equations that it is made of, if any. Their errors can be found from a table too."""
        return ()

    @property
    def responses(self) -> Sequence[str]:
        """What it predicts, and takes from the rows only to give residuals."""
        return [equation.response for equation in self.linear_equations()]

    @property
    def has_intervals(self) -> bool:
        """Whether it gives prediction intervals, which need the rows' weights."""
        return False

    def without_intervals(self) -> Self:
        return self

    def problem(self) -> str:
        """Why a fit that was loaded cannot score any row, if so."""
        return ""

    @property
    def has_dependences(self) -> bool:
        """Whether some rows may be `not_estimable`."""
        return False

    def not_estimable(self, block: Block) -> Array:
        """Marks the rows whose scores the data that were fitted do not determine."""
        return np.zeros(len(block), dtype=bool)

    def columns(
        self, values: Mapping[Any, Array], actual: Mapping[str, Array], recipe: Recipe
    ) -> dict[str, Any]:
        """The columns of `score`, from every group's outputs and the `actual` responses."""
        return dict(values)

    def as_array(self, columns: Mapping[str, Array]) -> Array:
        """What `predict` gives of the columns of `score`."""
        return np.column_stack([*columns.values()])


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted model, which can be saved and applied to new rows.

    A fit for each key of `recipe.by`. A classifier, whose classes those are, has the key `()`.
    `reading` says what counted as missing in the data that it was fitted on.
    """

    command: str
    recipe: Recipe
    fits: Mapping[Key, Fit]
    reading: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(command: str, table: Table, by: tuple[str, ...], fits: Mapping[Key, Fit]) -> Model:
        """The model of these fits to a table. It keeps what makes variables, and no filter."""
        recipe = replace(table.recipe, sandwich=False)
        return Model(
            command,
            replace(
                recipe, by=by, folds=0, seed=0, rolling=False, where=None, required=()
            ).pruned(),
            fits,
            kept_by_models(table.reading),
        )

    @property
    def first(self) -> Fit:
        """One of the fits, all of which are of a kind."""
        return next(iter(self.fits.values()))

    def levels(self) -> Levels:
        """The distinct levels of each BY variable, class and absorbed column."""
        names = [name for fit in self.fits.values() for name in fit.inputs]
        effects = ([effect.levels for effect in fit.effects] for fit in self.fits.values())
        return levels_in(
            self.recipe, Keys.of(self.recipe.by, filter(None, self.fits)), names, effects
        )


def class_names(keys: Iterable[Key]) -> list[str]:
    return [", ".join(key) for key in keys]


def likeliest(scores: Array, classes: Sequence[str]) -> Coded:
    """From classes x rows, each row's class of the largest score. A row with a NaN has none."""
    return Coded(np.where(np.isnan(scores).any(axis=0), -1, scores.argmax(axis=0)), classes)
