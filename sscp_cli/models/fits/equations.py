"""Linear equations as a fit: predictions and intervals, saved in the layout of SAS's OUTEST=."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from sscp_cli.core.batches import PerGroup, column, per_group, prepend, transposed
from sscp_cli.core.dd import Array
from sscp_cli.core.effects import EffectEstimates
from sscp_cli.core.errors import UsageError
from sscp_cli.core.moments import Moments
from sscp_cli.models.fits.equation import Equation
from sscp_cli.models.fits.model import Fit, NewRows, class_names, likeliest
from sscp_cli.table.recipe import Recipe
from sscp_cli.table.rectangle import INTERCEPT, ModelLayout, reserved, unreserved

if TYPE_CHECKING:
    from sscp_cli.core.block import Block
    from sscp_cli.store.model_rows import ModelReader, ModelWriter

# The label of equations for all the levels of a class. The largest prediction names a row's class.
CLASS_LABEL = "CLASSES"


@dataclass(frozen=True, eq=False)
class Equations(Fit):
    """The equations of one group's responses, or those of each group of a batch."""

    PER_GROUP = ("equations",)
    # The type of their saved rows, and the column of their penalty if they have one.
    ROW_TYPE: ClassVar[str] = "PARMS"
    PENALTY: ClassVar[tuple[str, ...]] = ()

    equations: tuple[Equation, ...]

    @classmethod
    def of(cls, equations: Iterable[Equation]) -> Self:
        equations = tuple(equations)
        return cls(
            tuple(dict.fromkeys(name for each in equations for name in each.names)), equations
        )

    @property
    def arrays(self) -> list[Array]:
        return [array for each in self.equations for array in each.arrays]

    def with_arrays(self, arrays: Iterator[Array]) -> Self:
        return replace(self, equations=tuple(each.with_arrays(arrays) for each in self.equations))

    @property
    def form(self) -> Hashable:
        return tuple(each.form for each in self.equations)

    def linear_equations(self) -> Sequence[Equation]:
        return self.equations

    @property
    def effects(self) -> Sequence[EffectEstimates]:
        return self.equations[0].effects

    @property
    def has_intervals(self) -> bool:
        return any(each.root is not None for each in self.equations)

    def without_intervals(self) -> Self:
        return self.of(replace(each, root=None) for each in self.equations)

    def at_group_means(self, moments: Moments) -> Self:
        return self.of(each.through_means(moments) for each in self.equations)

    @property
    def outputs(self) -> Sequence[tuple[str, str, str]]:
        return [
            (each.label, each.response, what)
            for each in self.equations
            for what in (["predicted"] if each.root is None else ["predicted", "ci", "pi"])
        ]

    def score(self, rows: NewRows) -> Iterable[Array]:
        return (values for each in self.equations for values in each.predict(*rows))

    @property
    def has_dependences(self) -> bool:
        return any(each.effects or each.aliases is not None for each in self.equations)

    def not_estimable(self, block: Block) -> Array:
        return np.asarray(
            np.any([each.breaks_dependence(block) for each in self.equations], axis=0)
        )

    def columns(
        self, values: Mapping[Any, Array], actual: Mapping[str, Array], recipe: Recipe
    ) -> dict[str, Any]:
        predictions = {key[:2]: column for key, column in values.items() if key[2] == "predicted"}
        intervals = ("ci", "pi") if len(values) > len(predictions) else ()
        columns = _class_column(predictions, recipe)
        for (label, response), predicted in predictions.items():
            named = {"predicted": predicted}
            if response in actual:
                named["residual"] = actual[response] - predicted
            for interval in intervals:
                margin = values.get((label, response, interval), np.nan)
                named |= {
                    f"{interval}_low": predicted - margin,
                    f"{interval}_high": predicted + margin,
                }
            suffix = _suffix(label, response, [*predictions])
            columns |= {name + suffix: column for name, column in named.items()}
        return columns

    def as_array(self, columns: Mapping[str, Array]) -> Array:
        predicted = [column for name, column in columns.items() if name.startswith("predicted")]
        if not predicted:
            raise UsageError(
                "predict needs rows, and this is a table of sums.\nUse sscp_cli.score."
            )
        return np.column_stack(predicted) if len(predicted) > 1 else np.array(predicted[0])

    def layout(self) -> ModelLayout:
        return ModelLayout(
            labels=("_MODEL_", "_TYPE_", "_NAME_", "_DEPVAR_"),
            before=(*self.PENALTY, "_RMSE_", INTERCEPT),
            after=("_EDF_",),
        )

    def save(self, rows: ModelWriter) -> None:
        for each in self.equations:
            _save_equation(each, rows, self.ROW_TYPE)

    @classmethod
    def load(cls, rows: ModelReader) -> Self:
        numbers = rows.numbers("PARMS") or rows.of_type["RIDGE"]
        return cls.of(_load_equation(rows, row) for row in numbers)


class RidgeEquations(Equations):
    """Equations that are saved with their ridge penalty."""

    ROW_TYPE, PENALTY = "RIDGE", ("_RIDGE_",)


class LassoEquations(Equations):
    """Equations that are saved with their lasso penalty."""

    PENALTY = ("_LAMBDA_",)


def _suffix(label: str, response: str, equations: Sequence[tuple[str, str]]) -> str:
    """What tells one equation's columns from those of the others."""
    if len(equations) == 1:
        return ""
    has_one_label = len({other for other, _ in equations}) == 1
    return f"_{response}" if has_one_label else f"_{label}_{response}"


def _class_column(predictions: Mapping[tuple[str, str], Array], recipe: Recipe) -> dict[str, Any]:
    """If the equations are for the levels of a class, the level with the largest prediction."""
    found = (recipe.level_of(response) for label, response in predictions if label == CLASS_LABEL)
    levels = [level[1] for level in found if level]
    if len(levels) < len(predictions):
        return {}
    return {"class": likeliest(np.array([*predictions.values()]), class_names(levels))}


def _save_equation(fit: Equation, rows: ModelWriter, type_: str) -> None:
    x, y = [*map(reserved, fit.names)], reserved(fit.response)
    put = partial(rows.put_cells, text={"_MODEL_": fit.label, "_DEPVAR_": y})
    fixed = {"_RMSE_": fit.rmse, "_RIDGE_": fit.penalty, "_LAMBDA_": fit.penalty}
    estimates = _row(prepend(fit.intercept, fit.slopes), -1.0, fit.df_error)
    put(type_, [INTERCEPT, *x, y, "_EDF_"], estimates, fixed=fixed)
    if fit.root is not None:
        put("COV", [INTERCEPT, *x], _covariance(fit.root, fit.center), [INTERCEPT, *x], fixed=fixed)
        put("ROOT", [INTERCEPT, *x], transposed(fit.root), _numbered("R", fit.root))
    if fit.aliases is not None:
        put("ALIAS", x, transposed(fit.aliases), _numbered("A", fit.aliases))
    put("MEAN", [*x, y], _row(fit.center, fit.level))
    if fit.effects:
        rows.put_effects(fit.effects, {"_MODEL_": fit.label, "_DEPVAR_": y})


def _row(vector: Array, *more: PerGroup) -> Array:
    """Each group's vector and then some more values, as a matrix of one row."""
    ends = (column(np.broadcast_to(value, vector.shape[:-1])) for value in more)
    return np.concatenate([vector, *ends], axis=-1)[..., None, :]


def _numbered(prefix: str, matrix: Array) -> list[str]:
    """A label for each column."""
    return [f"{prefix}{i + 1}" for i in range(matrix.shape[-1])]


def _covariance(root: Array, center: Array) -> Array:
    """The covariance of the intercept and the slopes, from its root about the `center`."""
    full = root.copy()
    full[..., :1, :] -= center[..., None, :] @ root[..., 1:, :]
    return np.asarray(full @ transposed(full))


def _owners(rows: ModelReader, numbers: Sequence[int]) -> list[tuple[str, str]]:
    """The label and the response of the equation that each of these rows is of."""
    return [*zip(rows.text(numbers, "_MODEL_"), rows.text(numbers, "_DEPVAR_"))]


def _load_equation(rows: ModelReader, row: int) -> Equation:
    """The equation whose estimates are in this row: our own, or one of SAS's."""
    index, (owner,) = rows.index, _owners(rows, [row])
    label, response = owner[0].strip(), unreserved(owner[1])
    response = index.finder.get(response) or response
    # SAS's optional statistics, such as _SSE_ and _RSQ_, stand among the variables.
    extras = [] if index.meta else [name for name in index.columns if name[:1] == name[-1:] == "_"]
    names = tuple(name for name in rows.filled(row) if name not in (response, *extras))

    def cells(type_: str, columns: Sequence[str]) -> Array | None:
        of_type = rows.numbers(type_)
        numbers = [i for i, other in zip(of_type, _owners(rows, of_type)) if other == owner]
        return transposed(rows.finite(numbers, columns)) if numbers else None

    slopes = rows.finite([row], names)[..., 0, :]
    intercept = np.nan_to_num(rows.statistic(row, "INTERCEP"))
    means = cells("MEAN", (response, *names))
    penalty = rows.statistic(row, "_RIDGE_" if "_RIDGE_" in index.special else "_LAMBDA_")
    return Equation(
        response=response,
        names=names,
        slopes=slopes,
        center=np.zeros_like(slopes) if means is None else means[..., 1:, 0],
        level=intercept if means is None else per_group(means[..., 0, 0]),
        intercept=intercept,
        rmse=rows.statistic(row, "_RMSE_"),
        df_error=rows.statistic(row, "_EDF_"),
        root=cells("ROOT", ("", *names)),
        penalty=None if np.isnan(penalty).all() else penalty,
        label=label,
        aliases=cells("ALIAS", names),
        effects=rows.next_effects(),
    )
