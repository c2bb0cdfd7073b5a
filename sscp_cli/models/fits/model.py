"""A model, which is a fit for each group, and what every kind of fit must be able to do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from sscp_cli.core.block import Block, Coded
from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.errors import UsageError
from sscp_cli.core.keys import Key, Keys
from sscp_cli.core.moments import Moments
from sscp_cli.models.fits.batches import Batchable, FitBatch, join_batches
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
class Fit(Batchable, ABC):
    """What was fitted to one group, from the variables that it `names`.

    A subclass writes `outputs`, `score`, `save` and `load`. By default it is refused after --within
    and with absorbed effects, where one mean would not be that of any row.

    One that lists its `PER_GROUP` fields is also saved, loaded and moved `at_group_means` for many
    groups at once, and scores rows of many groups, with an entry on its leading axis for each row.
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
    def load_all(cls, rows: ModelReader) -> tuple[Keys, list[FitBatch[Fit]]]:
        """The keys of a saved model's groups, and their fits."""
        parts = rows.each_batch() if cls.PER_GROUP else rows.each_group()
        return rows.keys, join_batches(FitBatch(part.places, cls.load(part)) for part in parts)

    @property
    def takes_batches(self) -> bool:
        return super().takes_batches and not self.effects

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
    def uses_weights(self) -> bool:
        """Whether it needs the rows' weights, as prediction intervals do."""
        return False

    def without_intervals(self) -> Self:
        return self

    def with_diagnostics(self, name: str) -> Self:
        """The fit, made to score what --diagnostics adds. `name` is its model's, for a refusal."""
        raise UsageError(
            f"--diagnostics is for a model of reg or pca, and {name} is neither.\nLeave it out."
        )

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

    def has_new_level(self, block: Block) -> Array:
        """Marks the rows that are scored without some random effect, since its level is new."""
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

    The `batches` hold a fit for each of the `keys`, whose columns are those of `recipe.by`. A
    classifier, whose classes those are, has one key with no column. `reading` says what counted as
    missing in the data that it was fitted on.
    """

    command: str
    recipe: Recipe
    keys: Keys
    batches: Sequence[FitBatch[Fit]]
    reading: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(
        command: str,
        table: Table,
        by: tuple[str, ...],
        keys: Keys,
        batches: Iterable[FitBatch[Fit]],
    ) -> Model:
        """The model of these fits to a table. It keeps what makes variables, and no filter."""
        recipe = replace(
            table.recipe,
            sandwich=False,
            by=by,
            folds=0,
            seed=0,
            rolling=False,
            where=None,
            required=(),
        )
        joined = join_batches(batches)
        places = np.sort(np.concatenate([batch.places for batch in joined]))
        fitted = [FitBatch(np.searchsorted(places, batch.places), batch.fit) for batch in joined]
        reading = kept_by_models(table.reading)
        return Model(command, recipe.pruned(), keys.take(places), fitted, reading)

    @property
    def batch_fits(self) -> list[Fit]:
        """The fit of each batch, which tells of all its groups' variables and outputs."""
        return [batch.fit for batch in self.batches]

    @property
    def first(self) -> Fit:
        """The fit of the first batch. All are of a kind."""
        return self.batches[0].fit

    @cached_property
    def fits(self) -> Mapping[Key, Fit]:
        """A view with each group's fit by itself, under its key. It is slow for many groups."""
        fits = {
            place: batch.at(member)
            for batch in self.batches
            for member, place in enumerate(batch.places.tolist())
        }
        return {key: fits[place] for place, key in enumerate(self.keys)}

    def _map_fits(self, change: Callable[[Fit], Fit]) -> Model:
        """The model with this change made to the fit of each batch."""
        batches = (FitBatch(batch.places, change(batch.fit)) for batch in self.batches)
        return replace(self, batches=join_batches(batches))

    def without_intervals(self) -> Model:
        return self._map_fits(lambda fit: fit.without_intervals())

    def with_diagnostics(self, name: str) -> Model:
        return self._map_fits(lambda fit: fit.with_diagnostics(name))

    def levels(self) -> Levels:
        """The distinct levels of each BY variable, class and absorbed column."""
        by, fits = self.recipe.by, self.batch_fits
        columns = (replace(column, name=name) for name, column in zip(by, self.keys.columns))
        keys = Keys(tuple(columns), len(self.keys)) if self.keys.columns else Keys.of(by, [])
        names = [*dict.fromkeys(name for fit in fits for name in fit.inputs)]
        effects = ([effect.levels for effect in fit.effects] for fit in fits)
        return levels_in(self.recipe, keys, names, effects)


def class_names(keys: Iterable[Key]) -> list[str]:
    return [", ".join(key) for key in keys]


def likeliest(scores: Array, classes: Sequence[str]) -> Coded:
    """From classes x rows, each row's class of the largest score. A row with a NaN has none."""
    return Coded(np.where(np.isnan(scores).any(axis=0), -1, scores.argmax(axis=0)), classes)
