"""Fitted models: what `--save` writes and `score` applies."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.keys import Key
from sscp_cli.table.read_options import kept_by_models
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.table import Table

# The label of equations for all the levels of a class. The largest prediction names a row's class.
CLASS_LABEL = "CLASSES"


@dataclass(frozen=True, eq=False)
class Equation:
    """A fitted linear equation.

    response = level + (x - center) . slopes, in which a large mean cancels nothing.

    The variance of that prediction is `|[1, x - center] root|^2`. Without a `root` there are no
    intervals. `penalty` is the lambda of a ridge or lasso fit.
    """

    response: str
    names: tuple[str, ...]
    slopes: Array
    center: Array
    level: float
    intercept: float
    rmse: float
    df_error: float = float("nan")
    root: Array | None = None
    penalty: float | None = None
    label: str = "MODEL1"
    # A row is not estimable if some column d of this has |(x - center) . d| > 1.
    aliases: Array | None = None
    # One for each absorbed effect of the model's recipe.
    effects: tuple[EffectEstimates, ...] = ()


@dataclass(frozen=True, eq=False)
class Components:
    """Fitted principal components, or the scoring weights of factors.

    scores = ((x - center) / scale) @ vectors. None means not centred, or not scaled.
    For factors and rotated components, `eigenvalues` are the sums of squared loadings.
    """

    names: tuple[str, ...]
    center: Array | None
    scale: Array | None
    vectors: Array
    eigenvalues: Array
    labels: tuple[str, ...]
    n: float


@dataclass(frozen=True, eq=False)
class Classifier:
    """A normal distribution and a prior for each class. `baseline` are reference levels."""

    names: tuple[str, ...]
    classes: tuple[Key, ...]
    n: Array
    priors: Array
    means: Array
    covariances: Array
    blend: float
    shrink: float
    baseline: tuple[str, ...] = ()


Fitted: TypeAlias = tuple[Equation, ...] | Components | Classifier


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted model, which can be saved and applied to new rows.

    A fit for each key of `recipe.by`. A classifier, whose classes those are, has the key `()`.
    `reading` says what counted as missing in the data that it was fitted on.
    """

    command: str
    recipe: Recipe
    fits: Mapping[Key, Fitted]
    reading: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(command: str, table: Table, by: tuple[str, ...], fits: Mapping[Key, Fitted]) -> Model:
        recipe = replace(table.recipe, sandwich=False)
        return Model(
            command,
            replace(
                recipe, by=by, folds=0, seed=0, rolling=False, where=None, required=()
            ).pruned(),
            fits,
            kept_by_models(table.reading),
        )
